//! Subgroup operations. A subgroup is a warp, and only its active lanes take part.

use naga::CollectiveOperation;

use super::interpreter::Interpreter;
use crate::code::{Combine, Move, SubgroupInstruction, SubgroupOperation};
use crate::costs::{self, WARP_LANES};
use crate::lanes::{ActiveLanes, WarpWords, each_lane, lanes_where};

/// What a shuffle gives from a lane that is inactive or does not exist. WGSL leaves it open, and a shader may well
/// discard it. One that uses it gets a NaN, or an index that is out of bounds.
const INDETERMINATE: u32 = 0x7fc0_dead;

impl Interpreter<'_> {
    pub fn subgroup(&mut self, subgroup: &SubgroupInstruction, active: &ActiveLanes) {
        for &Move { to, from } in &subgroup.components {
            for (warp, lanes) in active.warps() {
                let words = self.registers.get(from, warp);
                *self.registers.get_mut(to, warp) = match subgroup.operation {
                    SubgroupOperation::Collective { form, combine, identity } => {
                        collective(words, lanes, form, combine, identity)
                    }
                    SubgroupOperation::Shuffle { source_lane, operand } => {
                        shuffle(words, lanes, source_lane, self.registers.get(operand, warp))
                    }
                    SubgroupOperation::BroadcastFirst => [words[lanes.trailing_zeros() as usize]; WARP_LANES],
                    SubgroupOperation::Ballot => [lanes & lanes_where(words, |vote| vote != 0); WARP_LANES],
                };
            }
        }

        let (cost, operand) = match subgroup.operation {
            SubgroupOperation::Collective { .. } => (costs::SUBGROUP_REDUCTION, None),
            SubgroupOperation::Shuffle { operand, .. } => (costs::SUBGROUP_SHUFFLE, Some(operand)),
            SubgroupOperation::BroadcastFirst | SubgroupOperation::Ballot => (costs::SUBGROUP_SHUFFLE, None),
        };
        let operands = subgroup.components.iter().map(|component| component.from).chain(operand);
        let ready =
            self.clock.compute(cost.times(subgroup.components.len()), self.registers.latest_ready(operands), active);
        for component in &subgroup.components {
            self.registers.ready[component.to] = ready;
        }
    }
}

/// A reduction, or an inclusive or exclusive scan, over the active lanes.
fn collective(words: &WarpWords, lanes: u32, form: CollectiveOperation, combine: Combine, identity: u32) -> WarpWords {
    let mut scan = [identity; WARP_LANES];
    let mut total = identity;
    for lane in each_lane(lanes) {
        let before = total;
        total = combine(total, words[lane]);
        scan[lane] = if form == CollectiveOperation::ExclusiveScan { before } else { total };
    }
    if form == CollectiveOperation::Reduce { [total; WARP_LANES] } else { scan }
}

fn shuffle(words: &WarpWords, lanes: u32, source_lane: Combine, operands: &WarpWords) -> WarpWords {
    std::array::from_fn(|lane| {
        let source = source_lane(lane as u32, operands[lane]);
        let is_source_active = lanes.unbounded_shr(source) & 1 != 0;
        if is_source_active { words[source as usize] } else { INDETERMINATE }
    })
}
