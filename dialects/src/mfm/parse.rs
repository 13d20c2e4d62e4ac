//! Reads the text of a format, applies its aliases and resolves the names of fields.

use super::{Field, Kind, Order, Term};
use rustc_hash::FxHashMap;
use wilkes_syntax::plain::{Piece, is_operator, squeeze, without_comments};
use wilkes_syntax::{Diagnostic, FileId, Sources, Span, closest};

const MAX_WORD_BITS: i64 = 256;
const MAX_DURATION: i64 = 64;

#[derive(Default)]
pub struct Parsed {
    pub fields: Vec<Field>,
    pub overlapped: bool,
    pub out_and_in: bool,
    pub word_bits: u32,
    pub highest_address: Option<i64>,
}

type Result<T> = std::result::Result<T, Diagnostic>;

struct FormatReader<'a> {
    rest: Piece<'a>,
    parsed: Parsed,
    field_aliases: FxHashMap<String, String>,
    name_aliases: FxHashMap<String, String>,
    offset: i64,
    /// Each use of a field's name. Until all is read, orders hold positions in this list.
    uses: Vec<(String, Span)>,
}

pub fn parse(sources: &Sources, file: FileId) -> std::result::Result<Parsed, Vec<Diagnostic>> {
    let text = without_comments(sources, file)?;
    let (field_aliases, name_aliases, parsed) = Default::default();
    let mut reader = FormatReader {
        rest: Piece::new(&text, file),
        parsed,
        field_aliases,
        name_aliases,
        offset: 0,
        uses: Vec::new(),
    };
    while !reader.rest.is_empty() {
        reader.item().map_err(|error| vec![error])?;
    }
    if reader.parsed.word_bits == 0 {
        let error = Diagnostic::error(format!("`{}` has no field with bits", sources.name(file)));
        return Err(vec![error.help("write one as `[LOAD] (execute) <0:0> := <1>: A<-B.`")]);
    }
    reader.resolve()
}

impl FormatReader<'_> {
    fn expected(&self, what: &str) -> Diagnostic {
        Diagnostic::error(format!("expected {what}")).at(self.rest.line(), "here")
    }

    fn expect(&mut self, mark: &str) -> Result<()> {
        if self.rest.eat(mark) { Ok(()) } else { Err(self.expected(&format!("`{mark}`"))) }
    }

    fn number(&mut self, range: std::ops::RangeInclusive<i64>) -> Result<i64> {
        let error = self.expected(&format!("a number from {} to {}", range.start(), range.end()));
        self.rest.number().filter(|number| range.contains(number)).ok_or(error)
    }

    fn setting(&mut self, range: std::ops::RangeInclusive<i64>) -> Result<i64> {
        self.expect("=")?;
        self.number(range)
    }

    fn item(&mut self) -> Result<()> {
        let mut is = |word: &str| self.rest.eat(word);
        match () {
            _ if is("%SEQUENTIAL") => self.parsed.overlapped = false,
            _ if is("%OVERLAPPED") => self.parsed.overlapped = true,
            _ if is("%OUT-AND-IN") => self.parsed.out_and_in = true,
            _ if is("%OUT-OR-IN") => self.parsed.out_and_in = false,
            _ if is("%FIELDALIAS") => self.field_aliases = self.aliases()?,
            _ if is("%NAMEALIAS") => self.name_aliases = self.aliases()?,
            _ if is("%ALIASINDEX") => self.offset = self.setting(0..=MAX_WORD_BITS)?,
            _ if is("%ENDALIAS") => (self.field_aliases, self.name_aliases, self.offset) = Default::default(),
            _ if self.rest.trim().text.starts_with('[') => self.field()?,
            _ => return Err(self.expected("a field, as in `[NAME] (select) <0:3> := ...`, or a directive")),
        }
        Ok(())
    }

    fn aliases(&mut self) -> Result<FxHashMap<String, String>> {
        let mut aliases = FxHashMap::default();
        while !self.rest.eat("%END") {
            let error = self.expected("`OLD = NEW` or `%END`");
            self.rest = self.rest.trim();
            let (old, new) = self.rest.take_until(&['\n']).split_once("=").ok_or(error)?;
            aliases.insert(squeeze(old.text), squeeze(new.text));
        }
        Ok(aliases)
    }

    fn field_name(&self, name: Piece) -> String {
        let name = squeeze(name.text);
        self.field_aliases.get(&name).cloned().unwrap_or(name)
    }

    fn bracketed(&mut self, open: &str, close: &str) -> Result<(String, Span)> {
        self.expect(open)?;
        let (inside, rest) = self.rest.split_once(close).ok_or_else(|| self.expected(&format!("`{close}`")))?;
        self.rest = rest;
        Ok((self.field_name(inside), inside.span()))
    }

    fn field(&mut self) -> Result<()> {
        let ((name, span), (kind, kind_span)) = (self.bracketed("[", "]")?, self.bracketed("(", ")")?);
        // Until the width of the word is known, the lowest bit is counted from the left.
        let mut bits = (0, 0);
        if self.rest.eat("<") {
            let first = self.number(0..=MAX_WORD_BITS - 1 - self.offset)?;
            self.expect(":")?;
            let last = self.number(first..=MAX_WORD_BITS - 1 - self.offset)?;
            self.expect(">")?;
            bits = ((last + self.offset) as u32, (last - first + 1) as u32);
            self.parsed.word_bits = self.parsed.word_bits.max(bits.0 + 1);
        }
        self.expect(":=")?;
        let most = if bits.1 == 0 { i64::MAX } else { ((1_i128 << bits.1.min(63)) - 1) as i64 };
        let is = |word: &str| kind.len() >= 3 && word.starts_with(&kind);
        let kind = match () {
            _ if is("COMPOSITE") => Kind::Composite,
            _ if is("MODEINTERPRETATION") => Kind::Mode,
            _ if is("SELECT") => Kind::Select,
            _ if is("EXECUTE") => Kind::Execute,
            _ if is("REGISTER") => Kind::Register,
            _ if is("EMIT") || is("ADDRESS") => self.limits(most, is("ADDRESS"))?,
            _ => {
                let kinds = "the types are composite, mode, select, execute, register, emit and address";
                return Err(Diagnostic::error("unknown type of field").at(kind_span, "here").note(kinds));
            }
        };
        if bits.1 > 63 && kind != Kind::Composite {
            return Err(Diagnostic::error(format!("`[{name}]` has more than 63 bits")).at(span, "this field"));
        }
        let orders = if let Kind::Emit(..) = kind { Vec::new() } else { self.orders(most)? };
        let mut field = Field { name, kind, bits, orders, default: None, duration: 1, span };
        while self.rest.eat("*") {
            match () {
                _ if self.rest.eat("DEFAULT") => field.default = Some(self.setting(-most - 1..=most)? as u64),
                _ if self.rest.eat("DURATION") => field.duration = self.setting(1..=MAX_DURATION)? as u32,
                _ if self.rest.eat("PHASE") => _ = self.setting(0..=MAX_DURATION)?,
                _ => return Err(self.expected("`DEFAULT`, `DURATION` or `PHASE`")),
            }
        }
        if field.kind == Kind::Composite {
            field.default = None;
        }
        self.parsed.fields.push(field);
        Ok(())
    }

    fn limits(&mut self, most: i64, is_address: bool) -> Result<Kind> {
        let first = self.number(-most / 2 - 1..=most)?;
        let (low, high) = if self.rest.eat(":") { (first, self.number(first..=most)?) } else { (0, first) };
        self.expect(".")?;
        if is_address {
            self.parsed.highest_address = self.parsed.highest_address.max(Some(high));
        }
        Ok(Kind::Emit(low, high))
    }

    fn orders(&mut self, most: i64) -> Result<Vec<Order>> {
        if self.rest.eat("{") {
            let (name, span) = self.bracketed("[", "]")?;
            ["}", "."].into_iter().try_for_each(|mark| self.expect(mark))?;
            let model = self.parsed.fields.iter().find(|field| field.name == name);
            let model = model.filter(|model| model.orders.iter().all(|order| order.value <= most as u64));
            let error =
                || Diagnostic::error(format!("no earlier field `[{name}]` fits in these bits")).at(span, "here");
            return model.map(|model| model.orders.clone()).ok_or_else(error);
        }
        let mut orders = Vec::new();
        let mut value = 0;
        loop {
            let mut ahead = self.rest;
            if ahead.eat("<")
                && let Some(given) = ahead.number()
                && ahead.eat(">")
                && ahead.eat(":")
            {
                value = given;
                self.rest = ahead;
            }
            if !(0..=most).contains(&value) {
                return Err(
                    Diagnostic::error(format!("the field cannot hold {value}")).at(self.rest.line(), "for this")
                );
            }
            self.alternatives(value as u64, &mut orders)?;
            if !self.rest.eat(";") {
                return self.expect(".").map(|()| orders);
            }
            value = value.saturating_add(1);
        }
    }

    /// The orders of one value. Those after `%when` last until a full stop.
    fn alternatives(&mut self, value: u64, orders: &mut Vec<Order>) -> Result<()> {
        let mut when = Vec::new();
        loop {
            if self.rest.eat("%when") {
                when = vec![self.condition()?];
                while self.rest.eat("%and") {
                    when.push(self.condition()?);
                }
                self.expect(":")?;
            }
            let text = self.rest.take_until(&[',', ';', '.']);
            if let Some((before, _)) = text.split_once(":=") {
                return Err(Diagnostic::error("a field must end with a full stop")
                    .at(before.line(), "it is missing after this"));
            }
            orders.push(Order { value, when: when.clone(), terms: self.terms(text)? });
            if !when.is_empty() && self.rest.eat(".") {
                when.clear();
            }
            if !self.rest.eat(",") {
                return Ok(());
            }
        }
    }

    fn condition(&mut self) -> Result<(usize, u64)> {
        let name = self.bracketed("[", "]")?;
        self.uses.push(name);
        Ok((self.uses.len() - 1, self.setting(0..=i64::MAX)? as u64))
    }

    fn terms(&mut self, mut text: Piece) -> Result<Vec<Term>> {
        let mut terms = Vec::new();
        loop {
            let (literal, rest) = text.split_once("[").map_or((text, None), |parts| (parts.0, Some(parts.1)));
            let literal = squeeze(literal.text).replace('"', "");
            let aliased = literal.split_inclusive(is_operator).flat_map(|part| {
                let name = part.trim_end_matches(is_operator);
                [self.name_aliases.get(name).map_or(name, String::as_str), &part[name.len()..]]
            });
            if !literal.is_empty() {
                terms.push(Term::Text(aliased.collect()));
            }
            let Some(rest) = rest else { return Ok(terms) };
            let unclosed = || Diagnostic::error("expected `]`").at(rest.line(), "after this name");
            let name;
            (name, text) = rest.split_once("]").ok_or_else(unclosed)?;
            self.uses.push((self.field_name(name), name.span()));
            terms.push(Term::Fields(vec![self.uses.len() - 1]));
        }
    }

    fn resolve(self) -> std::result::Result<Parsed, Vec<Diagnostic>> {
        let FormatReader { mut parsed, uses, .. } = self;
        let mut named: FxHashMap<String, Vec<usize>> = FxHashMap::default();
        (0..).zip(&parsed.fields).for_each(|(number, field)| named.entry(field.name.clone()).or_default().push(number));
        let unknown = uses.iter().filter(|(name, _)| !named.contains_key(name)).map(|(name, span)| {
            let error = Diagnostic::error(format!("there is no field `[{name}]`")).at(*span, "used here");
            let near = closest(name, parsed.fields.iter().map(|field| field.name.as_str()));
            near.into_iter().fold(error, |error, near| error.help(format!("did you mean `[{near}]`?")))
        });
        let mut errors: Vec<Diagnostic> = unknown.collect();
        if !errors.is_empty() {
            return Err(errors);
        }
        let widths: Vec<u32> = parsed.fields.iter().map(|field| field.bits.1).collect();
        for field in &mut parsed.fields {
            field.bits.0 = parsed.word_bits - 1 - field.bits.0;
            for order in &mut field.orders {
                for (other, value) in &mut order.when {
                    let (name, span) = &uses[*other];
                    *other = named[name][0];
                    if widths[*other] == 0 || widths[*other] > 63 || *value >> widths[*other] != 0 {
                        errors.push(
                            Diagnostic::error(format!("`[{name}]` cannot hold {value}")).at(*span, "tested here"),
                        );
                    }
                }
                for term in &mut order.terms {
                    if let Term::Fields(fields) = term {
                        *fields = named[&uses[fields[0]].0].clone();
                    }
                }
            }
        }
        errors.dedup();
        if errors.is_empty() { Ok(parsed) } else { Err(errors) }
    }
}
