//! A workgroup's registers, and the instructions that touch nothing else.

use super::clock::Cycle;
use crate::code::{IndexedMove, Move, Register, ScalarStep};
use crate::costs::WARP_LANES;
use crate::lanes::{ActiveLanes, LaneMask, WarpWords, each_lane, lanes_where, update_lanes};
use crate::scalar_op::ScalarOp;

pub struct RegisterFile {
    /// The contents, indexed by register and then by warp.
    words: Vec<WarpWords>,
    warps: usize,
    /// The cycle at which each register's value is ready. A move takes no time, so it copies this too.
    pub ready: Vec<Cycle>,
}

impl RegisterFile {
    pub fn new(count: usize, warps: usize) -> Self {
        Self { words: vec![[0; WARP_LANES]; count * warps], warps, ready: vec![0; count] }
    }

    #[inline]
    pub fn get(&self, register: Register, warp: usize) -> &WarpWords {
        &self.words[register * self.warps + warp]
    }

    #[inline]
    pub fn get_mut(&mut self, register: Register, warp: usize) -> &mut WarpWords {
        &mut self.words[register * self.warps + warp]
    }

    /// Sets each lane's word from its index in the workgroup.
    pub fn fill(&mut self, register: Register, word: impl Fn(u32) -> u32) {
        for warp in 0..self.warps {
            *self.get_mut(register, warp) = std::array::from_fn(|lane| word((warp * WARP_LANES + lane) as u32));
        }
    }

    /// The cycle by which all these registers are ready.
    #[inline]
    pub fn latest_ready(&self, registers: impl IntoIterator<Item = Register>) -> Cycle {
        registers.into_iter().fold(0, |latest, register| latest.max(self.ready[register]))
    }

    #[inline]
    pub fn lanes_where(&self, register: Register, among: LaneMask, test: impl Fn(u32) -> bool) -> LaneMask {
        among.filter(|warp, _| lanes_where(self.get(register, warp), &test))
    }

    #[inline]
    pub fn evaluate(&self, op: ScalarOp, [a, b, c]: [Register; 3], warp: usize) -> WarpWords {
        op([self.get(a, warp), self.get(b, warp), self.get(c, warp)])
    }

    #[inline]
    pub fn step(&mut self, step: &ScalarStep, active: &ActiveLanes) {
        for (warp, _) in active.warps() {
            *self.get_mut(step.output, warp) = self.evaluate(step.op, step.inputs, warp);
        }
    }

    pub fn copy(&mut self, moves: &[Move], active: &ActiveLanes) {
        for &Move { to, from } in moves {
            for (warp, _) in active.warps() {
                *self.get_mut(to, warp) = *self.get(from, warp);
            }
            self.ready[to] = self.ready[from];
        }
    }

    pub fn assign(&mut self, moves: &[Move], active: &ActiveLanes) {
        for &Move { to, from } in moves {
            for (warp, lanes) in active.warps() {
                let words = *self.get(from, warp);
                if lanes == u32::MAX {
                    *self.get_mut(to, warp) = words;
                } else {
                    update_lanes(self.get_mut(to, warp), lanes, |lane, _| words[lane]);
                }
            }
            self.ready[to] = self.ready[from];
        }
    }

    /// The instruction that made the offset waited for the whole value, so the part is ready when the offset is.
    pub fn extract(&mut self, indexed: &IndexedMove, active: &ActiveLanes) {
        self.gather(indexed, active);
        for &register in &indexed.part {
            self.ready[register] = self.ready[indexed.dynamic_offset];
        }
    }

    pub fn gather(&mut self, indexed: &IndexedMove, active: &ActiveLanes) {
        self.move_indexed(indexed, active, |part, whole| Move { to: part, from: whole });
    }

    pub fn scatter(&mut self, indexed: &IndexedMove, active: &ActiveLanes) {
        self.move_indexed(indexed, active, |part, whole| Move { to: whole, from: part });
    }

    /// `make_move` takes a register of the part and one of the whole, and chooses the direction. Each register has only
    /// one ready cycle, so that follows the first active lane.
    fn move_indexed(
        &mut self,
        indexed: &IndexedMove,
        active: &ActiveLanes,
        make_move: impl Fn(Register, Register) -> Move,
    ) {
        let moves_at = |offset: u32| {
            let whole = &indexed.whole[indexed.fixed_offset + offset as usize..];
            indexed.part.iter().zip(whole).map(|(&part, &whole)| make_move(part, whole))
        };
        for (warp, mut lanes) in active.warps() {
            let offsets = *self.get(indexed.dynamic_offset, warp);
            // Most often the lanes have the same offset, and move together. Any others then move one by one.
            let common = offsets[lanes.trailing_zeros() as usize];
            let agreeing = lanes & lanes_where(&offsets, |offset| offset == common);
            for Move { to, from } in moves_at(common) {
                let words = *self.get(from, warp);
                update_lanes(self.get_mut(to, warp), agreeing, |lane, _| words[lane]);
            }
            lanes &= !agreeing;
            for lane in each_lane(lanes) {
                for Move { to, from } in moves_at(offsets[lane]) {
                    self.get_mut(to, warp)[lane] = self.get(from, warp)[lane];
                }
            }
        }
        let (warp, lane) = active.first();
        for Move { to, from } in moves_at(self.get(indexed.dynamic_offset, warp)[lane]) {
            self.ready[to] = self.ready[from];
        }
    }
}
