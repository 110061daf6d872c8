//! The line's trellis code (5.5): the eight-state, nonlinear convolutional code of ITU-T V.32.
//!
//! The encoder takes two data bits, Y1 and Y2, and adds a redundant bit Y0. The three choose one of the constellation's
//! eight subsets. With the state's bits named s2 s1 s0:
//!
//! ```text
//! Y0  = s0
//! s2' = Y0
//! s1' = s2 ⊕ Y1 ⊕ Y2 ⊕ Y0 (s1 ⊕ Y2)
//! s0' = s1 ⊕ Y2 ⊕ Y0 Y1
//! ```
//!
//! This file also makes the tables from which the backends' Viterbi decoders work.

use std::sync::{Arc, OnceLock};

use headwater_phy::Complex32;
use headwater_phy::stream::{BRANCHES, StreamCode};

use super::constellation::Constellation;

const STATES: u8 = 8;
/// The values that Y1 Y2 can take, which is also the number of branches into each state.
const INPUTS: u8 = 4;
const SUBSETS: usize = 8;
/// With no code, a block with a larger MSE than this is unreliable. Noise alone leaves 0.67.
const UNCODED_MAX_BLOCK_MSE: f32 = 0.35;
/// With the code, a block is unreliable above this many times the MSE that gives a bit error rate of 1e-7. Noise alone
/// leaves about three times that MSE.
const CODED_MAX_BLOCK_MSE_RATIO: f32 = 2.2;

/// The encoder's state after the input Y1 Y2.
pub fn next_state(state: u8, input: u8) -> u8 {
    let [y1, y2] = [1, 0].map(|bit| input >> bit & 1);
    let [s2, s1, y0] = [2, 1, 0].map(|bit| state >> bit & 1);
    let next_s1 = s2 ^ y1 ^ y2 ^ (y0 & (s1 ^ y2));
    let next_s0 = s1 ^ y2 ^ (y0 & y1);
    y0 << 2 | next_s1 << 1 | next_s0
}

/// The points of the subset Y0 Y1 Y2, which the encoder sends from `state` for `input`. `points` are in label order.
fn subset_points(points: &[Complex32], state: u8, input: u8) -> &[Complex32] {
    let y0 = state & 1;
    let subset = usize::from(y0 << 2 | input);
    let subset_size = points.len() / SUBSETS;
    &points[subset * subset_size..][..subset_size]
}

/// The decoder's tables for a constellation. They are made once, and all lines share them.
pub(super) fn decoder_tables(constellation: Constellation) -> Arc<StreamCode> {
    static TABLES: [OnceLock<Arc<StreamCode>>; Constellation::ALL.len()] = [const { OnceLock::new() }; _];
    TABLES[constellation as usize].get_or_init(|| Arc::new(make_decoder_tables(constellation))).clone()
}

fn make_decoder_tables(constellation: Constellation) -> StreamCode {
    let points = constellation.points();
    let mut origin_states = [0; BRANCHES];
    let mut branch_points = [Complex32::ZERO; BRANCHES];
    let mut branches_into = [0; STATES as usize];
    for state in 0..STATES {
        for input in 0..INPUTS {
            let next = usize::from(next_state(state, input));
            let branch = usize::from(STATES) * branches_into[next] + next;
            origin_states[branch] = state.into();
            branch_points[branch] = subset_points(&points, state, input)[0];
            branches_into[next] += 1;
        }
    }
    StreamCode {
        side: constellation.side() as u32,
        repeats: constellation.repeats() as u32,
        max_block_mse: max_block_mse(constellation),
        spacing: subset_spacing(constellation),
        origins: origin_states,
        points: branch_points,
        labels: data_bits_by_position(constellation, &points),
    }
}

fn max_block_mse(constellation: Constellation) -> f32 {
    match constellation {
        Constellation::Cap256Uncoded => UNCODED_MAX_BLOCK_MSE,
        _ => CODED_MAX_BLOCK_MSE_RATIO * 10f32.powf(constellation.max_mse_db() / 10.0),
    }
}

/// The step from a point to the nearest one of the same subset. With no code, every branch holds every point, which
/// makes the Viterbi decoder a plain slicer.
fn subset_spacing(constellation: Constellation) -> Complex32 {
    match constellation {
        Constellation::Cap256Uncoded => Complex32::new(2.0, 0.0),
        _ if constellation.is_checkerboard() => Complex32::new(8.0, 0.0),
        _ => Complex32::new(4.0, 4.0),
    }
}

/// Each point's label without the redundant bit, at the index column × side + row.
fn data_bits_by_position(constellation: Constellation, points: &[Complex32]) -> [u8; 256] {
    let side = constellation.side();
    let index_of = |level: f32| (level + side as f32) as usize / 2;
    let data_mask = (1 << constellation.bits()) - 1;
    let mut data_bits = [0; _];
    for (label, point) in points.iter().enumerate() {
        data_bits[index_of(point.re) * side + index_of(point.im)] = (label & data_mask) as u8;
    }
    data_bits
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The least squared distance between two subsets, on the grid that repeats with `period`.
    fn subset_distance(subset_a: &[Complex32], subset_b: &[Complex32], period: f32) -> f32 {
        let wrapped = |level: f32| level - period * (level / period).round();
        let differences = subset_b.iter().map(|point| subset_a[0] - point);
        let distances = differences.map(|step| wrapped(step.re).powi(2) + wrapped(step.im).powi(2));
        distances.fold(f32::MAX, f32::min)
    }

    /// The least squared distance between two paths that diverge and merge again.
    fn free_distance(constellation: Constellation) -> f32 {
        let points = constellation.points();
        let period = 2.0 * constellation.side() as f32;
        let branches = || (0..STATES).flat_map(|state| (0..INPUTS).map(move |input| (state, input)));
        // The least distance so far between two paths that have diverged, by the states that they are in.
        let mut diverged = [[f32::MAX; STATES as usize]; STATES as usize];
        let mut merged = f32::MAX;
        for _round in 0..6 {
            for (state_a, input_a) in branches() {
                for (state_b, input_b) in branches() {
                    let diverges_here = state_a == state_b && input_a != input_b;
                    let so_far = if diverges_here { 0.0 } else { diverged[usize::from(state_a)][usize::from(state_b)] };
                    let subset_a = subset_points(&points, state_a, input_a);
                    let subset_b = subset_points(&points, state_b, input_b);
                    let distance = so_far + subset_distance(subset_a, subset_b, period);
                    let next_a = usize::from(next_state(state_a, input_a));
                    let next_b = usize::from(next_state(state_b, input_b));
                    let least = if next_a == next_b { &mut merged } else { &mut diverged[next_a][next_b] };
                    *least = least.min(distance);
                }
            }
        }
        merged
    }

    #[test]
    fn the_code_has_five_times_the_grids_squared_distance() {
        for constellation in Constellation::ALL.into_iter().filter(|&each| each != Constellation::Cap256Uncoded) {
            assert_eq!(constellation.points().len(), 2 << constellation.bits());
            assert_eq!(free_distance(constellation), if constellation.is_checkerboard() { 40.0 } else { 20.0 });
        }
    }
}
