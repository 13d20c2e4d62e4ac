//! The outer loops of a program, at whose heads its state can be compared with a machine's.
//!
//! A program that halts shows its variables at the halt. Most emulators never halt, and show theirs once in each
//! *round*: whenever control comes to the head of the loop that it cannot leave. The compiler, `verify` and `prove` all
//! take that loop from here, as they all take the IR from the front end.

use crate::{Block, BlockData, Exit, MemKind, Op, Pattern, Proc, Program};
use cranelift_entity::{EntitySet, SecondaryMap};
use petgraph::algo::kosaraju_scc;
use petgraph::graph::{DiGraph, NodeIndex};
use rustc_hash::FxHashMap;
use wilkes_syntax::Span;
use wilkes_syntax::bits::mask;

/// The outer loops of one program.
#[derive(Clone, Debug, Default)]
pub struct Rounds {
    /// The heads of the loops that never end. Every variable and element is observable there.
    pub endless: Vec<Block>,
    pub emulator: Option<Emulator>,
}

/// An outer loop that fetches and decodes, whether it ends or not.
#[derive(Clone, Debug)]
pub struct Emulator {
    pub head: Block,
    /// The block that ends in its `decode` or `match`.
    pub dispatch: Block,
    /// The arms of that, without those that are `unreachable`.
    pub opcodes: Vec<Opcode>,
}

/// One arm of an emulator's dispatch.
#[derive(Clone, Debug)]
pub struct Opcode {
    pub target: Block,
    /// Its patterns, such as `0001 ---- ---- ----` or `0x76`; or `_` for what is left.
    pub name: String,
    pub span: Span,
}

/// A switch, and how many cases it has.
#[derive(Clone, Copy)]
struct Switch {
    block: Block,
    cases: usize,
}

/// What a procedure may do, as far as its branches show.
#[derive(Clone, Default)]
struct Behaviour {
    halts: bool,
    returns: bool,
    /// In order, each of its switches and its callees' that is larger than all before it.
    switches: Vec<Switch>,
}

/// What can come after a strongly connected part of a procedure, or in it.
#[derive(Clone, Copy, Default)]
struct Future {
    /// A halt or a return.
    ends: bool,
    /// A loop that does some work.
    has_busy_loop: bool,
}

/// Goes through the procedures, callees first, and through the strongly connected parts of each, last first.
struct LoopFinder<'a> {
    program: &'a Program,
    behaviours: SecondaryMap<Proc, Behaviour>,
    futures: SecondaryMap<Block, Future>,
    endless: Vec<Block>,
    /// The head of the emulator's loop, and its dispatch.
    emulator: Option<(Block, Switch)>,
}

impl Rounds {
    pub fn of(program: &Program) -> Self {
        let LoopFinder { endless, emulator, .. } = LoopFinder::of(program);
        let emulator = emulator.map(|(head, Switch { block: dispatch, .. })| Emulator {
            head,
            dispatch,
            opcodes: opcodes(program, &program.blocks[dispatch]),
        });
        Self { endless, emulator }
    }

    /// Whether the emulator's loop is one that never ends.
    pub fn emulator_is_endless(&self) -> bool {
        self.emulator.as_ref().is_some_and(|emulator| self.endless.contains(&emulator.head))
    }
}

impl Emulator {
    /// The number of the opcode whose arm starts at this block.
    pub fn opcode_at(&self, target: Block) -> Option<usize> {
        self.opcodes.iter().position(|opcode| opcode.target == target)
    }
}

/// Puts a barrier at the head of each endless loop. Without it, a variable that reaches no output would be dead.
pub fn keep_state(program: &mut Program) {
    let has_variables = program.vars.values().any(|var| var.observable);
    let has_arrays = program.mems.values().any(|mem| !matches!(mem.kind, MemKind::Table(_)));
    if !has_variables && !has_arrays {
        return;
    }
    for head in LoopFinder::of(program).endless {
        let body = program.blocks.next_key();
        let barrier = BlockData::new(Exit::Barrier(body), program.blocks[head].span);
        let moved = std::mem::replace(&mut program.blocks[head], barrier);
        program.blocks.push(moved);
    }
}

impl<'a> LoopFinder<'a> {
    fn of(program: &'a Program) -> Self {
        let mut finder = Self {
            program,
            behaviours: SecondaryMap::new(),
            futures: SecondaryMap::new(),
            endless: Vec::new(),
            emulator: None,
        };
        for proc in program.callees_first() {
            let entry = program.procs[proc].entry;
            let mut blocks = crate::graph::postorder([entry], |block| finder.successors(block));
            blocks.reverse();
            for component in finder.components(&blocks) {
                finder.visit(&component);
            }
            let exits = || blocks.iter().map(|&block| &program.blocks[block].exit);
            finder.behaviours[proc] = Behaviour {
                halts: exits().any(|exit| finder.may_halt(exit)),
                returns: exits().any(|exit| *exit == Exit::Return),
                switches: finder.switches(&blocks),
            };
        }
        finder
    }

    /// The blocks of the same procedure that can run next. The test of a `while true` has only one.
    fn successors(&self, block: Block) -> Vec<Block> {
        let data = &self.program.blocks[block];
        if data.exit.callee().is_some_and(|callee| !self.behaviours[callee].returns) {
            return Vec::new();
        }
        let constant = data.exit.operand().and_then(|operand| data.constant(operand));
        match constant.and_then(|value| data.exit.taken(value)) {
            Some(taken) => vec![taken],
            None => data.exit.successors(),
        }
    }

    fn may_halt(&self, exit: &Exit) -> bool {
        *exit == Exit::Halt || exit.callee().is_some_and(|callee| self.behaviours[callee].halts)
    }

    /// The strongly connected parts of blocks that are in reverse postorder. Each comes after those that it leads to,
    /// and starts with its head.
    fn components(&self, blocks: &[Block]) -> Vec<Vec<Block>> {
        let mut graph = DiGraph::<Block, ()>::new();
        let nodes = FxHashMap::from_iter(blocks.iter().map(|&block| (block, graph.add_node(block))));
        for &block in blocks {
            for next in self.successors(block) {
                graph.add_edge(nodes[&block], nodes[&next], ());
            }
        }
        let in_order = |mut component: Vec<NodeIndex>| {
            component.sort_unstable();
            component.into_iter().map(|node| graph[node]).collect()
        };
        kosaraju_scc(&graph).into_iter().map(in_order).collect()
    }

    fn visit(&mut self, component: &[Block]) {
        let program = self.program;
        let head = component[0];
        // The component's own blocks have no future yet, so this is what comes after it.
        let mut future = Future::default();
        for &block in component {
            let exit = &program.blocks[block].exit;
            future.ends |= *exit == Exit::Return || self.may_halt(exit);
            for next in self.successors(block) {
                future.ends |= self.futures[next].ends;
                future.has_busy_loop |= self.futures[next].has_busy_loop;
            }
        }
        let is_loop = component.len() > 1 || self.successors(head).contains(&head);
        if is_loop {
            // A loop that clears memory before the main one has no rounds. An idle `loop { }` stands for a halt.
            let has_rounds = !future.ends && !future.has_busy_loop;
            if has_rounds {
                self.endless.push(head);
            }
            if has_rounds || future.ends {
                self.consider_as_emulator(component);
            }
            future.has_busy_loop |= component.iter().any(|&block| does_work(&program.blocks[block]));
        }
        for &block in component {
            self.futures[block] = future;
        }
    }

    fn consider_as_emulator(&mut self, component: &[Block]) {
        /// A switch is small beside one that has more than this many times its cases.
        const SMALL_RATIO: usize = 4;

        let switches = self.switches(component);
        let Some(largest) = switches.last() else { return };
        // The first switch is the dispatch, unless it is small beside a later one: it may only sort out interrupts.
        let dispatch = *switches.iter().find(|switch| SMALL_RATIO * switch.cases >= largest.cases).unwrap_or(largest);
        // Callers come later, so of the loops around one dispatch the outermost wins.
        if self.emulator.is_none_or(|(_, known)| dispatch.cases >= known.cases) {
            self.emulator = Some((component[0], dispatch));
        }
    }

    /// As [`Behaviour::switches`] has them.
    fn switches(&self, blocks: &[Block]) -> Vec<Switch> {
        let mut switches = Vec::<Switch>::new();
        for &block in blocks {
            let own = match &self.program.blocks[block].exit {
                Exit::Switch { cases, .. } => &[Switch { block, cases: cases.len() }][..],
                exit => exit.callee().map_or(&[][..], |callee| &self.behaviours[callee].switches),
            };
            for &switch in own {
                if switches.last().is_none_or(|largest| switch.cases > largest.cases) {
                    switches.push(switch);
                }
            }
        }
        switches
    }
}

fn does_work(block: &BlockData) -> bool {
    block.exit.callee().is_some() || block.insts.values().any(|inst| !matches!(inst.op, Op::Const(_)))
}

fn opcodes(program: &Program, dispatch: &BlockData) -> Vec<Opcode> {
    let Exit::Switch { value, ref cases, default } = dispatch.exit else { return Vec::new() };
    let width = dispatch.insts[value].width;
    let mut seen = EntitySet::new();
    let mut opcodes = Vec::new();
    for target in dispatch.exit.successors() {
        if !seen.insert(target) || program.is_unreachable(target) {
            continue;
        }
        let patterns = if target == default {
            Vec::from_iter(what_is_left(dispatch, width))
        } else {
            cases.iter().filter(|&&(_, arm)| arm == target).map(|&(pattern, _)| pattern).collect()
        };
        let names: Vec<String> = patterns.into_iter().map(|pattern| pattern_text(pattern, width)).collect();
        let name = if names.is_empty() { "_".to_owned() } else { names.join(" | ") };
        let arm = &program.blocks[target];
        let span = arm.insts.values().next().map_or(arm.span, |first| first.span);
        opcodes.push(Opcode { target, name, span });
    }
    opcodes
}

/// The values that go to a switch's default, if one pattern has just those. The last arm of a `decode` that covers
/// every value has become the default, and lost its own.
fn what_is_left(dispatch: &BlockData, width: u32) -> Option<Pattern> {
    /// Every combination of the tested bits is tried.
    const MOST_TESTED_BITS: u32 = 12;
    let Exit::Switch { ref cases, default, .. } = dispatch.exit else { return None };
    let tested = cases.iter().fold(0, |tested, &(pattern, _)| match pattern {
        Pattern::Bits { mask, .. } => tested | mask,
        Pattern::Range { .. } => mask(width),
    });
    if tested.count_ones() > MOST_TESTED_BITS {
        return None;
    }
    // Subtracting one and masking gives the next lower subset of the tested bits.
    let subsets = std::iter::successors(Some(tested), |&subset| Some(subset.checked_sub(1)? & tested));
    let left = Vec::from_iter(subsets.filter(|&value| dispatch.exit.taken(value) == Some(default)));
    let first = *left.first()?;
    let varying = left.iter().fold(0, |varying, value| varying | (value ^ first));
    let fixed = tested & !varying;
    // The values are one cube just if every combination of the bits that vary is among them.
    if left.len() != 1 << varying.count_ones() {
        return None;
    }
    Some(Pattern::Bits { mask: fixed, bits: first & fixed })
}

fn pattern_text(pattern: Pattern, width: u32) -> String {
    let hex = |value: u64| format!("0x{value:0digits$X}", digits = width.div_ceil(4) as usize);
    match pattern {
        Pattern::Range { first, last } if first == last => hex(first),
        Pattern::Range { first, last } => format!("{}..={}", hex(first), hex(last)),
        Pattern::Bits { mask: fixed, bits } if fixed == mask(width) => hex(bits),
        Pattern::Bits { mask: fixed, bits } => {
            let mut text = String::new();
            for bit in (0..width).rev() {
                text.push(match (fixed >> bit & 1, bits >> bit & 1) {
                    (0, _) => '-',
                    (_, 0) => '0',
                    _ => '1',
                });
                if bit > 0 && bit % 4 == 0 {
                    text.push(' ');
                }
            }
            text
        }
    }
}
