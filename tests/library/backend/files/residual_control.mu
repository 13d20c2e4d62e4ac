// -m mathilda
// MATHILDA's counter counts the trips, and its pointers and ALU function are set ahead of their use.
var x: u64;
var y: u64;
proc main() { for _: u8 in 0..10 { x += y; } }
// ----
// ; 5 of 4096 words of mathilda
// ; x            VS
// ; y            WA[0]
//
// main.reset:
//      ; p.mu:5: proc main() { for _: u8 in 0..10 { x += y; } }
// 000  B200015140000036  CA <- 10; WAG <- 0; WAU <- 0
// 001  0041800018040036  ALF <- 9; AS <- WA[0]
// 002  00000011001A0036  LR[0] <- VS; CA <- CA - 1
// 003  0000000006012669  VS <- LR[0] + AS; unless CA == 0 goto 002
// 004  000000000000003F  halt
