//! Linear cancellation of ingress: the equalizer's output y, through the prediction-error (whitening) filter.
//!
//! ```text
//! z[n] = y[n] + Σ a[k] e^(−j omega k) y[n − k],   k = 1 … PREDICTOR_TAPS
//! ```
//!
//! The filter's taps a are designed for the band as it is received. As y has been derotated by the burst's carrier
//! error omega, the taps are derotated too. The filter gives each symbol a postcursor in the next 32, so z serves only
//! to find a burst and to train on it. Symbols are decided from `feedback`, which has no such postcursor.
//!
//! In: the band's ring, a lock and both filters. Out: z. The twin is `shared/filter.wgsl`, which convolves the two
//! filters into one.

use fearless_simd::prelude::*;
use fearless_simd_macros::simd;
use headwater_phy::Complex32;
use headwater_phy::params::tuning::{MAX_BLOCK, MAX_PREAMBLE_SYMBOLS, PREDICTOR_TAPS};

use crate::filter::{BurstSource, SparseTap, UNROLL, Unfiltered, convolve, read};
use crate::lanes::{LANES, Lanes, Native, Planar, ramp};
use crate::lock::Lock;
use crate::whitener::{PredictionErrorFilter, SPARSE_SPACING, SPARSE_TAPS};

/// The zeros on either side of a [`DerotatedWhitener`]'s taps, so that a vector may be loaded across their ends.
const PADDING: usize = LANES;

/// The whitening filter for symbols that have been derotated: its taps are `a[k] e^(−j omega k)`.
#[repr(align(64))]
pub struct DerotatedWhitener {
    re: [f32; PADDING + PREDICTOR_TAPS + PADDING],
    im: [f32; PADDING + PREDICTOR_TAPS + PADDING],
    pub sparse_taps: [Complex32; SPARSE_TAPS],
}

impl DerotatedWhitener {
    /// `omega` is the carrier's error, in radians a symbol.
    #[inline(always)]
    pub fn new<S: Simd>(simd: S, whitener: &PredictionErrorFilter, omega: f32) -> Self {
        let mut derotated = Self { re: [0.0; _], im: [0.0; _], sparse_taps: whitener.sparse_taps };
        for first in (0..PREDICTOR_TAPS).step_by(LANES) {
            let mut taps = Lanes::from_interleaved(simd, &whitener.taps[first..]);
            if omega != 0.0 {
                // Tap 0 is for a lag of 1.
                let phasors = Lanes::phasors(simd, (ramp(simd) + (first + 1) as f32) * -omega);
                taps = taps * phasors;
                for lag in (SPARSE_SPACING..=LANES).step_by(SPARSE_SPACING) {
                    derotated.sparse_taps[(first + lag) / SPARSE_SPACING - 1] *= phasors.lane(lag - 1);
                }
            }
            taps.store_slices(&mut derotated.re, &mut derotated.im, PADDING + first);
        }
        derotated
    }

    /// One register of taps, for the lags from `first_lag` on. A lag below 1 or above [`PREDICTOR_TAPS`] has a tap of 0.
    #[inline(always)]
    pub fn taps_from<S: Simd>(&self, simd: S, first_lag: isize) -> Native<S> {
        Native::<S>::from_slices(simd, &self.re, &self.im, (PADDING - 1).wrapping_add_signed(first_lag))
    }

    /// `Σ a[k] values[n − k]`, for [`UNROLL`] registers of n from `first` + [`PREDICTOR_TAPS`] on.
    ///
    /// That is the predicted ingress with its sign inverted, so adding it cancels the ingress.
    #[inline(always)]
    pub fn predict<S: Simd>(&self, simd: S, values: &Planar, first: usize) -> [Native<S>; UNROLL] {
        let length = PREDICTOR_TAPS + UNROLL * S::f32s::LEN;
        let longest_lag_first = (0..PREDICTOR_TAPS).map(|offset| {
            let index = PADDING + PREDICTOR_TAPS - 1 - offset;
            SparseTap { offset, weight: Complex32::new(self.re[index], self.im[index]) }
        });
        convolve(simd, longest_lag_first, &values.re[first..][..length], &values.im[first..][..length])
    }

    /// Writes `count` values of `received[n] + Σ a[k] ingress[n − k]` to `out`, from index `at` on. Both inputs start
    /// with [`PREDICTOR_TAPS`] symbols of history.
    #[inline(always)]
    pub fn add_prediction<S: Simd>(
        &self,
        simd: S,
        received: &Planar,
        ingress: &Planar,
        count: usize,
        out: &mut Planar,
        at: usize,
    ) {
        let width = S::f32s::LEN;
        for first in (0..count).step_by(UNROLL * width) {
            for (register, prediction) in self.predict(simd, ingress, first).into_iter().enumerate() {
                let symbol = first + register * width;
                out.store(at + symbol, received.load_native(simd, PREDICTOR_TAPS + symbol) + prediction);
            }
        }
    }
}

/// Passes the first `count` of `symbols`, which are known and follow silence, through the whitening filter.
#[inline(always)]
pub fn whiten_preamble<S: Simd>(
    simd: S,
    whitener: &PredictionErrorFilter,
    omega: f32,
    count: usize,
    scratch: &mut ReadScratch,
    symbols: &mut Planar,
) {
    let padded = &mut scratch.padded_preamble;
    for at in (0..count).step_by(LANES) {
        padded.store(PREDICTOR_TAPS + at, symbols.load(simd, at));
    }
    DerotatedWhitener::new(simd, whitener, omega).add_prediction(simd, padded, padded, count, symbols, 0);
}

/// Scratch for reading a burst.
pub struct ReadScratch {
    pub unfiltered: Unfiltered,
    /// The equalizer's output y, for the [`PREDICTOR_TAPS`] symbols before a block and then for the block.
    pub received: Planar,
    /// y less the decisions, laid out as `received` is. That leaves the ingress and the noise.
    pub errors: Planar,
    /// [`PREDICTOR_TAPS`] zeros, which stay so, and then a preamble.
    padded_preamble: Planar,
}

impl Default for ReadScratch {
    fn default() -> Self {
        Self {
            unfiltered: Unfiltered::default(),
            received: Planar::zeroed(PREDICTOR_TAPS + MAX_BLOCK),
            errors: Planar::zeroed(PREDICTOR_TAPS + MAX_BLOCK),
            padded_preamble: Planar::zeroed(PREDICTOR_TAPS + MAX_PREAMBLE_SYMBOLS),
        }
    }
}

/// Writes `count` symbols of z to the start of `out`. If the source has no whitening filter, z is y.
#[simd]
pub fn read_whitened<S: Simd>(
    simd: S,
    source: BurstSource<'_>,
    lock: Lock,
    count: usize,
    scratch: &mut ReadScratch,
    out: &mut Planar,
) {
    let Some(whitener) = source.whitener else {
        return read(simd, source, lock, count, &mut scratch.unfiltered, out, 0);
    };
    let whitener = DerotatedWhitener::new(simd, whitener, lock.omega);
    for done in (0..count).step_by(MAX_BLOCK) {
        let length = MAX_BLOCK.min(count - done);
        let earliest = lock.after(done as i32 - PREDICTOR_TAPS as i32);
        read(simd, source, earliest, PREDICTOR_TAPS + length, &mut scratch.unfiltered, &mut scratch.received, 0);
        whitener.add_prediction(simd, &scratch.received, &scratch.received, length, out, done);
    }
}
