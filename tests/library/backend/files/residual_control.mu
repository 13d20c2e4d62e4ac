// -m mathilda
// MATHILDA's counter counts the trips, and its pointers and ALU function are set ahead of their use.
var x: u64;
var y: u64;
proc main() { for _: u8 in 0..10 { x += y; } }
