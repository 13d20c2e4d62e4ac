// The operations that a machine may lack, in terms of those that every machine has.
//
// The compiler puts three types and a constant in front of this file, once for each width that a
// program needs:
//
//     T      the operands, unsigned
//     S      the same, signed
//     Count  one word of the machine
//     BITS   the width of T, as a Count
//
// Control stores are small, so these are the shortest loops, and they shift by one place at a time.

// The low half of the product. It ends at the highest one of b, so b should be the smaller.
proc mul(a: T, b: T) -> T {
    let product: T = 0;
    do {
        if b[0] { product += a; }
        a <<= 1;
        b >>= 1;
    } while b != 0;
    return product;
}

// What the last udiv left over.
var remainder: T;

// Restoring division. The dividend leaves a at the top as the quotient enters it at the bottom.
// Division by zero needs no test: every step succeeds, and the remainder is the dividend.
proc udiv(a: T, b: T) -> T {
    let steps: Count = BITS;
    remainder = 0;
    do {
        remainder <<= 1;
        if (a as S) < 0 { remainder += 1; }
        a <<= 1;
        if remainder >= b {
            remainder -= b;
            a |= 1;
        }
        steps -= 1;
    } while steps != 0;
    return a;
}

inline proc urem(a: T, b: T) -> T {
    udiv(a, b);
    return remainder;
}

proc magnitude(a: T) -> T {
    if (a as S) < 0 { a = 0 - a; }
    return a;
}

proc sdiv(a: T, b: T) -> T {
    let signs = a ^ b;
    if b == 0 { return !b; }
    let quotient = udiv(magnitude(a), magnitude(b));
    if (signs as S) < 0 { quotient = 0 - quotient; }
    return quotient;
}

proc srem(a: T, b: T) -> T {
    let rest = urem(magnitude(a), magnitude(b));
    if (a as S) < 0 { rest = 0 - rest; }
    return rest;
}

// The caller keeps the counts of shifts and rotations small.
proc shl(a: T, b: Count) -> T {
    while b != 0 { a <<= 1; b -= 1; }
    return a;
}

proc shr(a: T, b: Count) -> T {
    while b != 0 { a >>= 1; b -= 1; }
    return a;
}

proc sar(a: T, b: Count) -> T {
    while b != 0 { a = ((a as S) >> 1) as T; b -= 1; }
    return a;
}

proc rotate_left(a: T, b: Count) -> T {
    while b != 0 { a = rotl(a, 1); b -= 1; }
    return a;
}

proc rotate_right(a: T, b: Count) -> T {
    while b != 0 { a = rotr(a, 1); b -= 1; }
    return a;
}

// Each step clears the lowest one.
proc ones(a: T) -> Count {
    let count: Count = 0;
    while a != 0 { a &= a - 1; count += 1; }
    return count;
}

// A number less its half, its quarter and so on is the count of its ones. This takes b steps, one for each bit above
// the lowest, but a step does less and tests no data. Where the sequencer counts them, it can be a single word.
proc ones_by_halves(a: T, b: Count) -> Count {
    let count = a as Count;
    do {
        a >>= 1;
        count -= a as Count;
        b -= 1;
    } while b != 0;
    return count;
}

// How many bits there are up to the highest one.
proc length(a: T) -> Count {
    let count: Count = 0;
    while a != 0 { a >>= 1; count += 1; }
    return count;
}

// Parity without a loop, for at most 16 bits.
proc folded_parity(a: T) -> bool {
    a ^= a >> 8;
    a ^= a >> 4;
    a ^= a >> 2;
    a ^= a >> 1;
    return a[0];
}
