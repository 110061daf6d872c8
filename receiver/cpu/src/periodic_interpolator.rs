//! A faster form of the polyphase interpolator, for AVX2 and a rational resampling ratio.
//!
//! At the usual rates a *period* of eight symbols is a whole number of ring samples. The filter's phases then repeat with
//! each period, so their taps stay in registers. They are loaded again whenever the symbol clock's drift has moved the
//! times on by one phase.
//!
//! The four symbols of half a period are read as if they were exactly two samples apart, so that they share their loads.
//! Each symbol's taps are delayed by whole samples to make up for that.
//!
//! The equation, and what goes in and comes out, are those of `interpolate`.

use std::arch::x86_64::*;
use std::sync::OnceLock;

use bytemuck::{must_cast, must_cast_slice, pod_read_unaligned};
use fearless_simd::Avx2;
use headwater_phy::params::interpolator_taps;
use headwater_phy::params::tuning::{INTERPOLATOR_PHASES, INTERPOLATOR_TAPS};

use crate::ring::{PHASE_TIME, Ring, SAMPLE_TIME, WINDOW_SPAN, Window, to_phases};

pub const PERIOD_SYMBOLS: usize = 8;
const MIN_PERIOD_SAMPLES: usize = 14;
const MAX_PERIOD_SAMPLES: usize = 21;
/// The spacing at which the symbols of half a period are read.
const READ_SPACING_SAMPLES: usize = 2;
/// The most that a symbol's taps are delayed, for a period of any of those lengths.
const MAX_DELAY_SAMPLES: usize = 2;
/// The vectors of taps for a pair of symbols. Each holds two taps of either symbol.
const TAP_VECTORS: usize = (INTERPOLATOR_TAPS + MAX_DELAY_SAMPLES) / 2;
/// The samples that half a period reads.
const HALF_PERIOD_SAMPLES: usize = INTERPOLATOR_TAPS + MAX_DELAY_SAMPLES + 3 * READ_SPACING_SAMPLES;
/// The fewest symbols for which it pays to load a set of taps.
const MIN_SYMBOLS_PER_LOAD: u64 = 32;

/// The taps of half a period. Each tap stands twice, to multiply a sample's real and its imaginary part.
#[repr(align(64))]
struct HalfPeriodTaps {
    /// For its first pair of symbols, and for its second.
    pairs: [[[f32; 8]; TAP_VECTORS]; 2],
}

/// The interpolator for one length of period.
///
/// A symbol's *reduced time* is its time, less [`READ_SPACING_SAMPLES`] for each symbol before it in its half period.
pub struct PeriodicInterpolator {
    period_samples: usize,
    /// How far the earliest reduced time of a half period lies before its first symbol's.
    lead_phases: usize,
    /// Indexed by the phase of that earliest reduced time.
    taps: [HalfPeriodTaps; INTERPOLATOR_PHASES],
}

impl PeriodicInterpolator {
    fn new(period_samples: usize) -> Self {
        let symbol_phases = period_samples * INTERPOLATOR_PHASES / PERIOD_SYMBOLS;
        // The step from one reduced time to the next. If it is negative, the fourth symbol's is the earliest.
        let reduced_step = symbol_phases as isize - (READ_SPACING_SAMPLES * INTERPOLATOR_PHASES) as isize;
        let lead_phases = (-3 * reduced_step).max(0);
        let delayed_tap = |earliest_phase: usize, symbol: usize, sample: usize| {
            let reduced_time = earliest_phase.wrapping_add_signed(lead_phases + reduced_step * symbol as isize);
            let delay_samples = reduced_time / INTERPOLATOR_PHASES;
            let taps = &interpolator_taps()[reduced_time % INTERPOLATOR_PHASES];
            sample.checked_sub(delay_samples).and_then(|tap| taps.get(tap)).copied().unwrap_or(0.0)
        };
        let tap_vector = |earliest_phase: usize, pair: usize, vector: usize| {
            std::array::from_fn(|lane| {
                let symbol = 2 * pair + lane / 4;
                let sample = 2 * vector + lane / 2 % 2;
                delayed_tap(earliest_phase, symbol, sample)
            })
        };
        let taps = std::array::from_fn(|earliest_phase| HalfPeriodTaps {
            pairs: [0, 1].map(|pair| std::array::from_fn(|vector| tap_vector(earliest_phase, pair, vector))),
        });
        Self { period_samples, lead_phases: lead_phases as usize, taps }
    }

    /// `symbol_length` is nominal and `step` includes the drift, both in ring time.
    ///
    /// Returns `None` if a period is no whole number of samples within the limits, or if the drift is too fast.
    #[inline(always)]
    pub fn for_symbol_length(symbol_length: u64, step: u64) -> Option<&'static Self> {
        static BY_PERIOD: [OnceLock<Box<PeriodicInterpolator>>; MAX_PERIOD_SAMPLES + 1 - MIN_PERIOD_SAMPLES] =
            [const { OnceLock::new() }; _];
        let period = symbol_length * PERIOD_SYMBOLS as u64;
        if !period.is_multiple_of(SAMPLE_TIME) || step.abs_diff(symbol_length) > PHASE_TIME / MIN_SYMBOLS_PER_LOAD {
            return None;
        }
        let period_samples = (period / SAMPLE_TIME) as usize;
        // For too short a period the index wraps, and is out of range too.
        let cached = BY_PERIOD.get(period_samples.wrapping_sub(MIN_PERIOD_SAMPLES))?;
        Some(cached.get_or_init(|| Box::new(Self::new(period_samples))))
    }

    /// Fills the periods of `re` and `im` with the signal at ring times that are `step` apart, from `time` on.
    #[inline(always)]
    pub fn resample(&self, avx2: Avx2, ring: &Ring, time: u64, step: u64, re: &mut [[f32; 8]], im: &mut [[f32; 8]]) {
        let period_step = step * PERIOD_SYMBOLS as u64;
        // A nominal period is whole samples, so the fraction, read as signed, is the drift over one period.
        let period_drift = period_step as i32;
        let mut done = 0;
        while done < re.len() {
            // With half a period's drift added, the phases are right for the period's middle.
            let start = time.wrapping_add(period_step * done as u64).wrapping_add_signed((period_drift / 2).into());
            // They serve until the drift has carried that time to another nearest phase.
            let into_phase = start.wrapping_add(PHASE_TIME / 2) % PHASE_TIME;
            let to_next_phase = if period_drift < 0 { into_phase } else { PHASE_TIME - into_phase } as u32;
            let periods = (to_next_phase / (period_drift.unsigned_abs() + 1)) as usize + 1;
            let end = re.len().min(done + periods);

            // The window starts a sample early, so that the earliest reduced time lies within it.
            let (window, window_time) = ring.window_at(start.wrapping_sub(SAMPLE_TIME));
            let start_phases = to_phases(window_time) + INTERPOLATOR_PHASES;
            interpolate_periods(avx2, self, window, start_phases, &mut re[done..end], &mut im[done..end]);
            done = end;
        }
    }
}

fearless_simd::kernel!(
    /// Interpolates periods that all have the same phases. `start_phases` counts from the window's fourth sample, and is
    /// at least one sample.
    #[inline(always)]
    fn interpolate_periods(
        _avx2: Avx2,
        interpolator: &PeriodicInterpolator,
        window: &Window,
        start_phases: usize,
        re: &mut [[f32; 8]],
        im: &mut [[f32; 8]],
    ) {
        // The taps of the half period that starts at a time, and the first sample that they read.
        let load_taps = |time_phases: usize| -> ([[__m256; TAP_VECTORS]; 2], usize) {
            let earliest = time_phases - interpolator.lead_phases;
            (must_cast(interpolator.taps[earliest % INTERPOLATOR_PHASES].pairs), earliest / INTERPOLATOR_PHASES)
        };
        // The symbols a, b, c and d of half a period, as: re a, re c, im a, im c, re b, re d, im b, im d.
        let half_period = |[early_taps, late_taps]: &[[__m256; TAP_VECTORS]; 2], first_sample: usize| {
            // The remainder changes nothing, but spares a bounds check.
            let samples = &window[first_sample % WINDOW_SPAN..][..HALF_PERIOD_SAMPLES];
            let load = |vector: usize| pod_read_unaligned::<__m256>(must_cast_slice(&samples[2 * vector..][..4]));
            // Each half of these is two complex numbers whose sum is one symbol.
            let mut early = _mm256_mul_ps(early_taps[0], load(0));
            let mut late = _mm256_mul_ps(late_taps[0], load(2));
            for vector in 1..TAP_VECTORS {
                early = _mm256_fmadd_ps(early_taps[vector], load(vector), early);
                late = _mm256_fmadd_ps(late_taps[vector], load(vector + 2), late);
            }
            _mm256_add_ps(_mm256_unpacklo_ps(early, late), _mm256_unpackhi_ps(early, late))
        };

        // A whole period's taps would not fit the registers. So all first halves are computed first, and wait in `re`.
        let period_samples = interpolator.period_samples;
        let (taps, first_sample) = load_taps(start_phases);
        for (period, re) in re.iter_mut().enumerate() {
            *re = must_cast(half_period(&taps, first_sample + period * period_samples));
        }
        let (taps, first_sample) = load_taps(start_phases + period_samples * INTERPOLATOR_PHASES / 2);
        for (period, (re, im)) in re.iter_mut().zip(im).enumerate() {
            let [first_half_even, first_half_odd]: [__m128; 2] = must_cast(*re);
            let second_half = half_period(&taps, first_sample + period * period_samples);
            // These hold the period's even and its odd symbols, which unpacking puts in order.
            let even = _mm256_set_m128(_mm256_castps256_ps128(second_half), first_half_even);
            let odd = _mm256_insertf128_ps::<0>(second_half, first_half_odd);
            *re = must_cast(_mm256_unpacklo_ps(even, odd));
            *im = must_cast(_mm256_unpackhi_ps(even, odd));
        }
    }
);
