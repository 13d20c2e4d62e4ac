// -m emmy
// EMMY keeps a table in its control store.
table T: u32[4] = [77777, 5, 99999, 123456];
var i: u2;
var x: u32;
proc main() { x = T[i]; }
