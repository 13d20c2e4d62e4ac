// -m mic1 --emit depend --emit mir
// The Mic-1's memory answers a word late, and other work fills the gap.
memory m: u32[16];
var i: u4;
var x: u32;
var y: u32;
proc main() { x = m[i]; y += 1; }
