//! A line's trellis code and constellation, as its Viterbi decoder needs them.

use bytemuck::{Pod, Zeroable};

use crate::Complex32;
use crate::params::tuning::{STREAM_BLOCK, STREAM_STATES};

/// The branches in one step of the trellis: four into each state.
pub const BRANCHES: usize = 4 * STREAM_STATES;

/// A trellis code on the grid of odd integers.
///
/// A Tomlinson precoder's modulo makes the constellation repeat without end, so each branch's subset is a whole square
/// lattice. The nth branch into state s has the index n × [`STREAM_STATES`] + s.
#[derive(Clone, Copy, Debug, PartialEq, Pod, Zeroable)]
#[repr(C)]
pub struct StreamCode {
    /// The levels on each axis before the grid repeats: 4, 8 or 16.
    pub side: u32,
    /// How many times each symbol is sent: 1, 2 or 3.
    pub repeats: u32,
    /// A block with this MSE or more does not update the timing or the taps.
    pub max_block_mse: f32,
    /// The points of one branch lie this far apart in grid units, and as far at right angles.
    pub spacing: Complex32,
    /// The state that each branch leaves.
    pub origins: [u32; BRANCHES],
    /// One point of each branch, in grid units.
    pub points: [Complex32; BRANCHES],
    /// The data bits of each cell, as in [`Constellation::labels`](crate::Constellation::labels).
    pub labels: [u8; 256],
}

impl StreamCode {
    /// The number of labels that one block of symbols gives, which is one for each step of the trellis.
    pub fn block_labels(&self) -> usize {
        STREAM_BLOCK / self.repeats as usize
    }

    pub(super) fn is_legal(&self) -> bool {
        [4, 8, 16].contains(&self.side)
            && (1..=3).contains(&self.repeats)
            && self.origins.iter().all(|&state| (state as usize) < STREAM_STATES)
    }
}
