// -m board.mach --param slots=1
// The word after a branch runs either way, and holds work from before it.
var n: u16;
var sum: u16;
proc main() { while n != 0 { sum += n; n -= 1; } }
