//! A faster interpolator for AVX2, where eight symbols are a whole number of ring samples, as they are at the usual rates.
//!
//! The filter's phases then repeat every eight symbols, and stay in registers. They are chosen anew whenever the
//! symbol clock's drift has moved them on.

use std::arch::x86_64::*;
use std::ops::RangeInclusive;
use std::sync::LazyLock;

use bytemuck::{must_cast, must_cast_slice, pod_read_unaligned};
use fearless_simd::Avx2;

use super::ring::{FRACTION_BITS, REACH, Ring, Window};
use crate::Complex32;
use crate::plan::interpolator_taps;
use crate::plan::tuning::{INTERPOLATOR_PHASES, INTERPOLATOR_TAPS};

pub const PERIOD_SYMBOLS: usize = 8;
/// The samples in a period that it can take.
const PERIOD_SAMPLES: RangeInclusive<u64> = 14..=21;
/// Four symbols are read as if they were two samples apart, and each one's taps are delayed by up to this to make up for it.
const MOST_DELAY: usize = 2;
/// A vector holds two taps of each of two neighbouring symbols.
const VECTORS: usize = (INTERPOLATOR_TAPS + MOST_DELAY) / 2;
/// Those that four symbols read.
const SAMPLES: usize = INTERPOLATOR_TAPS + MOST_DELAY + 6;

/// The ring time from one of the filter's phases to the next.
const PHASE_STEP: u64 = (1 << 32) / INTERPOLATOR_PHASES as u64;
/// The fewest symbols for which it pays to load a set of phases.
const SHORTEST_RUN: u64 = 32;

/// For each phase: its taps, each twice, with zeros on both sides.
struct PaddedPhases([[Complex32; INTERPOLATOR_TAPS + 2 * MOST_DELAY]; INTERPOLATOR_PHASES]);

static PADDED_PHASES: LazyLock<PaddedPhases> = LazyLock::new(|| {
    let pad = |taps: [f32; INTERPOLATOR_TAPS]| {
        let tap = |at: usize| taps.get(at.wrapping_sub(MOST_DELAY)).copied().unwrap_or(0.0);
        std::array::from_fn(|at| Complex32::new(tap(at), tap(at)))
    };
    PaddedPhases(interpolator_taps().map(pad))
});

/// The taps of half a period, and the first sample that they read.
struct Half {
    taps: [[__m256; VECTORS]; 2],
    first_sample: usize,
}

/// Whether symbols of this nominal length, which drift has made `step` long, can be read here.
#[inline(always)]
pub fn suits(symbol: u64, step: u64) -> bool {
    let period = symbol * PERIOD_SYMBOLS as u64;
    let is_periodic = period as u32 == 0 && PERIOD_SAMPLES.contains(&(period >> 32));
    is_periodic && step.abs_diff(symbol) <= PHASE_STEP / SHORTEST_RUN
}

/// Fills `re` and `im`, which are whole periods long, with the signal from a ring time on.
#[inline(always)]
pub fn resample(avx2: Avx2, ring: &Ring, time: u64, symbol: u64, step: u64, re: &mut [f32], im: &mut [f32]) {
    let period_samples = ((symbol * PERIOD_SYMBOLS as u64) >> 32) as usize;
    let slip = step.wrapping_sub(symbol) as i64;
    let phases = &*PADDED_PHASES;
    let period_slip = slip.unsigned_abs() as u32 * PERIOD_SYMBOLS as u32 + 1;
    let mut done = 0;
    while done < re.len() {
        // The phases in the middle of the first period hold until the period in whose middle they have moved.
        let middle = time.wrapping_add(step * done as u64).wrapping_add_signed(slip * PERIOD_SYMBOLS as i64 / 2);
        let into_phase = middle.wrapping_add(PHASE_STEP / 2) % PHASE_STEP;
        let room = if slip < 0 { into_phase } else { PHASE_STEP - into_phase } as u32;
        let end = re.len().min(done + (room / period_slip + 1) as usize * PERIOD_SYMBOLS);
        let (window, within) = ring.window_at(middle.wrapping_sub(1 << 32));
        interpolate_periods(avx2, phases, window, within, period_samples, &mut re[done..end], &mut im[done..end]);
        done = end;
    }
}

fearless_simd::kernel!(
    /// Fills `re` and `im`, which are whole periods long. Time 0 is the window's fifth sample.
    #[inline(always)]
    fn interpolate_periods(
        _avx2: Avx2,
        phases: &PaddedPhases,
        window: &Window,
        time: u32,
        period_samples: usize,
        re: &mut [f32],
        im: &mut [f32],
    ) {
        let step = (period_samples as u32) << (FRACTION_BITS - PERIOD_SYMBOLS.ilog2());
        let (start, stride) = (time + (1 << FRACTION_BITS), step.wrapping_sub(2 << FRACTION_BITS));
        let half = |first_symbol: u32| {
            // Less two samples for each symbol before it in this half.
            let time = |symbol: u32| (start + first_symbol * step).wrapping_add(stride.wrapping_mul(symbol));
            let first_sample = (time(0).min(time(3)) >> FRACTION_BITS) as usize;
            let row = |symbol: u32| {
                let phase = (time(symbol) >> (FRACTION_BITS - INTERPOLATOR_PHASES.ilog2())) as usize;
                let delay = (phase / INTERPOLATOR_PHASES - first_sample).min(MOST_DELAY);
                &phases.0[phase % INTERPOLATOR_PHASES][MOST_DELAY - delay..][..2 * VECTORS]
            };
            let mut taps = [[_mm256_setzero_ps(); VECTORS]; 2];
            for (taps, rows) in taps.iter_mut().zip([[row(0), row(1)], [row(2), row(3)]]) {
                for (vector, taps) in taps.iter_mut().enumerate() {
                    let two = |row: &[Complex32]| pod_read_unaligned(must_cast_slice(&row[2 * vector..][..2]));
                    *taps = _mm256_set_m128(two(rows[1]), two(rows[0]));
                }
            }
            Half { taps, first_sample }
        };
        // Of the symbols a to d: re a, re c, im a, im c, and then the same of b and d.
        let four = |half: &Half, period: usize| {
            let first = half.first_sample + period * period_samples;
            let samples = &window[first % REACH..][..SAMPLES];
            let load = |vector: usize| pod_read_unaligned::<__m256>(must_cast_slice(&samples[2 * vector..][..4]));
            // Each half of these is two complex numbers whose sum is one symbol.
            let mut early = _mm256_mul_ps(half.taps[0][0], load(0));
            let mut late = _mm256_mul_ps(half.taps[1][0], load(2));
            for vector in 1..VECTORS {
                early = _mm256_fmadd_ps(half.taps[0][vector], load(vector), early);
                late = _mm256_fmadd_ps(half.taps[1][vector], load(vector + 2), late);
            }
            _mm256_add_ps(_mm256_unpacklo_ps(early, late), _mm256_unpackhi_ps(early, late))
        };

        // A whole period's taps would not fit the registers, so `re` holds each one's first half for a while.
        let (re, im) = (re.as_chunks_mut::<PERIOD_SYMBOLS>().0, im.as_chunks_mut::<PERIOD_SYMBOLS>().0);
        let taps = half(0);
        for (period, re) in re.iter_mut().enumerate() {
            *re = must_cast(four(&taps, period));
        }
        let taps = half(4);
        for (period, (re, im)) in re.iter_mut().zip(im).enumerate() {
            let [early_even, early_odd]: [__m128; 2] = must_cast(*re);
            let late = four(&taps, period);
            let even = _mm256_set_m128(_mm256_castps256_ps128(late), early_even);
            let odd = _mm256_insertf128_ps::<0>(late, early_odd);
            *re = must_cast(_mm256_unpacklo_ps(even, odd));
            *im = must_cast(_mm256_unpackhi_ps(even, odd));
        }
    }
);
