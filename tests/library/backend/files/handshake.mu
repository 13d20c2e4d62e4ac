// -m board.mach --param handshake=1 --emit flow
// A word that accesses memory repeats until it is answered.
memory m: u16[16];
var i: u4;
proc main() { m[i] += 1; }
