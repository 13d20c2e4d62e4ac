//! Finds every word of a format that spells a given text (Wood, section 4.2).
//!
//! An order of an execute field is expanded, through the fields that it names, until it reads the
//! same as the text. Each execute or register field is a site, so that unlike MICROMAP's words, these
//! evoke no order that nothing asked for.

use crate::mfm::{Field, Format, Kind, Order, Term};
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
    if field.bits.1 == 0 { Cube::ANY } else { Cube::field(field.bits.0, field.bits.1, value, u64::MAX) }
}

fn parts(order: &Order) -> impl Iterator<Item = usize> {
    order.terms.iter().flat_map(|term| if let Term::Fields(fields) = term { &fields[..] } else { &[] }).copied()
}

/// A field that some mode lists, itself or as part of a composite, exists only in those modes.
fn enabled(fields: &[Field]) -> Vec<Encodings> {
    let mut modes: Vec<Option<Encodings>> = vec![None; fields.len()];
    let mut parents = vec![Vec::new(); fields.len()];
    for (number, field) in
        fields.iter().enumerate().filter(|field| matches!(field.1.kind, Kind::Mode | Kind::Composite))
    {
        for order in &field.orders {
            let within = if field.kind == Kind::Mode { holds(field, order.value) } else { Cube::ANY };
            parts(order).for_each(|part| parents[part].push((number, within)));
        }
    }
    fn find(field: usize, parents: &[Vec<(usize, Cube)>], modes: &mut [Option<Encodings>], depth: usize) -> Encodings {
        if modes[field].is_none() {
            modes[field] = Some(Encodings::any());
            let ways = parents[field].iter().filter(|_| depth < MAX_DEPTH);
            let ways = ways.map(|&(parent, within)| find(parent, parents, modes, depth + 1).and(&within.into()));
            let limited: Encodings =
                ways.filter(|way| *way != Encodings::any()).flat_map(|way| way.cubes().to_vec()).collect();
            modes[field] = Some(if limited.is_empty() { Encodings::any() } else { limited });
        }
        modes[field].clone().unwrap_or_default()
    }
    (0..fields.len()).map(|field| find(field, &parents, &mut modes, 0)).collect()
}

impl<'f> Recogniser<'f> {
    pub fn new(model: &'f Format, machine: &'f Machine) -> Self {
        let mut wires = Wires::new(machine.exprs.clone());
        let onward = wires.edit(|exprs| {
            let width = width_of(machine.store_words.into());
            let (here, one) = (exprs.make(Node::Here, width), exprs.constant(1, width));
            exprs.binary(BinOp::Add, here, one)
        });
        let sequencer = model.fields.len().min(Site::MAX.into()) as Site;
        let format = mir::Format { default: model.default, onward: Encodings::any(), sequencer, ..Default::default() };
        let (enabled, (sequencer, readings)) = (enabled(&model.fields), Default::default());
        let mut this = Recogniser {
            model,
            machine,
            format,
            wires,
            sequencer,
            onward,
            enabled,
            readings,
            through_registers: false,
        };
        for (site, field) in this.roots().filter(|root| root.1.bits.1 > 0) {
            let idle = model.default.get(field.bits.0, field.bits.1);
            for order in field.orders.iter().filter(|order| order.value != idle && !order.terms.is_empty()) {
                let words = this.evoking(site.into(), order);
                this.format.add(site, &words);
            }
        }
        let goes_on = Jump {
            targets: Targets::One(onward),
            otherwise: None,
            reach: Reach::Fixed,
            codes: Encodings::any(),
            owns: Vec::new(),
        };
        this.sequencer = Sequencer {
            gotos: [this.jumps(&[format!("GOTO{TARGET}")], |to| Some(Targets::One(to?))), vec![goes_on.clone()]]
                .concat(),
            calls: this.jumps(&[format!("CALL{TARGET}")], |to| Some(Targets::Two([to?, onward]))),
            returns: this.jumps(&["RETURN".to_owned()], |_| Some(Targets::None)),
            halts: vec![Jump { targets: Targets::None, ..goes_on }],
            ..Sequencer::default()
        };
        this
    }

    pub fn finish(self) -> Repertoire<'f> {
        Repertoire::without_meaning(self.machine, self.wires, self.format, self.sequencer)
    }

    fn roots(&self) -> impl Iterator<Item = (Site, &'f Field)> + use<'f> {
        (0..self.format.sequencer)
            .zip(&self.model.fields)
            .filter(|root| matches!(root.1.kind, Kind::Execute | Kind::Register))
    }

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
                Kind::Register if text.starts_with(&format!("{}<-", root.name)) => root.name.len() + 2,
                Kind::Register => continue,
                _ => 0,
            };
            for reading in
                self.orders(site.into(), text, start, 0).into_iter().filter(|reading| reading.end == text.len())
            {
                // Where orders cannot be had apart, as in one value of a shared field, all are taken.
                let forced =
                    reading.codes.cubes().iter().map(|cube| self.format.forced(cube, &[site])).min_by_key(Vec::len);
                let owns = [vec![site], forced.unwrap_or_default()].concat();
                let bits = reading.address.map(|field| self.model.fields[field].bits);
                let address = bits.map(|(low, width)| self.wires.edit(|exprs| exprs.make(Node::Field(low), width)));
                spellings.extend(self.format.admits(&reading.codes, &owns).then_some(Spelling {
                    root,
                    owns,
                    codes: reading.codes,
                    address,
                }));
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
                        let (address, codes) = (reading.address.or(more.address), reading.codes.and(&more.codes));
                        gather(&mut longer, Reading { end: more.end, address, codes });
                    }
                }
                readings = longer;
            }
            readings.into_iter().for_each(|reading| gather(&mut all, reading));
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
        let (field, rest, enabled) = (&self.model.fields[number], &text[start..], self.enabled[number].clone());
        let readings = match field.kind {
            _ if depth > MAX_DEPTH => Vec::new(),
            Kind::Emit(..) if rest.starts_with(TARGET) && field.bits.1 > 0 => {
                vec![Reading { end: start + 1, address: Some(number), codes: enabled }]
            }
            Kind::Emit(low, high) => {
                let sign = usize::from(rest.starts_with('-'));
                let length = sign + rest[sign..].bytes().take_while(u8::is_ascii_digit).count();
                let value = rest[..length].parse().ok().filter(|value| (low..=high).contains(value));
                let codes = value.map(|value: i64| enabled.and(&holds(field, value as u64).into()));
                Vec::from_iter(codes.map(|codes| Reading { end: start + length, address: None, codes }))
            }
            Kind::Register if self.through_registers => {
                let loads = self.orders(number, text, start, depth).into_iter();
                loads.map(|load| Reading { codes: Encodings::any(), ..load }).collect()
            }
            Kind::Register => literally(&field.name, text, start),
            Kind::Select | Kind::Execute => self.orders(number, text, start, depth),
            Kind::Composite | Kind::Mode => Vec::new(),
        };
        self.readings.insert((number, start), readings.clone());
        readings
    }
}

fn literally(literal: &str, text: &str, start: usize) -> Vec<Reading> {
    let reading = Reading { end: start + literal.len(), address: None, codes: Encodings::any() };
    Vec::from_iter(text[start..].starts_with(literal).then_some(reading))
}

fn gather(readings: &mut Vec<Reading>, new: Reading) {
    match readings.iter_mut().find(|old| (old.end, old.address) == (new.end, new.address)) {
        Some(old) => old.codes.unite(&new.codes),
        None if new.codes.is_empty() => {}
        None => readings.push(new),
    }
}
