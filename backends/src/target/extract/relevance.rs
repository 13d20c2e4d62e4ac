//! Follows only the writes that a program can have a use for.
//!
//! Memory, the console, the sequencer and what the program names are of use, and so is whatever
//! their templates read. But a machine may have scores of small registers that only save and
//! restore other small registers. One of those is not drawn in for the sake of a register that can
//! also be loaded directly, nor just because it can be tested.

use super::wires::storage_read;
use super::{Extractor, Sink, Sites, Template, Usage, read_of};
use crate::mir::Format;
use crate::target::term::{Node, Term};
use wilkes_machines::{Expr, Halt, Machine, PortRole, Storage, StorageKind};
use wilkes_syntax::Diagnostic;

type Relevant = (Vec<(Term, Template)>, Vec<Storage>);

/// Each combination of sources, function and destination counts.
const MAX_TEMPLATES: usize = 300_000;

/// The storage that decides whether the machine halts.
pub fn halting_storage(machine: &Machine) -> Vec<Storage> {
    let Halt::When(halt) = machine.halt else { return Vec::new() };
    storage_read(&machine.exprs, [halt])
}

impl Extractor<'_> {
    /// The templates of all storage that is of use, and that storage.
    pub(super) fn relevant_templates(
        &mut self,
        sites: &Sites,
        format: &Format,
        named: &[Storage],
    ) -> Result<Relevant, Diagnostic> {
        let machine = self.expander.machine;
        let is_root = |kind| {
            matches!(kind, StorageKind::Memory | StorageKind::View { .. } | StorageKind::Port(PortRole::Console(_)))
        };
        let mut relevant: Vec<Storage> = machine
            .storage
            .iter()
            .filter(|(id, data)| is_root(data.kind) || named.contains(id))
            .map(|(id, _)| id)
            .collect();
        relevant.extend(halting_storage(machine));
        let mut all = Vec::new();
        // `relevant` is a worklist. Each round takes the templates of the storage before `next`, or at first the
        // sequencer's, adds what they read, and then makes the templates of the storage at `next`.
        for next in 0.. {
            let templates = std::mem::take(&mut self.templates);
            let has_direct = templates.iter().any(|(pattern, template)| self.is_direct(*pattern, template));
            for (pattern, template) in &templates {
                if self.draws_in(*pattern, template, has_direct, sites) {
                    let mut read = Vec::new();
                    self.storage_of(template, sites, &mut read);
                    read.retain(|storage| !relevant.contains(storage));
                    relevant.extend(read);
                }
            }
            all.extend(templates);
            let Some(&storage) = relevant.get(next) else { break };
            for site in sites.all().filter(|&site| sites.target(site).is_some_and(|(target, _)| target == storage)) {
                self.write(site, sites, format);
                if all.len() + self.templates.len() > MAX_TEMPLATES {
                    let message = format!("`{}` has more than {MAX_TEMPLATES} micro-operations", machine.name);
                    return Err(Diagnostic::error(message)
                        .at(machine.storage[storage].span, "the limit is passed with those that write this")
                        .help("make like registers one file, and `avoid` the words that are of no use"));
                }
            }
        }
        all.retain(|(_, template)| self.reads(&template.usage).all(|storage| relevant.contains(&storage)));
        Ok((all, relevant))
    }

    fn reads<'a>(&'a self, usage: &'a Usage) -> impl Iterator<Item = Storage> + 'a {
        usage.all_reads().map(|read| self.storage_at(read))
    }

    fn storage_at(&self, read: Expr) -> Storage {
        let (storage, _, _) = read_of(&self.expander.wires, read);
        storage
    }

    fn is_small(&self, storage: Storage) -> bool {
        let data = &self.expander.machine.storage[storage];
        data.kind == StorageKind::Register && data.width < self.terms.width
    }

    /// Small, but no flag.
    fn is_narrow(&self, storage: Storage) -> bool {
        self.is_small(storage) && self.expander.machine.storage[storage].width > 1
    }

    /// Whether it loads its register with a chosen constant or from a whole word.
    fn is_direct(&self, pattern: Term, template: &Template) -> bool {
        let from_words = template.usage.holes.iter().all(|&hole| !self.is_narrow(self.storage_at(hole)));
        from_words && self.terms.as_const(pattern).is_none()
    }

    /// Whether what the template reads becomes relevant. `has_direct` says that its register can be loaded directly.
    fn draws_in(&self, pattern: Term, template: &Template, has_direct: bool, sites: &Sites) -> bool {
        match template.sink {
            Sink::Dispatch(_) => true,
            Sink::Branch { .. } => {
                // A register that can be tested for zero can count a loop.
                let is_hole = |term: Term| matches!(self.terms.node(term), Node::Hole { .. });
                let counts = matches!(self.terms.node(pattern), Node::Zero(tested) if is_hole(tested));
                counts || self.is_direct(pattern, template)
            }
            Sink::Write(site) => {
                let writes_small = sites.target(site).is_some_and(|(storage, _)| self.is_small(storage));
                !writes_small || !has_direct || self.is_direct(pattern, template)
            }
        }
    }

    /// Adds what a template reads, pointers included.
    fn storage_of(&self, template: &Template, sites: &Sites, found: &mut Vec<Storage>) {
        let usages_of = |index: Expr| self.addressing.modes[&index].iter().map(|mode| &mode.usage);
        let mut usages = vec![&template.usage];
        if let Sink::Write(site) = template.sink
            && let Some((_, Some(index))) = sites.target(site)
        {
            usages.extend(usages_of(index));
        }
        while let Some(usage) = usages.pop() {
            for read in usage.all_reads() {
                let (storage, index, _) = read_of(&self.expander.wires, read);
                if !found.contains(&storage) {
                    found.push(storage);
                }
                if let Some(index) = index {
                    usages.extend(usages_of(index));
                }
            }
        }
    }
}
