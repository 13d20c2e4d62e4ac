// -m intel3000
// The 3001 jumps only within a row or a column, so the listing has a map.
var n: u16;
proc main() { while n[3:0] != 0 { putc(n as u8); n -= 1; } }
