// -m board.mach --param handshake=1 --emit flow
// A word that accesses memory repeats until it is answered.
memory m: u16[16];
var i: u4;
proc main() { m[i] += 1; }
// ----
// == flow
// word0: MAR <- R[0]; goto word2
// word2: choose by DIN <- main[MAR]; branch word3, word2
// word3: R[1] <- DIN; goto word4
// word4: MDR <- R[1] + 1; goto word5
// word5: choose by main[MAR] <- MDR; branch word1, word5
// word1: halt
