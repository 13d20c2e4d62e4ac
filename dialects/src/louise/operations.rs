//! The field of micro-operations and data [1.3], in the notation of DAIMI PB-13.

use super::format::{Need, Way, pack};
use super::{Assembler, Checked, Draft, refuse};
use wilkes_syntax::plain::{Piece, squeeze};
use wilkes_syntax::{Diagnostic, closest};

/// Registers that are loaded through one kind of selector.
struct Selector {
    registers: &'static str,
    /// The field that chooses, and what it chooses besides a constant.
    select: &'static str,
    inputs: [&'static str; 3],
    /// The field of a constant, and its bits.
    data: (&'static str, u32),
}

const fn selector(
    registers: &'static str,
    select: &'static str,
    inputs: [&'static str; 3],
    data: (&'static str, u32),
) -> Selector {
    Selector { registers, select, inputs, data }
}

const GROUP: [&str; 3] = ["EX", "SB", "SG RG US GS"];
const SAVED: [&str; 3] = ["EX", "S1", "S2"];
const DEVICE: [&str; 3] = ["EX0", "SB", "EX1"];

const SELECTORS: [Selector; 13] = [
    selector("map mbp pap pbp wau wbg", "s1", GROUP, ("d2", 4)),
    selector("wag wbu bef", "s3", GROUP, ("d4", 4)),
    selector("alf as_v vs_v ds_v cs_v", "s1", GROUP, ("d2", 6)),
    selector("as_low vs_low ds_low cs_low as_high vs_high ds_high cs_high", "s1", GROUP, ("d2", 3)),
    selector("bsp bss1 lap las1", "s1", SAVED, ("d2", 4)),
    selector("bmpp bmps1 pabpp pabps1 pgp pgs1 lbp lbs1 alp als1 csp css1 crp crs1 bep bes1", "s3", SAVED, ("d4", 4)),
    selector("iad ibd", "s1", DEVICE, ("d2", 4)),
    selector("oad obd ocd odd", "s3", DEVICE, ("d4", 4)),
    selector("ca", "s1", ["EX", "SB", "CAS SG"], ("", 16)),
    selector("cb", "s1", ["BE", "SB", "CBS SG"], ("", 16)),
    selector("cualf", "", [""; 3], ("d4", 5)),
    selector("wsp", "", [""; 3], ("d2", 3)),
    selector("wap wbp", "s1", GROUP, ("", 8)),
];

/// The registers that have only one source.
const SOURCES: [(&str, &str); 23] = [
    ("SB", "bmp pabp bssg pgsg la lb alsg cssg besg sa address"),
    ("BUS", "pa pb oc od"),
    ("DS", "lrip lrop lrp"),
    ("DS(V:V+1)", "lrip lrop lrp"),
    ("SC", "cr"),
    ("CA", "cas"),
    ("CB", "cbs"),
    ("WAU", "waus"),
    ("WAG", "wags"),
    ("WAP", "waps"),
    ("WBU", "wbus"),
    ("WBG", "wbgs"),
    ("WBP", "wbps"),
    ("BMPP", "bmps2"),
    ("PABPP", "pabps2"),
    ("BSP", "bss2"),
    ("PGP", "pgs2"),
    ("ALP", "als2"),
    ("LAP", "las2"),
    ("LBP", "lbs2"),
    ("CSP", "css2"),
    ("CRP", "crs2"),
    ("BEP", "bes2"),
];

/// The notations that follow no rule.
const SPECIAL: [(&str, &str); 21] = [
    ("RA!", "ra_push"),
    ("RB!", "rb_push"),
    ("RA^", "ra_pop"),
    ("RB^", "rb_pop"),
    ("RAPC", "ra_clear"),
    ("RBPC", "rb_clear"),
    ("SETALF+", "alf_add"),
    ("SETALFB", "alf_b"),
    ("SCUALF+", "cualf_add"),
    ("SCUALFB", "cualf_b"),
    ("SETCUALF+", "cualf_add"),
    ("SETCUALFB", "cualf_b"),
    ("SETBEF", "bef_lsb"),
    ("BELI", "bel_swap"),
    ("BEMI", "bem_swap"),
    ("BELMI", "belm_swap"),
    ("BEPGL", "bepg_low"),
    ("BEPGM", "bepg_high"),
    ("EX>4", "ex_rotate"),
    ("WCUS", "wcus_load"),
    ("WCGS", "wcgs_load"),
];

/// The functions of the ALU, with the codes of the 74181, and the operation that sets one without data.
const FUNCTIONS: [(&str, u64, &str); 24] = [
    ("A+B", 9, "_add"),
    ("B", 26, "_b"),
    ("A", 31, ""),
    ("A-B", 38, ""),
    ("A+B+1", 41, ""),
    ("A-B-1", 6, ""),
    ("A+1", 32, ""),
    ("A-1", 15, ""),
    ("A+A", 12, ""),
    ("A+A+1", 44, ""),
    ("ALL0S", 19, ""),
    ("ALL1S", 28, ""),
    ("NOTA", 16, ""),
    ("NOTB", 21, ""),
    ("A&B", 27, ""),
    ("A!B", 30, ""),
    ("AXORB", 22, ""),
    ("AEQVB", 25, ""),
    ("ANANDB", 20, ""),
    ("ANORB", 17, ""),
    ("A&NOTB", 23, ""),
    ("NOTA&B", 18, ""),
    ("A!NOTB", 29, ""),
    ("NOTA!B", 24, ""),
];

/// The functions of the bit encoder, in the order of their codes.
const ENCODINGS: [&str; 8] = ["LSB1", "LSB1-1", "MSB1", "MSB1+1", "L1", "L1-L2", "LSB2-LSB1", "MSB2-MSB1"];

/// The inputs of the selectors of the bus shifter and the mask generator.
const CONTROLS: [&str; 4] = ["CM", "EX", "BE", "SG"];

/// The operations of a unit that one of the machines lacks, and the storage that shows that it has it.
const UNITS: [(&str, &str); 3] = [("be", "BEF"), ("ws", "WSP"), ("cs_load", "CS_BUFFER")];

fn has(list: &str, word: &str) -> bool {
    !word.is_empty() && list.split(' ').any(|known| known == word)
}

/// If a word with no sequencing is too full, and would not be without the load of a counter that nothing else in it
/// uses, takes that load out.
pub fn take_out_counter_load(draft: &mut Draft) -> Option<Need> {
    if draft.sequencing.is_some() || pack(&draft.needs).is_some() {
        return None;
    }
    let nth = (0..draft.needs.len()).find(|&nth| {
        let mut rest = draft.needs.clone();
        let Some((counter, true)) = rest.remove(nth).counter else { return false };
        rest.iter().all(|need| need.counter.is_none_or(|other| other.0 != counter)) && pack(&rest).is_some()
    })?;
    Some(draft.needs.remove(nth))
}

impl Assembler<'_> {
    pub fn operation(&mut self, item: Piece, needs: &mut Vec<Need>) -> Checked<()> {
        let text = squeeze(item.text);
        let span = item.span();
        let counter = ["CA", "CB"].into_iter().find(|counter| text.starts_with(counter));
        let mut is_constant = false;
        let ways = match item.split_once(":=") {
            Some((register, value)) => {
                is_constant = self.symbols.constant(&squeeze(value.text), self.symbols.radix).is_some();
                let register = self.register(&squeeze(register.text));
                if register == "cr" && squeeze(value.text) != "SC" {
                    needs.push(Need::new(value.span(), [self.condition(value)?]));
                }
                self.load(item, &register, value)?
            }
            None => self.plain(item, &text)?,
        };
        needs.push(Need { counter: counter.map(|counter| (counter, is_constant)), ..Need::new(span, ways) });
        Ok(())
    }

    /// The stem that the operations on a register have in the description.
    fn register(&self, text: &str) -> String {
        let top = self.format.width - 1;
        let text = text.to_lowercase();
        let ends = [
            ("(v)s".to_owned(), "_v"),
            ("(0)s".to_owned(), "_low"),
            ("(0:1)s".to_owned(), "_low"),
            (format!("({top})s"), "_high"),
            (format!("({}:{top})s", top - 1), "_high"),
        ];
        let address = if self.machine.storage_named("WSA").is_some() { "wsa" } else { "msa" };
        let shifter = ends.iter().find_map(|(end, stem)| Some(format!("{}{stem}", text.strip_suffix(end)?)));
        shifter.unwrap_or(if text == address { "address".to_owned() } else { text })
    }

    fn known(&self, item: Piece, operation: &str) -> Checked<Vec<Way>> {
        let lacks = |unit: &(&str, &str)| operation.starts_with(unit.0) && self.machine.storage_named(unit.1).is_none();
        let ways = self.format.operation(operation);
        if !ways.is_empty() && UNITS.iter().any(lacks) {
            return refuse(item, format!("`{}` lacks the unit that this controls", self.machine.name), "");
        }
        if ways.is_empty() { Err(self.unknown(item)) } else { Ok(ways) }
    }

    fn unknown(&self, item: Piece) -> Diagnostic {
        let error = Diagnostic::error(format!("`{}` is not a micro-operation", item.text)).at(item.span(), "");
        let endings = [("_inc", "+1"), ("_dec", "-1"), ("_clear", "C")];
        let spell =
            |name: &str| endings.iter().fold(name.to_owned(), |name, (own, written)| name.replace(own, written));
        let known = Vec::from_iter(self.format.operations().map(|name| spell(name).to_uppercase()));
        match closest(&squeeze(item.text), known.iter().map(String::as_str).filter(|name| !name.contains('_'))) {
            Some(near) => error.help(format!("did you mean `{near}`?")),
            None => error,
        }
    }

    /// One that has no `:=`.
    fn plain(&self, item: Piece, text: &str) -> Checked<Vec<Way>> {
        if let Some((_, operation)) = SPECIAL.into_iter().find(|special| special.0 == text) {
            return self.known(item, operation);
        }
        let mut rest = item;
        if let Some(unit) = ["AS", "VS", "DS", "PG"].into_iter().find(|unit| rest.eat(unit)) {
            let bits = self.format.width.ilog2();
            let way = match (unit, self.direction(rest)?) {
                ("PG", Some((is_left, Some(count)))) => {
                    let side = u64::from(is_left && count > 0) << bits;
                    Some(self.format.low_bits("d2", bits + 1, side | self.rotation(is_left, count)))
                }
                (_, Some((is_left, None))) => {
                    self.format.named(&format!("{}_op", unit.to_lowercase()), if is_left { "left" } else { "right" })
                }
                _ => None,
            };
            if let Some(way) = way {
                return Ok(vec![way]);
            }
        }
        let by_ending = [("+1", "inc"), ("-1", "dec"), ("C", "clear")]
            .into_iter()
            .find_map(|(ending, deed)| Some(format!("{}_{deed}", self.register(text.strip_suffix(ending)?))));
        let is_plain = |name: &&str| {
            let takes_data = name.ends_with("_load") && !has("bel_load bem_load belm_load ex_load cs_load", name);
            name.replace('_', "").eq_ignore_ascii_case(text) && !takes_data && !name.starts_with("all_")
        };
        let operation = self.format.operations().find(is_plain).map(str::to_owned).or(by_ending);
        self.known(item, &operation.ok_or_else(|| self.unknown(item))?)
    }

    fn load(&mut self, item: Piece, register: &str, value: Piece) -> Checked<Vec<Way>> {
        let source = squeeze(value.text);
        if register == "bss" || register == "pgs" {
            let Some(control) = CONTROLS.iter().position(|control| *control == source).map(|nth| nth as u64) else {
                return refuse(value, "expected CM, EX, BE or SG", "");
            };
            if register == "bss" {
                self.shift_source = Some(control);
                return Ok(vec![Way::default()]);
            }
            let ways = self.known(item, "pgs_load")?.into_iter();
            return Ok(ways.filter_map(|way| way.and(self.format.number("s3", control))).collect());
        }
        let loads = self.known(item, &format!("{register}_load"))?;
        let Some(selector) = SELECTORS.iter().find(|selector| has(selector.registers, register)) else {
            let sources = Vec::from_iter(SOURCES.iter().filter(|known| has(known.1, register)).map(|known| known.0));
            return match sources.first() {
                _ if register == "cr" || sources.contains(&&*source) => Ok(loads),
                Some(only) => refuse(value, format!("this register is loaded only from {only}"), ""),
                None => Err(self.unknown(item)),
            };
        };
        let (data, shortcut) = self.selected(selector, register, value)?;
        let shortcuts = shortcut.map_or(Vec::new(), |ending| self.format.operation(&format!("{register}{ending}")));
        Ok(shortcuts.into_iter().chain(loads.into_iter().filter_map(|load| load.and(data?))).collect())
    }

    /// The setting of a selector and its data, and the ending of an operation that does the same without them.
    fn selected(
        &self,
        selector: &Selector,
        register: &str,
        value: Piece,
    ) -> Checked<(Option<Way>, Option<&'static str>)> {
        let (format, source, (field, bits)) = (&self.format, squeeze(value.text), selector.data);
        // A whole pointer of the working registers is loaded through both selectors.
        let select = |input: u64| match bits {
            8 => format.number("s1", input).and(format.number("s3", input)),
            _ => Some(format.number(selector.select, input)),
        };
        if let Some(input) = selector.inputs.iter().position(|names| has(names, &source)) {
            return Ok((select(input as u64 + 1), None));
        }
        let function =
            FUNCTIONS.iter().find(|known| has("alf cualf", register) && known.0 == source && known.1 >> bits == 0);
        let encoding = ENCODINGS.iter().position(|known| register == "bef" && *known == source);
        let number = match function.map(|function| function.1).or(encoding.map(|code| code as u64)) {
            Some(number) => number,
            None => self.symbols.bits(value, bits)?,
        };
        let data = match (bits, register) {
            (16, _) => format.constant(number),
            (8, "wap") => format.low_bits("d2", 4, number).and(format.low_bits("d4", 4, number >> 4)),
            (8, _) => format.low_bits("d4", 4, number).and(format.low_bits("d2", 4, number >> 4)),
            _ => Some(format.low_bits(field, bits, number)),
        };
        let shortcut = function.map(|function| function.2).filter(|ending| !ending.is_empty());
        Ok((select(0).and_then(|select| select.and(data?)), shortcut))
    }
}
