// -m mic1
// The two targets of a Mic-1 branch are 0x100 apart.
var x: u32;
var y: u32;
proc main() { if x == 0 { y += 1; } else { y -= 1; } }
