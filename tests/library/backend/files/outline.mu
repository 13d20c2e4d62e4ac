// -m am2900 -O size --global outline --emit mir --emit global.outline
// Code that is repeated becomes a subroutine.
var a: u16;
var b: u16;
proc main() {
    a = (a + b) ^ 0x55; b = (b - a) & 0x777; barrier; putc(1); barrier;
    a = (a + b) ^ 0x55; b = (b - a) & 0x777; barrier; putc(2); barrier;
    a = (a + b) ^ 0x55; b = (b - a) & 0x777; barrier;
}
// ----
// == mir
// block0: main.reset, fenced, runs 1
//     0  Q <- alu.R[0] + alu.R[1]                  reads alu.R[0] alu.R[1]; writes alu.Q
//     1  alu.R[0] <- Q ^ 0x55                      reads alu.Q; writes alu.R[0]
//     2  Q <- alu.R[1] - alu.R[0]                  reads alu.R[0] alu.R[1]; writes alu.Q
//     3  alu.R[1] <- Q & 0x777                     reads alu.Q; writes alu.R[1]
//        goto block1
// block1: fenced, runs 1
//     0  console <- 1                              writes outside
//        goto block2
// block2: fenced, runs 1
//     0  Q <- alu.R[0] + alu.R[1]                  reads alu.R[0] alu.R[1]; writes alu.Q
//     1  alu.R[0] <- Q ^ 0x55                      reads alu.Q; writes alu.R[0]
//     2  Q <- alu.R[1] - alu.R[0]                  reads alu.R[0] alu.R[1]; writes alu.Q
//     3  alu.R[1] <- Q & 0x777                     reads alu.Q; writes alu.R[1]
//        goto block3
// block3: fenced, runs 1
//     0  console <- 2                              writes outside
//        goto block4
// block4: fenced, runs 1
//     0  Q <- alu.R[0] + alu.R[1]                  reads alu.R[0] alu.R[1]; writes alu.Q
//     1  alu.R[0] <- Q ^ 0x55                      reads alu.Q; writes alu.R[0]
//     2  Q <- alu.R[1] - alu.R[0]                  reads alu.R[0] alu.R[1]; writes alu.Q
//     3  alu.R[1] <- Q & 0x777                     reads alu.Q; writes alu.R[1]
//        goto block5
// block5: runs 1
//        goto block6
// block6: fixed, runs 1
//        halt
// == global.outline
// block0: main.reset, runs 1
//        call block7, then block10
// block10: fenced, runs 1
//        goto block1
// block1: fenced, runs 1
//     0  console <- 1                              writes outside
//        goto block2
// block2: runs 1
//        call block7, then block9
// block9: fenced, runs 1
//        goto block3
// block3: fenced, runs 1
//     0  console <- 2                              writes outside
//        goto block4
// block4: runs 1
//        call block7, then block8
// block7: runs 3
//     0  Q <- alu.R[0] + alu.R[1]                  reads alu.R[0] alu.R[1]; writes alu.Q
//     1  alu.R[0] <- Q ^ 0x55                      reads alu.Q; writes alu.R[0]
//     2  Q <- alu.R[1] - alu.R[0]                  reads alu.R[0] alu.R[1]; writes alu.Q
//     3  alu.R[1] <- Q & 0x777                     reads alu.Q; writes alu.R[1]
//        return
// block8: fenced, runs 1
//        goto block6
// block6: fixed, runs 1
//        halt
