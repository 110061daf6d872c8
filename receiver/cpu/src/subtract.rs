//! Subtract: fits a pure tone to each of the survey's carriers over one burst, and takes those tones out of the band.
//!
//! Decision feedback needs a lock to start from, so it cannot receive a burst whose preamble is lost. With its steady
//! carriers subtracted, that burst is received as on a clean band, and needs no decisions to be so.
//!
//! The fit reads [`TONE_SEGMENTS`] short segments, spread evenly over the burst. With t as a sample's distance from their
//! centre, and r as the band less the other tones, each tone in turn takes
//!
//! ```text
//! c[s]    = the mean of r e^(−jωt) over segment s
//! A + B t = the weighted least-squares line through c,   ω ← ω + Im (B / A)
//! ```
//!
//! A segment's weight is the inverse of the power that is left in it. So an impulse hardly counts, and the gaps between
//! bursts count most.
//!
//! In: the band's ring and the survey's carriers. Out: the burst's samples without them, in a ring of their own. The twins
//! are `shared/tone_fit.wgsl` and `shared/subtract.wgsl`.

use std::f32::consts::TAU;

use fearless_simd::prelude::*;
use fearless_simd_macros::simd;
use headwater_phy::Complex32;
use headwater_phy::estimate::Tone;
use headwater_phy::params::BurstParams;
use headwater_phy::params::tuning::*;

use crate::lanes::{LANES, Lanes, Planar, ramp};
use crate::ring::{Ring, SAMPLE_TIME};

/// The capacity of the ring that [`subtract_tones`] fills. A band has under three samples a symbol.
pub const SUBTRACTED_RING_SAMPLES: usize =
    (3 * (MAX_SUBTRACTED_SYMBOLS + 2 * MARGIN_SYMBOLS) + LANES).next_power_of_two();
/// The equalizer and the interpolator read less than this far beyond either end of a burst.
const MARGIN_SYMBOLS: usize = 32;
/// One turn, in the fixed point of a tone's frequency.
const TURN: f32 = (1u64 << u32::BITS) as f32;
// A segment fills one vector.
const _: () = assert!(TONE_SEGMENT_SAMPLES == LANES);

/// `amplitude` × e^(j2π × `frequency` × t), where t counts ring samples from the fit's centre.
#[derive(Clone, Copy, Default)]
struct FittedTone {
    /// In 2⁻³² turns a sample, so that the phase wraps exactly.
    frequency: i32,
    amplitude: Complex32,
}

impl FittedTone {
    /// e^(jωt) for sixteen samples, from t = `first` on.
    #[inline(always)]
    fn phasors<S: Simd>(self, simd: S, first: i32) -> Lanes<S> {
        let radians = |phase: i32| phase as f32 * (TAU / TURN);
        Lanes::phasors(simd, ramp(simd).mul_add(radians(self.frequency), radians(self.frequency.wrapping_mul(first))))
    }

    /// The tone's values there.
    #[inline(always)]
    fn values<S: Simd>(self, simd: S, first: i32) -> Lanes<S> {
        self.phasors(simd, first) * Lanes::splat(simd, self.amplitude)
    }
}

/// Where the fit's segments lie. They end with the burst, and start before it if it is short.
#[derive(Clone, Copy)]
struct Segments {
    /// The ring sample at t = 0.
    centre: u32,
    /// Samples from one segment's start to the next one's.
    spacing: i32,
}

impl Segments {
    fn new(params: &BurstParams) -> Self {
        let samples = (u64::from(params.symbols) * params.step.get() / SAMPLE_TIME) as usize;
        // The shader reads samples in pairs, so every segment starts on an even one.
        let spacing = (samples / TONE_SEGMENTS).max(TONE_SEGMENT_SAMPLES) & !1;
        let end = ((params.start.get() / SAMPLE_TIME) as u32).wrapping_add(samples as u32) & !1;
        Self { centre: end.wrapping_sub((TONE_SEGMENTS / 2 * spacing) as u32), spacing: spacing as i32 }
    }

    /// The t of a segment's first sample.
    #[inline(always)]
    fn first(self, segment: usize) -> i32 {
        (segment as i32 - TONE_SEGMENTS as i32 / 2) * self.spacing
    }
}

/// The sums of a weighted least-squares line, with the weights w.
#[derive(Default)]
struct LineSums {
    /// Σ w, Σ w t and Σ w t².
    moments: [f32; 3],
    /// Σ w c and Σ w t c.
    correlations: [Complex32; 2],
}

impl LineSums {
    #[inline(always)]
    fn add(&mut self, weight: f32, time: f32, value: Complex32) {
        self.moments[0] += weight;
        self.moments[1] += weight * time;
        self.moments[2] += weight * time * time;
        self.correlations[0] += value * weight;
        self.correlations[1] += value * (weight * time);
    }

    /// The tone that the line describes, if c was taken at this `frequency`.
    #[inline(always)]
    fn tone(&self, frequency: i32) -> FittedTone {
        let [weight, first_moment, second_moment] = self.moments;
        let mean_time = first_moment / weight;
        let mean = self.correlations[0] / weight;
        let slope = (self.correlations[1] / weight - mean * mean_time) / (second_moment / weight - mean_time.powi(2));
        let omega = ((slope * mean.conj()).im / (mean.norm_sqr() + f32::MIN_POSITIVE))
            .clamp(-MAX_TONE_OMEGA_STEP, MAX_TONE_OMEGA_STEP);
        FittedTone {
            frequency: frequency.wrapping_add((omega * (TURN / TAU)) as i32),
            amplitude: mean * Complex32::cis(-omega * mean_time),
        }
    }
}

/// Fits a tone to each of the `carriers`. `residual` is scratch.
#[inline(always)]
fn fit_tones<S: Simd>(
    simd: S,
    ring: &Ring,
    segments: Segments,
    carriers: &[Tone],
    samples_per_symbol: f32,
    residual: &mut Planar,
) -> [FittedTone; MAX_CARRIERS] {
    residual.grow_to(TONE_SEGMENTS * LANES);
    for segment in 0..TONE_SEGMENTS {
        let samples = ring.window(segments.centre.wrapping_add_signed(segments.first(segment)));
        residual.store(segment * LANES, Lanes::from_interleaved(simd, samples));
    }
    let mut tones = [FittedTone::default(); MAX_CARRIERS];
    for (tone, carrier) in tones.iter_mut().zip(carriers) {
        tone.frequency = (carrier.frequency / samples_per_symbol * TURN) as i32;
    }
    let carrier_power: f32 = carriers.iter().map(|carrier| carrier.power).sum();
    let least_power = MIN_TONE_RESIDUAL * carrier_power;

    for _ in 0..TONE_ITERATIONS {
        for tone in tones.iter_mut().take(carriers.len()) {
            let mut sums = LineSums::default();
            for segment in 0..TONE_SEGMENTS {
                let first = segments.first(segment);
                let left = residual.load(simd, segment * LANES);
                let power = left.norm_sqr().reduce_sum() / LANES as f32;
                let phasors = tone.phasors(simd, first);
                let with_tone = phasors.mul_add(Lanes::splat(simd, tone.amplitude), left);
                let correlation = (with_tone * phasors.conj()).sum() / LANES as f32;
                sums.add(least_power / (least_power + power), first as f32 + 0.5 * (LANES - 1) as f32, correlation);
                residual.store(segment * LANES, with_tone);
            }
            *tone = sums.tone(tone.frequency);
            for segment in 0..TONE_SEGMENTS {
                let at = segment * LANES;
                residual.store(at, residual.load(simd, at) - tone.values(simd, segments.first(segment)));
            }
        }
    }
    tones
}

/// Writes to `out` the samples of `ring` that a burst reads, less the tones that fit the `carriers` best. `out` holds
/// [`SUBTRACTED_RING_SAMPLES`], and `residual` is scratch.
#[simd]
pub fn subtract_tones<S: Simd>(
    simd: S,
    ring: &Ring,
    params: &BurstParams,
    carriers: &[Tone],
    residual: &mut Planar,
    out: &mut Ring,
) {
    let segments = Segments::new(params);
    let samples_per_symbol = params.step.get() as f32 / SAMPLE_TIME as f32;
    let tones = fit_tones(simd, ring, segments, carriers, samples_per_symbol, residual);

    let samples_in = |symbols: usize| (symbols as f32 * samples_per_symbol) as u32;
    let start = ((params.start.get() / SAMPLE_TIME) as u32).wrapping_sub(samples_in(MARGIN_SYMBOLS));
    for done in (0..samples_in(params.symbols as usize + 2 * MARGIN_SYMBOLS)).step_by(LANES) {
        let first = start.wrapping_add(done);
        let mut values = Lanes::from_interleaved(simd, ring.window(first));
        for tone in tones.iter().take(carriers.len()) {
            values = values - tone.values(simd, first.wrapping_sub(segments.centre) as i32);
        }
        values.store_interleaved(out.writable(first, LANES));
        out.commit(first, LANES);
    }
}

#[cfg(test)]
mod tests {
    use fearless_simd::dispatch;
    use rand::SeedableRng;
    use rand_xoshiro::Xoshiro256PlusPlus;

    use super::*;
    use crate::instruction_set::InstructionSet;
    use crate::tests::{on_every_set, random_point, ring_of};

    /// Each carrier's frequency in turns a symbol, and its amplitude.
    const CARRIERS: [(f32, f32); 2] = [(-0.31, 1.0), (0.17, 0.5)];
    /// The error of the survey's frequencies: 300 Hz at 5.12 Msym/s.
    const SURVEY_ERROR: f32 = 6e-5;
    /// The burst's first sample. The samples' numbers wrap within it.
    const START: u32 = u32::MAX - 200;
    const LEAD_SAMPLES: u32 = 6000;

    #[test]
    fn carriers_are_taken_out_from_under_a_signal_and_an_impulse() {
        on_every_set!(|simd, random| for symbols in [172, 1016, 2424] {
            let (mut ring, params) = ring_of(&[]);
            let params = BurstParams { start: (u64::from(START) * SAMPLE_TIME).into(), symbols, ..params };
            let sample_at = |index: u32| (START - LEAD_SAMPLES).wrapping_add(index);
            let mut wanted = Vec::new();
            for index in 0..LEAD_SAMPLES + 2 * symbols + 100 {
                // The signal is as strong as the first carrier, and the impulse is 20 dB stronger.
                let is_impulse = (LEAD_SAMPLES..LEAD_SAMPLES + 100).contains(&index);
                wanted.push(random_point(random, if is_impulse { 12.0 } else { 1.2 }));
                let tones = CARRIERS.map(|(frequency, amplitude)| {
                    Complex32::from_polar(
                        amplitude,
                        TAU * (0.5 * f64::from(frequency) * f64::from(index)).fract() as f32,
                    )
                });
                ring.writable(sample_at(index), 1)[0] = wanted[index as usize] + tones[0] + tones[1];
                ring.commit(sample_at(index), 1);
            }
            let carriers = CARRIERS
                .map(|(frequency, amplitude)| Tone { frequency: frequency + SURVEY_ERROR, power: amplitude.powi(2) });
            let mut out = Ring::new(SUBTRACTED_RING_SAMPLES).unwrap();

            subtract_tones(simd, &ring, &params, &carriers, &mut Planar::default(), &mut out);

            let error = |index: u32| (out.window(sample_at(index))[0] - wanted[index as usize]).norm_sqr();
            let left = (LEAD_SAMPLES..LEAD_SAMPLES + 2 * symbols).map(error).sum::<f32>() / (2 * symbols) as f32;
            // The fit's 2048 samples leave 0.004 of a carrier of power 1.25 at their end, on average.
            assert!(left < 0.012, "{left} is left over {symbols} symbols");
        });
    }
}
