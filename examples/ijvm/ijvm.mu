// IJVM, the integer subset of the Java virtual machine in Tanenbaum's "Structured Computer
// Organization", with the IN, OUT, ERR and HALT that its simulators add. For `mic1`.
//
// The machine's reset state is the guest's: code at byte 0, and CPP, SP and LV already set. An
// opcode that is not listed here has no meaning.

memory mem: u8[262144] @ main;
view words: u32[65536] of mem, big_endian;

var pc: u32 @ PC;       // the byte address of `next`
var next: u8;           // the first byte of code not yet used; at reset a NOP, before address 0
var cpp: u32 @ CPP;     // the word address of the constant pool
var lv: u32 @ LV;       // the word address of the current method's variables
var sp: u32 @ SP;       // the word address of the top of the stack
var tos: u32;           // a copy of the word there

// ---- The instruction stream

inline proc jump(target: u32) {
    pc = target;
    next = mem[pc];
}

inline proc advance() {
    jump(pc + 1);
}

inline proc byte() -> u8 {
    let taken = next;
    advance();
    return taken;
}

// An operand of two bytes. The second is left in `next`, and is not yet used up.
inline proc pair(high: u32) -> u32 {
    let upper = high << 8;
    advance();
    return upper | next as u32;
}

inline proc unsigned_pair() -> u32 {
    return pair(next as u32);
}

// The offset of a branch counts from its opcode.
inline proc branch() {
    let origin = pc - 1;
    jump(origin + pair(next as i8 as u32));
}

inline proc pop_and_branch_if(taken: bool) {
    if taken {
        pop();
        branch();
    } else {
        jump(pc + 2);
        pop();
    }
}

// ---- The operand stack

inline proc push(value: u32) {
    sp += 1;
    tos = value;
    words[sp] = value;
}

inline proc pop() -> u32 {
    let value = tos;
    sp -= 1;
    tos = words[sp];
    return value;
}

// Removes the word under the top, so that a result can take the place of both.
inline proc second() -> u32 {
    sp -= 1;
    return words[sp];
}

inline proc replace_top(value: u32) {
    tos = value;
    words[sp] = value;
}

// These two also use up the last byte of the operand that gave the address.

inline proc load(address: u32) {
    push(words[address]);
    advance();
}

inline proc store(address: u32) {
    words[address] = tos;
    advance();
    pop();
}

// ---- Methods. A frame is the object reference, the other arguments, the local variables, and then
// the caller's PC and LV. The object reference is overwritten with the address of those two.

inline proc invoke() {
    let method = words[cpp + unsigned_pair()];
    let back = pc + 1;
    jump(method);
    let frame = sp - unsigned_pair() + 1;
    advance();
    sp = sp + unsigned_pair() + 1;
    words[frame] = sp;
    words[sp] = back;
    push(lv);
    lv = frame;
    advance();
}

inline proc leave() {
    sp = lv;
    let link = words[sp];
    jump(words[link]);
    lv = words[link + 1];
    words[sp] = tos;
}

proc main() {
    loop {
        match byte() {
            0x00 => { }                                                     // NOP
            0x10 => { push(byte() as i8 as u32); }                          // BIPUSH byte
            0x13 => { load(cpp + unsigned_pair()); }                        // LDC_W index
            0x15 => { load(lv + next as u32); }                             // ILOAD variable
            0x36 => { store(lv + next as u32); }                            // ISTORE variable
            0x57 => { pop(); }                                              // POP
            0x59 => { push(tos); }                                          // DUP
            0x5F => {                                                       // SWAP
                let under = words[sp - 1];
                words[sp - 1] = tos;
                replace_top(under);
            }
            0x60 => { replace_top(second() + tos); }                        // IADD
            0x64 => { replace_top(second() - tos); }                        // ISUB
            0x7E => { replace_top(second() & tos); }                        // IAND
            0x84 => {                                                       // IINC variable byte
                let variable = lv + byte() as u32;
                words[variable] += byte() as i8 as u32;
            }
            0x99 => { pop_and_branch_if(tos == 0); }                        // IFEQ offset
            0x9B => { pop_and_branch_if((tos as i32) < 0); }                // IFLT offset
            0x9F => { pop_and_branch_if(second() == tos); }                 // IF_ICMPEQ offset
            0xA7 => { branch(); }                                           // GOTO offset
            0xAC => { leave(); }                                            // IRETURN
            0xB0 => { replace_top(second() | tos); }                        // IOR
            0xB6 => { invoke(); }                                           // INVOKEVIRTUAL index
            0xC4 => {                                                       // WIDE
                match byte() {
                    0x15 => { load(lv + unsigned_pair()); }                 //   ILOAD variable
                    0x36 => { store(lv + unsigned_pair()); }                //   ISTORE variable
                    _ => { unreachable; }
                }
            }
            0xFC => { push(getc() as u32); }                                // IN
            0xFD => { putc(pop() as u8); }                                  // OUT
            0xFE => {                                                       // ERR
                putc('E');
                putc('R');
                putc('R');
                putc('O');
                putc('R');
                halt;
            }
            0xFF => { halt; }                                               // HALT
            _ => { unreachable; }
        }
    }
}
