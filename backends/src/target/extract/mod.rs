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
mod expand;
mod fields;
mod folds;
mod groups;
mod guards;
mod halts;
mod numbers;
mod relevance;
mod sequencer;
mod show;
mod sites;
mod subroutines;
mod translate;
mod wires;

pub use classes::{Class, ClassSet, Classes};
pub use expand::Need;
pub use folds::Deed;
pub use groups::Group;
pub use sequencer::Sequencer;
pub use sites::{SiteKind, Sites};
pub use translate::MAX_HOLES;
pub use wires::{Given, Wires};

use crate::mir::{Encodings, Format, Site, Targets};
use crate::target::term::{self, Term, Terms, up_to};
use conventions::Known;
use expand::{Alternative, Expander};
use rustc_hash::FxHashMap;
use std::collections::BTreeMap;
use translate::Translator;
use wilkes_machines::{Expr, Machine, Node, Storage, StorageKind};
use wilkes_syntax::Diagnostic;
use wilkes_syntax::bits::BinOp;

/// How many of the things that can be written to a small register are kept: the simplest.
const MAX_FOR_SMALL: usize = 160;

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
        let (terms, (sites, shapes, addressing, classes, control)) =
            (Terms::new(machine.data_bits), Default::default());
        Repertoire { machine, wires, terms, format, sites, shapes, addressing, classes, sequencer, control }
    }

    /// The width of the storage of a class.
    pub fn width_of(&self, class: Class) -> u32 {
        self.classes.storage(class).map_or(0, |storage| self.machine.storage[storage].width)
    }

    /// Whether a dispatch goes to the very address that its selector holds.
    pub fn is_absolute(&self, address: Expr, prom: Option<Storage>) -> bool {
        let facts = self.wires.facts(address);
        prom.is_none()
            && facts.support.is_zero()
            && !facts.reads_here
            && 1 << self.wires.width(address).min(31) >= self.machine.store_words
    }

    /// Whether all its dispatches are of that kind.
    pub fn has_only_absolute_dispatch(&self) -> bool {
        let mut sinks = self.shapes.iter().flat_map(|shape| &shape.templates).map(|template| template.sink);
        !sinks.any(|sink| matches!(sink, Sink::Dispatch(Targets::Table { address, prom, .. }) if !self.is_absolute(address, prom)))
    }

    pub fn halting_storage(&self) -> Vec<Storage> {
        relevance::halting_storage(self.machine)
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
    is_confined: bool,
}

/// `named` is the storage that the program refers to; the rest is there only if it is of use.
pub fn extract<'m>(machine: &'m Machine, named: &[Storage]) -> Result<Repertoire<'m>, Diagnostic> {
    let (repertoire, known) = derive(machine, named)?;
    check::check(&repertoire, &known)?;
    Ok(repertoire)
}

fn derive<'m>(machine: &'m Machine, named: &[Storage]) -> Result<(Repertoire<'m>, Known), Diagnostic> {
    let (mut known, wires) = conventions::apply_conventions(machine);
    known.foreign.retain(|storage| !named.contains(storage));
    let mut extractor = Extractor {
        expander: Expander::new(machine, wires, known.foreign.clone()),
        terms: Terms::new(machine.data_bits),
        patterns: FxHashMap::default(),
        templates: Vec::new(),
        addressing: Addressing::default(),
        dual_fields: Vec::new(),
        is_confined: false,
    };
    let (sites, mut format) = Sites::new(&known, &mut extractor.expander);
    extractor.dual_fields = numbers::dual_fields(machine, &sites, &format);
    let mut sequencer = extractor.sequencer(&known, &sites, &mut format)?;
    extractor.expander.blends = !sequencer.can_branch();
    let (templates, relevant) = extractor.relevant_templates(&sites, &format, named)?;
    sites.keep_promises(&extractor.expander, &mut format);
    sequencer.halts = extractor.halts(&templates, &sites, &format, &sequencer);
    let mut shapes = BTreeMap::<Term, Vec<Template>>::new();
    // What only a word that jumps can do is of no use in the middle of a block.
    let stays = |usage: &Usage| usage.codes.meets(&format.onward);
    for (pattern, template) in
        templates.into_iter().filter(|(_, template)| !matches!(template.sink, Sink::Write(_)) || stays(&template.usage))
    {
        shapes.entry(pattern).or_default().push(template);
    }
    extractor.addressing.modes.values_mut().for_each(|modes| modes.retain(|mode| stays(&mode.usage)));
    let Extractor { expander: Expander { wires, .. }, terms, addressing, .. } = extractor;
    let classes = Classes::new(machine, &relevant, &wires, &terms, &addressing)?;
    let mut shapes: Vec<Shape> =
        shapes.into_iter().map(|(pattern, templates)| Shape { pattern, templates, groups: Vec::new() }).collect();
    shapes.sort_by_cached_key(|shape| size(&terms, shape.pattern));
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
    };
    for shape in 0..repertoire.shapes.len() {
        for template in 0..repertoire.shapes[shape].templates.len() {
            repertoire.shapes[shape].templates[template].dest =
                repertoire.dest_classes(&repertoire.shapes[shape].templates[template]);
        }
    }
    repertoire.control = repertoire.control_classes();
    for number in 0..repertoire.shapes.len() {
        repertoire.shapes[number].groups = repertoire.groups(&repertoire.shapes[number]);
    }
    Ok((repertoire, known))
}

fn size(terms: &Terms, pattern: Term) -> usize {
    1 + terms.node(pattern).operands().into_iter().map(|operand| size(terms, operand)).sum::<usize>()
}

impl Extractor<'_> {
    fn write(&mut self, site: Site, sites: &Sites, format: &Format) {
        let (Some((storage, index)), Some(value)) = (sites.target(site), sites.whole_value(site)) else { return };
        self.indexed(storage, index, true);
        let avoided: Vec<_> = format
            .triggers
            .iter()
            .filter(|loud| loud.sites.iter().any(|&site| matches!(sites.kind(site), SiteKind::Avoid)))
            .collect();
        let mut values = self.expander.expand(value, false).to_vec();
        if self.expander.wires.width(value) == self.terms.width {
            values.extend(self.expander.status_fields(value));
        }
        let is_small = (2..=8).contains(&self.expander.machine.storage[storage].width) && self.expander.lane > 8;
        let ways: Vec<Alternative> =
            sites.cases(site).iter().filter_map(|case| self.expander.as_alternative(case, value)).collect();
        let fewest = ways.iter().map(|way| way.needs.len()).min();
        for enabled in ways.iter().filter(|way| Some(way.needs.len()) == fewest) {
            for choice in values.iter().filter_map(|value| enabled.then(value)).take(if is_small {
                MAX_FOR_SMALL
            } else {
                usize::MAX
            }) {
                let is_avoided =
                    choice.codes.cubes().iter().all(|cube| avoided.iter().any(|loud| loud.cube.includes(cube)));
                if !is_avoided
                    && (self.expander.wires.width(choice.expr) <= self.terms.width || self.fits_word(choice.expr))
                {
                    let silenced = sites.silenced(site, &choice, &self.expander);
                    self.add(Sink::Write(site), choice, silenced, index);
                }
            }
        }
        self.conditional_writes(site, value, sites);
    }

    /// On a machine that cannot branch: the words that write a register only if one bit of data says so.
    fn conditional_writes(&mut self, site: Site, value: Expr, sites: &Sites) {
        let (Some(write), Some((storage, None))) = (sites.write(site), sites.target(site)) else { return };
        let is_register = self.expander.machine.storage[storage].kind == StorageKind::Register;
        for case in sites.cases(site).iter().filter(|case| case.exact && is_register && write.delay == 0) {
            let (&[(condition, wanted)], true) = (&case.facts[..], self.expander.blends) else { continue };
            // A word may enable the write in another way too, as a MIPS word with both PCWrite and PCWriteCond.
            let others = sites.cases(site).iter().filter(|other| !std::ptr::eq(*other, case));
            let otherwise_enabled: Encodings = others.flat_map(|other| other.codes.cubes()).copied().collect();
            let only_so = case.codes.and(&otherwise_enabled.complement());
            let (read, wires) = (Node::Read { storage, index: None, phase: write.phase }, &mut self.expander.wires);
            let old = wires.edit(|exprs| exprs.make(read, exprs.width(value)));
            for new in self.expander.expand(value, false).iter() {
                let [yes, no] = if wanted { [new.expr, old] } else { [old, new.expr] };
                let (expr, codes) = (self.expander.wires.blend(condition, yes, no), new.codes.and(&only_so));
                if !codes.is_empty() && self.expander.wires.width(expr) <= self.terms.width {
                    self.add(
                        Sink::Write(site),
                        Alternative { expr, codes, needs: new.needs.clone() },
                        Vec::new(),
                        None,
                    );
                }
            }
        }
    }

    /// An address has the bits of one word. This says what it takes for those of a wider index above them to be zero.
    fn within_word(&mut self, choice: &Alternative, storage: Storage) -> Option<Alternative> {
        let (word, len) = (self.terms.width, self.expander.machine.storage[storage].len.unwrap_or(1));
        let (wires, bits) = (&mut self.expander.wires, wilkes_syntax::bits::width_of(len - 1));
        let used = if len.is_power_of_two() { wires.width(choice.expr).min(bits) } else { wires.width(choice.expr) };
        // All that is written to a wide register fits in a word.
        let whole =
            if let Node::Zext(inner) | Node::Slice(inner, 0) = *wires.node(choice.expr) { inner } else { choice.expr };
        if used <= word || matches!(wires.node(whole), Node::Read { .. }) {
            return Some(choice.clone());
        }
        let high = wires.edit(|exprs| exprs.slice(choice.expr, word, used - word));
        let zero = match wires.of_word(high) {
            true => Alternative {
                codes: wires.solve(high, 0, u64::MAX, Given::default()),
                ..Alternative::always(choice.expr)
            },
            false => Alternative { needs: self.expander.needs_for(high, 0)?, ..Alternative::always(choice.expr) },
        };
        choice.then(&zero)
    }

    /// Whether a value for a wide register leaves all but its low word zero.
    fn fits_word(&mut self, expr: Expr) -> bool {
        let (wires, word) = (&mut self.expander.wires, self.terms.width);
        let above = wires.width(expr) - word;
        let high = wires.edit(|exprs| exprs.slice(expr, word, above));
        wires.exprs.as_const(high) == Some(0)
    }

    fn add(&mut self, sink: Sink, choice: Alternative, silenced: Vec<Site>, index: Option<Expr>) {
        let Some((pattern, mut usage)) = self.usage(choice) else { return };
        let wires = &self.expander.wires;
        usage.codes = numbers::as_numbers(&self.dual_fields, pattern, usage.codes, &self.terms, wires);
        if usage.codes.is_empty() {
            return;
        }
        let indexes: Vec<Expr> = usage.holes.iter().filter_map(|&hole| read_of(wires, hole).1).chain(index).collect();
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
            if matches!(self.expander.machine.storage[storage].kind, StorageKind::Stack { .. }) {
                return None;
            }
            self.indexed(storage, index, false);
        }
        Some((pattern, Usage { holes, needs: choice.needs, address_needs: Vec::new(), codes: choice.codes }))
    }

    /// Notes an access, and works out the ways in which its index can be formed.
    fn indexed(&mut self, storage: Storage, index: Option<Expr>, write: bool) {
        let Some(index) = index else { return };
        let indexes = self.addressing.indexes.entry((storage, write)).or_default();
        if !indexes.contains(&index) {
            indexes.push(index);
        }
        if !self.addressing.modes.contains_key(&index) {
            let choices = self.expander.expand(index, false);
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
