//! Finds the words that stop the machine.

use super::conditions::write_is_seen;
use super::guards::certain;
use super::sequencer::Sequencer;
use super::{Extractor, Sink, SiteKind, Sites, Template, read_of};
use crate::mir::{Cube, Encodings, Format, Jump, Reach, Site, Targets};
use crate::target::term::Term;
use rustc_hash::FxHashMap;
use wilkes_machines::{Expr, Halt, Machine, Node, StorageKind};

/// The words that make the halting condition true.
#[derive(Default)]
struct Stopping {
    /// The machine stops after them.
    at_once: Encodings,
    /// They set a register, and more words run before the condition sees it.
    later: Encodings,
}

impl Extractor<'_> {
    /// The words that stop the machine, or the jumps that such a word can be.
    pub(super) fn halts(
        &mut self,
        templates: &[(Term, Template)],
        sites: &Sites,
        format: &Format,
        sequencer: &Sequencer,
    ) -> Vec<Jump> {
        let machine = self.expander.machine;
        let Halt::When(condition) = machine.halt else { return plain_jumps(&sequencer.gotos, machine, format) };
        let Stopping { at_once, later } = self.stopping_words(condition, templates, sites);
        let plainest = |cubes: &[Cube]| {
            let halts = cubes.iter().filter_map(|&cube| halting_word(cube, machine, sites, format));
            halts.min_by_key(|jump| jump.owns.len())
        };
        // Of equally plain words, one that is also a known jump comes first.
        let jumping = sequencer.gotos.iter().flat_map(|jump| jump.codes.and(&at_once).cubes().to_vec());
        let cubes: Vec<Cube> = jumping.chain(at_once.cubes().iter().copied()).collect();
        if let Some(halt) = plainest(&cubes) {
            return vec![halt];
        }
        // Until the machine notices, the word must repeat itself. Delay slots would run other words.
        if machine.next_delay > 0 {
            return Vec::new();
        }
        let can_stay = |goto: &&Jump| {
            goto.reach != Reach::Fixed || self.expander.wires.distance(goto.targets.exprs()[0]) == Some(0)
        };
        let staying = |goto: &Jump| {
            let halt = plainest(goto.codes.and(&later).cubes())?;
            Some(Jump { targets: goto.targets, reach: goto.reach, ..halt })
        };
        sequencer.gotos.iter().filter(can_stay).filter_map(staying).collect()
    }

    /// They do it by their bits, or by setting a register such as EMMY's `HALT`.
    fn stopping_words(&mut self, condition: Expr, templates: &[(Term, Template)], sites: &Sites) -> Stopping {
        let mut words = Stopping { at_once: certain(&self.expander.cases(condition, true)), ..Stopping::default() };
        let needs = self.expander.needs_for(condition, 1);
        let Some([need]) = needs.as_deref() else { return words };
        let (register, _, phase) = read_of(&self.expander.wires, need.read);
        for (pattern, template) in templates.iter().filter(|(_, template)| template.usage.needs.is_empty()) {
            let Sink::Write(site) = template.sink else { continue };
            let gives_value = self.terms.as_const(*pattern).is_some_and(|value| value & need.mask == need.value);
            if !gives_value || sites.target(site) != Some((register, None)) {
                continue;
            }
            if sites.write(site).is_some_and(|write| write_is_seen(write, phase)) {
                words.at_once.unite(&template.usage.codes);
            } else {
                words.later.unite(&template.usage.codes);
            }
        }
        words
    }
}

/// A word of `cube` as a halt, unless it cannot help doing more than loading single registers.
fn halting_word(cube: Cube, machine: &Machine, sites: &Sites, format: &Format) -> Option<Jump> {
    let is_harmless = |site: &Site| match sites.target(*site) {
        Some((storage, index)) => index.is_none() && machine.storage[storage].kind == StorageKind::Register,
        None => matches!(sites.kind(*site), SiteKind::Halt),
    };
    let mut owns = format.forced(&cube, &[]);
    if !owns.iter().all(is_harmless) {
        return None;
    }
    owns.push(sites.sequencer());
    format.complete(&cube, &owns)?;
    Some(Jump { targets: Targets::None, otherwise: None, reach: Reach::Fixed, codes: cube.into(), owns })
}

/// The jumps whose target shows in the word alone, without relying on any convention: only such a
/// jump to itself is a halt.
fn plain_jumps(gotos: &[Jump], machine: &Machine, format: &Format) -> Vec<Jump> {
    let mut exprs = machine.exprs.clone();
    let mut is_plain = |cube: &Cube| {
        let Some(word) = format.complete(cube, &[format.sequencer]) else { return false };
        let next =
            exprs.substitute(machine.next, &mut FxHashMap::default(), &mut |exprs, expr| match *exprs.node(expr) {
                Node::Field(low) => Some(exprs.constant(word.get(low, exprs.width(expr)), exprs.width(expr))),
                Node::Here => Some(exprs.constant(0, exprs.width(expr))),
                _ => None,
            });
        exprs.as_const(next).is_some()
    };
    let plain = gotos.iter().map(|jump| Jump {
        codes: jump.codes.cubes().iter().copied().filter(&mut is_plain).take(1).collect(),
        ..jump.clone()
    });
    plain.filter(|jump| !jump.codes.is_empty()).collect()
}
