//! What decoding a line leaves besides its labels. Both structs are laid out as the shader has them.

use bytemuck::{Pod, Zeroable};

use crate::Complex32;
use crate::params::tuning::{STREAM_BLOCK, STREAM_STATES, STREAM_TAPS};

/// What one job of a line leaves for the next.
#[derive(Clone, Copy, Debug, PartialEq, Pod, Zeroable)]
#[repr(C)]
pub struct StreamState {
    /// The equalizer's taps, half a symbol apart, with the earliest input first.
    pub taps: [Complex32; STREAM_TAPS],
    /// The last block's equalized symbols, which are decided once the next block is in.
    pub held: [Complex32; STREAM_BLOCK],
    /// For each trellis step of that block, two bits for each state: the branch that survived.
    pub choices: [u32; STREAM_BLOCK],
    /// Each state's path metric.
    pub metrics: [u32; STREAM_STATES],
    /// The fraction by which a symbol is longer than nominal.
    pub drift: f32,
    /// How many symbols later than nominal the job ended.
    pub shift: f32,
}

/// Means over one block.
#[derive(Clone, Copy, Debug, Default, PartialEq, Pod, Zeroable)]
#[repr(C)]
pub struct BlockMeasure {
    /// The MSE of the symbols against the Viterbi decoder's best path, in grid units.
    pub error: f32,
    /// The power in the line's passband. A full-scale tone has 1.
    pub power: f32,
}
