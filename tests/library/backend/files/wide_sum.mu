// -m am2900
// A sum of two words passes its carry through the status register.
var a: u32;
var b: u32;
proc main() { a += b; }
