//! Derives a machine's micro-operations from its description.
//!
//! Every write, and the next address, is traced back through the multiplexers ([`expand`]). Each
//! result is a [`Template`]: a pattern over words, the reads that fill its holes, and the set of
//! microwords that select it. Templates with one pattern form a [`Shape`], so that the selector
//! matches each pattern once. All that is derived is then tried against the description ([`check`]).

mod check;
mod classes;
mod conditions;
mod conventions;
mod counters;
mod expand;
mod fields;
mod folds;
mod groups;
mod guards;
mod halts;
mod links;
mod lookups;
mod numbers;
mod relevance;
mod sequencer;
mod show;
mod sites;
mod subroutines;
mod translate;
mod wires;

pub use classes::{Class, ClassSet, Classes};
pub use counters::LoopCounter;
pub use expand::Need;
pub use folds::FoldKind;
pub use groups::Group;
pub use sequencer::Sequencer;
pub use sites::{SiteKind, Sites};
pub use translate::MAX_HOLES;
pub use wires::{Given, Wires};

use crate::mir::{Cube, Encodings, Format, Site, Targets};
use crate::target::term::{self, Term, Terms, up_to};
use conventions::Conventions;
use expand::{Alternative, Domain, Expander};
use rustc_hash::FxHashMap;
use std::collections::BTreeMap;
use translate::Translator;
use wilkes_machines::{Expr, Machine, Node, Storage, StorageKind};
use wilkes_syntax::Diagnostic;
use wilkes_syntax::bits::BinOp;

/// How many of the things that can be written to a small register are kept: the simplest.
const MAX_FOR_SMALL: usize = 160;
/// A register is small if it is more than a flag and has at most so many bits, while the register files have more.
const SMALL_BITS: u32 = 8;

/// Where a template's value goes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Sink {
    Write(Site),
    /// To one of the sequencer's families of branches, which tests it or its opposite.
    Branch {
        family: usize,
        inverted: bool,
    },
    /// To the selector of a dispatch.
    Dispatch(Targets),
}

/// A pattern's operands, and what it takes to have the pattern computed.
#[derive(Clone, Debug)]
pub struct Usage {
    /// The read that each hole stands for.
    pub holes: Vec<Expr>,
    pub needs: Vec<Need>,
    /// Further needs, for zeros above an index that the pattern's access takes from the same register. They
    /// are met if that register holds the very address, and not if only its low bits are right.
    pub address_needs: Vec<Need>,
    pub codes: Encodings,
}

impl Usage {
    /// The reads of its holes, and then those of its needs.
    fn all_reads(&self) -> impl Iterator<Item = Expr> {
        self.holes.iter().copied().chain(self.needs.iter().map(|need| need.read))
    }
}

#[derive(Clone, Debug)]
pub struct Template {
    pub sink: Sink,
    /// The classes that it can write.
    pub dest: ClassSet,
    pub usage: Usage,
    /// Other sites that these words enable, but whose guards are false for these operands.
    pub silenced: Vec<Site>,
}

#[derive(Clone, Debug)]
pub struct Shape {
    pub pattern: Term,
    pub templates: Vec<Template>,
    pub groups: Vec<Group>,
}

/// One way in which an index is formed.
#[derive(Clone, Debug)]
pub struct Mode {
    /// The index as the description has it, with its multiplexers set.
    pub expr: Expr,
    pub pattern: Term,
    pub usage: Usage,
}

/// How storage is indexed.
#[derive(Clone, Debug, Default)]
pub struct Addressing {
    pub modes: FxHashMap<Expr, Vec<Mode>>,
    /// The indexes with which each storage is read (false) and written (true).
    pub indexes: BTreeMap<(Storage, bool), Vec<Expr>>,
}

impl Addressing {
    /// The indexes with which `storage` is read, and then those with which it is written.
    fn all_indexes(&self, storage: Storage) -> impl Iterator<Item = Expr> {
        [false, true].into_iter().filter_map(move |write| self.indexes.get(&(storage, write))).flatten().copied()
    }
}

/// Everything that a machine can be made to do.
pub struct Repertoire<'m> {
    pub machine: &'m Machine,
    pub wires: Wires,
    /// Holds the patterns.
    pub terms: Terms,
    pub format: Format,
    pub sites: Sites,
    /// Simplest first.
    pub shapes: Vec<Shape>,
    pub addressing: Addressing,
    pub classes: Classes,
    pub sequencer: Sequencer,
    /// Small registers that steer the data path, and can be set beside whatever it does.
    pub control: ClassSet,
    /// The storage that has more ways to be written than extraction keeps.
    abridged: Vec<Storage>,
}

/// The storage, index and phase of a read.
pub fn read_of(wires: &Wires, read: Expr) -> (Storage, Option<Expr>, u32) {
    match *wires.node(read) {
        Node::Read { storage, index, phase } => (storage, index, phase),
        _ => unreachable!("holes and needs are made from reads alone"),
    }
}

impl<'m> Repertoire<'m> {
    /// For a machine of which only the encodings and the sequencer are known.
    pub fn without_meaning(machine: &'m Machine, wires: Wires, format: Format, sequencer: Sequencer) -> Self {
        Repertoire {
            machine,
            wires,
            terms: Terms::new(machine.data_bits),
            format,
            sites: Sites::default(),
            shapes: Vec::new(),
            addressing: Addressing::default(),
            classes: Classes::default(),
            sequencer,
            control: ClassSet::EMPTY,
            abridged: Vec::new(),
        }
    }

    /// The width of the storage of a class.
    pub fn width_of(&self, class: Class) -> u32 {
        self.classes.storage(class).map_or(0, |storage| self.machine.storage[storage].width)
    }

    /// Whether a dispatch goes to the very address that its selector holds.
    pub fn is_absolute(&self, address: Expr, prom: Option<Storage>) -> bool {
        let facts = self.wires.facts(address);
        // The count of addresses must fit in a `u32`.
        let addresses = 1 << self.wires.width(address).min(u32::BITS - 1);
        prom.is_none() && facts.support.is_zero() && !facts.reads_here && addresses >= self.machine.store_words
    }

    /// The targets of each way to dispatch.
    pub fn tables(&self) -> Vec<Targets> {
        let mut tables = Vec::new();
        for template in self.shapes.iter().flat_map(|shape| &shape.templates) {
            if let Sink::Dispatch(targets) = template.sink
                && !tables.contains(&targets)
            {
                tables.push(targets);
            }
        }
        tables
    }

    pub fn halting_storage(&self) -> Vec<Storage> {
        relevance::halting_storage(self.machine)
    }

    /// Fills in what depends on the classes. Each step uses the results of those before it.
    fn classify(&mut self) {
        for shape in 0..self.shapes.len() {
            for template in 0..self.shapes[shape].templates.len() {
                let dest = self.dest_classes(&self.shapes[shape].templates[template]);
                self.shapes[shape].templates[template].dest = dest;
            }
        }
        self.control = self.control_classes();
        for shape in 0..self.shapes.len() {
            self.shapes[shape].groups = self.groups(&self.shapes[shape]);
        }
    }
}

struct Extractor<'m> {
    expander: Expander<'m>,
    terms: Terms,
    patterns: FxHashMap<Expr, Option<(Term, Vec<Expr>)>>,
    /// The templates found since they were last taken.
    templates: Vec<(Term, Template)>,
    addressing: Addressing,
    dual_fields: Vec<numbers::DualField>,
    /// As in [`Sequencer`].
    abridged: Vec<Storage>,
}

/// `named` is the storage that the program refers to; the rest is there only if it is of use.
pub fn extract<'m>(machine: &'m Machine, named: &[Storage]) -> Result<Repertoire<'m>, Diagnostic> {
    let (repertoire, conventions) = derive(machine, named)?;
    check::check(&repertoire, &conventions)?;
    Ok(repertoire)
}

fn derive<'m>(machine: &'m Machine, named: &[Storage]) -> Result<(Repertoire<'m>, Conventions), Diagnostic> {
    let (mut conventions, wires) = conventions::apply_conventions(machine);
    conventions.foreign.retain(|storage| !named.contains(storage));
    let mut extractor = Extractor {
        expander: Expander::new(machine, wires, conventions.foreign.clone()),
        terms: Terms::new(machine.data_bits),
        patterns: FxHashMap::default(),
        templates: Vec::new(),
        addressing: Addressing::default(),
        dual_fields: Vec::new(),
        abridged: Vec::new(),
    };
    let (sites, mut format) = Sites::new(&conventions, &mut extractor.expander);
    extractor.dual_fields = numbers::dual_fields(machine, &sites, &format);
    let mut sequencer = extractor.sequencer(&conventions, &sites, &mut format)?;
    let (mut templates, relevant) = extractor.relevant_templates(&sites, &format, named)?;
    // Expanding the writes may have used more spare bits.
    sites.keep_promises(&extractor.expander, &mut format);
    sequencer.halts = extractor.halts(&templates, &sites, &format, &sequencer);

    // What only a word that jumps can do is of no use in the middle of a block.
    let stays = |usage: &Usage| usage.codes.meets(&format.onward);
    templates.retain(|(_, template)| !matches!(template.sink, Sink::Write(_)) || stays(&template.usage));
    for modes in extractor.addressing.modes.values_mut() {
        modes.retain(|mode| stays(&mode.usage));
    }

    let Extractor { expander: Expander { wires, .. }, terms, addressing, abridged, .. } = extractor;
    let classes = Classes::new(machine, &relevant, &wires, &terms, &addressing)?;
    let shapes = shapes_of(templates, &terms);
    let mut repertoire = Repertoire {
        machine,
        wires,
        terms,
        format,
        sites,
        shapes,
        addressing,
        classes,
        sequencer,
        control: ClassSet::EMPTY,
        abridged,
    };
    repertoire.classify();
    Ok((repertoire, conventions))
}

/// Gathers the templates by their patterns, simplest first.
fn shapes_of(templates: Vec<(Term, Template)>, terms: &Terms) -> Vec<Shape> {
    let mut by_pattern = BTreeMap::<Term, Vec<Template>>::new();
    for (pattern, template) in templates {
        by_pattern.entry(pattern).or_default().push(template);
    }
    let mut shapes: Vec<Shape> =
        by_pattern.into_iter().map(|(pattern, templates)| Shape { pattern, templates, groups: Vec::new() }).collect();
    shapes.sort_by_cached_key(|shape| size(terms, shape.pattern));
    shapes
}

fn size(terms: &Terms, pattern: Term) -> usize {
    1 + terms.node(pattern).operands().into_iter().map(|operand| size(terms, operand)).sum::<usize>()
}

/// The words that the description says to avoid, or that contradict a spare bit.
fn avoided_cubes(sites: &Sites, format: &Format) -> Vec<Cube> {
    let is_avoid = |&site: &Site| matches!(sites.kind(site), SiteKind::Avoid);
    format.triggers.iter().filter(|trigger| trigger.sites.iter().any(is_avoid)).map(|trigger| trigger.cube).collect()
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Direction {
    Read,
    Write,
}

impl Extractor<'_> {
    /// Makes the templates of one assignment.
    fn write(&mut self, site: Site, sites: &Sites, format: &Format) {
        let Some((storage, index)) = sites.target(site) else { return };
        let Some(value) = sites.whole_value(site) else { return };
        let omitted_before = self.expander.omissions;
        self.indexed(storage, index, Direction::Write);
        let mut values = self.expander.expand(value, Domain::DataPath).to_vec();
        if self.expander.wires.width(value) == self.terms.width {
            values.extend(self.expander.status_fields(value));
        }
        let width = self.expander.machine.storage[storage].width;
        let is_small = (2..=SMALL_BITS).contains(&width) && self.expander.alu_bits > SMALL_BITS;
        let limit = if is_small { MAX_FOR_SMALL } else { usize::MAX };
        let avoided = avoided_cubes(sites, format);

        // Of the ways to enable the write, only those that tie up the fewest registers are used.
        let enablings: Vec<Alternative> =
            sites.cases(site).iter().filter_map(|case| self.expander.as_alternative(case, value)).collect();
        let fewest = enablings.iter().map(|enabling| enabling.needs.len()).min();
        for enabling in enablings.iter().filter(|enabling| Some(enabling.needs.len()) == fewest) {
            for choice in values.iter().filter_map(|value| enabling.then(value)).take(limit) {
                let is_avoided =
                    choice.codes.cubes().iter().all(|cube| avoided.iter().any(|wider| wider.includes(cube)));
                if !is_avoided && self.fits_word(choice.expr) {
                    let silenced = sites.silenced(site, &choice, &self.expander);
                    self.add(Sink::Write(site), choice, silenced, index);
                }
            }
        }
        if self.expander.omissions > omitted_before || values.len() > limit {
            self.abridged.extend((!self.abridged.contains(&storage)).then_some(storage));
        }
        self.conditional_writes(site, value, sites);
    }

    /// The words that write a register only if one bit of data says so.
    /// Each becomes a blend of the new value and the old.
    fn conditional_writes(&mut self, site: Site, value: Expr, sites: &Sites) {
        let Some(write) = sites.write(site) else { return };
        let Some((storage, index)) = sites.target(site) else { return };
        if self.expander.machine.storage[storage].kind != StorageKind::Register || write.delay != 0 {
            return;
        }
        for case in sites.cases(site).iter().filter(|case| case.exact) {
            let &[(condition, wanted)] = &case.facts[..] else { continue };
            // A word may enable the write in another way too, as a MIPS word with both PCWrite and PCWriteCond.
            let others = sites.cases(site).iter().filter(|other| !std::ptr::eq(*other, case));
            let only_so = others.fold(case.codes.clone(), |codes, other| codes.without(&other.codes));
            let read = Node::Read { storage, index, phase: write.phase };
            let old = self.expander.wires.edit(|exprs| exprs.make(read, exprs.width(value)));
            for new in self.expander.expand(value, Domain::DataPath).iter() {
                let [yes, no] = if wanted { [new.expr, old] } else { [old, new.expr] };
                let expr = self.expander.wires.blend(condition, yes, no);
                let codes = new.codes.and(&only_so);
                if !codes.is_empty() && self.expander.wires.width(expr) <= self.terms.width {
                    let choice = Alternative { expr, codes, needs: new.needs.clone() };
                    self.add(Sink::Write(site), choice, Vec::new(), index);
                }
            }
        }
    }

    /// Restricts an index to where its bits above a word are zero, since a program's addresses have only a word.
    fn within_word(&mut self, choice: &Alternative, storage: Storage) -> Option<Alternative> {
        let word = self.terms.width;
        let len = self.expander.machine.storage[storage].len.unwrap_or(1);
        let wires = &mut self.expander.wires;
        let mut used = wires.width(choice.expr);
        if len.is_power_of_two() {
            // An index wraps around, so its higher bits do not count.
            used = used.min(wilkes_syntax::bits::width_of(len - 1));
        }
        // All that is written to a wide register fits in a word.
        let whole =
            if let Node::Zext(inner) | Node::Slice(inner, 0) = *wires.node(choice.expr) { inner } else { choice.expr };
        if used <= word || matches!(wires.node(whole), Node::Read { .. }) {
            return Some(choice.clone());
        }
        let high = wires.edit(|exprs| exprs.slice(choice.expr, word, used - word));
        let mut zero = Alternative::always(choice.expr);
        if wires.of_word(high) {
            zero.codes = wires.solve(high, 0, u64::MAX, Given::default());
        } else {
            zero.needs = self.expander.needs_for(high, 0)?;
        }
        choice.then(&zero)
    }

    /// Whether a value is no wider than a word, or else leaves all but its low word zero.
    fn fits_word(&mut self, expr: Expr) -> bool {
        let word = self.terms.width;
        let wires = &mut self.expander.wires;
        if wires.width(expr) <= word {
            return true;
        }
        let above = wires.width(expr) - word;
        let high = wires.edit(|exprs| exprs.slice(expr, word, above));
        wires.exprs.as_const(high) == Some(0)
    }

    /// Makes a template of `choice`, if a program could use it. `index` is that of the element written.
    fn add(&mut self, sink: Sink, choice: Alternative, silenced: Vec<Site>, index: Option<Expr>) {
        let Some((pattern, mut usage)) = self.usage(choice) else { return };
        let wires = &self.expander.wires;
        usage.codes = numbers::as_numbers(&self.dual_fields, pattern, usage.codes, &self.terms, wires);
        if usage.codes.is_empty() {
            return;
        }
        let read_indexes = usage.holes.iter().map(|&hole| read_of(wires, hole)).filter_map(|(_, index, _)| index);
        let indexes: Vec<Expr> = read_indexes.chain(index).collect();
        let is_above_index = |need: &Need| indexes.iter().any(|&index| self.is_above(need, index, &usage.codes));
        let (address_needs, needs) = usage.needs.iter().partition(|need| need.value == 0 && is_above_index(need));
        usage = Usage { needs, address_needs, ..usage };
        self.templates.push((pattern, Template { sink, dest: ClassSet::EMPTY, usage, silenced }));
    }

    /// Whether, in these words, `index` is the low bits of the need's register and the need is about higher ones.
    /// EMMY's memory, for one, takes bits 17:0 of a register and answers only if bit 23 is clear.
    fn is_above(&self, need: &Need, index: Expr, codes: &Encodings) -> bool {
        let takes_lower_bits = |mode: &Mode| {
            let masked = self.terms.with_const(BinOp::And, mode.pattern);
            let is_slice = masked.is_some_and(|(hole, _)| matches!(self.terms.node(hole), term::Node::Hole { .. }));
            is_slice && mode.usage.holes == [need.read] && up_to(self.terms.possible(mode.pattern)) & need.mask == 0
        };
        let mut modes = self.addressing.modes[&index].iter().filter(|mode| mode.usage.codes.meets(codes)).peekable();
        modes.peek().is_some() && modes.all(takes_lower_bits)
    }

    fn usage(&mut self, choice: Alternative) -> Option<(Term, Usage)> {
        if !self.patterns.contains_key(&choice.expr) {
            let mut translator = Translator { expander: &mut self.expander, terms: &mut self.terms, holes: Vec::new() };
            let pattern = translator.pattern(choice.expr);
            self.patterns.insert(choice.expr, pattern);
        }
        let (pattern, holes) = self.patterns[&choice.expr].clone()?;
        for read in holes.iter().copied().chain(choice.needs.iter().map(|need| need.read)) {
            let (storage, index, _) = read_of(&self.expander.wires, read);
            // Stacks are left to calls and returns.
            if matches!(self.expander.machine.storage[storage].kind, StorageKind::Stack { .. }) {
                return None;
            }
            self.indexed(storage, index, Direction::Read);
        }
        Some((pattern, Usage { holes, needs: choice.needs, address_needs: Vec::new(), codes: choice.codes }))
    }

    /// Notes an access, and works out the ways in which its index can be formed.
    fn indexed(&mut self, storage: Storage, index: Option<Expr>, direction: Direction) {
        let Some(index) = index else { return };
        let indexes = self.addressing.indexes.entry((storage, direction == Direction::Write)).or_default();
        if !indexes.contains(&index) {
            indexes.push(index);
        }
        if !self.addressing.modes.contains_key(&index) {
            let choices = self.expander.expand(index, Domain::DataPath);
            let mode = |choice: &Alternative| {
                let narrow = self.within_word(choice, storage)?;
                let (pattern, usage) = self.usage(narrow)?;
                Some(Mode { expr: choice.expr, pattern, usage })
            };
            let modes = choices.iter().filter_map(mode).collect();
            self.addressing.modes.insert(index, modes);
        }
    }
}
