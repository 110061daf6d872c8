//! A faster interpolator for AVX2, where eight symbols are a whole number of ring samples, as they are at the usual rates.
//!
//! The filter's phases then repeat every eight symbols, and stay in registers. They are chosen anew whenever the
//! symbol clock's drift has moved them on.

use std::arch::x86_64::*;
use std::sync::OnceLock;

use bytemuck::{must_cast, must_cast_slice, pod_read_unaligned};
use fearless_simd::Avx2;
use headwater_phy::params::interpolator_taps;
use headwater_phy::params::tuning::{INTERPOLATOR_PHASES, INTERPOLATOR_TAPS};

use crate::ring::{FRACTION_BITS, REACH, Ring, Window};

pub const PERIOD_SYMBOLS: usize = 8;
/// The samples in a period that it can take.
const FEWEST_SAMPLES: usize = 14;
const MOST_SAMPLES: usize = 21;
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

/// The taps of half a period, for its first two symbols and for its last two. Each tap stands twice, to multiply a real
/// and an imaginary part.
#[repr(align(64))]
struct HalfTaps([[[f32; 8]; VECTORS]; 2]);

/// The interpolator for one length of period. Its times are in phases: 256 to a sample.
pub struct Periodic {
    period_samples: usize,
    /// How far the earliest of four symbols lies before the first, once they are taken to be two samples apart.
    lead: usize,
    /// By the phase of that earliest one.
    taps: [HalfTaps; INTERPOLATOR_PHASES],
}

impl Periodic {
    fn new(period_samples: usize) -> Self {
        let stride =
            (period_samples * INTERPOLATOR_PHASES / PERIOD_SYMBOLS) as isize - 2 * INTERPOLATOR_PHASES as isize;
        let lead = (-3 * stride).max(0);
        let tap = |earliest: usize, symbol: usize, sample: usize| {
            let time = earliest.wrapping_add_signed(lead + stride * symbol as isize);
            let delayed = sample.wrapping_sub(time / INTERPOLATOR_PHASES);
            interpolator_taps()[time % INTERPOLATOR_PHASES].get(delayed).copied().unwrap_or(0.0)
        };
        let half = |earliest: usize| {
            let vector = |pair: usize, vector: usize| {
                std::array::from_fn(|lane| tap(earliest, 2 * pair + lane / 4, 2 * vector + lane / 2 % 2))
            };
            HalfTaps([0, 1].map(|pair| std::array::from_fn(|index| vector(pair, index))))
        };
        Self { period_samples, lead: lead as usize, taps: std::array::from_fn(half) }
    }

    /// `symbol` is a symbol's nominal length in ring time, and `step` its length with drift. `None` if eight symbols are no
    /// whole number of samples, or if the drift is too fast.
    #[inline(always)]
    pub fn for_symbols(symbol: u64, step: u64) -> Option<&'static Self> {
        static ALL: [OnceLock<Box<Periodic>>; MOST_SAMPLES + 1 - FEWEST_SAMPLES] = [const { OnceLock::new() }; _];
        let period = symbol * PERIOD_SYMBOLS as u64;
        if period as u32 != 0 || step.abs_diff(symbol) > PHASE_STEP / SHORTEST_RUN {
            return None;
        }
        let period_samples = (period >> 32) as usize;
        let known = ALL.get(period_samples.wrapping_sub(FEWEST_SAMPLES))?;
        Some(known.get_or_init(|| Box::new(Self::new(period_samples))))
    }

    /// Fills `re` and `im` with the signal from a ring time on, at times `step` apart.
    #[inline(always)]
    pub fn resample(&self, avx2: Avx2, ring: &Ring, time: u64, step: u64, re: &mut [[f32; 8]], im: &mut [[f32; 8]]) {
        let period_step = step * PERIOD_SYMBOLS as u64;
        // The drift over one period.
        let slip = period_step as i32;
        let mut done = 0;
        while done < re.len() {
            // The phases in the middle of the first period hold until the period in whose middle they have moved.
            let middle = time.wrapping_add(period_step * done as u64).wrapping_add_signed((slip / 2).into());
            let into_phase = middle.wrapping_add(PHASE_STEP / 2) % PHASE_STEP;
            let writable = if slip < 0 { into_phase } else { PHASE_STEP - into_phase } as u32;
            let end = re.len().min(done + (writable / (slip.unsigned_abs() + 1)) as usize + 1);
            let (window, within) = ring.window_at(middle.wrapping_sub(1 << 32));
            let phase = (within >> (FRACTION_BITS - INTERPOLATOR_PHASES.ilog2())) as usize;
            interpolate_periods(
                avx2,
                self,
                window,
                phase + INTERPOLATOR_PHASES,
                &mut re[done..end],
                &mut im[done..end],
            );
            done = end;
        }
    }
}

fearless_simd::kernel!(
    /// `time` is in phases from the window's fourth sample, and at least one sample.
    #[inline(always)]
    fn interpolate_periods(
        _avx2: Avx2,
        periodic: &Periodic,
        window: &Window,
        time: usize,
        re: &mut [[f32; 8]],
        im: &mut [[f32; 8]],
    ) {
        // The taps of the half period that starts at a time, and the first sample that they read.
        let half = |time: usize| -> ([[__m256; VECTORS]; 2], usize) {
            let earliest = time - periodic.lead;
            (must_cast(periodic.taps[earliest % INTERPOLATOR_PHASES].0), earliest / INTERPOLATOR_PHASES)
        };
        // Of the symbols a to d: re a, re c, im a, im c, and then the same of b and d.
        let four = |[early_taps, late_taps]: &[[__m256; VECTORS]; 2], first_sample: usize| {
            let samples = &window[first_sample % REACH..][..SAMPLES];
            let load = |vector: usize| pod_read_unaligned::<__m256>(must_cast_slice(&samples[2 * vector..][..4]));
            // Each half of these is two complex numbers whose sum is one symbol.
            let mut early = _mm256_mul_ps(early_taps[0], load(0));
            let mut late = _mm256_mul_ps(late_taps[0], load(2));
            for vector in 1..VECTORS {
                early = _mm256_fmadd_ps(early_taps[vector], load(vector), early);
                late = _mm256_fmadd_ps(late_taps[vector], load(vector + 2), late);
            }
            _mm256_add_ps(_mm256_unpacklo_ps(early, late), _mm256_unpackhi_ps(early, late))
        };

        // A whole period's taps would not fit the registers, so `re` holds each one's first half for a while.
        let period_samples = periodic.period_samples;
        let (taps, first_sample) = half(time);
        for (period, re) in re.iter_mut().enumerate() {
            *re = must_cast(four(&taps, first_sample + period * period_samples));
        }
        let (taps, first_sample) = half(time + period_samples * INTERPOLATOR_PHASES / 2);
        for (period, (re, im)) in re.iter_mut().zip(im).enumerate() {
            let [early_even, early_odd]: [__m128; 2] = must_cast(*re);
            let late = four(&taps, first_sample + period * period_samples);
            let even = _mm256_set_m128(_mm256_castps256_ps128(late), early_even);
            let odd = _mm256_insertf128_ps::<0>(late, early_odd);
            *re = must_cast(_mm256_unpacklo_ps(even, odd));
            *im = must_cast(_mm256_unpackhi_ps(even, odd));
        }
    }
);
