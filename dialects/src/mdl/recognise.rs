//! Finds every word of a format that spells a given text (Wood, section 4.2).
//!
//! An order of an execute field is expanded, through the fields that it names, until it reads the
//! same as the text. Each execute or register field is a site, so that unlike MICROMAP's words, these
//! evoke no order that nothing asked for.

use crate::mfm::{Field, FieldKind, Format, Order, Term};
use rustc_hash::FxHashMap;
use wilkes_backends::mir::{self, Cube, Encodings, Jump, Reach, Site, Targets};
use wilkes_backends::{Repertoire, Sequencer, Wires};
use wilkes_machines::{Expr, Machine, Node, Word};
use wilkes_syntax::bits::{BinOp, width_of};

/// Stands for the target of a jump in a text.
pub const TARGET: char = '\u{1}';

/// How deeply fields may name each other.
const MAX_DEPTH: usize = 100;

/// Some words that spell a text up to `end`, and the field in which they hold its target.
#[derive(Clone, Debug)]
struct Reading {
    end: usize,
    address: Option<usize>,
    codes: Encodings,
}

/// The words that spell a whole text through one execute field.
pub struct Spelling<'f> {
    pub root: &'f Field,
    pub owns: Vec<Site>,
    pub codes: Encodings,
    /// The field that holds the target.
    pub address: Option<Expr>,
}

pub struct Recogniser<'f> {
    pub model: &'f Format,
    pub machine: &'f Machine,
    pub format: mir::Format,
    pub wires: Wires,
    pub sequencer: Sequencer,
    /// The address of the next word.
    pub onward: Expr,
    /// The words in which each field exists, as the mode fields decide.
    enabled: Vec<Encodings>,
    /// What each field can read from each position of the present text.
    readings: FxHashMap<(usize, usize), Vec<Reading>>,
    /// Register fields also stand for what they can be loaded with.
    through_registers: bool,
}

fn holds(field: &Field, value: u64) -> Cube {
    if field.width == 0 { Cube::ANY } else { Cube::field(field.low, field.width, value, u64::MAX) }
}

fn parts(order: &Order) -> impl Iterator<Item = usize> {
    order.terms.iter().flat_map(|term| if let Term::Fields(fields) = term { &fields[..] } else { &[] }).copied()
}

/// A field that some mode lists, itself or as part of a composite, exists only in those modes.
fn enabled(fields: &[Field]) -> Vec<Encodings> {
    let mut modes: Vec<Option<Encodings>> = vec![None; fields.len()];
    let mut parents = vec![Vec::new(); fields.len()];
    for (number, field) in fields.iter().enumerate() {
        if !matches!(field.kind, FieldKind::Mode | FieldKind::Composite) {
            continue;
        }
        for order in &field.orders {
            let within = if field.kind == FieldKind::Mode { holds(field, order.value) } else { Cube::ANY };
            for part in parts(order) {
                parents[part].push((number, within));
            }
        }
    }
    (0..fields.len()).map(|field| modes_of(field, &parents, &mut modes, 0)).collect()
}

/// The words in which a field exists. `parents` has the fields that list each one, with the words in which they do.
fn modes_of(field: usize, parents: &[Vec<(usize, Cube)>], modes: &mut [Option<Encodings>], depth: usize) -> Encodings {
    if let Some(known) = &modes[field] {
        return known.clone();
    }
    // This ends the recursion if the field is among its own ancestors.
    modes[field] = Some(Encodings::any());
    let mut cubes = Vec::new();
    if depth < MAX_DEPTH {
        for &(parent, within) in &parents[field] {
            let way = modes_of(parent, parents, modes, depth + 1).and(&within.into());
            if way != Encodings::any() {
                cubes.extend_from_slice(way.cubes());
            }
        }
    }
    let limited: Encodings = cubes.into_iter().collect();
    let found = if limited.is_empty() { Encodings::any() } else { limited };
    modes[field] = Some(found.clone());
    found
}

impl<'f> Recogniser<'f> {
    pub fn new(model: &'f Format, machine: &'f Machine) -> Self {
        let mut wires = Wires::new(machine.exprs.clone());
        let onward = wires.edit(|exprs| {
            let width = width_of(machine.store_words.into());
            let here = exprs.make(Node::Here, width);
            let one = exprs.constant(1, width);
            exprs.binary(BinOp::Add, here, one)
        });
        // A field's site is its position, and the sequencer's comes after them all.
        let sequencer = model.fields.len().min(Site::MAX.into()) as Site;
        let format = mir::Format { default: model.default, onward: Encodings::any(), sequencer, ..Default::default() };
        let mut this = Recogniser {
            model,
            machine,
            format,
            wires,
            sequencer: Sequencer::default(),
            onward,
            enabled: enabled(&model.fields),
            readings: FxHashMap::default(),
            through_registers: false,
        };
        this.add_sites();
        this.sequencer = this.find_sequencer();
        this
    }

    /// Tells the format in which words each execute or register field does something.
    fn add_sites(&mut self) {
        for (site, field) in self.roots().filter(|(_, field)| field.width > 0) {
            let idle = self.model.default.get(field.low, field.width);
            for order in field.orders.iter().filter(|order| order.value != idle && !order.terms.is_empty()) {
                let words = self.evoking(site.into(), order);
                self.format.add(site, &words);
            }
        }
    }

    /// The unconditional jumps. The last of the `gotos` is no order: it goes on to the next word.
    fn find_sequencer(&mut self) -> Sequencer {
        let onward = self.onward;
        let goes_on = Jump {
            targets: Targets::One(onward),
            otherwise: None,
            reach: Reach::Fixed,
            codes: Encodings::any(),
            owns: Vec::new(),
        };
        let mut gotos = self.jumps(&[format!("GOTO{TARGET}")], |to| Some(Targets::One(to?)));
        gotos.push(goes_on.clone());
        Sequencer {
            gotos,
            calls: self.jumps(&[format!("CALL{TARGET}")], |to| Some(Targets::Two([to?, onward]))),
            returns: self.jumps(&["RETURN".to_owned()], |_| Some(Targets::None)),
            halts: vec![Jump { targets: Targets::None, ..goes_on }],
            ..Sequencer::default()
        }
    }

    pub fn finish(self) -> Repertoire<'f> {
        Repertoire::without_meaning(self.machine, self.wires, self.format, self.sequencer)
    }

    fn roots(&self) -> impl Iterator<Item = (Site, &'f Field)> + use<'f> {
        (0..self.format.sequencer)
            .zip(&self.model.fields)
            .filter(|(_, field)| matches!(field.kind, FieldKind::Execute | FieldKind::Register))
    }

    /// The words in which a field gives an order.
    fn evoking(&self, field: usize, order: &Order) -> Encodings {
        let values = order.when.iter().copied().chain([(field, order.value)]);
        values.fold(self.enabled[field].clone(), |codes, (field, value)| {
            codes.and(&holds(&self.model.fields[field], value).into())
        })
    }

    /// The ways out of a word that any of the texts spell. `targets` is given the address field.
    pub fn jumps(&mut self, texts: &[String], targets: impl Fn(Option<Expr>) -> Option<Targets>) -> Vec<Jump> {
        let spellings: Vec<Spelling> = texts.iter().flat_map(|text| self.spell(text)).collect();
        let jump = |spelling: Spelling| {
            let held = spelling.address.map_or(Word::ZERO, |address| self.wires.facts(address).support);
            let owns = [&spelling.owns[..], &[self.format.sequencer]].concat();
            Some(Jump {
                targets: targets(spelling.address)?,
                otherwise: None,
                reach: Reach::Anywhere,
                codes: spelling.codes.holding(held),
                owns,
            })
        };
        spellings.into_iter().filter_map(jump).collect()
    }

    /// `text` is squeezed.
    pub fn spell(&mut self, text: &str) -> Vec<Spelling<'f>> {
        self.readings.clear();
        let mut spellings = Vec::new();
        for (site, root) in self.roots() {
            let start = match root.kind {
                FieldKind::Register if text.starts_with(&format!("{}<-", root.name)) => root.name.len() + "<-".len(),
                FieldKind::Register => continue,
                _ => 0,
            };
            for reading in self.orders(site.into(), text, start, 0) {
                if reading.end != text.len() {
                    continue;
                }
                // Where orders cannot be had apart, as in one value of a shared field, all are taken.
                let forced =
                    reading.codes.cubes().iter().map(|cube| self.format.forced(cube, &[site])).min_by_key(Vec::len);
                let owns = [vec![site], forced.unwrap_or_default()].concat();
                let address = reading.address.map(|number| {
                    let Field { low, width, .. } = self.model.fields[number];
                    self.wires.edit(|exprs| exprs.make(Node::Field(low), width))
                });
                if self.format.admits(&reading.codes, &owns) {
                    spellings.push(Spelling { root, owns, codes: reading.codes, address });
                }
            }
        }
        spellings
    }

    /// Whether the text could be spelled in two steps, through a register field.
    pub fn needs_register(&mut self, text: &str) -> bool {
        self.through_registers = true;
        let found = !self.spell(text).is_empty();
        self.through_registers = false;
        found
    }

    fn orders(&mut self, field: usize, text: &str, start: usize, depth: usize) -> Vec<Reading> {
        let mut all = Vec::new();
        for order in &self.model.fields[field].orders {
            let mut readings = vec![Reading { end: start, address: None, codes: self.evoking(field, order) }];
            for term in &order.terms {
                let mut longer = Vec::new();
                for reading in std::mem::take(&mut readings) {
                    for more in self.term(term, text, reading.end, depth) {
                        let address = reading.address.or(more.address);
                        let codes = reading.codes.and(&more.codes);
                        gather(&mut longer, Reading { end: more.end, address, codes });
                    }
                }
                readings = longer;
            }
            for reading in readings {
                gather(&mut all, reading);
            }
        }
        all
    }

    fn term(&mut self, term: &Term, text: &str, start: usize, depth: usize) -> Vec<Reading> {
        match term {
            Term::Text(literal) => literally(literal, text, start),
            Term::Fields(fields) => {
                fields.iter().flat_map(|&field| self.field(field, text, start, depth + 1)).collect()
            }
        }
    }

    fn field(&mut self, number: usize, text: &str, start: usize, depth: usize) -> Vec<Reading> {
        if let Some(known) = self.readings.get(&(number, start)) {
            return known.clone();
        }
        // A field that comes back to itself at the same place reads nothing there.
        self.readings.insert((number, start), Vec::new());
        let field = &self.model.fields[number];
        let rest = &text[start..];
        let enabled = self.enabled[number].clone();
        let readings = match field.kind {
            _ if depth > MAX_DEPTH => Vec::new(),
            FieldKind::Emit(..) if rest.starts_with(TARGET) && field.width > 0 => {
                vec![Reading { end: start + 1, address: Some(number), codes: enabled }]
            }
            FieldKind::Emit(low, high) => {
                let sign = usize::from(rest.starts_with('-'));
                let length = sign + rest[sign..].bytes().take_while(u8::is_ascii_digit).count();
                match rest[..length].parse::<i64>() {
                    Ok(value) if (low..=high).contains(&value) => {
                        let codes = enabled.and(&holds(field, value as u64).into());
                        vec![Reading { end: start + length, address: None, codes }]
                    }
                    _ => Vec::new(),
                }
            }
            FieldKind::Register if self.through_registers => {
                let loads = self.orders(number, text, start, depth).into_iter();
                loads.map(|load| Reading { codes: Encodings::any(), ..load }).collect()
            }
            FieldKind::Register => literally(&field.name, text, start),
            FieldKind::Select | FieldKind::Execute => self.orders(number, text, start, depth),
            FieldKind::Composite | FieldKind::Mode => Vec::new(),
        };
        self.readings.insert((number, start), readings.clone());
        readings
    }
}

fn literally(literal: &str, text: &str, start: usize) -> Vec<Reading> {
    if !text[start..].starts_with(literal) {
        return Vec::new();
    }
    vec![Reading { end: start + literal.len(), address: None, codes: Encodings::any() }]
}

/// Adds a reading, as part of an old one if they differ only in their words.
fn gather(readings: &mut Vec<Reading>, new: Reading) {
    match readings.iter_mut().find(|old| (old.end, old.address) == (new.end, new.address)) {
        Some(old) => old.codes.unite(&new.codes),
        None if new.codes.is_empty() => {}
        None => readings.push(new),
    }
}
