//! Soft-decision Viterbi decoding of a precoded line's eight-state trellis code, with a lane for each branch.
//!
//! ```text
//! metric[n + 1][state] = min over the four branches into it of (metric[n][origin] + Σ |wrap((y − point) / spacing)|²)
//! wrap(z) = z − round(z), on each axis
//! ```
//!
//! Behind a Tomlinson precoder, a branch's points are a whole lattice: its `point` plus any complex integer times the
//! code's `spacing`. The sum is over the repeats of a step's symbol. Each block is traced back twice: at once, for the
//! tentative decisions that the equalizer adapts by, and a block later, for its labels.
//!
//! In: a block of equalized symbols y. Out: the best path through it, and the labels of the block before. The twin is
//! `shared/line_viterbi.wgsl`.

use fearless_simd::prelude::*;
use fearless_simd::{f32x16, i32x16, u8x32, u32x8, u32x16};
use headwater_phy::Complex32;
use headwater_phy::params::tuning::{STREAM_BLOCK, STREAM_METRIC_SCALE, STREAM_STATES};
use headwater_phy::stream::{StreamCode, StreamState};

use crate::lanes::{LANES, Lanes, Planar, splat};

/// A *choice* names one of the four branches into a state. A metric's lowest bits hold its choice, so the least of
/// several metrics tells which it was.
const CHOICE_BITS: u32 = 2;
const CHOICE_MASK: u32 = (1 << CHOICE_BITS) - 1;

#[inline(always)]
fn wrap<S: Simd>(values: Lanes<S>) -> Lanes<S> {
    Lanes { re: values.re - values.re.round_ties_even(), im: values.im - values.im.round_ties_even() }
}

/// The errors of `values` from the nearest points of the square lattice that `spacing` spans.
#[inline(always)]
pub fn lattice_errors<S: Simd>(simd: S, spacing: Complex32, values: Lanes<S>) -> Lanes<S> {
    wrap(values * Lanes::splat(simd, spacing.inv())) * Lanes::splat(simd, spacing)
}

/// Extends the paths by a block of `symbols`, and traces the best one back through it and through the block before.
///
/// Each symbol's entry of `points` gets the point of its branch. So does each step's first entry of `held_points`, for
/// the block before.
#[inline(always)]
pub fn decode_block<S: Simd>(
    simd: S,
    code: &StreamCode,
    line_state: &mut StreamState,
    symbols: &Planar,
    points: &mut Planar,
    held_points: &mut [Complex32; STREAM_BLOCK],
) {
    let repeats = code.repeats as usize;
    let held_choices = line_state.choices;
    // Until the trace back, `points` holds the symbols in units of the code's spacing.
    let scale = Lanes::splat(simd, code.spacing.inv());
    for at in (0..STREAM_BLOCK).step_by(LANES) {
        points.store(at, symbols.load(simd, at) * scale);
    }
    let mut path_state = add_compare_select(simd, code, line_state, points);

    let mut step_back = |choices: u32| {
        let choice = choices >> (CHOICE_BITS as usize * path_state) & CHOICE_MASK;
        let branch = choice as usize * STREAM_STATES + path_state;
        // The remainder changes nothing, but spares a bounds check.
        path_state = code.origins[branch] as usize % STREAM_STATES;
        code.points[branch]
    };
    for step in (0..STREAM_BLOCK / repeats).rev() {
        let point = step_back(line_state.choices[step]);
        for at in step * repeats..(step + 1) * repeats {
            points.set(at, point);
        }
    }
    for step in (0..STREAM_BLOCK / repeats).rev() {
        held_points[step * repeats] = step_back(held_choices[step]);
    }
}

/// Updates the line's metrics and choices by `symbols` in units of the code's spacing. Returns the best trellis state.
#[inline(always)]
fn add_compare_select<S: Simd>(simd: S, code: &StreamCode, line_state: &mut StreamState, symbols: &Planar) -> usize {
    // The low vectors hold choices 0 and 1 into each state, and the high ones choices 2 and 3.
    let scale = Lanes::splat(simd, code.spacing.inv());
    let low_points = Lanes::from_interleaved(simd, &code.points) * scale;
    let high_points = Lanes::from_interleaved(simd, &code.points[LANES..]) * scale;
    let low_choices = u32x16::from_fn(simd, |lane| (lane / STREAM_STATES) as u32);
    let high_choices = low_choices + 2;
    // For each choice, the byte shuffle that fetches the origins' metrics. That of state s is bytes 4s to 4s + 3.
    let mut shuffles = [u8x32::splat(simd, 0); 4];
    for (shuffle, origins) in shuffles.iter_mut().zip(code.origins.chunks_exact(STREAM_STATES)) {
        *shuffle = (u32x8::from_slice(simd, origins) * 0x0404_0404 + 0x0302_0100).bitcast();
    }
    // Multiplying by these shifts each state's choice to its own bits of one word.
    let choice_shifts = u32x8::from_fn(simd, |lane| 1 << (CHOICE_BITS as usize * lane));

    let repeats = code.repeats as usize;
    let mut metrics = u32x8::from_slice(simd, &line_state.metrics);
    for (step, choices) in line_state.choices[..STREAM_BLOCK / repeats].iter_mut().enumerate() {
        let mut low_distances = splat(simd, 0.0);
        let mut high_distances = splat(simd, 0.0);
        for at in step * repeats..(step + 1) * repeats {
            let symbol = Lanes::splat(simd, symbols.get(at));
            low_distances += wrap(symbol - low_points).norm_sqr();
            high_distances += wrap(symbol - high_points).norm_sqr();
        }
        let (first, second) = branch_metrics(low_distances, low_choices).split();
        let (third, fourth) = branch_metrics(high_distances, high_choices).split();
        let low_best = (metrics.swizzle_dyn(shuffles[0]) + first).min(metrics.swizzle_dyn(shuffles[1]) + second);
        let high_best = (metrics.swizzle_dyn(shuffles[2]) + third).min(metrics.swizzle_dyn(shuffles[3]) + fourth);
        let best = low_best.min(high_best);
        *choices = ((best & CHOICE_MASK) * choice_shifts).reduce_sum();
        metrics = best & !CHOICE_MASK;
    }
    // Only their differences matter, and this keeps the metrics from overflowing.
    (metrics - metrics.reduce_min()).store_slice(&mut line_state.metrics);
    line_state.metrics.iter().position(|&metric| metric == 0).unwrap_or(0)
}

#[inline(always)]
fn branch_metrics<S: Simd>(squared_distances: f32x16<S>, choices: u32x16<S>) -> u32x16<S> {
    let metrics: u32x16<S> = (squared_distances * STREAM_METRIC_SCALE).to_int::<i32x16<S>>().bitcast();
    metrics << CHOICE_BITS | choices
}

/// Writes a label for each step of a block: that of the point nearest to its first symbol, on the branch in `points`.
#[inline(always)]
pub fn write_labels<S: Simd>(
    simd: S,
    code: &StreamCode,
    symbols: &[Complex32],
    points: &[Complex32],
    labels: &mut [u8],
) {
    // The side is a power of two, so masking with this undoes the precoder's modulo.
    let last_index = code.side as i32 - 1;
    let mut cells = [0; STREAM_BLOCK];
    for at in (0..STREAM_BLOCK).step_by(LANES) {
        let values = Lanes::from_interleaved(simd, &symbols[at..]);
        let decisions =
            values - lattice_errors(simd, code.spacing, values - Lanes::from_interleaved(simd, &points[at..]));
        let columns = ((decisions.re + last_index as f32) * 0.5).round_ties_even().to_int::<i32x16<S>>() & last_index;
        let rows = ((decisions.im + last_index as f32) * 0.5).round_ties_even().to_int::<i32x16<S>>() & last_index;
        (columns * code.side as i32 + rows).store_slice(&mut cells[at..at + LANES]);
    }
    for (label, &cell) in labels.iter_mut().zip(cells.iter().step_by(code.repeats as usize)) {
        *label = code.labels[usize::from(cell as u8)];
    }
}

#[cfg(test)]
mod tests {
    use bytemuck::Zeroable;
    use fearless_simd::dispatch;
    use rand::{Rng, SeedableRng};
    use rand_xoshiro::Xoshiro256PlusPlus;

    use super::*;
    use crate::instruction_set::InstructionSet;
    use crate::tests::{on_every_set, random_point};

    const SIDE: usize = 4;

    /// A systematic feedback code on 16 points, each of which is labelled by its cell.
    fn code(repeats: u32) -> StreamCode {
        let mut code =
            StreamCode { side: SIDE as u32, repeats, spacing: Complex32::new(4.0, 4.0), ..Zeroable::zeroed() };
        code.labels = std::array::from_fn(|cell| cell as u8);
        for state in 0..STREAM_STATES {
            for choice in 0..4 {
                let parity = state >> 2;
                let branch = choice * STREAM_STATES + state;
                code.origins[branch] = ((state & 3 ^ choice) << 1 | parity) as u32;
                // Set partitioning, with the parity as the first split.
                let column = (choice & 2) + (parity ^ choice & 1);
                let row = choice & 1;
                code.points[branch] = Complex32::new(2.0 * column as f32 - 3.0, 2.0 * row as f32 - 3.0);
            }
        }
        code
    }

    /// The points of a random path from state 0, anywhere on the precoder's lattice, and their labels.
    fn random_path(random: &mut impl Rng, code: &StreamCode, steps: usize) -> Vec<(Complex32, u8)> {
        let index = |level: f32| ((level + 3.0) / 2.0).rem_euclid(SIDE as f32) as u8;
        let mut state = 0;
        let mut path = Vec::new();
        for _ in 0..steps {
            let branches = Vec::from_iter((0..code.origins.len()).filter(|&branch| code.origins[branch] == state));
            let branch = branches[random.random_range(0..branches.len())];
            state = (branch % STREAM_STATES) as u32;
            let periods = Complex32::new(random.random_range(-3..3) as f32, random.random_range(-3..3) as f32);
            let point = code.points[branch] + code.spacing * periods;
            path.push((point, index(point.re) * SIDE as u8 + index(point.im)));
        }
        path
    }

    #[test]
    fn labels_come_a_block_late_through_noise_that_defeats_a_slicer() {
        const BLOCKS: usize = 4;
        on_every_set!(|simd, random| for repeats in 1..=3 {
            let code = code(repeats as u32);
            let steps = code.block_labels();
            let path = random_path(random, &code, BLOCKS * steps);
            let mut state = StreamState::zeroed();
            let mut symbols = Planar::zeroed(STREAM_BLOCK);
            let mut points = Planar::zeroed(STREAM_BLOCK);
            let mut decoded = vec![0; BLOCKS * steps];
            for (block_path, labels) in path.chunks(steps).zip(decoded.chunks_mut(steps)) {
                for at in 0..STREAM_BLOCK {
                    let (point, _) = block_path[at / repeats];
                    // Now and then, a symbol lies nearer to its neighbour than to its own point.
                    let offset = if at % 12 == 6 { 1.4 } else { 0.0 };
                    symbols.set(at, point + offset + random_point(random, 0.3));
                }
                let mut held_points = [Complex32::ZERO; STREAM_BLOCK];
                decode_block(simd, &code, &mut state, &symbols, &mut points, &mut held_points);
                write_labels(simd, &code, &state.held, &held_points, labels);
                state.held = std::array::from_fn(|at| symbols.get(at));
            }
            let sent = Vec::from_iter(path.iter().map(|&(_, label)| label));
            assert_eq!(decoded[steps..], sent[..(BLOCKS - 1) * steps], "{repeats} repeats");
        });
    }
}
