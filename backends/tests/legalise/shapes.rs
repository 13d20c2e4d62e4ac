//! What the legal program looks like, and what is refused. Each program is also run.

use super::{Host, checked, compile, lower};
use wilkes_backends::Dispatch;
use wilkes_backends::legalise::Legal;
use wilkes_ir::{BinOp, Exit, Goal, Op, UnOp};
use wilkes_machines::image::{Home, Packing};

fn legal(text: &str, host: &Host) -> Legal {
    checked(text, host, Goal::Speed, if text.contains("[65536]") { 1 } else { 64 }).unwrap()
}

fn refusal(text: &str, host: &Host) -> String {
    let error = lower(&compile(text, host), host, Goal::Speed).unwrap_err();
    assert!(!error.labels.is_empty(), "{error:?}");
    [error.message, error.labels[0].1.clone()].into_iter().chain(error.notes).collect::<Vec<_>>().join("\n")
}

fn ops(legal: &Legal) -> Vec<Op> {
    legal.program.blocks.values().flat_map(|block| block.insts.values().map(|inst| inst.op)).collect()
}

/// The width of the selector of each switch.
fn switches(legal: &Legal) -> Vec<u32> {
    let blocks = legal.program.blocks.values();
    blocks
        .filter_map(
            |block| if let Exit::Switch { value, .. } = block.exit { Some(block.insts[value].width) } else { None },
        )
        .collect()
}

fn home(legal: &Legal, name: &str) -> (String, u64, Packing) {
    match &legal.symbols.iter().find(|symbol| symbol.name == name).unwrap().home {
        Home::Region { storage, base, packing } => (storage.clone(), *base, *packing),
        other => panic!("{other:?}"),
    }
}

/// Each access, as `load` or `store` and the name of the machine's storage.
fn accesses(legal: &Legal, host: &Host) -> Vec<String> {
    let name = |mem| &host.machine.storage[legal.regions[mem].unwrap().storage].name;
    let describe = |op| match op {
        Op::Load(mem, _) => Some(format!("load {}", name(mem))),
        Op::Store(mem, ..) => Some(format!("store {}", name(mem))),
        _ => None,
    };
    ops(legal).into_iter().filter_map(describe).collect()
}

#[test]
fn every_operator_at_awkward_widths() {
    let infix = ["+", "-", "*", "/", "%", "<<", ">>", "<", "<=", "=="].map(|op| match op {
        "<<" | ">>" => format!("a {op} n"),
        _ => format!("a {op} b"),
    });
    let others = ["rotl(a, n)", "rotr(a, n)", "popcount(a)", "clz(a)", "ctz(a)", "parity(a)", "-a", "a / 8", "a % 8"];
    let all = infix.iter().map(String::as_str).chain(others).enumerate();
    let body: String = all.map(|(nth, expression)| format!("r[{nth}] = ({expression}) as T;")).collect();
    for host in [Host::sliced(), Host::bytes_and_words()] {
        for ty in ["u5", "i5", "u16", "i17", "u32", "i32", "u33", "u64", "i64"] {
            legal(
                &format!("type T = {ty}; var a: T; var b: T; var n: u8; var r: T[19]; proc main() {{ {body} }}"),
                &host,
            );
        }
    }
}

#[test]
fn a_wide_sum_is_two_sums_and_a_carry() {
    let legal = legal("var a: u32; var b: u32; var unused: u40; proc main() { a += b; }", &Host::sliced());
    let count = |wanted: fn(&Op) -> bool| ops(&legal).into_iter().filter(wanted).count();
    assert_eq!((count(|op| matches!(op, Op::Binary(BinOp::Add, ..))), count(|op| matches!(op, Op::Carry(..)))), (3, 1));
    let widths: Vec<_> = legal.scalars[2].parts.iter().map(|&part| legal.program.vars[part].width).collect();
    assert_eq!(widths, [16, 16, 8]);
}

#[test]
fn narrow_operations_use_the_machines_own() {
    let mut host = Host::sliced();
    (host.target.binary, host.target.unary) = (vec![BinOp::Mul], vec![UnOp::Popcount]);
    let legal = legal("var a: u8; var b: u8; proc main() { a *= b; b = parity(b) as u8; }", &host);
    assert_eq!(legal.program.blocks.len(), 1);
}

#[test]
fn widths_share_a_routine() {
    let text = "var a: u8; var b: u12; var c: u16; proc main() { a *= a; b *= b; c *= c; c *= c; }";
    let names: Vec<_> = legal(text, &Host::sliced()).program.procs.values().map(|proc| proc.name.clone()).collect();
    assert_eq!(names[1..], ["u16.mul"]);
}

#[test]
fn a_matching_view_needs_no_arithmetic() {
    let host = Host::bytes_and_words();
    let program = |body: &str| {
        let memory = "memory mem: u8[256] @ main; view w: u32[64] of mem, big_endian;";
        legal(&format!("{memory} var i: u6; var byte: u8; var word: u32; proc main() {{ {body} }}"), &host)
    };
    let direct = program("byte = mem[i]; let old = w[i]; w[i] = word; word = old;");
    assert_eq!(accesses(&direct, &host), ["load main", "load words", "store words"]);
    assert!(!ops(&direct).into_iter().any(Op::is_pure), "{}", direct.program);
    assert_eq!(accesses(&program("mem[i] = byte;"), &host), ["load words", "store words"]);
}

#[test]
fn a_memory_is_packed_only_if_it_must_be() {
    let text = "memory mem: u8[65536]; var r: u8[8]; var i: u16; proc main() { mem[i] = r[i[2:0]]; r[0] = mem[!i]; }";
    let plain = Packing::Spread { stride: 1, bits: 8 };
    let roomy = legal(text, &Host::sliced());
    assert_eq!((home(&roomy, "mem"), home(&roomy, "r")), (("main".into(), 0, plain), ("R".into(), 0, plain)));
    let tight = legal(text, &Host::new(16, "reg R: u16[16]; memory main: u16[32768];"));
    assert_eq!(home(&tight, "mem").2, Packing::Packed { count: 2, bits: 8, big_endian: false });
    // With nowhere else for scalars, main memory must not be filled.
    let alone = legal(text, &Host::new(64, "memory main: u64[32768];"));
    assert_eq!(home(&alone, "mem").2, Packing::Packed { count: 4, bits: 8, big_endian: false });
}

#[test]
fn arrays_avoid_bound_variables_and_leave_room() {
    let text = "var x: u16 @ R[1]; var a: u16[4]; var b: u16[8]; proc main() { a[x[1:0]] = b[x[2:0]]; }";
    let legal = legal(text, &Host::sliced());
    assert_eq!((home(&legal, "a").0, home(&legal, "a").1, home(&legal, "b").0), ("R".into(), 4, "main".into()));
}

#[test]
fn a_table_with_no_room_is_a_switch() {
    let text = "table T: u8[8] = [3, 1, 4, 15, 9, 2, 6, 5]; var i: u3; var x: u8; proc main() { x = T[i]; }";
    assert_eq!(switches(&legal(text, &Host::new(16, ""))), [3]);
    assert!(switches(&legal(text, &Host::sliced())).is_empty());
}

fn arms(patterns: impl Iterator<Item = String>) -> String {
    patterns.zip(1..).map(|(pattern, nth)| format!("{pattern} => {{ putc({nth}); }}")).collect()
}

#[test]
fn a_wide_decode_dispatches_on_the_field_that_matters() {
    let arms = arms((0..8).map(|op| format!("\"{} {op:03b} ----- 11\"", "-".repeat(22))));
    let text = format!("var x: u32; proc main() {{ decode x {{ {arms} }} }}");
    assert_eq!(switches(&legal(&text, &Host::sliced())), [3]);
}

#[test]
fn a_table_is_no_wider_for_a_bit_that_saves_no_test() {
    let rare = ["0000 0000 0000 0111", "0001 0000 1000 0111"].map(|pattern| format!("\"{pattern}\""));
    let common = (0..7).map(|op| format!("\"---- ---- ---- -{op:03b}\""));
    let text = format!("var x: u16; proc main() {{ decode x {{ {} }} }}", arms(common.chain(rare)));
    assert_eq!(switches(&legal(&text, &Host::sliced())), [3]);
}

#[test]
fn the_only_table_goes_to_the_switch_in_the_loop() {
    let mut host = Host::sliced();
    host.target.dispatch = Some(Dispatch { bits: 8, tables: 1, computed: true, in_store: true });
    let arms = arms((0..6).map(|value| value.to_string()));
    let text =
        format!("var x: u3; proc main() {{ match x {{ {arms} }} for i: u4 in 0..9 {{ match i {{ {arms} }} }} }}");
    assert_eq!(switches(&legal(&text, &host)), [4]);
}

#[test]
fn a_dispatch_that_is_not_computed_takes_only_bytes_from_memory() {
    let (host, arms) = (Host::bytes_and_words(), arms((0..6).map(|value| value.to_string())));
    let count = |selector: &str| {
        let state = "memory code: u8[16]; var i: u4; var op: u8 @ MBR;";
        switches(&legal(&format!("{state} proc main() {{ match {selector} {{ {arms} }} }}"), &host)).len()
    };
    assert_eq!([count("code[i]"), count("op"), count("code[i] + 1")], [1, 1, 0]);
}

#[test]
fn the_inner_procedures_keep_the_stack() {
    let mut host = Host::sliced();
    host.target.call_depth = 2;
    let procs: String =
        (1..5).map(|n| format!("noinline proc f{n}() {{ f{0}(); x ^= {n}; f{0}(); }}", n - 1)).collect();
    let legal =
        legal(&format!("var x: u16; noinline proc f0() {{ x += x >> 1; }} {procs} proc main() {{ f4(); }}"), &host);
    let names: Vec<_> =
        legal.program.procs.values().map(|proc| proc.name.as_str()).filter(|name| name.starts_with('f')).collect();
    assert_eq!(names, ["f0", "f1"]);
}

#[test]
fn what_does_not_fit_is_refused_with_the_figures() {
    let too_big = refusal("memory big: u32[40000]; proc main() {}", &Host::sliced());
    assert!(too_big.contains("it takes 80000 elements of 16 bits in `main`, where 65536 are free"), "{too_big}");
    let too_far = refusal("memory far: u8[300]; proc main() {}", &Host::new(8, "memory main: u8[4096];"));
    assert!(too_far.contains("addresses of 8 bits, which reach only 256 elements"), "{too_far}");
    let nowhere = refusal("var a: u8[2]; proc main() {}", &Host::new(8, ""));
    assert!(nowhere.contains("no storage that can be read and written at a computed index"), "{nowhere}");
}

#[test]
fn what_the_machine_cannot_do_is_refused() {
    let wide = refusal("var x: u32 @ W; proc main() { x += 1; }", &Host::new(16, "reg W: u32;"));
    assert!(wide.contains("`x` is bound, but is wider than the data path"), "{wide}");
    let together = refusal("var x: u16; proc main() { together { x *= x; } }", &Host::sliced());
    assert!(together.contains("cannot share one word"), "{together}");
}

#[test]
fn a_raw_word_sees_the_variables_and_memory_around_it() {
    let mut host = Host::bytes_and_words();
    host.machine = wilkes_machines::load_bundled(&mut host.sources, "mic1", &[]).unwrap();
    for (bank, name) in host.target.banks.iter_mut().zip(["main", "words"]) {
        bank.storage = host.machine.storage_named(name).unwrap();
    }
    let text = "memory mem: u8[262144] @ main; var mdr: u32 @ MDR; var sp: u32 @ SP; var wide: u64;
        proc main() {
            sp = 4;
            mem[22] = wide[7:0];
            micro { b = sp, enb = 1, f = add, inc = 1, load_mar = 1, read = 1 }
            wide *= mdr as u64;
        }";
    let legal = checked(text, &host, Goal::Speed, 1).unwrap();
    assert_eq!(legal.program.blocks.values().filter(|block| matches!(block.exit, Exit::Raw { .. })).count(), 1);
}
