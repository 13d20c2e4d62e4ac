// Adds each odd pair of bits in a working register of MATHILDA to the pair below it.

const LOW_PAIRS = 0x3333_3333_3333_3333;

var bits: u64 @ WA[0];

proc main() {
    bits = (bits & LOW_PAIRS) + (bits >> 2 & LOW_PAIRS);
}
