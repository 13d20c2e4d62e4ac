//! Console and port traffic, as the source made it and as the machine must.

use std::ops::ControlFlow;
use wilkes_ir::{Port, PortData, PortKind, Program};
use wilkes_machines::{Machine, PortRole, StorageKind};
use wilkes_sim::Access;
use wilkes_syntax::Span;
use wilkes_syntax::bits::mask;

const SIGNAL: StorageKind = StorageKind::Port(PortRole::Signal);

pub(super) fn is_signal(machine: &Machine, port: &PortData) -> bool {
    port.kind != PortKind::Console
        && machine.storage_named(&port.name).is_some_and(|port| machine.storage[port].kind == SIGNAL)
}

/// A read or a write by the source.
#[derive(Clone, Copy, Debug)]
pub(super) struct Transfer {
    pub port: Port,
    pub index: u64,
    pub value: u64,
    /// The statement that wrote; `None` for a read.
    pub written_at: Option<Span>,
    /// How often the source had polled a changing pin by then.
    pub polls: usize,
}

/// Answers the machine's reads as the source's were answered, and checks its writes.
pub(super) struct Player<'a> {
    pub program: &'a Program,
    pub machine: &'a Machine,
    pub traffic: &'a [Transfer],
    /// The source is known to make no more than this before the next comparison, so any more is a difference.
    pub is_whole: bool,
    /// How many transfers have agreed.
    pub agreed: usize,
    /// The first that did not.
    pub stray: Option<Stray>,
}

/// A read or a write by the machine that is not the source's next.
#[derive(Clone, Copy)]
pub(super) struct Stray {
    pub access: Access,
    /// `None` for a read.
    pub written: Option<u64>,
}

impl Player<'_> {
    /// Whether there is nothing more to learn from the machine's transfers.
    fn is_done(&self) -> bool {
        self.stray.is_some() || !self.is_whole && self.agreed == self.traffic.len()
    }

    fn play(&mut self, access: Access, written: Option<u64>) -> u64 {
        if self.is_done() || self.machine.storage[access.port].kind == SIGNAL {
            return 0;
        }
        let agrees = |expected: &&Transfer| {
            let port = &self.program.ports[expected.port];
            let same_port = match port.kind {
                PortKind::Console => access.is_console,
                _ => port.name == self.machine.storage[access.port].name && expected.index == access.index,
            };
            let source_wrote = expected.written_at.map(|_| expected.value);
            let machine_wrote = written.map(|value| value & mask(port.width));
            same_port && machine_wrote == source_wrote
        };
        let Some(expected) = self.traffic.get(self.agreed).filter(agrees) else {
            self.stray = Some(Stray { access, written });
            return 0;
        };
        self.agreed += 1;
        expected.value
    }
}

impl wilkes_sim::Io for Player<'_> {
    fn input(&mut self, access: Access) -> u64 {
        self.play(access, None)
    }

    fn output(&mut self, access: Access, value: u64) -> ControlFlow<()> {
        self.play(access, Some(value));
        ControlFlow::Continue(())
    }
}
