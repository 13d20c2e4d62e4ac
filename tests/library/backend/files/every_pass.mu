// -m am2900 --emit legalise --emit allocate --emit depend --emit mir --emit global --emit flow --emit place
// A loop, through each form of the code.
var n: u16;
var sum: u16;
proc main() {
    while n != 0 { sum += n; n -= 1; }
}
// ----
// == legalise
// var n: u16
// var sum: u16
//
// proc main.reset start
// block3:
//     jump block0
// block0:
//     v0: u16 = get n
//     v1: u16 = const 0
//     v2: u1 = ne v0, v1
//     branch v2, block1, block2
// block1:
//     v0: u16 = get sum
//     v1: u16 = get n
//     v2: u16 = add v0, v1
//     set sum, v2
//     v4: u16 = const 1
//     v5: u16 = sub v1, v4
//     set n, v5
//     jump block0
// block2:
//     halt
// == allocate
// n: u16 in alu.R[0]
// sum: u16 in alu.R[1]
// within a block:
//   Z
//   N
//   V
//   C
//   IR
//   MAR
//   MDR
//   LSA
//   64 cells, local[0] to local[63]
//   64 cells, main[0] to main[63]
//   16 cells, alu.R[0] to alu.R[15]
//   Q
//   seq.R
// == depend
// block0:
//   op0  Z <- alu.R[0] == 0
//   op1  choose by Z    not before op0+1 op0+0
// block1:
//   op0  alu.R[1] <- alu.R[0] + alu.R[1]
//   op1  alu.R[0] <- alu.R[0] - 1    not before op0+0
// == mir
// block3: main.reset, runs 1
//        goto block0
// block0: runs 37.18
//     0  Z <- alu.R[0] == 0                        reads alu.R[0]; writes Z; clobbers N V
//     1  choose by Z                               reads Z
//        branch block2 0%, block1 100%
// block2: runs 0.05
//        goto block4
// block4: fixed, runs 0.05
//        halt
// block1: runs 37.13
//     0  alu.R[1] <- alu.R[0] + alu.R[1]           reads alu.R[0] alu.R[1]; writes alu.R[1]
//     1  alu.R[0] <- alu.R[0] - 1                  reads alu.R[0]; writes alu.R[0]
//        goto block0
// == global
// block3: main.reset, runs 1
//        goto block0
// block0: runs 37.18
//     0  Z <- alu.R[0] == 0                        reads alu.R[0]; writes Z; clobbers N V
//     1  choose by Z                               reads Z
//        branch block2 0%, block1 100%
// block2: runs 0.05
//        goto block4
// block4: fixed, runs 0.05
//        halt
// block1: runs 37.13
//     0  alu.R[1] <- alu.R[0] + alu.R[1]           reads alu.R[0] alu.R[1]; writes alu.R[1]
//     1  alu.R[0] <- alu.R[0] - 1                  reads alu.R[0]; writes alu.R[0]
//        goto block0
// == flow
// word1: Z <- alu.R[0] == 0; goto word5
// word5: choose by Z; branch word3, word4
// word3: halt
// word4: alu.R[1] <- alu.R[0] + alu.R[1]; goto word6
// word6: alu.R[0] <- alu.R[0] - 1; goto word1
// == place
// 000  0000700000004000043  word1: Z <- alu.R[0] == 0; goto 001
// 001  00021C000000000005C  word5: choose by Z; branch 004, 002
// 002  00007000000000040C1  word4: alu.R[1] <- alu.R[0] + alu.R[1]; goto 003
// 003  00003800000000000CB  word6: alu.R[0] <- alu.R[0] - 1; goto 000
// 004  000238000000000005C  word3: halt
