//! Deframe: follow a spread burst's carrier and level from frame to frame, and put its symbols back in order.

use std::ops::Range;

use fearless_simd::i32x16;
use fearless_simd::prelude::*;
use fearless_simd_macros::simd;
use headwater_phy::params::spread::Part;
use headwater_phy::params::tuning::*;
use headwater_phy::{CODES, Complex32, MAX_INTERVALS};

use super::detect::{Course, Found};
use super::{Rows, SpreadScratch, hit_limit};
use crate::lanes::{LANES, Lanes, Planar, ramp, splat};
use crate::slicer::Slicer;
use crate::tracker::{Covariance, Innovation};

/// What following a burst showed. Errors are mean squares in grid units.
#[derive(Clone, Copy, Debug, Default)]
pub struct Followed {
    /// In chips.
    pub time: f32,
    /// Radians a chip.
    pub omega: f32,
    pub gain: f32,
    /// Without and with the intervals that impulses hit.
    pub noise: f32,
    pub error: f32,
}

/// Sums over a part, of decisions d and errors e. All but `all_error` are weighted by interval.
#[derive(Clone, Copy, Default)]
struct BlockSums {
    count: f32,
    error: f32,
    all_error: f32,
    /// Each pair is a sum, then the same weighted by the time since the frame's centre; for |d|², by its square.
    energy: (f32, f32),
    /// The real and imaginary parts of e × conj(d).
    gain: (f32, f32),
    phase: (f32, f32),
    /// The error along the difference of the two neighbouring rows, and that difference's energy.
    timing: (f32, f32),
}

/// One part, with what each of its intervals needs.
struct Piece<'a> {
    rows: Rows<'a>,
    part: Part,
    /// The first row of data.
    data: [usize; MAX_INTERVALS],
    factors: [Complex32; MAX_INTERVALS],
    /// 1, or less if an impulse hit it.
    weights: [f32; MAX_INTERVALS],
    /// The share of each symbol that the burst's lateness puts into the row above, and takes from the row below.
    leak: f32,
}

impl<'a> Piece<'a> {
    /// Lays the part's share of the preamble out in `known`, as the frame is.
    #[inline(always)]
    fn new(rows: Rows<'a>, part: Part, known: &mut Planar) -> Self {
        let intervals = rows.intervals();
        let preamble = rows.job.spec.format.preamble.get(part.rows_before * intervals..).unwrap_or_default();
        let mut data = [part.rows.start; MAX_INTERVALS];
        for (interval, &turn) in rows.spread.framer.turns[..intervals].iter().enumerate() {
            for &sent in preamble.iter().skip(turn.into()).step_by(intervals).take(part.rows.len()) {
                known.set(interval * CODES + data[interval], sent);
                data[interval] += 1;
            }
        }
        Self { rows, part, data, factors: [Complex32::ZERO; _], weights: [1.0; _], leak: 0.0 }
    }

    #[inline(always)]
    fn steer<S: Simd>(&mut self, simd: S, course: &Course) {
        let start = (self.part.frame * self.rows.intervals()) as f32;
        for (half, factors) in self.factors.chunks_exact_mut(LANES).enumerate() {
            let lanes = course.factors(simd, ramp(simd) + (start + (half * LANES) as f32));
            factors.iter_mut().enumerate().for_each(|(lane, factor)| *factor = lanes.lane(lane));
        }
    }

    #[inline(always)]
    fn symbols<S: Simd>(&self, simd: S, interval: usize, row: usize) -> Lanes<S> {
        self.rows.frames[self.part.frame].rows.load(simd, interval * CODES + row)
            * Lanes::splat(simd, self.factors[interval])
    }

    /// The same, without the leak from the burst's own rows.
    #[inline(always)]
    fn mended<S: Simd>(&self, simd: S, interval: usize, row: usize) -> Lanes<S> {
        let (values, at) = (&self.rows.frames[self.part.frame].rows, interval * CODES + row);
        let (own, above) = (values.load(simd, at), values.load(simd, at + 1).first(simd, self.part.rows.end - row - 1));
        let lowest = if row > self.part.rows.start { values.get(at - 1) } else { Complex32::ZERO };
        let below = Lanes::splat(simd, lowest).slide::<15>(own);
        (own + (above - below).scale(splat(simd, self.leak))) * Lanes::splat(simd, self.factors[interval])
    }

    /// The decisions from `row` on and their errors, both zero past the part's end.
    #[inline(always)]
    fn decide<S: Simd>(&self, simd: S, slicer: Slicer, known: &Planar, interval: usize, row: usize) -> [Lanes<S>; 2] {
        let values = self.symbols(simd, interval, row);
        let mut decided = slicer.decide(simd, values);
        if row < self.data[interval] {
            let (sent, early) =
                (known.load(simd, interval * CODES + row), ramp(simd).simd_lt((self.data[interval] - row) as f32));
            decided = Lanes { re: early.select(sent.re, decided.re), im: early.select(sent.im, decided.im) };
        }
        let left = self.part.rows.end - row;
        [decided.first(simd, left), (values - decided).first(simd, left)]
    }

    /// Each code is the one before it, a chip later. So a late burst leaks into the next row, as it would on TDMA into
    /// the next symbol.
    #[inline(always)]
    fn measure<S: Simd>(&mut self, simd: S, known: &Planar, noise: f32) -> BlockSums {
        let (slicer, intervals) = (Slicer::new(&self.rows.job.spec.format.constellation), self.rows.intervals());
        let (rows, count) = (self.part.rows.clone(), self.part.rows.len() as f32);
        let (mut sums, mut totals, limit) = (BlockSums::default(), [splat(simd, 0.0); 8], noise * hit_limit(count));
        for interval in 0..intervals {
            let [mut error, mut energy, mut gain, mut phase, mut timing, mut contrast] = [splat(simd, 0.0); 6];
            let [mut last_decided, mut last_errors] = [Lanes::zero(simd); 2];
            for row in rows.clone().step_by(LANES) {
                let [decided, errors] = self.decide(simd, slicer, known, interval, row);
                let below = last_decided.slide::<15>(decided);
                (error, energy) = (errors.dot_add(errors, error), decided.dot_add(decided, energy));
                gain = errors.dot_add(decided, gain);
                phase += errors.im.mul_sub(decided.re, errors.re * decided.im);
                timing =
                    errors.dot_add(below, timing) - last_errors.slide::<15>(errors).dot_add(decided, splat(simd, 0.0));
                // The part's lowest and highest rows have one neighbour each.
                let place = ramp(simd) + (row - rows.start) as f32;
                let neighbours = place.min(1.0) + (splat(simd, count - 1.0) - place).min(1.0);
                let apart = decided.scale(neighbours) - last_decided.slide::<14>(decided).scale(splat(simd, 2.0));
                contrast = apart.dot_add(decided, contrast);
                (last_decided, last_errors) = (decided, errors);
            }
            let error = error.reduce_sum();
            let weight = if error > limit { noise * count / error } else { 1.0 };
            self.weights[interval] = weight;
            (sums.count, sums.error, sums.all_error) =
                (sums.count + weight * count, sums.error + weight * error, sums.all_error + error);
            let since = interval as f32 - 0.5 * (intervals as f32 - 1.0);
            let terms = [energy, energy * (since * since), gain, gain * since, phase, phase * since, timing, contrast];
            for (total, term) in totals.iter_mut().zip(terms) {
                *total = term.mul_add(weight, *total);
            }
        }
        let mut pairs = [(0.0, 0.0); 4];
        for (pair, totals) in pairs.iter_mut().zip(totals.chunks_exact(2)) {
            *pair = (totals[0].reduce_sum(), totals[1].reduce_sum());
        }
        let [energy, gain, phase, timing] = pairs;
        BlockSums { energy, gain, phase, timing, ..sums }
    }

    /// Appends the part's data to the workspace from `at` on, and returns where it ends.
    #[inline(always)]
    fn unload<S: Simd>(&self, simd: S, mut at: usize, work: &mut SpreadScratch) -> usize {
        let (framer, intervals, Range { start, end }) =
            (&self.rows.spread.framer, self.rows.intervals(), self.part.rows.clone());
        let turns_apart = i32x16::from_fn(simd, |lane| (lane * intervals) as i32);
        for bottom in (start..end).step_by(framer.subframe_rows.into()) {
            let top = end.min(bottom + usize::from(framer.subframe_rows));
            for interval in 0..intervals {
                let mut row = bottom.max(self.data[interval]);
                while row < top {
                    work.symbols.store(at, self.mended(simd, interval, row));
                    splat(simd, self.weights[interval]).store_slice(&mut work.weights[at..at + LANES]);
                    if framer.trellis.is_some() {
                        let turn =
                            (self.part.rows_before + row - start) * intervals + usize::from(framer.turns[interval]);
                        let step = (turn - self.rows.job.spec.format.preamble.len()) as i32;
                        (turns_apart + step).store_slice(&mut work.steps[at..at + LANES]);
                    }
                    (at, row) = (at + LANES.min(top - row), row + LANES);
                }
            }
        }
        at
    }

    /// Writes the errors of the part's decisions to its rows of `residual`, at the frame's own level.
    #[inline(always)]
    fn leave_errors<S: Simd>(&self, simd: S, known: &Planar, residual: &mut Planar) {
        let slicer = Slicer::new(&self.rows.job.spec.format.constellation);
        for interval in 0..self.rows.intervals() {
            let undo = Lanes::splat(simd, self.factors[interval].inv());
            for row in self.part.rows.clone().step_by(LANES) {
                let ([_, errors], at) = (self.decide(simd, slicer, known, interval, row), interval * CODES + row);
                // Only an impulse takes a symbol this far beyond the outermost points.
                let errors = Lanes { re: errors.re.max(-2.0).min(2.0), im: errors.im.max(-2.0).min(2.0) };
                residual.store(at, errors.mul_add(undo, residual.load(simd, at)));
            }
        }
    }
}

/// The Kalman filters of the phase and the level.
struct Follower {
    course: Course,
    doubts: [Covariance; 2],
    noise: f32,
    /// How fast hum can change the level, in an interval.
    hum: f32,
}

impl Follower {
    fn advance_to(&mut self, time: f32) {
        let Self { course, doubts: [carrier, level], .. } = self;
        let gap = time - std::mem::replace(&mut course.time, time);
        course.phase.0 = (course.phase.0 + gap * course.phase.1) % std::f32::consts::TAU;
        course.level.0 += gap * course.level.1;
        carrier.advance(gap, PHASE_WALK * CODES as f32 * gap.signum());
        // Hum bends, so the level's slope is soon stale.
        let bent = (self.hum * self.hum).min((HUM_CURVATURE * self.hum * self.hum * gap).powi(2));
        (level.value, level.growth) = (level.value + 0.25 * bent * gap * gap, level.growth + bent);
        level.advance(gap, 0.0);
    }

    /// Fits the course to a part. Returns its sums, less the error that the fit explains.
    #[inline(always)]
    fn fit<S: Simd>(&mut self, simd: S, piece: &mut Piece<'_>, known: &Planar) -> BlockSums {
        let (start, before, mut sums) = (self.course, self.doubts, BlockSums::default());
        piece.steer(simd, &self.course);
        for _ in 0..FRAME_FIT_ITERATIONS {
            sums = piece.measure(simd, known, self.noise);
            let (seen, energy, mut explained) = (sums.error / sums.count, sums.energy, 0.0);
            let precision = 2.0 / seen.min(self.noise).max(1e-7);
            self.doubts = before;
            let lines =
                [(&mut self.course.phase, start.phase, sums.phase), (&mut self.course.level, start.level, sums.gain)];
            for ((line, start, error), doubt) in lines.into_iter().zip(&mut self.doubts) {
                let weighed = |error: f32, moved: f32, energy: f32| {
                    Innovation::least_squares(error + moved * energy, energy, precision)
                };
                let moved = doubt.correct(
                    weighed(error.0, line.0 - start.0, energy.0),
                    weighed(error.1, line.1 - start.1, energy.1),
                );
                let step = (
                    (start.0 + moved.value - line.0).clamp(-0.5, 0.5),
                    (start.1 + moved.growth - line.1).clamp(-0.03, 0.03),
                );
                explained +=
                    step.0 * (2.0 * error.0 - step.0 * energy.0) + step.1 * (2.0 * error.1 - step.1 * energy.1);
                *line = (line.0 + step.0, line.1 + step.1);
            }
            piece.steer(simd, &self.course);
            let explained = explained.clamp(0.0, 0.98 * sums.error);
            (sums.error, sums.all_error) = (sums.error - explained, sums.all_error - explained);
            let kept = self.noise * MIN_BLOCK as f32;
            self.noise = ((kept + sums.error) / (MIN_BLOCK as f32 + sums.count)).max(1e-7);
            // While all decisions are right, one step is exact.
            let sound = seen < MAX_UNCODED_MSE && explained < sums.error;
            if sound || explained < 5e-3 * sums.error + 4.0 * self.noise {
                break;
            }
        }
        sums
    }
}

/// Leaves the data in the workspace and, if there are `residuals` for the frames, adds the decisions' errors to them.
#[simd]
pub fn deframe<S: Simd>(
    simd: S,
    rows: Rows<'_>,
    found: Found,
    work: &mut SpreadScratch,
    residuals: &mut [Planar],
) -> Followed {
    let (intervals, hum) = (rows.intervals() as f32, rows.params.hum_slope() * CODES as f32);
    let doubts = [found.doubt, Covariance { growth: hum * hum, ..found.doubt }];
    let mut follower = Follower { course: found.course, doubts, noise: found.noise, hum };
    let (mut total, mut level, mut at) = (BlockSums::default(), 0.0, 0);
    work.grow_to(rows.job.spec.data_symbols as usize);
    for part in rows.parts() {
        follower.advance_to(part.frame as f32 * intervals + 0.5 * (intervals - 1.0));
        let mut piece = Piece::new(rows, part, &mut work.known);
        let sums = follower.fit(simd, &mut piece, &work.known);
        total.timing = (total.timing.0 + sums.timing.0, total.timing.1 + sums.timing.1);
        piece.leak = total.timing.0 / (total.timing.1.max(1.0) + follower.noise / TIME_PRIOR);
        at = piece.unload(simd, at, work);
        if let Some(residual) = residuals.get_mut(piece.part.frame) {
            piece.leave_errors(simd, &work.known, residual);
        }
        level += follower.course.level.0 * sums.count;
        (total.count, total.error, total.all_error) =
            (total.count + sums.count, total.error + sums.error, total.all_error + sums.all_error);
    }
    let leak = total.timing.0 / total.timing.1.max(1.0);
    let mended = (leak * total.timing.0).min(0.8 * total.error);
    Followed {
        time: leak / PULSE_SLOPE,
        omega: follower.course.phase.1 / CODES as f32,
        gain: (-level / total.count).exp(),
        noise: (total.error - mended) / total.count,
        error: (total.all_error - mended) / rows.job.spec.symbols() as f32,
    }
}
