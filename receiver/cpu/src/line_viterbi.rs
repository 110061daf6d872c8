//! Viterbi: the likeliest path of a line's trellis code, with a lane for each branch.

use fearless_simd::prelude::*;
use fearless_simd::{f32x16, i32x16, u8x32, u32x8, u32x16};
use headwater_phy::Complex32;
use headwater_phy::params::tuning::{STREAM_BLOCK, STREAM_METRIC_SCALE, STREAM_STATES};
use headwater_phy::stream::{StreamCode, StreamState};

use crate::lanes::{LANES, Lanes, Planar, splat};

#[inline(always)]
fn wrap<S: Simd>(values: Lanes<S>) -> Lanes<S> {
    Lanes { re: values.re - values.re.round_ties_even(), im: values.im - values.im.round_ties_even() }
}

/// What is left of `values` past the nearest point of the square lattice that `spacing` spans.
#[inline(always)]
pub fn residue<S: Simd>(simd: S, spacing: Complex32, values: Lanes<S>) -> Lanes<S> {
    wrap(values * Lanes::splat(simd, spacing.inv())) * Lanes::splat(simd, spacing)
}

#[inline(always)]
fn spread<S: Simd>(simd: S, values: &[Complex32]) -> Lanes<S> {
    let parts: &[f32] = bytemuck::must_cast_slice(&values[..LANES]);
    let (re, im) = f32x16::from_slice(simd, &parts[..LANES]).deinterleave(f32x16::from_slice(simd, &parts[LANES..]));
    Lanes { re, im }
}

/// Extends the paths by one block. Leaves a point of the best one's branch for each of its symbols in `points`, and
/// likewise for the block before, which is then settled, in `earlier_points`.
#[inline(always)]
pub fn decide<S: Simd>(
    simd: S,
    code: &StreamCode,
    state: &mut StreamState,
    symbols: &Planar,
    points: &mut Planar,
    earlier_points: &mut [Complex32; STREAM_BLOCK],
) {
    let (repeats, earlier_choices) = (code.repeats as usize, state.choices);
    let scale = Lanes::splat(simd, code.spacing.inv());
    for at in (0..STREAM_BLOCK).step_by(LANES) {
        points.store(at, symbols.load(simd, at) * scale);
    }
    let mut best = extend(simd, code, state, points);
    let mut step_back = |choices: u32| {
        let branch = (choices >> (2 * best) & 3) as usize * STREAM_STATES + best;
        best = code.origins[branch] as usize % STREAM_STATES;
        code.points[branch]
    };
    for step in (0..STREAM_BLOCK / repeats).rev() {
        let point = step_back(state.choices[step]);
        (step * repeats..(step + 1) * repeats).for_each(|at| points.set(at, point));
    }
    for step in (0..STREAM_BLOCK / repeats).rev() {
        earlier_points[step * repeats] = step_back(earlier_choices[step]);
    }
}

/// Adds, compares and selects, on symbols that are in units of the code's spacing. Returns the best state.
#[inline(always)]
fn extend<S: Simd>(simd: S, code: &StreamCode, state: &mut StreamState, symbols: &Planar) -> usize {
    let scale = Lanes::splat(simd, code.spacing.inv());
    let points = [spread(simd, &code.points) * scale, spread(simd, &code.points[LANES..]) * scale];
    let mut origins = [u8x32::splat(simd, 0); 4];
    for (origins, states) in origins.iter_mut().zip(code.origins.chunks_exact(STREAM_STATES)) {
        *origins = (u32x8::from_slice(simd, states) * 0x0404_0404 + 0x0302_0100).bitcast();
    }
    // A metric's two lowest bits name its branch, so that the least one tells which it was.
    let tags = u32x16::from_fn(simd, |lane| (lane / STREAM_STATES) as u32);
    let places = u32x8::from_fn(simd, |lane| 1 << (2 * lane));
    let (mut metrics, repeats) = (u32x8::from_slice(simd, &state.metrics), code.repeats as usize);
    for (step, choices) in state.choices[..STREAM_BLOCK / repeats].iter_mut().enumerate() {
        let mut distances = [splat(simd, 0.0); 2];
        for at in step * repeats..(step + 1) * repeats {
            let value = Lanes::splat(simd, symbols.get(at));
            distances =
                [distances[0] + wrap(value - points[0]).norm_sqr(), distances[1] + wrap(value - points[1]).norm_sqr()];
        }
        let low: u32x16<S> = (distances[0] * STREAM_METRIC_SCALE).to_int::<i32x16<S>>().bitcast();
        let high: u32x16<S> = (distances[1] * STREAM_METRIC_SCALE).to_int::<i32x16<S>>().bitcast();
        let ((first, second), (third, fourth)) = ((low << 2 | tags).split(), (high << 2 | (tags + 2)).split());
        let early = (metrics.swizzle_dyn(origins[0]) + first).min(metrics.swizzle_dyn(origins[1]) + second);
        let late = (metrics.swizzle_dyn(origins[2]) + third).min(metrics.swizzle_dyn(origins[3]) + fourth);
        let least = early.min(late);
        (*choices, metrics) = (((least & 3) * places).reduce_sum(), least & !3);
    }
    (metrics - metrics.reduce_min()).store_slice(&mut state.metrics);
    state.metrics.iter().position(|&metric| metric == 0).unwrap_or(0)
}

/// The labels of the points that lie nearest to `symbols`, each on the branch of its entry of `points`.
#[inline(always)]
pub fn label<S: Simd>(simd: S, code: &StreamCode, symbols: &[Complex32], points: &[Complex32], labels: &mut [u8]) {
    let (mut cells, last) = ([0; STREAM_BLOCK], code.side as i32 - 1);
    for at in (0..STREAM_BLOCK).step_by(LANES) {
        let values = spread(simd, &symbols[at..]);
        let decided = values - residue(simd, code.spacing, values - spread(simd, &points[at..]));
        let column = ((decided.re + last as f32) * 0.5).round_ties_even().to_int::<i32x16<S>>() & last;
        let row = ((decided.im + last as f32) * 0.5).round_ties_even().to_int::<i32x16<S>>() & last;
        (column * (last + 1) + row).store_slice(&mut cells[at..at + LANES]);
    }
    for (label, &cell) in labels.iter_mut().zip(cells.iter().step_by(code.repeats as usize)) {
        *label = code.labels[usize::from(cell as u8)];
    }
}
