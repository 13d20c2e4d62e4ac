// -m am2900 -O size --global outline --emit mir --emit global.outline
// Code that is repeated becomes a subroutine.
var a: u16;
var b: u16;
proc main() {
    a = (a + b) ^ 0x55; b = (b - a) & 0x777; barrier; putc(1); barrier;
    a = (a + b) ^ 0x55; b = (b - a) & 0x777; barrier; putc(2); barrier;
    a = (a + b) ^ 0x55; b = (b - a) & 0x777; barrier;
}
