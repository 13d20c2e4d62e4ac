//! The source's half of a trial. It runs first, and leaves a record of all that the machine is then held to.

use super::random::{Supply, Want};
use super::scene::{Readings, Scene, Side};
use super::subject::{Cell, Element, TestSubject};
use super::traffic::{Transfer, is_signal};
use crate::reference::Entity;
use crate::state::Drive;
use rustc_hash::FxHashMap;
use std::collections::BTreeMap;
use std::ops::ControlFlow;
use wilkes_ir::{Block, Exit, Interpreter, Mem, Op, Pause, Port, PortData, PortKind, Stop, UnOp, element_parts};
use wilkes_machines::Storage;
use wilkes_syntax::Span;
use wilkes_syntax::bits::mask;

/// A trial is cut off at this many transfers and polls, and compared at no more heads after this many changes. That
/// bounds its memory.
const MOST_TRANSFERS: usize = 1 << 22;
const MOST_CHANGES: usize = 1 << 21;

/// How far the source runs, and what is noted on the way.
#[derive(Clone, Copy)]
pub(super) struct Course<'a> {
    pub steps: u64,
    /// The state is noted at these blocks, and the run ends after so many whole rounds from one to the next.
    pub heads: &'a [Block],
    pub rounds: usize,
    /// How many of the first branches and switches to note.
    pub decisions: usize,
}

/// One value of the tape.
#[derive(Clone, Copy, Debug)]
pub(super) struct Draw {
    pub value: u64,
    pub width: u32,
}

/// A branch or a switch that the source has been through.
#[derive(Clone, Copy, Debug)]
pub(super) struct Decision {
    pub block: Block,
    pub operand: u64,
    /// For a branch on a comparison: its two sides.
    pub compared: Option<[Draw; 2]>,
    /// How much of the tape had been drawn.
    pub drawn: usize,
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Change {
    pub element: Element,
    pub value: u64,
    pub written_at: Span,
}

/// A point at which the two sides are compared: the head of a loop, or the halt.
#[derive(Clone, Debug)]
pub(super) struct Moment {
    /// Since the moment before.
    pub changes: Vec<Change>,
    /// Since the start.
    pub transfers: usize,
    pub polls: usize,
    pub steps: u64,
    /// The opcode that was decoded last.
    pub opcode: Option<usize>,
    pub span: Span,
}

pub(super) struct Record<'p> {
    pub tape: Vec<Draw>,
    /// What the tape has given to the program's elements, and to storage that it names without a variable.
    pub start: Vec<(Element, u64)>,
    pub unnamed: Vec<(Cell, u64)>,
    pub traffic: Vec<Transfer>,
    /// What the source read from each pin that changes.
    pub polls: BTreeMap<Storage, Vec<u64>>,
    /// The first is where the first round begins.
    pub heads: Vec<Moment>,
    pub halt: Option<Moment>,
    pub decisions: Vec<Decision>,
    /// The opcode that was decoded last.
    pub opcode: Option<usize>,
    pub stop: Stop,
    /// The source as it stopped.
    pub source: Interpreter<'p>,
}

impl Record<'_> {
    /// Whether the source indexed out of range or reached `unreachable`.
    pub fn is_faulted(&self) -> bool {
        matches!(self.stop, Stop::OutOfRange { .. } | Stop::Unreachable(_))
    }

    /// Whether it shows the state after some work: at a halt, or after a whole round.
    pub fn shows_state(&self) -> bool {
        self.halt.is_some() || self.heads.len() > 1
    }

    pub fn drop_traffic_since_last_head(&mut self) {
        self.traffic.truncate(self.heads.last().map_or(0, |head| head.transfers));
    }

    pub fn values(&self) -> Vec<u64> {
        self.tape.iter().map(|draw| draw.value).collect()
    }
}

/// The source's outside world.
struct Environment<'a> {
    subject: &'a TestSubject<'a, 'a>,
    scene: &'a Scene,
    supply: &'a mut dyn Supply,
    tape: Vec<Draw>,
    given_input: Option<std::slice::Iter<'a, u8>>,
    traffic: Vec<Transfer>,
    polls: Readings<'a>,
    poll_count: usize,
}

pub(super) fn record<'p>(
    subject: &TestSubject<'_, 'p>,
    supply: &mut dyn Supply,
    scene: &Scene,
    course: Course,
) -> Record<'p> {
    let world = Environment {
        subject,
        scene,
        supply,
        tape: Vec::new(),
        given_input: subject.plan.input.as_ref().map(|input| input.iter()),
        traffic: Vec::new(),
        polls: Readings::new(scene, Side::Source),
        poll_count: 0,
    };
    let mut run = Recorder {
        subject,
        world,
        source: subject.blank.clone(),
        start: Vec::new(),
        written: FxHashMap::default(),
        decisions: Vec::new(),
        opcode: None,
    };
    let unnamed = run.draw_scalars();
    let mut heads = Vec::new();
    let mut changes = 0;
    let stop = loop {
        if changes < MOST_CHANGES && course.heads.contains(&run.source.block()) {
            let moment = run.moment(run.source.span());
            // A moment takes memory even if nothing has changed.
            changes += 1 + moment.changes.len();
            heads.push(moment);
        }
        if heads.len() > course.rounds || run.source.steps() >= course.steps {
            break Stop::StepLimit;
        } else if run.world.traffic.len() + run.world.poll_count >= MOST_TRANSFERS {
            break Stop::ByIo;
        } else if let ControlFlow::Break(stop) = run.block(course) {
            break stop;
        }
    };
    let halt = if let Stop::Halted(span) = stop { Some(run.moment(span)) } else { None };
    let Recorder { world, source, start, decisions, opcode, .. } = run;
    let Environment { tape, traffic, polls, .. } = world;
    Record { tape, start, unnamed, traffic, polls: polls.taken, heads, halt, decisions, opcode, stop, source }
}

struct Recorder<'a, 'p> {
    subject: &'a TestSubject<'a, 'p>,
    world: Environment<'a>,
    source: Interpreter<'p>,
    start: Vec<(Element, u64)>,
    /// Since the last moment.
    written: FxHashMap<Element, Span>,
    decisions: Vec<Decision>,
    opcode: Option<usize>,
}

impl Recorder<'_, '_> {
    fn draw_scalars(&mut self) -> Vec<(Cell, u64)> {
        let subject = self.subject;
        for (var, data) in subject.program.vars.iter().filter(|(_, data)| data.observable) {
            let element = Element { entity: Entity::Var(var), index: 0 };
            if !subject.given.contains(&element) && !subject.fixed.contains(&element) {
                let value = self.world.draw(Want::Var(var), data.width);
                self.source.set_var(var, value);
                self.start.push((element, value));
            }
        }
        let mut unnamed = Vec::new();
        for &(var, cell) in &subject.unnamed {
            let value = match subject.preset.get(&cell) {
                Some(&value) => value,
                None => {
                    let value = self.world.draw(Want::Garbage(cell), subject.machine.storage[cell.storage].width);
                    unnamed.push((cell, value));
                    value
                }
            };
            self.source.set_var(var, value);
        }
        unnamed
    }

    /// Gives a value to the parts of an element that have none.
    fn draw_element(&mut self, mem: Mem, index: u64) {
        let program = self.subject.program;
        let under = program.alias_class(mem);
        let part = |index: u64| Element { entity: Entity::Mem(under), index };
        let usual =
            element_parts(program, mem, index).fold(0, |whole, (at, low)| whole | self.subject.usual(part(at)) << low);
        let whole = self.world.draw(Want::Element { mem, index, usual }, program.mems[mem].width);
        for (at, low) in element_parts(program, mem, index) {
            if !self.source.has_element(under, at) {
                let drawn = if self.subject.fixed.contains(&part(at)) { usual } else { whole };
                let value = drawn >> low & mask(program.mems[under].width);
                self.source.set_element(under, at, value);
                self.start.push((part(at), value));
            }
        }
    }

    fn block(&mut self, course: Course) -> ControlFlow<Stop> {
        let block = self.source.block();
        let flow = loop {
            match self.source.finish_block(&mut self.world) {
                ControlFlow::Break(Pause::Needs { mem, index }) => self.draw_element(mem, index),
                // A block that halts has been run to its end, so its writes count. One that is cut short has not.
                ControlFlow::Break(Pause::Stopped(stop @ Stop::Halted(_))) => break ControlFlow::Break(stop),
                ControlFlow::Break(Pause::Stopped(stop)) => return ControlFlow::Break(stop),
                ControlFlow::Continue(()) => break ControlFlow::Continue(()),
            }
        };
        self.note_writes(block);
        if let Some(emulator) = &self.subject.rounds.emulator
            && emulator.dispatch == block
        {
            self.opcode = emulator.opcode_at(self.source.block());
        }
        if self.decisions.len() < course.decisions {
            self.decisions.extend(self.decision(block));
        }
        flow
    }

    fn note_writes(&mut self, block: Block) {
        let program = self.subject.program;
        for inst in program.blocks[block].insts.values() {
            match inst.op {
                Op::Set(var, _) if program.vars[var].observable => {
                    self.written.insert(Element { entity: Entity::Var(var), index: 0 }, inst.span);
                }
                Op::Store(mem, index, _) => {
                    let entity = Entity::Mem(program.alias_class(mem));
                    for (index, _) in element_parts(program, mem, self.source.result(index)) {
                        self.written.insert(Element { entity, index }, inst.span);
                    }
                }
                _ => {}
            }
        }
    }

    fn decision(&self, block: Block) -> Option<Decision> {
        let data = &self.subject.program.blocks[block];
        let operand = data.exit.operand()?;
        let mut condition = data.insts[operand].op;
        if let Op::Unary(UnOp::Not, inner) = condition {
            condition = data.insts[inner].op;
        }
        let compared = match (&data.exit, condition) {
            (Exit::Branch { .. }, Op::Binary(op, a, b)) if op.is_comparison() => {
                Some([a, b].map(|side| Draw { value: self.source.result(side), width: data.insts[side].width }))
            }
            _ => None,
        };
        Some(Decision { block, operand: self.source.result(operand), compared, drawn: self.world.tape.len() })
    }

    fn moment(&mut self, span: Span) -> Moment {
        let mut changes = Vec::new();
        for (element, written_at) in self.written.drain() {
            if self.subject.shared.contains_key(&element.entity) {
                let value = element.entity.read(&self.source, element.index).unwrap_or(0);
                changes.push(Change { element, value, written_at });
            }
        }
        Moment {
            changes,
            transfers: self.world.traffic.len(),
            polls: self.world.poll_count,
            steps: self.source.steps(),
            opcode: self.opcode,
            span,
        }
    }
}

impl Environment<'_> {
    fn draw(&mut self, want: Want, width: u32) -> u64 {
        let value = self.supply.draw(want, width) & mask(width);
        self.tape.push(Draw { value, width });
        value
    }

    fn poll(&mut self, data: &PortData, idle: u64) -> u64 {
        let pin = self.subject.machine.storage_named(&data.name);
        let Some((pin, waveform)) = pin.and_then(|pin| Some((pin, self.scene.pins.get(&pin)?))) else {
            return if let Some(Drive::Held(value)) = self.subject.plan.pins.get(&data.name) { value } else { idle };
        };
        if let Some(level) = waveform.level {
            return level;
        }
        self.poll_count += 1;
        self.polls.next(pin, |waveform| &waveform.polls, idle, mask(data.width))
    }
}

impl wilkes_ir::Io for Environment<'_> {
    fn input(&mut self, port: Port, data: &PortData, index: u64) -> u64 {
        let value = match data.kind {
            PortKind::Pin { idle } => return self.poll(data, idle),
            _ if is_signal(self.subject.machine, data) => return 0,
            _ if data.is_console(index) => match &mut self.given_input {
                Some(input) => input.next().copied().unwrap_or(0).into(),
                None => self.draw(Want::Console, 8),
            },
            _ => self.draw(Want::Port, data.width),
        };
        self.traffic.push(Transfer {
            port,
            index,
            value: value & mask(data.width),
            written_at: None,
            polls: self.poll_count,
        });
        value
    }

    fn output(&mut self, port: Port, data: &PortData, index: u64, value: u64, span: Span) -> ControlFlow<()> {
        if !is_signal(self.subject.machine, data) {
            self.traffic.push(Transfer { port, index, value, written_at: Some(span), polls: self.poll_count });
        }
        ControlFlow::Continue(())
    }
}
