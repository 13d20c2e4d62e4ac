//! Listings name what a word really accesses, and MATHILDA's words keep operations and data apart.

use super::derivation::built;
use super::{build, open, words};
use wilkes::{Goal, Options};

#[test]
fn an_index_is_listed_as_the_fields_that_form_it() {
    let machine = "store 8 words of 5 bits; field to: 4:2; field op: 1:0 = none { none, load, add };
        reg OP, PAGE, LOW: u8; reg G: u16[4]; memory main: u16[65536];
        when op == load { G[OP[5:4]] <- main[cat(PAGE, LOW)]; }
        when op == add { G[OP[5:4]] <- G[OP[3:2]] + G[OP[1:0]]; }
        next = to;";
    let source = |body: &str| {
        format!(
            "var g: u16[4] @ G; var op: u8 @ OP; var page: u8 @ PAGE; var low: u8 @ LOW; memory m: u16[65536] @ main;
             proc main() {{ {body} }}"
        )
    };
    for (body, listed) in [
        ("g[op[5:4]] = m[cat(page, low)];", "G[OP[5:4]] <- main[cat(PAGE, LOW)]"),
        ("g[op[5:4]] = g[op[3:2]] + g[op[1:0]];", "G[OP[5:4]] <- G[OP[3:2]] + G[OP[1:0]]"),
    ] {
        let code = built(&source(body), machine).unwrap_or_else(|refusal| panic!("{refusal}"));
        assert_eq!(words(&code)[0], listed);
    }
}

#[test]
fn a_pointer_in_two_registers_is_listed_with_both() {
    let source = "var t: u64[256] @ WA; var i: u8 @ WB[0]; var x: u64 @ WB[1]; proc main() { x = t[i]; }";
    let (code, _) = build(source, ("mathilda", &[]), &Options::default());
    assert!(code.listing.contains("WA[cat(WAG, WAU)]"), "{}", code.listing);
}

#[test]
fn mathilda_decodes_no_field_from_which_it_takes_a_number() {
    // Each constant and each mask is a chance for some operation's code to be the number in F2 or F3.
    let steps = (1..24).map(|n| format!("x = (x >> {n}) + (y & {}); y ^= x << {};", n * 0x0A47, 2 * n));
    let source = format!("var x: u64; var y: u64; proc main() {{ {} }}", String::from_iter(steps));
    let (code, _) = build(&source, ("mathilda", &[]), &Options { goal: Goal::Size, effort: 5, ..Options::default() });
    let (_, machine) = open(&source, ("mathilda", &[]));
    let value = |name: &str, address: &u32| {
        let field = machine.fields.iter().find(|field| field.name == name).unwrap();
        code.image.words[address].get(field.low, field.width)
    };
    let mut masks = 0;
    for (address, text) in code.texts.iter() {
        let (has_f2, has_f3) = (value("m2", address) == 1, value("m3", address) == 1);
        let takes_constant = value("source", address) == 7;
        let takes_mask = text.contains(") & 0x");
        assert!(!(takes_constant && (has_f2 || has_f3) || takes_mask && has_f2), "{address:X}: {text}");
        masks += usize::from(takes_mask);
    }
    assert!(masks > 10, "{}", code.listing);
}
