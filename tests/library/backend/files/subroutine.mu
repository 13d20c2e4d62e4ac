// -m am2900 --emit mir
// A call and a return share the words of transfers.
var x: u16;
noinline proc step() { x = x + x + 1; putc(x as u8); }
proc main() { step(); x ^= 5; step(); }
