// -m mathilda
// MATHILDA's counter counts the trips, and its pointers and ALU function are set ahead of their use.
var x: u64;
var y: u64;
proc main() { for _: u8 in 0..10 { x += y; } }
// ----
// ; 4 of 4096 words of mathilda
// ; x            LR[0]
// ; y            AS
//
// main.reset:
//      ; p.mu:5: proc main() { for _: u8 in 0..10 { x += y; } }
// 000  2A00012000000036  CA <- 9
// 001  0041EC1840000036  WAG <- 0, WAU <- 0, ALF <- 9
// 002  264A00000019A64E  LR[0] <- LR[0] + AS, CA <- CA - 1, if !(CA == 0) goto 0x002
// 003  000000000000003F  halt
