// -m am2900 --emit legalise --emit allocate --emit depend --emit mir --emit global --emit flow --emit place
// A loop, through each form of the code.
var n: u16;
var sum: u16;
proc main() {
    while n != 0 { sum += n; n -= 1; }
}
