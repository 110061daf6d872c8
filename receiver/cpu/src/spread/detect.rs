//! Detect: look for a spread burst's preamble on its rows, and take its carrier and level from it.
//!
//! The preamble runs along its rows, so it samples the whole frame, and an impulse spoils only a few of its symbols.

use fearless_simd::prelude::*;
use fearless_simd_macros::simd;
use headwater_phy::params::tuning::*;
use headwater_phy::{CODES, Complex32, MAX_INTERVALS};

use super::{Rows, SpreadScratch};
use crate::lanes::{LANES, Lanes, largest, load, ramp, splat};
use crate::tracker::Covariance;

/// The most intervals that a preamble can span.
const SPAN: usize = 3 * MAX_INTERVALS;

/// A sender's phase and logarithmic level, each as a value at `time` and its growth. Time is in intervals.
#[derive(Clone, Copy, Debug)]
pub struct Course {
    pub time: f32,
    pub phase: (f32, f32),
    pub level: (f32, f32),
}

#[derive(Clone, Copy, Debug)]
pub struct Found {
    pub course: Course,
    pub doubt: Covariance,
    /// Mean squared errors in grid units, without and with the symbols that impulses hit.
    pub noise: f32,
    pub error: f32,
}

impl Course {
    /// What turns the symbols at these times to grid units.
    #[inline(always)]
    pub fn factors<S: Simd>(&self, simd: S, times: fearless_simd::f32x16<S>) -> Lanes<S> {
        let (since, gain) = (times - self.time, (-self.level.0).exp());
        Lanes::phasors(simd, since.mul_add(-self.phase.1, -self.phase.0))
            .scale(since.mul_add(-gain * self.level.1, gain))
    }
}

/// Leaves each preamble symbol over what was sent, and its time, in the workspace.
#[inline(always)]
fn gather(rows: Rows<'_>, work: &mut SpreadScratch) {
    let (intervals, by_turn) = (rows.intervals(), rows.spread.framer.by_turn().map(usize::from));
    let places = rows.parts().flat_map(|part| part.rows.map(move |row| (part.frame, row)));
    for ((sent, (frame, row)), first) in
        rows.job.spec.format.preamble.chunks(intervals).zip(places).zip((0..).step_by(intervals))
    {
        for ((sent, interval), at) in sent.iter().zip(by_turn).zip(first..) {
            work.ratios.set(at, rows.frames[frame].rows.get(interval * CODES + row) / sent);
            work.times[at] = (frame * intervals + interval) as f32;
        }
    }
}

/// The course that best matches the phases alone, which no impulse can dominate, and how well from 0 to 1.
#[inline(always)]
fn search<S: Simd>(simd: S, count: usize, work: &SpreadScratch) -> (Course, f32) {
    let (mut sums, mut span) = ([Complex32::ZERO; SPAN], 1);
    let (mut roots, mut times) = (splat(simd, 0.0), 0.0);
    for at in (0..count).step_by(LANES) {
        let ratios = work.ratios.load(simd, at).first(simd, count - at);
        let sizes = ratios.norm_sqr().sqrt();
        let units = ratios.scale((sizes + 1e-20).recip());
        roots += sizes.sqrt();
        for (lane, &time) in work.times[at..count.min(at + LANES)].iter().enumerate() {
            sums[time as usize] += units.lane(lane);
            (span, times) = (span.max(time as usize + 1), times + time);
        }
    }
    let centre = times / count as f32;
    let omegas = (ramp(simd) - 7.0) * if span > 1 { (1.2 / span as f32).min(MAX_INTERVAL_OMEGA / 8.0) } else { 0.0 };
    let (step, mut total) = (Lanes::phasors(simd, -omegas), Lanes::zero(simd));
    for &sum in sums[..span].iter().rev() {
        total = total.mul_add(step, Lanes::splat(simd, sum));
    }
    let (lane, strength) = largest(total.norm_sqr());
    let phase = (total.lane(lane).arg() + omegas[lane] * centre, omegas[lane]);
    let level = (2.0 * (roots.reduce_sum() / count as f32).ln(), 0.0);
    (Course { time: centre, phase, level }, strength / (count * count) as f32)
}

/// One round of least squares, in which errors far above `noise` count for little. Errors are relative here.
#[inline(always)]
fn refine<S: Simd>(simd: S, mut course: Course, noise: f32, count: usize, work: &SpreadScratch) -> Found {
    let [mut weight, mut moment, mut gain, mut phase, mut slope, mut kept, mut all] = [splat(simd, 0.0); 7];
    for at in (0..count).step_by(LANES) {
        let times = load(simd, &work.times, at);
        let errors = work.ratios.load(simd, at) * course.factors(simd, times) - Lanes::splat(simd, Complex32::ONE);
        let errors = errors.first(simd, count - at);
        let (squares, since) = (errors.norm_sqr(), times - course.time);
        let share = (splat(simd, OUTLIER_RATIO * noise) / (squares + 1e-20)).min(1.0);
        let weights = ramp(simd).simd_lt((count - at) as f32).select(share * share, splat(simd, 0.0));
        (weight, moment) = (weight + weights, (weights * since).mul_add(since, moment));
        (gain, phase) = (weights.mul_add(errors.re, gain), weights.mul_add(errors.im, phase));
        slope = (weights * since).mul_add(errors.im, slope);
        (kept, all) = (weights.mul_add(squares, kept), all + squares);
    }
    let (weight, free) = (weight.reduce_sum() + 1e-9, count as f32 / (count as f32 - 1.5).max(1.0));
    let noise = (free * kept.reduce_sum() / weight).max(1e-7);
    let moment = moment.reduce_sum() + 0.5 * noise / INTERVAL_OMEGA_PRIOR;
    course.level.0 += (gain.reduce_sum() / weight).clamp(-0.5, 1.0).ln_1p();
    course.phase = (course.phase.0 + phase.reduce_sum() / weight, course.phase.1 + slope.reduce_sum() / moment);
    // Four times the variances, as the tracker sees the preamble again.
    let doubt = Covariance { value: 2.0 * noise / weight, cross: 0.0, growth: 2.0 * noise / moment };
    Found { course, doubt, noise, error: free * all.reduce_sum() / count as f32 }
}

#[simd]
pub fn detect<S: Simd>(simd: S, rows: Rows<'_>, work: &mut SpreadScratch) -> Option<Found> {
    let preamble = &rows.job.spec.format.preamble;
    let energy = preamble.first()?.norm_sqr();
    gather(rows, work);
    let (course, strength) = search(simd, preamble.len(), work);
    // A sender whose timing is off leaks its preamble into the rows beside it.
    let leaked = energy * (2.0 * course.level.0).exp() < ROW_LEAKAGE_RATIO * rows.frames[0].loudest;
    if leaked || strength.is_nan() || strength <= rows.params.threshold {
        return None;
    }
    let mut found = refine(simd, course, 0.1, preamble.len(), work);
    for _ in 0..2 {
        found = refine(simd, found.course, found.noise, preamble.len(), work);
    }
    Some(Found { noise: energy * found.noise, error: energy * found.error, ..found })
}

/// The mean power on a burst's rows in its first frame, without the intervals that impulses hit.
pub fn mean_power(rows: Rows<'_>) -> f32 {
    let (intervals, Some(part)) = (rows.intervals(), rows.parts().next()) else { return 0.0 };
    let mut powers = [0.0; MAX_INTERVALS];
    for (power, first) in powers[..intervals].iter_mut().zip((0..).step_by(CODES)) {
        *power = part.rows.clone().map(|row| rows.frames[0].rows.get(first + row).norm_sqr()).sum();
    }
    let count = part.rows.len() as f32;
    let mean_below = |mean: f32| {
        let quiet = powers[..intervals].iter().filter(|&&power| power <= mean * super::hit_limit(count));
        quiet.clone().sum::<f32>() / (count * quiet.count().max(1) as f32)
    };
    mean_below(mean_below(mean_below(f32::INFINITY)))
}
