//! The notation of LOUISE and MARIA, checked by running what it assembles to.

use super::{MATHILDA, ONES, RIKKE, State, TOP, start};
use crate::{get, run};
use std::collections::BTreeSet;
use wilkes_dialects::louise::{Dialect, assemble};
use wilkes_machines::Assembly;
use wilkes_machines::Machine;
use wilkes_sim::Stop;
use wilkes_syntax::Sources;

pub fn assembled(machine: &Machine, text: &str) -> Result<Assembly, String> {
    let mut sources = Sources::default();
    let (file, dialect) =
        (sources.add("p", text), if machine.data_bits == 64 { Dialect::Louise } else { Dialect::Maria });
    assemble(&sources, file, dialect, machine)
        .map_err(|errors| errors.iter().map(|error| error.render(&sources)).collect())
}

/// `|` separates lines.
#[track_caller]
fn check_on(machine: &Machine, before: State, text: &str, after: State) {
    let image = assembled(machine, &text.replace('|', "\n")).unwrap_or_else(|errors| panic!("{errors}")).image;
    let mut sim = start(machine, &image, before);
    assert_eq!(run(&mut sim), Stop::Halted, "{text}");
    assert_eq!(Vec::from_iter(after.iter().map(|&(name, _)| (name, get(&sim, name)))), after, "{text}");
}

#[track_caller]
fn check(before: State, text: &str, after: State) {
    check_on(&MATHILDA, before, text, after);
}

#[test]
fn the_example_multiplies() {
    check(&[], include_str!("../../../../examples/louise/multiply.lui"), &[("WA[1]", 1234 * 567)]);
}

#[test]
fn transports_shift_and_mask() {
    let vs = [("VS", TOP | 0x81)];
    check(
        &vs,
        "as, ds, wb := vs, <4 . a comment; WAU+1",
        &[("AS", 0x818), ("DS", 0x818), ("WB[0]", 0x818), ("WAU", 0)],
    );
    check(&vs, ";PAP+1 | AS:=VS,>4; PG>4 \"\"\" | DS:=VS,<4; PG<4", &[("AS", TOP >> 4 | 8), ("DS", 0x810)]);
    check(&[("EX", 1), ("VS", 6)], ";BSS:=EX | AS:=VS,< ; VS<", &[("AS", 3), ("VS", 12)]);
    check(&vs, "AS:=ALL1S; IBD+1 | VS:=ALL0S; IBD:=12 | DS:=54321", &[("AS", ONES), ("VS", 0), ("DS", 54321)]);
    check_on(&RIKKE, &[("VS", 0x8001)], "AS:=VS,<1; MSA:=SB, AS(15)S:=5", &[("AS", 3), ("MSA", 3), ("ASS.HIGH", 5)]);
}

#[test]
fn operations_get_fields_and_their_data() {
    check(&[("CA", 5), ("WBU", 5)], ";CA+1, WAU+1, WBU-1, LRP+1", &[("CA", 6), ("WAU", 1), ("WBU", 4), ("LROP", 1)]);
    check(&[], ";CA:=-2 | ;WAP:=77 | ;WBP:=33", &[("CA", 0xFFFE), ("WAG", 4), ("WAU", 13), ("WBG", 2), ("WBU", 1)]);
    check(
        &[("VS", 0x5A)],
        "VS; WAP:=SB | VS; CB:=SB, SA:=SB | ;CBS:=CB",
        &[("WAG", 5), ("WAU", 10), ("CBS.R[0]", 0x5A)],
    );
    check(&[], ";ALP:=7 | ;ALS2:=ALP, ALPC | ;ALP:=S2, IBD:=10 | ;PGS:=BE", &[("ALP.P", 7), ("IBD", 10), ("PGS", 2)]);
    check(&[("CA", 0)], ";CR:=CA, COUPLE A, DS(V)S+1", &[("CR[0]", 1), ("WACS", 1), ("DSS.V", 1)]);
    let (a, b) = (0b1100u64, 0b1010);
    for (name, value) in [
        ("A", a),
        ("B", b),
        ("A+B", a + b),
        ("A-B", a - b),
        ("A+B+1", a + b + 1),
        ("A-B-1", a - b - 1),
        ("A+1", a + 1),
        ("A-1", a - 1),
        ("A+A", 2 * a),
        ("A+A+1", 2 * a + 1),
        ("ALL0S", 0),
        ("ALL1S", ONES),
        ("NOT A", !a),
        ("NOT B", !b),
        ("A&B", a & b),
        ("A!B", a | b),
        ("A XOR B", a ^ b),
        ("A EQV B", !(a ^ b)),
        ("A NAND B", !(a & b)),
        ("A NOR B", !(a | b)),
        ("A & NOT B", a & !b),
        ("NOT A & B", !a & b),
        ("A ! NOT B", a | !b),
        ("NOT A ! B", !a | b),
    ] {
        check(&[("LR[0]", a), ("AS", b)], &format!(";ALF:={name} | VS:=AL"), &[("VS", value)]);
    }
}

/// Tries each way of writing the name of each operation.
#[test]
fn every_operation_and_condition_has_a_notation() {
    let values = |names: &[&str]| {
        let fields = MATHILDA.fields.iter().filter(|field| names.contains(&&*field.name));
        BTreeSet::from_iter(fields.flat_map(|field| &field.values).map(|value| &*value.0))
    };
    let (mut operations, mut conditions) = (values(&["f1", "f2", "f3", "f4"]), values(&["test"]));
    let mut lines = Vec::from_iter(["WA:=ALL1S", "WA:=ALL0S"].map(String::from));
    let irregular =
        "RA! RB! RA^ RB^ RAPC RBPC SETALF+ SETALFB SCUALF+ SCUALFB SETBEF BELI BEMI BELMI BEPGL BEPGM EX>4 WCUS WCGS";
    lines.extend(irregular.split(' ').map(|operation| format!(";{operation}")));
    for name in &operations {
        let spellings = [
            ("_v", "(V)S"),
            ("_low", "(0)S"),
            ("_high", "(63)S"),
            ("address", "WSA"),
            ("_inc", "+1"),
            ("_dec", "-1"),
            ("_clear", "C"),
        ];
        let text = spellings.iter().fold(name.to_string(), |text, (own, written)| text.replace(own, written));
        lines.push(format!(";{}", name.replace('_', "")));
        lines.push(format!(";{text}"));
        let sources =
            "1 SB BUS DS SC BE CA CB WAU WAG WAP WBU WBG WBP BMPP PABPP BSP PGP ALP LAP LBP CSP CRP BEP".split(' ');
        lines.extend(sources.filter_map(|source| Some(format!(";{}:={source}", text.strip_suffix("_load")?))));
    }
    let irregular = "TRUE FALSE AL BUS CA CB BP ALOV ONEOV TWOOV CUALOV RAPUN RBPUN RAPOV RBPOV WACS WBCS DS(V+1) SB(62) LSB1 \
        LSB1-1 MSB1 MSB1+1 L1 L2 LSBD SGNLSBD MSBD SGNMSBD LD SGNLD BEPGD";
    let regular = conditions.iter().map(|name| name.replace("_full", "OV").replace("top", "63"));
    let regular = regular.map(|name| if name.contains('_') { name.replace('_', "(") + ")" } else { name });
    lines.extend(regular.chain(irregular.split(' ').map(String::from)).map(|name| format!(";;IF {name} THEN HERE")));
    for word in lines.iter().filter_map(|line| Some(assembled(&MATHILDA, line).ok()?.image.words[&0])) {
        let field = |name: &str| MATHILDA.fields.iter().find(|field| field.name == name).unwrap();
        for nth in (1..=4).filter(|&nth| nth == 1 || word.get(field(&format!("m{nth}")).low, 1) == 1) {
            operations.remove(field(&format!("f{nth}")).name_of(word).unwrap());
        }
        conditions.remove(field("test").name_of(word).unwrap());
    }
    assert_eq!((operations, conditions), (BTreeSet::new(), BTreeSet::from(["address_free"])));
}

#[test]
fn each_mode_of_address_leads_where_it_says() {
    // CB counts the words that must be skipped.
    let count = [("CA", 2), ("CB", 0)];
    for distance in [2, 31, 32, 33, 64, 700, 4000] {
        for jump in [
            "R+L",
            "IF TRUE THEN R-L",
            "IF NOT FALSE THEN R+L",
            "UNLESS CA THEN HERE ELSE R+L",
            "IF CB THEN R+L ELSE R+L+1",
        ] {
            check(&[], &format!(";;{jump} | ;CB+1 | *ORIGIN={distance} | L: ;CA+1 | ;CA+1"), &count);
        }
        check(&[], &format!("*ENTRY={distance} | L: ;CA:=2;HERE+1 | ;;HERE | *O={distance} | ;;R-{distance}"), &count);
    }
    check(&[], "*X FAR=100 END | ;SCUALF B | ;;IF CA THEN FAR | ;CB+1 | *O=100 | ;CA:=2", &count);
    check(&[], "*M N=3 | END | ;RA!;R+SUB | ;CB+1 | ;CA+1;HERE+N | SUB: ;CA+1 | ;;RA+2 | ;CBC", &count);
    check(&[("SA", 2)], ";;SA | ;CB+1 | ;CA+1 | ;;IF CA(3) THEN HERE+1 ELSE HERE-1", &[("CA", 8), ("CB", 0)]);
}

#[test]
fn pseudo_instructions_set_values_and_stops() {
    let values =
        "*RADIX=16 | *VALUE WA[4]: 4-10 = [(63:56)=1B, (7:0)=-1], | 2 | *R=8 | WAPS: 3 = 121 | WS: 9-10 = -1 | END | ;";
    let set = [
        ("WA[68]", 0x1B << 56 | 0xFF),
        ("WA[74]", 2),
        ("WA[75]", 0),
        ("WAGS.R[3]", 5),
        ("WAUS.R[3]", 1),
        ("main[10]", ONES),
    ];
    check(&[], values, &set);
    check_on(&RIKKE, &[], "*V MS: 0 = 7 END | ;IAA | ; | AS:=IA", &[("AS", 7)]);
    let listing = "** | *LIST | *NOLIST | *PAGE | *BINARY: 0-3 | *TABLE.1 CA, | CB END | *DISPLAY.1 | *SNOOPER: X";
    check(&[], &format!("{listing} | ;CA+1 | *DISPLAY.STOP | ;CA+1"), &[("CA", 1)]);
    check(&[], "*D.STOP: 2 | ;CA+1 | ;CA+1 | ;CA+1", &[("CA", 2)]);
}

#[test]
fn a_counter_load_that_does_not_fit_gets_a_word_unless_addresses_are_numbers() {
    check(&[("VS", 1)], "AS:=VS,<1; CA:=31 | L: ;CA-1;UNLESS CA THEN R-L", &[("AS", 2), ("CA", 0xFFFF)]);
    let error = assembled(&MATHILDA, "AS:=VS,<1; CA:=31\n;;HERE-1").err().unwrap();
    assert!(error.contains("addresses must be labels"), "{error}");
}

#[test]
fn errors_name_their_causes() {
    for (machine, text, cause) in [
        (&MATHILDA, "AS:=VS,<1; WAG+1", "needs F3 and S3"),
        (&MATHILDA, "AS:=VS,<1; CA:=31, CAS:=CA", "cannot share a word"),
        (&MATHILDA, "WA,WB:=VS", "needs DESTINATION"),
        (&MATHILDA, ";CR:=BUS; IF CA THEN HERE", "needs TEST"),
        (&MATHILDA, ";;IF CA THEN R+9 ELSE R+20", "both of these addresses"),
        (&MATHILDA, ";WAUU+1", "did you mean `WAU+1`"),
        (&MATHILDA, ";LA:=BUS", "only from SB"),
        (&MATHILDA, ";WAU:=16", "from -8 to 15"),
        (&MATHILDA, ";;R+NOWHERE", "`NOWHERE` is not defined"),
        (&MATHILDA, ";;R-1", "outside the control store"),
        (&MATHILDA, ";;R+SA", "SA cannot be an offset"),
        (&MATHILDA, "ABCDEFGHIJKLMNO1: ;\nABCDEFGHIJKLMNO2: ;", "first 15 characters"),
        (&MATHILDA, "*M A=1", "no END"),
        (&MATHILDA, "*V LR: 0-1 = 1, 2, 3 END", "more values than locations"),
        (&MATHILDA, "*V WA: 0 = [(3:0)=1, (7:4)=1] END", "from high bits to low"),
        (&MATHILDA, "*V RA: 0 = 1 END", "start empty"),
        (&MATHILDA, "*O=4095\n;\n;", "only 4096 words"),
        (&RIKKE, "AS:=ALL1S", "no constants"),
        (&RIKKE, ";BEMLOAD", "lacks the unit"),
        (&RIKKE, ";;IF WA(63) THEN HERE", "no condition"),
        (&RIKKE, "AS:=VS,>", "no count"),
    ] {
        let error = assembled(machine, text).err().unwrap_or_else(|| panic!("{text}"));
        assert!(error.contains(cause), "{text}\n{error}");
    }
}
