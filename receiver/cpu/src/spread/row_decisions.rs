//! Decisions on one part of a spread burst, and the decision-directed detectors of its level, phase and timing.
//!
//! ```text
//! y[i, r] = the despread symbol of interval i and row r, times the lock's correction at i
//! d[i, r] = the preamble's symbol, or else the point nearest to y[i, r]
//! e[i, r] = y[i, r] − d[i, r],   Δ[i, r] = d[i, r − 1] − d[i, r + 1],   with d = 0 outside the part
//! ```
//!
//! Σ e d* measures the errors of level and phase. Σ Re(e Δ*) is the Mueller-Müller timing detector, taken across rows:
//! each code is the one before it, a chip later (6.2.14), so a late burst leaks into the next row as it would on TDMA
//! into the next symbol.
//!
//! An impulse spoils all rows of its interval. Such an interval is weighted by noise / its MSE, and all others by 1.
//!
//! In: a frame's rows and a lock. Out: [`PartSums`], and each interval's weight. The twin is
//! `shared/row_decisions.wgsl`.

use fearless_simd::f32x16;
use fearless_simd::prelude::*;
use headwater_phy::params::spread::Part;
use headwater_phy::{CODES, Complex32, MAX_INTERVALS};

use super::detect::impulse_threshold;
use super::frame::BurstRows;
use super::row_lock::RowLock;
use crate::lanes::{LANES, Lanes, Planar, ramp, splat};
use crate::slicer::Slicer;

/// A residual is clipped to this on each axis, in grid units. Only an impulse lies so far beyond the outermost points.
const MAX_RESIDUAL: f32 = 2.0;

/// One sum for a [`Trend`](super::row_lock::Trend)'s value, and one for its slope.
#[derive(Clone, Copy, Default)]
pub struct TrendSums {
    pub value: f32,
    pub slope: f32,
}

/// The detectors' sums over one part, with each interval weighted. τ is the time since the frame's centre, in intervals.
#[derive(Clone, Copy, Default)]
pub struct PartSums {
    /// The number of symbols.
    pub count: f32,
    /// Σ |e|².
    pub error_energy: f32,
    /// Σ |e|², without the weights.
    pub unweighted_error_energy: f32,
    /// Σ |d|², and Σ |d|² τ².
    pub decision_energy: TrendSums,
    /// Σ Re(e d*), and Σ Re(e d*) τ.
    pub gain: TrendSums,
    /// Σ Im(e d*), and Σ Im(e d*) τ.
    pub phase: TrendSums,
    /// Σ Re(e Δ*), which is positive if the burst is late.
    pub timing: f32,
    /// Σ |Δ|².
    pub timing_energy: f32,
}

/// The sums of one or more intervals, as in [`PartSums`], with the lanes yet to be added up.
#[derive(Clone, Copy)]
struct LaneSums<S: Simd> {
    decision_energy: f32x16<S>,
    gain: f32x16<S>,
    phase: f32x16<S>,
    timing: f32x16<S>,
    timing_energy: f32x16<S>,
}

impl<S: Simd> LaneSums<S> {
    #[inline(always)]
    fn zero(simd: S) -> Self {
        let zero = splat(simd, 0.0);
        Self { decision_energy: zero, gain: zero, phase: zero, timing: zero, timing_energy: zero }
    }
}

/// One part of a burst, with what is known of each of its intervals.
pub struct PartReader<'a> {
    pub rows: BurstRows<'a>,
    pub part: Part,
    /// The preamble's symbols, laid out as the frame is.
    framed_preamble: &'a Planar,
    /// For each interval, the first row that holds data and not the preamble.
    pub first_data_rows: [usize; MAX_INTERVALS],
    /// For each interval, the factor that brings its symbols to grid units.
    corrections: [Complex32; MAX_INTERVALS],
    /// For each interval, 1, or less if an impulse hit it.
    pub weights: [f32; MAX_INTERVALS],
}

impl<'a> PartReader<'a> {
    /// `framed_preamble` is scratch. The reader needs a [lock](Self::set_lock) before it can read.
    #[inline(always)]
    pub fn new(rows: BurstRows<'a>, part: Part, framed_preamble: &'a mut Planar) -> Self {
        let intervals = rows.intervals();
        let preamble_left = rows.job.spec.format.preamble.get(part.rows_before * intervals..).unwrap_or_default();
        let mut first_data_rows = [part.rows.start; MAX_INTERVALS];
        for (interval, &fill_position) in rows.spread.framer.fill_positions[..intervals].iter().enumerate() {
            let interval_symbols = preamble_left.iter().skip(fill_position.into()).step_by(intervals);
            for &sent in interval_symbols.take(part.rows.len()) {
                framed_preamble.set(interval * CODES + first_data_rows[interval], sent);
                first_data_rows[interval] += 1;
            }
        }
        Self { rows, part, framed_preamble, first_data_rows, corrections: [Complex32::ZERO; _], weights: [1.0; _] }
    }

    #[inline(always)]
    pub fn set_lock<S: Simd>(&mut self, simd: S, lock: &RowLock) {
        let frame_start_intervals = (self.part.frame * self.rows.intervals()) as f32;
        for (vector, corrections) in self.corrections.chunks_exact_mut(LANES).enumerate() {
            let times = ramp(simd) + (frame_start_intervals + (vector * LANES) as f32);
            let lanes = lock.corrections(simd, times);
            for (lane, correction) in corrections.iter_mut().enumerate() {
                *correction = lanes.lane(lane);
            }
        }
    }

    #[inline(always)]
    fn frame_rows(&self) -> &Planar {
        &self.rows.frames[self.part.frame].rows
    }

    /// y from `row` on, without the leakage between the burst's own rows: `y[r] + leakage × (y[r + 1] − y[r − 1])`.
    #[inline(always)]
    pub fn without_leakage<S: Simd>(&self, simd: S, interval: usize, row: usize, leakage: f32) -> Lanes<S> {
        let frame_rows = self.frame_rows();
        let at = interval * CODES + row;
        let values = frame_rows.load(simd, at);
        let above = frame_rows.load(simd, at + 1).first(simd, self.part.rows.end - row - 1);
        let below_first = if row > self.part.rows.start { frame_rows.get(at - 1) } else { Complex32::ZERO };
        let below = Lanes::splat(simd, below_first).delayed(values);
        (values + (above - below).scale(splat(simd, leakage))) * Lanes::splat(simd, self.corrections[interval])
    }

    /// d and e from `row` on. Both are 0 past the part's end.
    #[inline(always)]
    fn decide<S: Simd>(&self, simd: S, slicer: Slicer, interval: usize, row: usize) -> (Lanes<S>, Lanes<S>) {
        let at = interval * CODES + row;
        let values = self.frame_rows().load(simd, at) * Lanes::splat(simd, self.corrections[interval]);
        let mut decisions = slicer.decide(simd, values);
        if row < self.first_data_rows[interval] {
            let sent = self.framed_preamble.load(simd, at);
            let is_preamble = ramp(simd).simd_lt((self.first_data_rows[interval] - row) as f32);
            decisions.re = is_preamble.select(sent.re, decisions.re);
            decisions.im = is_preamble.select(sent.im, decisions.im);
        }
        let rows_left = self.part.rows.end - row;
        (decisions.first(simd, rows_left), (values - decisions).first(simd, rows_left))
    }

    /// One interval's Σ |e|², and its other sums.
    #[inline(always)]
    fn measure_interval<S: Simd>(&self, simd: S, slicer: Slicer, interval: usize) -> (f32, LaneSums<S>) {
        let top_index = splat(simd, self.part.rows.len() as f32 - 1.0);
        let mut error_energy = splat(simd, 0.0);
        let mut sums = LaneSums::zero(simd);
        let mut last_decisions = Lanes::zero(simd);
        let mut last_errors = Lanes::zero(simd);
        for row in self.part.rows.clone().step_by(LANES) {
            let (decisions, errors) = self.decide(simd, slicer, interval, row);
            error_energy = errors.dot_add(errors, error_energy);
            sums.decision_energy = decisions.dot_add(decisions, sums.decision_energy);
            sums.gain = errors.dot_add(decisions, sums.gain);
            sums.phase += errors.im.mul_sub(decisions.re, errors.re * decisions.im);

            // Both timing sums are rearranged to need no later row: Σ Re(e Δ*) = Σ Re(e[r] d*[r − 1] − e[r − 1] d*[r]).
            let decisions_below = last_decisions.delayed(decisions);
            let errors_below = last_errors.delayed(errors);
            sums.timing =
                errors.dot_add(decisions_below, sums.timing) - errors_below.dot_add(decisions, splat(simd, 0.0));
            // Σ |Δ|² = Σ Re((neighbours × d[r] − 2 d[r − 2]) d*[r]). The lowest and the highest row have one neighbour.
            let indices = ramp(simd) + (row - self.part.rows.start) as f32;
            let neighbours = indices.min(1.0) + (top_index - indices).min(1.0);
            let two_below = last_decisions.slide::<{ LANES - 2 }>(decisions);
            let differences = decisions.scale(neighbours) - two_below.scale(splat(simd, 2.0));
            sums.timing_energy = differences.dot_add(decisions, sums.timing_energy);

            last_decisions = decisions;
            last_errors = errors;
        }
        (error_energy.reduce_sum(), sums)
    }

    /// Decides the part, sets its intervals' weights, and returns its sums. `noise` is the MSE that is expected.
    #[inline(always)]
    pub fn measure<S: Simd>(&mut self, simd: S, noise: f32) -> PartSums {
        let slicer = Slicer::new(&self.rows.job.spec.format.constellation);
        let intervals = self.rows.intervals();
        let count = self.part.rows.len() as f32;
        let impulse_energy = noise * impulse_threshold(count);
        let mut sums = PartSums::default();
        let mut values = LaneSums::zero(simd);
        // The sums that are weighted by τ. Timing has none.
        let mut slopes = LaneSums::zero(simd);
        for interval in 0..intervals {
            let (error_energy, interval_sums) = self.measure_interval(simd, slicer, interval);
            let weight = if error_energy > impulse_energy { noise * count / error_energy } else { 1.0 };
            self.weights[interval] = weight;
            sums.count += weight * count;
            sums.error_energy += weight * error_energy;
            sums.unweighted_error_energy += error_energy;

            values.decision_energy = interval_sums.decision_energy.mul_add(weight, values.decision_energy);
            values.gain = interval_sums.gain.mul_add(weight, values.gain);
            values.phase = interval_sums.phase.mul_add(weight, values.phase);
            values.timing = interval_sums.timing.mul_add(weight, values.timing);
            values.timing_energy = interval_sums.timing_energy.mul_add(weight, values.timing_energy);
            let elapsed = interval as f32 - 0.5 * (intervals as f32 - 1.0);
            let slope_energy = interval_sums.decision_energy * (elapsed * elapsed);
            slopes.decision_energy = slope_energy.mul_add(weight, slopes.decision_energy);
            slopes.gain = (interval_sums.gain * elapsed).mul_add(weight, slopes.gain);
            slopes.phase = (interval_sums.phase * elapsed).mul_add(weight, slopes.phase);
        }
        PartSums {
            decision_energy: add_lanes(values.decision_energy, slopes.decision_energy),
            gain: add_lanes(values.gain, slopes.gain),
            phase: add_lanes(values.phase, slopes.phase),
            timing: values.timing.reduce_sum(),
            timing_energy: values.timing_energy.reduce_sum(),
            ..sums
        }
    }

    /// Adds e to the part's rows of its frame's `residual`, at the level and phase that it has in the frame.
    #[inline(always)]
    pub fn add_residual<S: Simd>(&self, simd: S, residual: &mut Planar) {
        let slicer = Slicer::new(&self.rows.job.spec.format.constellation);
        for interval in 0..self.rows.intervals() {
            let from_grid_units = Lanes::splat(simd, self.corrections[interval].inv());
            for row in self.part.rows.clone().step_by(LANES) {
                let (_, errors) = self.decide(simd, slicer, interval, row);
                let clipped = Lanes {
                    re: errors.re.max(-MAX_RESIDUAL).min(MAX_RESIDUAL),
                    im: errors.im.max(-MAX_RESIDUAL).min(MAX_RESIDUAL),
                };
                let at = interval * CODES + row;
                residual.store(at, clipped.mul_add(from_grid_units, residual.load(simd, at)));
            }
        }
    }
}

#[inline(always)]
fn add_lanes<S: Simd>(value: f32x16<S>, slope: f32x16<S>) -> TrendSums {
    TrendSums { value: value.reduce_sum(), slope: slope.reduce_sum() }
}
