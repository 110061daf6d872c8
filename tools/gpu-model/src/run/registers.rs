//! A workgroup's registers, and the instructions that touch nothing else.

use super::clock::Cycle;
use crate::code::{Indexed, Move, Register, Step};
use crate::costs::WARP_LANES;
use crate::kernel::Kernel;
use crate::lanes::{Active, Mask, Warp, each_lane, lanes_where, update_lanes};

pub struct Registers {
    /// By register, then by warp.
    words: Vec<Warp>,
    warps: usize,
    /// When each register's value is ready. A move takes no time, and hands this on.
    pub ready: Vec<Cycle>,
}

impl Registers {
    pub fn new(count: usize, warps: usize) -> Self {
        Self { words: vec![[0; WARP_LANES]; count * warps], warps, ready: vec![0; count] }
    }

    #[inline]
    pub fn get(&self, register: Register, warp: usize) -> &Warp {
        &self.words[register * self.warps + warp]
    }

    #[inline]
    pub fn get_mut(&mut self, register: Register, warp: usize) -> &mut Warp {
        &mut self.words[register * self.warps + warp]
    }

    /// Sets each lane's word from its index in the workgroup.
    pub fn fill(&mut self, register: Register, word: impl Fn(u32) -> u32) {
        for warp in 0..self.warps {
            *self.get_mut(register, warp) = std::array::from_fn(|lane| word((warp * WARP_LANES + lane) as u32));
        }
    }

    #[inline]
    pub fn all_ready(&self, registers: impl IntoIterator<Item = Register>) -> Cycle {
        registers.into_iter().fold(0, |latest, register| latest.max(self.ready[register]))
    }

    #[inline]
    pub fn lanes_where(&self, register: Register, among: Mask, test: impl Fn(u32) -> bool) -> Mask {
        among.filter(|warp, _| lanes_where(self.get(register, warp), &test))
    }

    #[inline]
    pub fn evaluate(&self, kernel: Kernel, [a, b, c]: [Register; 3], warp: usize) -> Warp {
        kernel([self.get(a, warp), self.get(b, warp), self.get(c, warp)])
    }

    #[inline]
    pub fn step(&mut self, step: &Step, active: &Active) {
        for (warp, _) in active.warps() {
            *self.get_mut(step.output, warp) = self.evaluate(step.kernel, step.inputs, warp);
        }
    }

    pub fn copy(&mut self, moves: &[Move], active: &Active) {
        for &Move { to, from } in moves {
            for (warp, _) in active.warps() {
                *self.get_mut(to, warp) = *self.get(from, warp);
            }
            self.ready[to] = self.ready[from];
        }
    }

    pub fn assign(&mut self, moves: &[Move], active: &Active) {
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
    pub fn extract(&mut self, indexed: &Indexed, active: &Active) {
        self.gather(indexed, active);
        for &register in &indexed.part {
            self.ready[register] = self.ready[indexed.dynamic_offset];
        }
    }

    pub fn gather(&mut self, indexed: &Indexed, active: &Active) {
        self.move_indexed(indexed, active, |part, whole| Move { to: part, from: whole });
    }

    pub fn scatter(&mut self, indexed: &Indexed, active: &Active) {
        self.move_indexed(indexed, active, |part, whole| Move { to: whole, from: part });
    }

    /// `direct` makes a move of a register of the part and one of the whole. Times follow the first active lane.
    fn move_indexed(&mut self, indexed: &Indexed, active: &Active, direct: impl Fn(Register, Register) -> Move) {
        let moves_at = |offset: u32| {
            let whole = &indexed.whole[indexed.fixed_offset + offset as usize..];
            indexed.part.iter().zip(whole).map(|(&part, &whole)| direct(part, whole))
        };
        for (warp, mut lanes) in active.warps() {
            let offsets = *self.get(indexed.dynamic_offset, warp);
            // Most often the lanes agree, and move together.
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
