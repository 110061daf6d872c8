//! Polyphase interpolation, which reads a band between its samples.
//!
//! ```text
//! x(m + p / 256) = Σ h[p][i] x[m − 3 + i],   i = 0 … 7
//! ```
//!
//! A time is rounded to the nearest of the 256 phases p. Each `h[p]` is a least-squares fractional-delay filter, from
//! [`interpolator_taps`].
//!
//! In: the band's ring, a first time and a step. Out: the signal at those times. The twin is `shared/interpolate.wgsl`.

use std::sync::LazyLock;

use fearless_simd::prelude::*;
use fearless_simd::{f32x4, f32x16, f64x8};
use headwater_phy::params::interpolator_taps;
use headwater_phy::params::tuning::{INTERPOLATOR_PHASES, INTERPOLATOR_TAPS};

use crate::lanes::{LANES, Lanes};
#[cfg(target_arch = "x86_64")]
use crate::periodic_interpolator::{PERIOD_SYMBOLS, PeriodicInterpolator};
use crate::ring::{Ring, WINDOW_FRACTION_BITS, Window, to_phases, to_window_time};

/// The taps of one phase. Each stands twice, to multiply a sample's real and its imaginary part.
type PhaseTaps = [f32; 2 * INTERPOLATOR_TAPS];

#[repr(align(64))]
pub struct PolyphaseTaps {
    by_phase: [PhaseTaps; INTERPOLATOR_PHASES],
}

pub static POLYPHASE_TAPS: LazyLock<PolyphaseTaps> = LazyLock::new(|| PolyphaseTaps {
    by_phase: interpolator_taps().map(|taps| std::array::from_fn(|index| taps[index / 2])),
});

/// Writes the signal at `count` times, one symbol apart from `time` on. Up to 15 values after them are overwritten.
///
/// `time` and `symbol_length` are ring times, and a symbol lasts `symbol_length` × (1 + `drift`). All the times must lie
/// within one [`Window`].
#[inline(always)]
pub fn resample<S: Simd>(
    simd: S,
    ring: &Ring,
    time: u64,
    symbol_length: u64,
    drift: f32,
    count: usize,
    [re, im]: [&mut [f32]; 2],
) {
    let step = symbol_length.wrapping_add_signed((symbol_length as i64 as f32 * drift) as i64);
    #[cfg(target_arch = "x86_64")]
    if let Some(avx2) = avx2_unless_wider(simd)
        && let Some(periodic) = PeriodicInterpolator::for_symbol_length(symbol_length, step)
    {
        let periods = count.div_ceil(PERIOD_SYMBOLS);
        let re = &mut re.as_chunks_mut().0[..periods];
        let im = &mut im.as_chunks_mut().0[..periods];
        return periodic.resample(avx2, ring, time, step, re, im);
    }
    let count = count.next_multiple_of(LANES);
    let (window, mut time) = ring.window_at(time);
    let step = to_window_time(step);
    let taps = &*POLYPHASE_TAPS;
    for (re, im) in re[..count].chunks_exact_mut(LANES).zip(im[..count].chunks_exact_mut(LANES)) {
        interpolate(simd, taps, window, time, step).store_slices(re, im, 0);
        time = time.wrapping_add(step * LANES as u32);
    }
}

/// The token for the AVX2 kernels. With AVX-512 it is `None`, as a whole phase's taps then fit one register.
#[cfg(target_arch = "x86_64")]
#[inline(always)]
fn avx2_unless_wider<S: Simd>(simd: S) -> Option<fearless_simd::Avx2> {
    simd.level().as_avx2().filter(|_| S::f32s::LEN < LANES)
}

/// The eight samples around a window time, with their parts interleaved, and the taps for them.
#[inline(always)]
fn samples_and_taps<'a>(taps: &'a PolyphaseTaps, window: &'a Window, time: u32) -> (&'a [f32], &'a PhaseTaps) {
    let samples = &window[(time >> WINDOW_FRACTION_BITS) as usize..][..INTERPOLATOR_TAPS];
    (bytemuck::must_cast_slice(samples), &taps.by_phase[to_phases(time) % INTERPOLATOR_PHASES])
}

/// The signal at 16 window times, `step` apart from `time` on.
#[inline(always)]
pub fn interpolate<S: Simd>(simd: S, taps: &PolyphaseTaps, window: &Window, time: u32, step: u32) -> Lanes<S> {
    #[cfg(target_arch = "x86_64")]
    if let Some(avx2) = avx2_unless_wider(simd) {
        let [early_re, early_im] = interpolate_avx2(avx2, taps, window, time, step);
        let [late_re, late_im] = interpolate_avx2(avx2, taps, window, time.wrapping_add(step.wrapping_mul(8)), step);
        let re = f32x16::load_array(simd, bytemuck::must_cast([early_re, late_re]));
        let im = f32x16::load_array(simd, bytemuck::must_cast([early_im, late_im]));
        return Lanes { re, im };
    }
    // One output's eight complex products fill a vector. They are summed by a tree that the outputs share. Each vector
    // of partial sums is for four outputs, and has two complex numbers for each.
    let mut partial_sums = [f32x16::splat(simd, 0.0); LANES / 4];
    for (sums, first_lane) in partial_sums.iter_mut().zip([0, 4, 8, 12]) {
        let mut products = [f32x16::splat(simd, 0.0); 4];
        for (products, lane) in products.iter_mut().zip(first_lane..) {
            let (samples, taps) = samples_and_taps(taps, window, time.wrapping_add(step.wrapping_mul(lane)));
            *products = f32x16::from_slice(simd, samples) * f32x16::load_array_ref(simd, taps);
        }
        let [first, second, third, fourth] = products;
        *sums = if S::f32s::LEN == LANES {
            add_neighbours(add_neighbours(first, second), add_neighbours(third, fourth))
        } else {
            // Here a vector is several registers, so adding its halves takes no shuffle.
            add_quarters(first).combine(add_quarters(second)).combine(add_quarters(third).combine(add_quarters(fourth)))
        };
    }
    let early = add_neighbours(partial_sums[0], partial_sums[1]);
    let late = add_neighbours(partial_sums[2], partial_sums[3]);
    let (re, im) = early.deinterleave(late);
    Lanes { re, im }
}

// The real and the imaginary parts of the signal at eight times. The portable form takes twice as many shuffles, as it
// cannot express shuffles that stay within 128 bits.
#[cfg(target_arch = "x86_64")]
fearless_simd::kernel!(
    #[inline(always)]
    fn interpolate_avx2(_avx2: Avx2, taps: &PolyphaseTaps, window: &Window, time: u32, step: u32) -> [[f32; 8]; 2] {
        use std::arch::x86_64::*;

        use bytemuck::{must_cast, must_cast_slice, pod_read_unaligned};

        /// Blends the first operand's lower half with the second's upper half.
        const OUTER_HALVES: i32 = 0xF0;
        /// Joins the first operand's upper half and the second's lower half.
        const INNER_HALVES: i32 = 0x21;
        /// In each half, picks both operands' floats 0 and 1.
        const LOW_PAIRS: i32 = 0x44;
        /// In each half, picks both operands' floats 2 and 3.
        const HIGH_PAIRS: i32 = 0xEE;

        // Four complex numbers whose sum is one lane's output.
        let four_terms = |lane: u32| {
            let (samples, taps) = samples_and_taps(taps, window, time.wrapping_add(step.wrapping_mul(lane)));
            let samples: [__m256; 2] = pod_read_unaligned(must_cast_slice(samples));
            let taps: [__m256; 2] = must_cast(*taps);
            _mm256_fmadd_ps(samples[0], taps[0], _mm256_mul_ps(samples[1], taps[1]))
        };
        // Two such terms for this lane in the lower half, and two for the lane that is four further in the upper half.
        let two_terms = |lane: u32| {
            let lower = four_terms(lane);
            let upper = four_terms(lane + 4);
            let outer = _mm256_blend_ps::<OUTER_HALVES>(lower, upper);
            _mm256_add_ps(outer, _mm256_permute2f128_ps::<INNER_HALVES>(lower, upper))
        };
        // In each half: the real parts of two lanes' outputs, and then their imaginary parts.
        let sums = |even, odd| _mm256_add_ps(_mm256_unpacklo_ps(even, odd), _mm256_unpackhi_ps(even, odd));
        let early = sums(two_terms(0), two_terms(1));
        let late = sums(two_terms(2), two_terms(3));
        must_cast([_mm256_shuffle_ps::<LOW_PAIRS>(early, late), _mm256_shuffle_ps::<HIGH_PAIRS>(early, late)])
    }
);

/// Adds a vector's four quarters. Of eight interleaved complex numbers, that leaves two with the same sum.
#[inline(always)]
fn add_quarters<S: Simd>(terms: f32x16<S>) -> f32x4<S> {
    let (low, high) = terms.split();
    let (low, high) = (low + high).split();
    low + high
}

/// Adds each pair of neighbours among the interleaved complex numbers of `first` and then `second`.
#[inline(always)]
fn add_neighbours<S: Simd>(first: f32x16<S>, second: f32x16<S>) -> f32x16<S> {
    // As a 64-bit lane, a complex number moves whole.
    let (even, odd) = first.bitcast::<f64x8<S>>().deinterleave(second.bitcast::<f64x8<S>>());
    even.bitcast::<f32x16<S>>() + odd.bitcast::<f32x16<S>>()
}

#[cfg(test)]
mod tests {
    use fearless_simd::dispatch;
    use headwater_phy::Complex32;
    use rand::{Rng, SeedableRng};
    use rand_xoshiro::Xoshiro256PlusPlus;

    use super::*;
    use crate::fft::cis_turns;
    use crate::instruction_set::InstructionSet;
    use crate::lanes::Planar;
    use crate::ring::SAMPLE_TIME;
    use crate::tests::{on_every_set, random_point};

    #[test]
    fn interpolation_matches_its_equation_at_any_time_and_step() {
        const SAMPLE: u32 = 1 << WINDOW_FRACTION_BITS;
        on_every_set!(|simd, random| {
            let window: Window = std::array::from_fn(|_| random_point(random, 1.0));
            for _ in 0..200 {
                let first_time = random.random_range(0..970 * SAMPLE);
                let step = random.random_range(0..3 * SAMPLE);
                let values = interpolate(simd, &POLYPHASE_TAPS, &window, first_time, step);
                for lane in 0..LANES {
                    let time = first_time + lane as u32 * step;
                    let samples = &window[(time / SAMPLE) as usize..];
                    let taps = &interpolator_taps()[(time % SAMPLE * 256 / SAMPLE) as usize];
                    let expected: Complex32 = samples.iter().zip(taps).map(|(sample, tap)| sample * tap).sum();
                    assert!((values.lane(lane) - expected).norm() < 1e-5, "at {time}");
                }
            }
        });
    }

    /// With AVX2, every length of period goes through the periodic interpolator, unless the drift is too fast for it.
    #[test]
    fn a_tone_is_resampled_across_the_rings_end_at_every_period_and_drift() {
        const CAPACITY: usize = 1 << 13;
        const SYMBOLS: usize = 300;
        const TURNS_PER_SAMPLE: f64 = 0.15;
        let mut ring = Ring::new(CAPACITY).unwrap();
        for first in (0..CAPACITY as u32 + 1024).step_by(512) {
            for (sample, index) in ring.writable(first, 512).iter_mut().zip(first..) {
                *sample = cis_turns(TURNS_PER_SAMPLE * f64::from(index));
            }
            ring.commit(first, 512);
        }
        let to_ring_time = |samples: f64| (samples * SAMPLE_TIME as f64) as u64;
        let start = CAPACITY as f64 - 200.37;
        on_every_set!(
            |simd, _| for samples_per_symbol in (14..=21).map(|period| f64::from(period) / 8.0).chain([2.03]) {
                for drift in [0.0, -4e-5, 4e-5, 1e-3] {
                    let mut out = Planar::zeroed(SYMBOLS);
                    let symbol_length = to_ring_time(samples_per_symbol);
                    resample(
                        simd,
                        &ring,
                        to_ring_time(start),
                        symbol_length,
                        drift,
                        SYMBOLS,
                        [&mut out.re, &mut out.im],
                    );
                    for symbol in 0..SYMBOLS {
                        let time = start + symbol as f64 * samples_per_symbol * (1.0 + f64::from(drift));
                        let error = (out.get(symbol) - cis_turns(TURNS_PER_SAMPLE * time)).norm();
                        // Rounding the time by half a phase alone gives an error of 0.0018.
                        assert!(
                            error < 3e-3,
                            "{error} at {symbol}, with {samples_per_symbol} samples and drift {drift}"
                        );
                    }
                }
            }
        );
    }
}
