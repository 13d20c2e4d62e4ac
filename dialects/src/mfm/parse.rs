//! Reads the text of a format, applies its aliases and resolves the names of fields.

use super::{Field, FieldKind, Order, Term};
use rustc_hash::FxHashMap;
use wilkes_syntax::plain::{Piece, is_operator, squeeze, without_comments};
use wilkes_syntax::{Diagnostic, FileId, Sources, Span, closest};

const MAX_WORD_BITS: i64 = 256;
const MAX_DURATION: i64 = 64;
/// The values of a field must fit in an `i64`.
const MAX_FIELD_BITS: u32 = 63;
/// The type of a field may be abbreviated to this many letters.
const SHORTEST_TYPE_NAME: usize = 3;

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
    /// What `%ALIASINDEX` adds to the numbers of bits.
    offset: i64,
    /// Each use of a field's name. Until all is read, orders hold positions in this list.
    uses: Vec<(String, Span)>,
}

pub fn parse(sources: &Sources, file: FileId) -> std::result::Result<Parsed, Vec<Diagnostic>> {
    let text = without_comments(sources, file)?;
    let mut reader = FormatReader {
        rest: Piece::new(&text, file),
        parsed: Parsed::default(),
        field_aliases: FxHashMap::default(),
        name_aliases: FxHashMap::default(),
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
            _ if is("%ENDALIAS") => {
                self.field_aliases.clear();
                self.name_aliases.clear();
                self.offset = 0;
            }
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
        let (name, span) = self.bracketed("[", "]")?;
        let (kind, kind_span) = self.bracketed("(", ")")?;
        let (low, width) = self.bits()?;
        self.expect(":=")?;
        let most = if width == 0 { i64::MAX } else { ((1_i128 << width.min(MAX_FIELD_BITS)) - 1) as i64 };
        let kind = self.kind(&kind, kind_span, most)?;
        if width > MAX_FIELD_BITS && kind != FieldKind::Composite {
            let message = format!("`[{name}]` has more than {MAX_FIELD_BITS} bits");
            return Err(Diagnostic::error(message).at(span, "this field"));
        }
        let orders = if let FieldKind::Emit(..) = kind { Vec::new() } else { self.orders(most)? };
        let mut field = Field { name, kind, low, width, orders, default: None, duration: 1, span };
        while self.rest.eat("*") {
            self.attribute(&mut field, most)?;
        }
        if field.kind == FieldKind::Composite {
            field.default = None;
        }
        self.parsed.fields.push(field);
        Ok(())
    }

    /// The lowest bit and the width of `<FIRST:LAST>`, which a dummy field leaves out. Until the width of the word is
    /// known, the lowest bit is counted from the left.
    fn bits(&mut self) -> Result<(u32, u32)> {
        if !self.rest.eat("<") {
            return Ok((0, 0));
        }
        let highest = MAX_WORD_BITS - 1 - self.offset;
        let first = self.number(0..=highest)?;
        self.expect(":")?;
        let last = self.number(first..=highest)?;
        self.expect(">")?;
        let low = (last + self.offset) as u32;
        self.parsed.word_bits = self.parsed.word_bits.max(low + 1);
        Ok((low, (last - first + 1) as u32))
    }

    /// The type that `name` stands for. Of an emit or address field, this reads the limits too.
    fn kind(&mut self, name: &str, span: Span, most: i64) -> Result<FieldKind> {
        let is = |word: &str| name.len() >= SHORTEST_TYPE_NAME && word.starts_with(name);
        Ok(match () {
            _ if is("COMPOSITE") => FieldKind::Composite,
            _ if is("MODEINTERPRETATION") => FieldKind::Mode,
            _ if is("SELECT") => FieldKind::Select,
            _ if is("EXECUTE") => FieldKind::Execute,
            _ if is("REGISTER") => FieldKind::Register,
            _ if is("EMIT") || is("ADDRESS") => {
                let (low, high) = self.limits(most)?;
                if is("ADDRESS") {
                    self.parsed.highest_address = self.parsed.highest_address.max(Some(high));
                }
                FieldKind::Emit(low, high)
            }
            _ => {
                let kinds = "the types are composite, mode, select, execute, register, emit and address";
                return Err(Diagnostic::error("unknown type of field").at(span, "here").note(kinds));
            }
        })
    }

    fn attribute(&mut self, field: &mut Field, most: i64) -> Result<()> {
        if self.rest.eat("DEFAULT") {
            field.default = Some(self.setting(-most - 1..=most)? as u64);
        } else if self.rest.eat("DURATION") {
            field.duration = self.setting(1..=MAX_DURATION)? as u32;
        } else if self.rest.eat("PHASE") {
            // It is checked, but nothing depends on it.
            self.setting(0..=MAX_DURATION)?;
        } else {
            return Err(self.expected("`DEFAULT`, `DURATION` or `PHASE`"));
        }
        Ok(())
    }

    /// `LOW:HIGH.`, or `HIGH.` for a range from zero.
    fn limits(&mut self, most: i64) -> Result<(i64, i64)> {
        // The least number that the field holds in two's complement.
        let least = -most / 2 - 1;
        let first = self.number(least..=most)?;
        let limits = if self.rest.eat(":") { (first, self.number(first..=most)?) } else { (0, first) };
        self.expect(".")?;
        Ok(limits)
    }

    /// `{[NAME]}.`, after its brace: the orders of an earlier field.
    fn copied_orders(&mut self, most: i64) -> Result<Vec<Order>> {
        let (name, span) = self.bracketed("[", "]")?;
        self.expect("}")?;
        self.expect(".")?;
        match self.parsed.fields.iter().find(|field| field.name == name) {
            Some(model) if model.orders.iter().all(|order| order.value <= most as u64) => Ok(model.orders.clone()),
            _ => Err(Diagnostic::error(format!("no earlier field `[{name}]` fits in these bits")).at(span, "here")),
        }
    }

    fn orders(&mut self, most: i64) -> Result<Vec<Order>> {
        if self.rest.eat("{") {
            return self.copied_orders(most);
        }
        let mut orders = Vec::new();
        let mut value = 0;
        loop {
            // An order's text may start with `<` too, so only the whole of `<N>:` gives a value.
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
            let (literal, rest) = text.split_once("[").map_or((text, None), |(literal, rest)| (literal, Some(rest)));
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
            let (name, after) = rest.split_once("]").ok_or_else(unclosed)?;
            text = after;
            self.uses.push((self.field_name(name), name.span()));
            terms.push(Term::Fields(vec![self.uses.len() - 1]));
        }
    }

    fn resolve(self) -> std::result::Result<Parsed, Vec<Diagnostic>> {
        let FormatReader { mut parsed, uses, .. } = self;
        let mut named: FxHashMap<String, Vec<usize>> = FxHashMap::default();
        for (number, field) in parsed.fields.iter().enumerate() {
            named.entry(field.name.clone()).or_default().push(number);
        }
        let mut errors = Vec::new();
        for (name, span) in uses.iter().filter(|(name, _)| !named.contains_key(name)) {
            let mut error = Diagnostic::error(format!("there is no field `[{name}]`")).at(*span, "used here");
            if let Some(near) = closest(name, parsed.fields.iter().map(|field| field.name.as_str())) {
                error = error.help(format!("did you mean `[{near}]`?"));
            }
            errors.push(error);
        }
        if !errors.is_empty() {
            return Err(errors);
        }
        let widths: Vec<u32> = parsed.fields.iter().map(|field| field.width).collect();
        for field in &mut parsed.fields {
            field.low = parsed.word_bits - 1 - field.low;
            for order in &mut field.orders {
                for (other, value) in &mut order.when {
                    let (name, span) = &uses[*other];
                    *other = named[name][0];
                    let width = widths[*other];
                    if width == 0 || width > MAX_FIELD_BITS || *value >> width != 0 {
                        let message = format!("`[{name}]` cannot hold {value}");
                        errors.push(Diagnostic::error(message).at(*span, "tested here"));
                    }
                }
                for term in &mut order.terms {
                    if let Term::Fields(fields) = term {
                        let (name, _) = &uses[fields[0]];
                        *fields = named[name].clone();
                    }
                }
            }
        }
        // The alternatives after one `%when` each have a copy of it.
        errors.dedup();
        if errors.is_empty() { Ok(parsed) } else { Err(errors) }
    }
}
