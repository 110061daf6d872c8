//! Coherent demodulation of a spread burst, frame by frame.
//!
//! `row_tracker` fits the phase and the level to each part, and `deinterleave` puts its symbols in order. A frame's
//! chips are read once for all its senders, so a burst's own timing error remains, as leakage between its rows. That is
//! estimated by least squares over the parts so far, with d, e and Δ as in `row_decisions`, and is cancelled:
//!
//! ```text
//! y[r] ≈ d[r] + leakage × Δ[r],   leakage = Σ Re(e Δ*) / Σ |Δ|² = PULSE_SLOPE × the timing error in chips
//! out[r] = y[r] + leakage × (y[r + 1] − y[r − 1])
//! ```
//!
//! In: the burst's rows, and the fit to its preamble. Out: its data symbols in grid units, and [`RowEstimates`]. The
//! twin is `demodulate_rows.wgsl`.

use fearless_simd::prelude::*;
use fearless_simd_macros::simd;
use headwater_phy::CODES;
use headwater_phy::params::tuning::{PULSE_SLOPE, TIME_PRIOR};

use super::deinterleave::{DataSymbols, deinterleave};
use super::detect::PreambleFit;
use super::frame::BurstRows;
use super::row_decisions::{PartReader, PartSums};
use super::row_tracker::RowTracker;
use crate::lanes::Planar;

/// Σ |Δ|² is taken to be at least this. It is 0 for a burst of one row.
const MIN_TIMING_ENERGY: f32 = 1.0;
/// Leakage is taken to explain at most this fraction of a burst's error.
const MAX_LEAKAGE_FRACTION: f32 = 0.8;

/// What demodulating a whole burst showed.
#[derive(Clone, Copy, Debug)]
pub struct RowEstimates {
    /// How late the burst is.
    pub time_chips: f32,
    /// The carrier's frequency error, in radians a chip.
    pub omega: f32,
    /// The mean gain from the frames' symbols to grid units.
    pub gain: f32,
    /// The MSE without the intervals that impulses hit.
    pub noise: f32,
    /// The MSE of all symbols.
    pub mse: f32,
}

/// Some of the [`PartSums`], over a burst's parts so far.
#[derive(Default)]
struct BurstSums {
    count: f32,
    error_energy: f32,
    unweighted_error_energy: f32,
    timing: f32,
    timing_energy: f32,
    /// The sum of the lock's level over the symbols.
    level: f32,
}

impl BurstSums {
    #[inline(always)]
    fn add(&mut self, sums: &PartSums, level: f32) {
        self.count += sums.count;
        self.error_energy += sums.error_energy;
        self.unweighted_error_energy += sums.unweighted_error_energy;
        self.timing += sums.timing;
        self.timing_energy += sums.timing_energy;
        self.level += level * sums.count;
    }
}

/// Writes the burst's data to `out`. `framed_preamble` is scratch.
///
/// `residuals` is empty, or has an entry for each frame from the burst's first on. The decisions' errors are added to it.
#[simd]
pub fn demodulate_rows<S: Simd>(
    simd: S,
    rows: BurstRows<'_>,
    fit: PreambleFit,
    framed_preamble: &mut Planar,
    out: &mut DataSymbols,
    residuals: &mut [Planar],
) -> RowEstimates {
    let intervals = rows.intervals() as f32;
    let mut tracker = RowTracker::new(rows.params, &fit);
    let mut totals = BurstSums::default();
    let mut written = 0;
    out.grow_to(rows.job.spec.data_symbols as usize);
    for part in rows.parts() {
        let frame_centre_intervals = part.frame as f32 * intervals + 0.5 * (intervals - 1.0);
        tracker.advance_to(frame_centre_intervals);
        let mut reader = PartReader::new(rows, part, framed_preamble);
        let sums = tracker.update(simd, &mut reader);
        totals.add(&sums, tracker.lock.level.value);

        // The prior shrinks an estimate from few symbols, which would add more error than it cancels.
        let leakage = totals.timing / (totals.timing_energy.max(MIN_TIMING_ENERGY) + tracker.noise / TIME_PRIOR);
        written = deinterleave(simd, &reader, leakage, out, written);
        if let Some(residual) = residuals.get_mut(reader.part.frame) {
            reader.add_residual(simd, residual);
        }
    }

    // The errors were measured with the leakage still in them.
    let leakage = totals.timing / totals.timing_energy.max(MIN_TIMING_ENERGY);
    let leakage_energy = (leakage * totals.timing).min(MAX_LEAKAGE_FRACTION * totals.error_energy);
    RowEstimates {
        time_chips: leakage / PULSE_SLOPE,
        omega: tracker.lock.phase.slope / CODES as f32,
        gain: (-totals.level / totals.count).exp(),
        noise: (totals.error_energy - leakage_energy) / totals.count,
        mse: (totals.unweighted_error_energy - leakage_energy) / rows.job.spec.symbols() as f32,
    }
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use bytemuck::Zeroable;
    use fearless_simd::dispatch;
    use headwater_phy::params::BurstParams;
    use headwater_phy::params::spread::{FrameParams, parts};
    use headwater_phy::*;
    use rand::{Rng, SeedableRng};
    use rand_xoshiro::Xoshiro256PlusPlus;

    use super::*;
    use crate::instruction_set::InstructionSet;
    use crate::spread::detect::{PreambleSamples, detect};
    use crate::spread::frame::Frame;
    use crate::tests::{grids, on_every_set, random_point, random_symbols};

    const INTERVALS: usize = 9;
    const FILL_POSITIONS: [u8; INTERVALS] = [0, 3, 6, 1, 4, 7, 2, 5, 8];
    const SUBFRAME_ROWS: usize = 21;
    /// The preamble ends within a row.
    const PREAMBLE_SYMBOLS: usize = 40;
    /// The burst touches three frames.
    const ROWS: usize = 170;

    const AMPLITUDE: f32 = 0.02;
    const RADIANS_PER_INTERVAL: f32 = 0.03;
    const LEAKAGE: f32 = 0.02;

    fn job(random: &mut impl Rng, points: &[(i8, i8)]) -> BurstJob {
        let codes = Codes { sequence: 1, intervals: INTERVALS as u8, active: 120, hops: Vec::new(), all_hop: false };
        let mut fill_positions = [0; MAX_INTERVALS];
        fill_positions[..INTERVALS].copy_from_slice(&FILL_POSITIONS);
        let framer =
            Framer { codes: Arc::new(codes), subframe_rows: SUBFRAME_ROWS as u8, fill_positions, trellis: None };
        let format = BurstFormat {
            preamble: random_symbols(random, &[(-3, -3), (-3, 3), (3, -3), (3, 3)], PREAMBLE_SYMBOLS),
            constellation: Constellation::new(points).unwrap(),
            differential: false,
            scrambler: Vec::new(),
            code: Code::Uncoded,
            reflect_bytes: false,
        };
        let spec = BurstSpec {
            waveform: Waveform::Spread(Spread { framer: Arc::new(framer), first_frame: 0, first_row: 90 }),
            format: Arc::new(format),
            data_symbols: (ROWS * INTERVALS - PREAMBLE_SYMBOLS) as u32,
            coded_bytes: 0,
            max_frequency_error_hz: 0.0,
            sender_id: None,
        };
        BurstJob { band: BandId(0), start: Position::default(), spec, keep_symbols: false }
    }

    /// Each frame's rows as they are sent, by the framer's rules.
    fn fill_frames(spec: &BurstSpec, data: &[Complex32]) -> Vec<Planar> {
        let mut data = data.iter();
        let mut frames = Vec::new();
        for part in parts(spec.spread().unwrap(), spec.symbols()) {
            let mut rows = Planar::zeroed(INTERVALS * CODES);
            for subframe in Vec::from_iter(part.rows.clone()).chunks(SUBFRAME_ROWS) {
                for (interval, fill_position) in FILL_POSITIONS.into_iter().enumerate() {
                    for &row in subframe {
                        let index = (part.rows_before + row - part.rows.start) * INTERVALS + usize::from(fill_position);
                        rows.set(
                            interval * CODES + row,
                            *spec.format.preamble.get(index).or_else(|| data.next()).unwrap(),
                        );
                    }
                }
            }
            frames.push(rows);
        }
        frames
    }

    /// A frame as it is despread: late, rotated, scaled, and in noise.
    fn receive_frame(random: &mut impl Rng, spread: &Spread, frame: usize, sent: &Planar) -> Frame {
        let mut rows = Planar::zeroed(INTERVALS * CODES);
        for at in 1..INTERVALS * CODES {
            let leaked = (sent.get(at - 1) - sent.get(at + 1)) * LEAKAGE;
            let phase = 1.0 + RADIANS_PER_INTERVAL * (frame * INTERVALS + at / CODES) as f32;
            rows.set(at, (sent.get(at) + leaked + random_point(random, 0.1)) * Complex32::from_polar(AMPLITUDE, phase));
        }
        let params = FrameParams { codes: spread.framer.codes.clone(), number: 0, start: 0, drift: 0.0 };
        Frame { params, read_params: BurstParams::zeroed(), rows, strongest_row_power: 0.0, is_excised: false }
    }

    /// The last frame is so much louder than the preamble that its squared errors overflow.
    #[test]
    fn a_frame_whose_errors_overflow_leaves_the_earlier_frames_symbols() {
        let points = &grids()[1];
        let params = BurstParams { threshold: 0.5, block_symbols: 1, ..BurstParams::zeroed() };
        on_every_set!(|simd, random| {
            let job = job(random, points);
            let spread = job.spec.spread().unwrap();
            let data = random_symbols(random, points, job.spec.data_symbols as usize);
            let sent = fill_frames(&job.spec, &data);
            let mut frames =
                Vec::from_iter((0..sent.len()).map(|frame| receive_frame(random, spread, frame, &sent[frame])));
            for (frame, scale) in frames.iter_mut().zip([1e-9, 1e-9, 1e10]) {
                for at in 0..INTERVALS * CODES {
                    frame.rows.set(at, frame.rows.get(at) * scale);
                }
            }
            let rows = BurstRows { job: &job, params: &params, spread, frames: &frames };

            let fit = detect(simd, rows, &mut PreambleSamples::default()).unwrap();
            let mut out = DataSymbols::default();
            demodulate_rows(simd, rows, fit, &mut Planar::zeroed(INTERVALS * CODES), &mut out, &mut []);
            for (at, point) in data.iter().enumerate().take(data.len() / 2) {
                assert!((out.values.get(at) - point).norm() < 0.3, "{at}");
            }
        });
    }

    #[test]
    fn a_burst_is_found_tracked_and_put_back_in_order() {
        let points = &grids()[1];
        let params = BurstParams { threshold: 0.5, block_symbols: 1, ..BurstParams::zeroed() };
        on_every_set!(|simd, random| {
            let job = job(random, points);
            let spread = job.spec.spread().unwrap();
            let data = random_symbols(random, points, job.spec.data_symbols as usize);
            let sent = fill_frames(&job.spec, &data);
            let frames =
                Vec::from_iter((0..sent.len()).map(|frame| receive_frame(random, spread, frame, &sent[frame])));
            let rows = BurstRows { job: &job, params: &params, spread, frames: &frames };

            let mut samples = PreambleSamples::default();
            assert!(detect(simd, BurstRows { frames: &frames[1..], ..rows }, &mut samples).is_none());
            let fit = detect(simd, rows, &mut samples).unwrap();
            let mut out = DataSymbols::default();
            let estimates = demodulate_rows(simd, rows, fit, &mut Planar::zeroed(INTERVALS * CODES), &mut out, &mut []);
            for (at, point) in data.iter().enumerate() {
                assert!((out.values.get(at) - point).norm() < 0.3, "{at}");
            }
            assert!((estimates.gain * AMPLITUDE - 1.0).abs() < 0.01, "{estimates:?}");
            assert!((estimates.omega * CODES as f32 - RADIANS_PER_INTERVAL).abs() < 1e-3, "{estimates:?}");
            assert!((estimates.time_chips * PULSE_SLOPE - LEAKAGE).abs() < 2e-3, "{estimates:?}");
            // Noise that is uniform to ±0.1 on each axis has an MSE of 2 × 0.1² / 3.
            assert!((estimates.noise / (0.02 / 3.0) - 1.0).abs() < 0.2, "{estimates:?}");
        });
    }
}
