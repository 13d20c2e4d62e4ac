//! Derives the source from the microcode, by executing each handler symbolically.
//!
//! A scratch register holds the text of an expression in the guest's state, and a write to that state becomes a
//! statement. Before each statement, the expressions that it would change are saved with `let`.

use super::data_path::{DataPath, Endpoint, Flag, Function, Word};
use super::microcode::{Handler, Microcode};
use super::spelling::{Formulas, operand};
use std::collections::{BTreeMap, VecDeque};
use std::fmt::Write;

/// What an arm of the `decode` does.
#[derive(PartialEq, Eq)]
pub struct Arm {
    /// The pattern's letter for each bit of the instruction that the statements use.
    letters: BTreeMap<u32, char>,
    statements: Vec<String>,
}

impl Arm {
    pub fn halt() -> Self {
        Self { letters: BTreeMap::new(), statements: vec!["halt;".to_owned()] }
    }
}

/// Fails if the handler reads a scratch register before writing it, has no effect, or uses overlapping fields.
pub fn derive(path: &DataPath, handler: &Handler) -> Option<Arm> {
    let mut state = State { path, scratch: BTreeMap::new(), pending: VecDeque::new(), lines: Vec::new(), saved: 0 };
    for word in &handler.words {
        state.execute(word)?;
    }
    if let Some(tail) = &handler.tail {
        let not = if tail.condition.value { "" } else { "!" };
        state.lines.push(Line::If(format!("{not}{}", tail.condition.flag.label())));
        for word in &tail.words {
            state.execute(word)?;
        }
        state.lines.push(Line::End);
    }

    let statements = live_statements(state.lines);
    let mut letters = BTreeMap::new();
    for letter in ['d', 's', 'n', 'f'] {
        if statements.iter().any(|statement| mentions(statement, &letter.to_string())) {
            for bit in path.instruction_field(letter) {
                if letters.insert(bit, letter).is_some() {
                    return None;
                }
            }
        }
    }
    (!statements.is_empty()).then_some(Arm { letters, statements })
}

pub fn source(path: &DataPath, microcode: &Microcode) -> String {
    let mut text = format!("type Data = u{};\nmemory mem: Data[{}] @ main;\n", path.width, 1 << path.width);
    for register in [Endpoint::Pc, Endpoint::Sp, Endpoint::A, Endpoint::X] {
        if path.sinks.contains(&register) {
            _ = writeln!(text, "var {}: Data @ {};", register.label(), register.label().to_uppercase());
        }
    }
    for flag in &path.flags {
        _ = writeln!(text, "var {}: bool @ {};", flag.label(), flag.label().to_uppercase());
    }
    if path.has_file() {
        _ = writeln!(text, "var r: Data[{}] @ R;", path.file_len());
    }
    if path.has_zero_register {
        let index = format!("i: u{}", path.instruction_field('d').len());
        _ = writeln!(text, "\ninline proc read({index}) -> Data {{ return if i == 0 {{ 0 }} else {{ r[i] }}; }}");
        _ = writeln!(text, "inline proc write({index}, value: Data) {{ if i != 0 {{ r[i] = value; }} }}");
    }

    text += "\nproc main() {\n    loop {\n        let instruction = mem[pc];\n        pc += 1;\n";
    text += "        decode instruction {\n";
    let digits = path.opcode_bits as usize;
    for instruction in &microcode.instructions {
        let Arm { letters, statements } = &instruction.arm;
        let bits = (0..path.width - path.opcode_bits).rev();
        let fields = String::from_iter(bits.map(|bit| letters.get(&bit).unwrap_or(&'-')));
        let body = statements.join(" ");
        _ = writeln!(text, "            \"{:0digits$b} {fields}\" => {{ {body} }}", instruction.opcode);
    }
    let spare = if microcode.spare.is_some() { "" } else { "unreachable; " };
    _ = writeln!(text, "            _ => {{ {spare}}}\n        }}\n    }}\n}}");
    text
}

fn mentions(text: &str, name: &str) -> bool {
    text.split(|character: char| !character.is_alphanumeric()).any(|word| word == name)
}

enum Line {
    Let {
        name: String,
        value: String,
    },
    /// A write to a register of the guest.
    Assign {
        name: &'static str,
        value: String,
    },
    /// A write to an array or a port.
    Store(String),
    If(String),
    End,
}

/// Drops each `let` that nothing uses, and each assignment that is overwritten unread, as is the step of the PC over
/// the target of a jump.
fn live_statements(lines: Vec<Line>) -> Vec<String> {
    let mut statements: Vec<String> = Vec::new();
    let mut overwritten = Vec::new();
    for line in lines.into_iter().rev() {
        let statement = match line {
            Line::Let { name, .. } if !statements.iter().any(|later| mentions(later, &name)) => continue,
            Line::Assign { name, .. } if overwritten.contains(&name) => continue,
            Line::Let { name, value } => format!("let {name} = {value};"),
            Line::Assign { name, value } => {
                overwritten.push(name);
                overwritten.retain(|name| !mentions(&value, name));
                statements.insert(0, format!("{name} = {value};"));
                continue;
            }
            Line::Store(statement) => statement,
            Line::If(condition) => {
                overwritten.clear();
                format!("if {condition} {{")
            }
            Line::End => "}".to_owned(),
        };
        overwritten.retain(|name| !mentions(&statement, name));
        statements.insert(0, statement);
    }
    statements
}

#[derive(Clone, Copy)]
enum Target {
    Node(Endpoint),
    Flag(Flag),
}

struct State<'a> {
    path: &'a DataPath,
    /// The scratch registers that have a known value.
    scratch: BTreeMap<Endpoint, String>,
    /// The writes of this word that are not yet statements.
    pending: VecDeque<(Target, String)>,
    lines: Vec<Line>,
    /// How many expressions have been saved.
    saved: usize,
}

impl State<'_> {
    fn execute(&mut self, word: &Word) -> Option<()> {
        let mut result = None;
        if let Some(function) = word.function {
            let left = self.input(word, self.path.alu.left)?;
            let right = if function.is_unary() { String::new() } else { self.input(word, self.path.alu.right)? };
            let formulas = Formulas::in_source(self.path, &left, &right);
            let value = self.steer(function, |function| formulas.result(function));
            let carry = self.steer(function, |function| formulas.carry(function));
            if word.sets_flags {
                for &flag in &self.path.flags {
                    self.pending.push_back((Target::Flag(flag), formulas.flag(flag, &value, &carry)));
                }
            }
            result = Some(value);
        }

        let mut loads = Vec::new();
        for transfer in &word.transfers {
            let value = if transfer.from == Endpoint::Alu { result.clone()? } else { self.read(transfer.from)? };
            if transfer.to.is_architectural() {
                self.pending.push_back((Target::Node(transfer.to), value));
            } else {
                loads.push((transfer.to, value));
            }
        }
        for count in &word.counts {
            let value = format!("{} {} 1", count.register.label(), if count.is_up { '+' } else { '-' });
            self.pending.push_back((Target::Node(count.register), value));
        }
        // The loads wait until the end, since a store in the same word uses the old MAR.
        self.pending.extend(loads.into_iter().map(|(latch, value)| (Target::Node(latch), value)));
        if let Some(latch) = self.path.free_latch {
            self.scratch.remove(&latch);
        }
        while let Some((target, value)) = self.pending.pop_front() {
            self.write(target, value)?;
        }
        Some(())
    }

    fn steer(&self, function: Function, formula: impl Fn(Function) -> String) -> String {
        if function != Function::Steered {
            return formula(function);
        }
        let arms = self.path.steered.iter().enumerate().map(|(code, &arm)| format!("{code} => {}", formula(arm)));
        format!("match f {{ {} }}", Vec::from_iter(arms).join(", "))
    }

    fn input(&self, word: &Word, input: Endpoint) -> Option<String> {
        match input {
            Endpoint::LeftInput | Endpoint::RightInput => {
                self.read(word.transfers.iter().find(|transfer| transfer.to == input)?.from)
            }
            register => self.read(register),
        }
    }

    fn read(&self, node: Endpoint) -> Option<String> {
        let element =
            |index| if self.path.has_zero_register { format!("read({index})") } else { format!("r[{index}]") };
        Some(match node {
            Endpoint::Memory => format!("mem[{}]", self.scratch.get(&Endpoint::Mar)?),
            Endpoint::Code => "mem[pc]".to_owned(),
            Endpoint::FileD => element('d'),
            Endpoint::FileS => element('s'),
            Endpoint::Immediate => self.path.immediate("n"),
            register if register.is_architectural() => register.label().to_owned(),
            latch => self.scratch.get(&latch)?.clone(),
        })
    }

    fn write(&mut self, target: Target, value: String) -> Option<()> {
        let (changed, line) = match target {
            Target::Flag(flag) => (flag.label(), Line::Assign { name: flag.label(), value }),
            Target::Node(Endpoint::Port) => ("putc", Line::Store(format!("putc({} as u8);", operand(&value)))),
            Target::Node(Endpoint::Memory) => {
                ("mem", Line::Store(format!("{} = {value};", self.read(Endpoint::Memory)?)))
            }
            Target::Node(Endpoint::FileD) if self.path.has_zero_register => {
                ("read", Line::Store(format!("write(d, {value});")))
            }
            Target::Node(Endpoint::FileD) => ("r", Line::Store(format!("r[d] = {value};"))),
            Target::Node(node) if node.is_architectural() => (node.label(), Line::Assign { name: node.label(), value }),
            Target::Node(latch) => {
                self.scratch.insert(latch, value);
                return Some(());
            }
        };
        let mut names = BTreeMap::new();
        let pending = self.pending.iter_mut().map(|(_, value)| value);
        for held in self.scratch.values_mut().chain(pending).filter(|held| mentions(held, changed)) {
            let name = names.entry(held.clone()).or_insert_with(|| {
                self.saved += 1;
                let name = format!("t{}", self.saved);
                self.lines.push(Line::Let { name: name.clone(), value: held.clone() });
                name
            });
            held.clone_from(name);
        }
        self.lines.push(line);
        Some(())
    }
}
