//! The sequencing field [1.4].

use super::format::{Need, Way};
use super::symbols::is_name;
use super::{Assembler, Checked, refuse};
use wilkes_syntax::plain::{Piece, squeeze};
use wilkes_syntax::{Diagnostic, Span};

const ADDRESS_BITS: u32 = 12;

/// The conditions whose names follow no rule.
const CONDITIONS: [(&str, &str); 31] = [
    ("TRUE", "always"),
    ("FALSE", "never"),
    ("AL", "al_zero"),
    ("BUS", "bus_zero"),
    ("CA", "ca_zero"),
    ("CB", "cb_zero"),
    ("BP", "bus_parity"),
    ("ALOV", "al_overflow"),
    ("ONEOV", "ones_overflow"),
    ("TWOOV", "twos_overflow"),
    ("CUALOV", "cual_overflow"),
    ("RAPOV", "ra_full"),
    ("RAPUN", "ra_empty"),
    ("RBPOV", "rb_full"),
    ("RBPUN", "rb_empty"),
    ("WACS", "wa_coupled"),
    ("WBCS", "wb_coupled"),
    ("DS(V+1)", "ds_v1"),
    ("LSB1", "lsb_zero"),
    ("LSB1-1", "lsb_one"),
    ("MSB1", "msb_top"),
    ("MSB1+1", "msb_below_top"),
    ("L1", "l1_zero"),
    ("L2", "l2_zero"),
    ("LSBD", "lsb_same"),
    ("SGNLSBD", "lsb_less"),
    ("MSBD", "msb_same"),
    ("SGNMSBD", "msb_less"),
    ("LD", "l_same"),
    ("SGNLD", "l_less"),
    ("BEPGD", "be_direction"),
];

/// Where an address starts from.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Base {
    Zero,
    Here,
    /// A value of the fields `at` and `af` that takes an offset, or one that does not.
    Stack(&'static str),
    Register(&'static str),
}

#[derive(Clone)]
struct Target {
    base: Base,
    /// A name that is no manifest, and so must be a label by the end.
    label: Option<String>,
    offset: i128,
    span: Span,
}

pub struct Sequencing {
    test: Option<(Way, Span)>,
    /// If the test is true, and if it is false.
    targets: [Target; 2],
    span: Span,
}

const NEXT: Target = Target { base: Base::Here, label: None, offset: 1, span: Span::NONE };
const SAME: Target = Target { base: Base::Here, label: None, offset: 0, span: Span::NONE };

impl Target {
    fn is_next(&self) -> bool {
        self.base == Base::Here && self.label.is_none() && self.offset == 1
    }

    /// Whether it leads to the same instruction however many words the others take.
    fn is_symbolic(&self) -> bool {
        match self.base {
            _ if self.label.is_some() => self.offset == 0,
            Base::Here => self.offset == 0 || self.offset == 1,
            Base::Stack(_) => self.offset == 1,
            Base::Zero | Base::Register(_) => false,
        }
    }
}

impl Sequencing {
    pub const HALT: Sequencing = Sequencing { test: None, targets: [SAME, SAME], span: Span::NONE };

    pub fn may_go_on(&self) -> bool {
        self.targets.iter().any(Target::is_next)
    }
}

/// What stands before and after a word that has spaces or brackets around it.
fn split_word<'a>(piece: Piece<'a>, word: &str) -> Option<(Piece<'a>, Piece<'a>)> {
    let text = piece.text.to_ascii_uppercase();
    let is_part = |c: char| c.is_ascii_alphanumeric();
    let stands_alone = |at: &usize| !text[..*at].ends_with(is_part) && !text[at + word.len()..].starts_with(is_part);
    let (before, rest) = piece.split_at(text.match_indices(word).map(|found| found.0).find(stands_alone)?);
    Some((before, rest.split_at(word.len()).1))
}

fn after_word<'a>(piece: Piece<'a>, word: &str) -> Option<Piece<'a>> {
    split_word(piece, word).filter(|parts| parts.0.is_empty()).map(|parts| parts.1)
}

impl Assembler<'_> {
    pub fn sequencing(&self, field: Piece) -> Checked<Sequencing> {
        let span = field.span();
        let when = after_word(field, "IF");
        let unless = after_word(field, "UNLESS").or(when.and_then(|rest| after_word(rest, "NOT")));
        let Some(rest) = unless.or(when) else {
            let target = self.target(field)?;
            return Ok(Sequencing { test: None, targets: [target.clone(), target], span });
        };
        let Some((condition, rest)) = split_word(rest, "THEN") else { return refuse(field, "this has no THEN", "") };
        let mut targets = match split_word(rest, "ELSE") {
            Some((first, second)) => [self.target(first)?, self.target(second)?],
            None => [self.target(rest)?, NEXT],
        };
        if unless.is_some() {
            targets.reverse();
        }
        Ok(Sequencing { test: Some((self.condition(condition)?, condition.span())), targets, span })
    }

    pub fn condition(&self, piece: Piece) -> Checked<Way> {
        let text = squeeze(piece.text);
        let top = self.format.width - 1;
        let text = text.strip_suffix("=0").filter(|name| ["AL", "BUS", "CA", "CB"].contains(name)).unwrap_or(&text);
        let lower = text.to_lowercase();
        let names = match lower.strip_suffix(')').and_then(|rest| rest.split_once('(')) {
            _ if let Some(known) = CONDITIONS.iter().find(|known| known.0 == text) => vec![known.1.to_owned()],
            Some((unit, bit)) if bit == top.to_string() => vec![format!("{unit}_top"), format!("{unit}_{bit}")],
            Some((unit, bit)) if bit == (top - 1).to_string() => {
                vec![format!("{unit}_below_top"), format!("{unit}_{bit}")]
            }
            Some((unit, bit)) if bit == "v" || bit.parse::<u8>().is_ok() => vec![format!("{unit}_{bit}")],
            _ if let Some(pointer) = lower.strip_suffix("ov") => vec![format!("{pointer}_full")],
            _ => vec![lower.replace('_', " ")],
        };
        let is_of_encoder = ["ls", "ms", "l1", "l2", "l_", "be"].iter().any(|stem| names[0].starts_with(stem));
        let is_there = !is_of_encoder || self.machine.storage_named("BEF").is_some();
        match names.iter().find_map(|name| self.format.named("test", name)) {
            Some(way) if is_there => Ok(way),
            _ => refuse(piece, format!("`{}` has no condition `{text}`", self.machine.name), ""),
        }
    }

    fn target(&self, piece: Piece) -> Checked<Target> {
        let text = squeeze(piece.text);
        let (head, tail) = text.split_at(text.find(['+', '-']).unwrap_or(text.len()));
        let (base, mut rest) = match head {
            "R" | "HERE" => (Base::Here, tail),
            "RA" => (Base::Stack("ra"), tail),
            "RB" => (Base::Stack("rb"), tail),
            "SA" if tail.is_empty() => (Base::Register("sa"), tail),
            "EX" if tail.is_empty() => (Base::Register("ex"), tail),
            "" => return refuse(piece, "expected an address", ""),
            _ => (Base::Zero, &*text),
        };
        let mut target = Target { base, label: None, offset: 0, span: piece.span() };
        while let Some(first) = rest.chars().next() {
            let term;
            (term, rest) =
                rest.split_at(rest[first.len_utf8()..].find(['+', '-']).map_or(rest.len(), |at| at + first.len_utf8()));
            let name = term.trim_start_matches(['+', '-']);
            let is_label = is_name(name) && self.symbols.find(name).is_some_and(|symbol| symbol.is_label);
            let takes_label = matches!(base, Base::Zero | Base::Here) && target.label.is_none();
            // A name that could also be a number in radix 16 is settled once the labels are known.
            let is_unknown = is_name(name) && self.symbols.find(name).is_none();
            match self.symbols.constant(term, self.symbols.radix) {
                _ if name == "SA" => {
                    return refuse(
                        piece,
                        "SA cannot be an offset",
                        "the description follows PB-13, which lacks this mode",
                    );
                }
                _ if takes_label && (is_label || is_unknown) => target.label = Some(term.to_owned()),
                Some(value) if value.abs() >> ADDRESS_BITS == 0 => target.offset += value,
                _ => return refuse(piece, format!("`{name}` is not an address or an offset"), ""),
            }
        }
        Ok(target)
    }

    /// The offset from its base.
    fn offset(&self, target: &Target, here: u32) -> Checked<i128> {
        let fail = |message: String, label: &str| Err(Diagnostic::error(message).at(target.span, label));
        let origin = if target.base == Base::Here { i128::from(here) } else { 0 };
        let mut offset = target.offset;
        if let Some(term) = &target.label {
            let name = term.trim_start_matches(['+', '-']);
            offset += match (self.symbols.find(name), self.symbols.constant(term, self.symbols.radix)) {
                (Some(symbol), _) if symbol.is_label => symbol.value - origin,
                (None, Some(number)) => number,
                (Some(_), _) => return fail(format!("`{name}` is used before it is defined"), "only a label may be"),
                (None, None) => {
                    return fail(format!("`{name}` is not defined"), "*XTERNAL defines a label that is elsewhere");
                }
            };
        }
        let is_address = matches!(target.base, Base::Zero | Base::Here);
        if is_address && !(0..self.machine.store_words.into()).contains(&(origin + offset)) {
            return fail(format!("{} is outside the control store", origin + offset), "");
        }
        if let Some(split) = self.split
            && !target.is_symbolic()
        {
            return Err(Diagnostic::error("an instruction takes two words, so addresses must be labels")
                .at(target.span, "this may no longer lead where it is meant to")
                .at(split, "this does not fit in one word"));
        }
        Ok(offset)
    }

    pub fn successors(&self, sequencing: &Sequencing, here: u32, needs: &mut Vec<Need>) -> Checked<()> {
        let (format, Sequencing { test, targets, span }) = (&self.format, sequencing);
        let offsets = [self.offset(&targets[0], here)?, self.offset(&targets[1], here)?];
        needs.extend(test.map(|(way, span)| Need::new(span, [way])));
        let mut ways = Vec::new();
        // The carry into an addition is CISB on the true way, and its complement on the false one.
        for carry in [0, 1] {
            let yes = self.ways_to("at", targets[0].base, offsets[0], carry);
            let no = self.ways_to("af", targets[1].base, offsets[1], 1 - carry);
            let always = if test.is_none() { format.named("test", "always") } else { None };
            let others = Vec::from_iter(no.into_iter().chain(always));
            let both = yes.iter().flat_map(|yes| others.iter().filter_map(|no| yes.and(*no)));
            ways.extend(both.filter_map(|way| way.and(format.number("cisb", carry as u64))));
        }
        if ways.is_empty() {
            let error = Diagnostic::error("one word cannot lead to both of these addresses").at(*span, "");
            return Err(error.note("there is one offset, to which a carry adds 1 on one of the two ways"));
        }
        ways.sort_by_key(|way| format.data_bits(*way));
        needs.push(Need::new(*span, ways));
        Ok(())
    }

    /// `field` is `at` or `af`.
    fn ways_to(&self, field: &str, base: Base, offset: i128, carry: i128) -> Vec<Way> {
        let format = &self.format;
        let (source, data) = match base {
            Base::Register(name) => return Vec::from_iter(format.named(field, name)),
            Base::Here if offset.abs() <= 1 => {
                return Vec::from_iter(format.named(field, ["previous", "same", "next"][(offset + 1) as usize]));
            }
            // The function B is a logical one, and has no carry.
            Base::Zero => ("al", offset),
            Base::Here => ("al", offset - carry),
            Base::Stack(name) => (name, offset - carry),
        };
        let data = data.rem_euclid(1 << ADDRESS_BITS) as u64;
        let high = format.low_bits("d3", 6, data >> 6);
        let low = format.low_bits("d4", 6, data);
        let forms = [
            ("zero", data == 0, Some(Way::default())),
            ("short", !(32..4096 - 32).contains(&data), Some(low)),
            ("high", data.is_multiple_of(64), Some(high)),
            ("long", true, high.and(low)),
        ];
        let way = |(name, _, data): (&str, bool, Option<Way>)| {
            Way::all([format.named(field, source)?, format.named("bisb", name)?, data?])
        };
        forms.into_iter().filter(|form| form.1).filter_map(way).collect()
    }
}
