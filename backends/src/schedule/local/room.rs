//! Makes room in a schedule for the jump, call or return of a block that no operation ends.
//!
//! Where that leads is not known until the words are placed, so an operation that only takes its fields stands in.

use super::Compactor;
use crate::mir::{Boundary, Bundle, InFlight, Jump, MicroOp, Onward, Packing, Reach, Reserved};
use crate::schedule::depend::Problem;
use crate::target::extract::Repertoire;
use wilkes_compaction::{Edge, Packed, Schedule};
use wilkes_syntax::Span;

/// Operations that only take what a jump, a call and a return need of a word.
pub struct WaysOut {
    by_jump: Bundle,
    by_call: Bundle,
    by_return: Bundle,
}

impl WaysOut {
    pub fn new(repertoire: &Repertoire) -> WaysOut {
        let sequencer = &repertoire.sequencer;
        // Going on to the next word is among the gotos, but is no way to get anywhere else.
        let far: Vec<Jump> = sequencer.gotos.iter().filter(|jump| jump.reach != Reach::Fixed).cloned().collect();
        WaysOut {
            by_jump: stand_in(Reserved::RoomForJump, &far),
            by_call: stand_in(Reserved::RoomForCall, &sequencer.calls),
            by_return: stand_in(Reserved::RoomForReturn, &sequencer.returns),
        }
    }
}

/// An operation that fits in a word if any of `jumps` does.
fn stand_in(kind: Reserved, jumps: &[Jump]) -> Bundle {
    let op = MicroOp {
        number: kind.number(),
        text: "the way out".to_owned(),
        codes: jumps.iter().flat_map(|jump| jump.codes.cubes()).copied().collect(),
        owns: jumps.first().map_or(Vec::new(), |jump| jump.owns.clone()),
        ends_block: true,
        ..MicroOp::default()
    };
    Bundle::of(op, Span::NONE)
}

impl Compactor<'_> {
    pub fn way_out(&self, onward: Onward) -> Option<&Bundle> {
        match onward {
            Onward::Free => None,
            Onward::Next | Onward::Jump => Some(&self.ways_out.by_jump),
            Onward::Call => Some(&self.ways_out.by_call),
            Onward::Return => Some(&self.ways_out.by_return),
        }
    }

    /// Turns a schedule into a packing, with the room that `boundary` asks for where that is worth its price.
    pub(super) fn make_room(&mut self, problem: &Problem, mut schedule: Schedule, boundary: &Boundary) -> Packing {
        let way_out = self.way_out(boundary.onward).cloned();
        let mut jumps = false;
        if let Some(way_out) = &way_out {
            if self.has_room(problem, &schedule, schedule.length - 1, way_out) {
                jumps = true;
            } else if let Some(roomy) = self.with_room_at_end(problem, &schedule, boundary, way_out) {
                schedule = roomy;
                jumps = true;
            }
        }

        // A first word that can jump may stand in the table itself, which saves a word that only jumps.
        let jump = self.ways_out.by_jump.clone();
        if boundary.from_table && schedule.length > 1 && !self.has_room(problem, &schedule, 0, &jump) {
            let way_out = if jumps { way_out.as_ref() } else { None };
            if let Some(other) = self.with_room_at_start(problem, boundary, way_out)
                && other.length == schedule.length
            {
                schedule = other;
            }
        }

        let inherited = boundary.in_flight.iter().map(|write| InFlight { age: write.age + schedule.length, ..*write });
        let mut in_flight = problem.in_flight(&schedule);
        in_flight.extend(inherited.filter(InFlight::is_pending));
        // A word that calls cannot jump as well.
        let first_word_calls = schedule.length <= 1 && boundary.onward == Onward::Call;
        let is_mobile = self.has_room(problem, &schedule, 0, &jump) && !first_word_calls;
        Packing { short: problem.ends_short(&schedule), schedule, jumps, is_mobile, in_flight }
    }

    /// Whether a word of a schedule has room for a way out.
    fn has_room(&mut self, problem: &Problem, schedule: &Schedule, word: i32, way_out: &Bundle) -> bool {
        // With delay slots, a jump changes which words run after it, so the block must be scheduled around it.
        if self.slots() != 0 || word < 0 {
            return false;
        }
        let bundles = problem.bundles_in(schedule, word);
        let ops: Vec<&MicroOp> = bundles.chain([way_out]).flat_map(Bundle::iter).collect();
        let is_only_exit = ops.iter().filter(|op| op.ends_block).count() == 1;
        is_only_exit && self.packer.add(Packed::default(), ops).is_some()
    }

    /// A schedule to replace `schedule`, with room for `way_out`.
    ///
    /// A call or a return gets its room at any price. A jump gets it if that costs less than a
    /// word of its own would, and is otherwise left to the placer, which may not need one.
    fn with_room_at_end(
        &mut self,
        problem: &Problem,
        schedule: &Schedule,
        boundary: &Boundary,
        way_out: &Bundle,
    ) -> Option<Schedule> {
        let longest = match boundary.onward {
            Onward::Next if !problem.bundles.is_empty() => schedule.length,
            Onward::Jump if !problem.bundles.is_empty() => schedule.length + self.slots(),
            _ => i32::MAX,
        };
        let with_own_word = schedule.length + 1 + self.slots();
        let fuller = self.problem(problem.bundles.iter().chain([way_out]).cloned().collect(), boundary);
        let roomy = match self.try_out(&fuller) {
            Some(mut repacked) if repacked.length <= with_own_word => {
                repacked.words.truncate(problem.bundles.len());
                repacked
            }
            _ => Schedule { length: with_own_word, ..schedule.clone() },
        };
        (roomy.length <= longest).then_some(roomy)
    }

    /// Another schedule, with room for a jump in the first word, and for `way_out` in the last.
    fn with_room_at_start(
        &mut self,
        problem: &Problem,
        boundary: &Boundary,
        way_out: Option<&Bundle>,
    ) -> Option<Schedule> {
        // This jump only leads to the second word, so it must not be held back to the last.
        let jump = MicroOp { ends_block: false, ..self.ways_out.by_jump.iter().next()?.clone() };
        let mut bundles = vec![Bundle::of(jump, Span::NONE)];
        bundles.extend(problem.bundles.iter().chain(way_out).cloned());
        let mut fuller = self.problem(bundles, boundary);
        for to in 1..fuller.bundles.len() {
            fuller.graph.edges.push(Edge { from: 0, to, distance: 0 });
        }
        let Schedule { words, length } = self.try_out(&fuller)?;
        Some(Schedule { words: words[1..][..problem.bundles.len()].to_vec(), length })
    }
}
