// The Intel 8080's 244 documented opcodes, arranged for AMD's board `am9080a`.
//
// A program in `mem` starts at address 0. Port 1 is the console. Every bus cycle waits for READY,
// and between instructions HOLD is granted and interrupts are taken. HLT waits for an interrupt, and
// ends the run if none is enabled. The flags are Intel's, except that ANA and ANI clear AC.

memory mem: u8[65536] @ main;

// Between instructions the address bus shows the program counter, ready for the next fetch.
var pc: u16 @ cat(hi.R[15], lo.R[15]), ADDR;
var sp: u16 @ cat(hi.R[8], lo.R[8]);
var opcode: u8 @ IR;

// The board keeps each register twice, so that a word can work on one byte or on a pair.
type Register = u3;
var r: u8[8] @ hi.R, lo.R ^ 1;
const B = 0;
const C = 1;
const D = 2;
const E = 3;
const H = 4;
const L = 5;
const A = 7;

var sign: bool @ S;
var zero: bool @ Z;
var ac: bool @ AC;
var even: bool @ P;
var cy: bool @ CY;
var inte: bool @ INTE;

proc main() {
    reset();
    opcode = mem[pc];
    loop {
        pc += 1;
        grant_hold();
        decode opcode {
            // ---- Machine control. No interrupt comes between EI and the next instruction.
            "00 000 000" => { }                                                 // NOP
            "01 110 110" => { await_interrupt(); }                              // HLT
            "11 110 011" => { inte = false; }                                   // DI
            "11 111 011" => { inte = true; opcode = mem[pc]; continue; }        // EI

            // ---- Data transfer
            "01 ddd 110" => { r[d] = mem[pair(H)]; }                            // MOV r,M
            "01 110 sss" => { mem[pair(H)] = r[s]; }                            // MOV M,r
            "01 ddd sss" => { r[d] = r[s]; }                                    // MOV r,r
            "00 110 110" => { mem[pair(H)] = fetch(); }                         // MVI M,data
            "00 ddd 110" => { r[d] = fetch(); }                                 // MVI r,data
            "00 00 0001" => { r[C] = fetch(); r[B] = fetch(); }                 // LXI B,data
            "00 01 0001" => { r[E] = fetch(); r[D] = fetch(); }                 // LXI D,data
            "00 10 0001" => { r[L] = fetch(); r[H] = fetch(); }                 // LXI H,data
            "00 11 0001" => { sp = fetch_word(); }                              // LXI SP,data
            "00 11 1010" => { r[A] = mem[fetch_word()]; }                       // LDA address
            "00 11 0010" => { mem[fetch_word()] = r[A]; }                       // STA address
            "00 10 1010" => { load_hl(fetch_word()); }                          // LHLD address
            "00 10 0010" => { store_hl(fetch_word()); }                         // SHLD address
            "00 00 1010" => { r[A] = mem[pair(B)]; }                            // LDAX B
            "00 01 1010" => { r[A] = mem[pair(D)]; }                            // LDAX D
            "00 00 0010" => { mem[pair(B)] = r[A]; }                            // STAX B
            "00 01 0010" => { mem[pair(D)] = r[A]; }                            // STAX D
            "11 10 1011" => { exchange_pairs(); }                               // XCHG

            // ---- The eight operations on the accumulator, with M, a register or data
            "10 000 110" => { r[A] = add(mem[pair(H)], 0); }                    // ADD
            "10 000 sss" => { r[A] = add(r[s], 0); }
            "11 000 110" => { r[A] = add(fetch(), 0); }
            "10 001 110" => { r[A] = add(mem[pair(H)], cy); }                   // ADC
            "10 001 sss" => { r[A] = add(r[s], cy); }
            "11 001 110" => { r[A] = add(fetch(), cy); }
            "10 010 110" => { r[A] = sub(mem[pair(H)], 0); }                    // SUB
            "10 010 sss" => { r[A] = sub(r[s], 0); }
            "11 010 110" => { r[A] = sub(fetch(), 0); }
            "10 011 110" => { r[A] = sub(mem[pair(H)], cy); }                   // SBB
            "10 011 sss" => { r[A] = sub(r[s], cy); }
            "11 011 110" => { r[A] = sub(fetch(), cy); }
            "10 100 110" => { logic(r[A] & mem[pair(H)]); }                     // ANA
            "10 100 sss" => { logic(r[A] & r[s]); }
            "11 100 110" => { logic(r[A] & fetch()); }
            "10 101 110" => { logic(r[A] ^ mem[pair(H)]); }                     // XRA
            "10 101 sss" => { logic(r[A] ^ r[s]); }
            "11 101 110" => { logic(r[A] ^ fetch()); }
            "10 110 110" => { logic(r[A] | mem[pair(H)]); }                     // ORA
            "10 110 sss" => { logic(r[A] | r[s]); }
            "11 110 110" => { logic(r[A] | fetch()); }
            "10 111 110" => { sub(mem[pair(H)], 0); }                           // CMP
            "10 111 sss" => { sub(r[s], 0); }
            "11 111 110" => { sub(fetch(), 0); }

            // ---- Other arithmetic. A decrement is the addition of 0xFF.
            "00 110 100" => { mem[pair(H)] = sum(mem[pair(H)], 0, 1); }         // INR M
            "00 ddd 100" => { r[d] = sum(r[d], 0, 1); }                         // INR r
            "00 110 101" => { mem[pair(H)] = sum(mem[pair(H)], 0xFF, 0); }      // DCR M
            "00 ddd 101" => { r[d] = sum(r[d], 0xFF, 0); }                      // DCR r
            "00 00 0011" => { set_pair(B, pair(B) + 1); }                       // INX
            "00 01 0011" => { set_pair(D, pair(D) + 1); }
            "00 10 0011" => { set_pair(H, pair(H) + 1); }
            "00 11 0011" => { sp += 1; }
            "00 00 1011" => { set_pair(B, pair(B) - 1); }                       // DCX
            "00 01 1011" => { set_pair(D, pair(D) - 1); }
            "00 10 1011" => { set_pair(H, pair(H) - 1); }
            "00 11 1011" => { sp -= 1; }
            "00 00 1001" => { add_to_hl(pair(B)); }                             // DAD
            "00 01 1001" => { add_to_hl(pair(D)); }
            "00 10 1001" => { add_to_hl(pair(H)); }
            "00 11 1001" => { add_to_hl(sp); }
            "00 100 111" => { decimal_adjust(); }                               // DAA

            // ---- Rotation, complement and carry
            "00 000 111" => { cy = r[A][7]; r[A] = rotl(r[A], 1); }             // RLC
            "00 001 111" => { cy = r[A][0]; r[A] = rotr(r[A], 1); }             // RRC
            "00 010 111" => { cat(cy, r[A]) = cat(r[A], cy); }                  // RAL
            "00 011 111" => { cat(r[A], cy) = cat(cy, r[A]); }                  // RAR
            "00 101 111" => { r[A] = !r[A]; }                                   // CMA
            "00 110 111" => { cy = true; }                                      // STC
            "00 111 111" => { cy = !cy; }                                       // CMC

            // ---- Jumps
            "11 000 011" => { jump_if(true); }                                  // JMP address
            "11 000 010" => { jump_if(!zero); }                                 // JNZ
            "11 001 010" => { jump_if(zero); }                                  // JZ
            "11 010 010" => { jump_if(!cy); }                                   // JNC
            "11 011 010" => { jump_if(cy); }                                    // JC
            "11 100 010" => { jump_if(!even); }                                 // JPO
            "11 101 010" => { jump_if(even); }                                  // JPE
            "11 110 010" => { jump_if(!sign); }                                 // JP
            "11 111 010" => { jump_if(sign); }                                  // JM
            "11 101 001" => { pc = pair(H); }                                   // PCHL

            // ---- Calls
            "11 001 101" => { call_if(true); }                                  // CALL address
            "11 000 100" => { call_if(!zero); }                                 // CNZ
            "11 001 100" => { call_if(zero); }                                  // CZ
            "11 010 100" => { call_if(!cy); }                                   // CNC
            "11 011 100" => { call_if(cy); }                                    // CC
            "11 100 100" => { call_if(!even); }                                 // CPO
            "11 101 100" => { call_if(even); }                                  // CPE
            "11 110 100" => { call_if(!sign); }                                 // CP
            "11 111 100" => { call_if(sign); }                                  // CM
            "11 000 111" => { restart(0x00); }                                  // RST
            "11 001 111" => { restart(0x08); }
            "11 010 111" => { restart(0x10); }
            "11 011 111" => { restart(0x18); }
            "11 100 111" => { restart(0x20); }
            "11 101 111" => { restart(0x28); }
            "11 110 111" => { restart(0x30); }
            "11 111 111" => { restart(0x38); }

            // ---- Returns
            "11 001 001" => { return_if(true); }                                // RET
            "11 000 000" => { return_if(!zero); }                               // RNZ
            "11 001 000" => { return_if(zero); }                                // RZ
            "11 010 000" => { return_if(!cy); }                                 // RNC
            "11 011 000" => { return_if(cy); }                                  // RC
            "11 100 000" => { return_if(!even); }                               // RPO
            "11 101 000" => { return_if(even); }                                // RPE
            "11 110 000" => { return_if(!sign); }                               // RP
            "11 111 000" => { return_if(sign); }                                // RM

            // ---- The stack
            "11 00 0101" => { push(r[B]); push(r[C]); }                         // PUSH
            "11 01 0101" => { push(r[D]); push(r[E]); }
            "11 10 0101" => { push(r[H]); push(r[L]); }
            "11 11 0101" => { push(r[A]); push(flags()); }
            "11 00 0001" => { r[C] = pop(); r[B] = pop(); }                     // POP
            "11 01 0001" => { r[E] = pop(); r[D] = pop(); }
            "11 10 0001" => { r[L] = pop(); r[H] = pop(); }
            "11 11 0001" => { set_flags(pop()); r[A] = pop(); }
            "11 10 0011" => { exchange_top(L, sp); exchange_top(H, sp + 1); }   // XTHL
            "11 11 1001" => { sp = pair(H); }                                   // SPHL

            // ---- Input and output
            "11 011 011" => { r[A] = @io[fetch()]; }                            // IN port
            "11 010 011" => { @io[fetch()] = r[A]; }                            // OUT port

            _ => { }
        }

        // An interrupting device supplies an opcode in place of the one in memory.
        opcode = mem[pc];
        if @interrupted {
            inte = false;
            opcode = @VECTOR;
            pc -= 1;
        }
    }
}

// ---- The pins

// Nothing on the board has a value at power-up. Intel's chip leaves its registers alone, but here
// the two copies of each would disagree, and a count down to zero would never end.
inline proc reset() {
    pc = 0;
    inte = false;
    set_pair(B, 0);
    set_pair(D, 0);
    set_pair(H, 0);
    r[A] = 0;
}

inline proc grant_hold() {
    if @HOLD { @HLDA = true; }
}

inline proc await_interrupt() {
    if !inte { halt; }
    while !@INT { grant_hold(); }
}

// ---- Moving bytes. In memory, a word has its low byte first.

inline proc pair(high: Register) -> u16 {
    return cat(r[high], r[high + 1]);
}

inline proc set_pair(high: Register, value: u16) {
    cat(r[high], r[high + 1]) = value;
}

inline proc fetch() -> u8 {
    let byte = mem[pc];
    pc += 1;
    return byte;
}

inline proc fetch_word() -> u16 {
    let low = fetch();
    return cat(fetch(), low);
}

inline proc push(byte: u8) {
    sp -= 1;
    mem[sp] = byte;
}

inline proc pop() -> u8 {
    let byte = mem[sp];
    sp += 1;
    return byte;
}

inline proc load_hl(address: u16) {
    r[L] = mem[address];
    r[H] = mem[address + 1];
}

inline proc store_hl(address: u16) {
    mem[address] = r[L];
    mem[address + 1] = r[H];
}

inline proc exchange_pairs() {
    let held = pair(D);
    set_pair(D, pair(H));
    set_pair(H, held);
}

inline proc exchange_top(register: Register, address: u16) {
    let held = mem[address];
    mem[address] = r[register];
    r[register] = held;
}

// ---- Transfers of control

inline proc jump_if(condition: bool) {
    if condition { pc = fetch_word(); } else { pc += 2; }
}

inline proc call_if(condition: bool) {
    if condition { enter(fetch_word()); } else { pc += 2; }
}

inline proc enter(subroutine: u16) {
    push(pc[15:8]);
    push(pc[7:0]);
    pc = subroutine;
}

noinline proc restart(address: u8) {
    enter(address as u16);
}

inline proc return_if(condition: bool) {
    if condition {
        let low = pop();
        pc = cat(pop(), low);
    }
}

// ---- Arithmetic, and what it does to the flags

inline proc test(result: u8) {
    sign = result[7];
    zero = result == 0;
    even = !parity(result);
}

// Sets every flag but CY.
inline proc sum(a: u8, b: u8, carry_in: u1) -> u8 {
    let result = a + b + carry_in as u8;
    ac = (a[3:0] as u5 + b[3:0] as u5 + carry_in as u5)[4];
    test(result);
    return result;
}

inline proc add(value: u8, carry_in: u1) -> u8 {
    cy = (r[A] as u9 + value as u9 + carry_in as u9)[8];
    return sum(r[A], value, carry_in);
}

// The chip subtracts by adding the complement. CY is the borrow, but AC is that addition's carry.
inline proc sub(value: u8, borrow: u1) -> u8 {
    let result = add(!value, !borrow);
    cy = !cy;
    return result;
}

inline proc logic(result: u8) {
    r[A] = result;
    test(result);
    ac = false;
    cy = false;
}

inline proc add_to_hl(value: u16) {
    let total = pair(H) + value;
    cy = total < value;
    set_pair(H, total);
}

// DAA adds 6 to each digit that has passed 9. It may set CY, and never clears it.
inline proc decimal_adjust() {
    let correction: u8 = 0;
    if ac || r[A] & 0x0F > 9 { correction = 0x06; }
    if cy || r[A] > 0x99 {
        correction |= 0x60;
        cy = true;
    }
    r[A] = sum(r[A], correction, 0);
}

inline proc flags() -> u8 {
    return cat(sign, zero, 0 as u1, ac, 0 as u1, even, 1 as u1, cy);
}

inline proc set_flags(byte: u8) {
    sign = byte[7];
    zero = byte[6];
    ac = byte[4];
    even = byte[2];
    cy = byte[0];
}
