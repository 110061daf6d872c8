//! The prediction-error filter that cancels ingress, and reading a burst through it alone.
//!
//! With the equalizer's output y and the filter's taps a after its leading 1, the notched signal is
//! y[n] + Σ a[k] y[n − k]. That also smears each symbol into the next 32, which decision feedback takes out again.

use fearless_simd::prelude::*;
use fearless_simd_macros::simd;
use headwater_phy::Complex32;
use headwater_phy::params::tuning::{MAX_BLOCK, PREDICTOR_TAPS};

use crate::filter::{BurstSource, Unfiltered, convolve, read};
use crate::lanes::{LANES, Lanes, Native, Planar, load, ramp};
use crate::lock::Lock;
use crate::whitener::{PredictionErrorFilter, SPARSE_SPACING, SPARSE_TAPS};

/// Zeros before the first tap of a [`DerotatedWhitener`].
const PADDING: usize = LANES;

/// A notch for symbols that have been turned back by the carrier's error.
#[repr(align(64))]
pub struct DerotatedWhitener {
    /// The taps, with zeros on both sides.
    re: [f32; PADDING + PREDICTOR_TAPS + LANES],
    im: [f32; PADDING + PREDICTOR_TAPS + LANES],
    pub sparse_taps: [Complex32; SPARSE_TAPS],
}

impl DerotatedWhitener {
    /// `omega` is in radians a symbol.
    #[inline(always)]
    pub fn new<S: Simd>(simd: S, whitener: &PredictionErrorFilter, omega: f32) -> Self {
        let mut turned = Self { re: [0.0; _], im: [0.0; _], sparse_taps: whitener.sparse_taps };
        for first in (0..PREDICTOR_TAPS).step_by(LANES) {
            let parts: &[f32] = bytemuck::must_cast_slice(&whitener.taps[first..][..LANES]);
            let (re, im) = load(simd, parts, 0).deinterleave(load(simd, parts, LANES));
            let mut taps = Lanes { re, im };
            if omega != 0.0 {
                let turns = Lanes::phasors(simd, (ramp(simd) + (first + 1) as f32) * -omega);
                taps = taps * turns;
                for lag in (SPARSE_SPACING..=LANES).step_by(SPARSE_SPACING) {
                    turned.sparse_taps[(first + lag) / SPARSE_SPACING - 1] *= turns.lane(lag - 1);
                }
            }
            taps.store_slices(&mut turned.re, &mut turned.im, PADDING + first);
        }
        turned
    }

    /// The taps for a register's worth of lags, from `first_lag` on. Those of lags below 1 and beyond the last are 0.
    #[inline(always)]
    pub fn taps_from<S: Simd>(&self, simd: S, first_lag: isize) -> Native<S> {
        Native::<S>::from_slices(simd, &self.re, &self.im, (PADDING - 1).wrapping_add_signed(first_lag))
    }

    /// Four registers of Σ a[k] values[n − k]. The first n is [`PREDICTOR_TAPS`] after `first`.
    #[inline(always)]
    pub fn predict<S: Simd>(&self, simd: S, values: &Planar, first: usize) -> [Native<S>; 4] {
        let reach = PREDICTOR_TAPS + 4 * S::f32s::LEN;
        let oldest_first = (0..PREDICTOR_TAPS).map(|place| {
            let index = PADDING + PREDICTOR_TAPS - 1 - place;
            (place, Complex32::new(self.re[index], self.im[index]))
        });
        convolve(simd, oldest_first, &values.re[first..][..reach], &values.im[first..][..reach])
    }

    /// Writes heard[n] + Σ a[k] errors[n − k] to `out` from `at` on. Both inputs start with what the taps reach.
    #[inline(always)]
    pub fn add_prediction<S: Simd>(
        &self,
        simd: S,
        [heard, errors]: [&Planar; 2],
        count: usize,
        out: &mut Planar,
        at: usize,
    ) {
        let width = S::f32s::LEN;
        for first in (0..count).step_by(4 * width) {
            for (vector, sum) in self.predict(simd, errors, first).into_iter().enumerate() {
                let place = first + vector * width;
                out.store(at + place, heard.load_native(simd, PREDICTOR_TAPS + place) + sum);
            }
        }
    }
}

/// Working memory for reading a burst.
pub struct ReadScratch {
    pub unfiltered: Unfiltered,
    /// y, and y less the decisions: over the symbols before a block that the taps reach, and then over the block.
    pub heard: Planar,
    pub errors: Planar,
}

impl Default for ReadScratch {
    fn default() -> Self {
        Self {
            unfiltered: Unfiltered::default(),
            heard: Planar::zeroed(PREDICTOR_TAPS + MAX_BLOCK),
            errors: Planar::zeroed(PREDICTOR_TAPS + MAX_BLOCK),
        }
    }
}

/// As [`read`], to the start of `out`, and through the source's notch if it has one.
#[simd]
pub fn read_whitened<S: Simd>(
    simd: S,
    source: BurstSource<'_>,
    lock: Lock,
    count: usize,
    reader: &mut ReadScratch,
    out: &mut Planar,
) {
    let Some(whitener) = source.whitener else {
        return read(simd, source, lock, count, &mut reader.unfiltered, out, 0);
    };
    let whitener = DerotatedWhitener::new(simd, whitener, lock.omega);
    for done in (0..count).step_by(MAX_BLOCK) {
        let length = MAX_BLOCK.min(count - done);
        let earlier = lock.after(done as i32 - PREDICTOR_TAPS as i32);
        read(simd, source, earlier, PREDICTOR_TAPS + length, &mut reader.unfiltered, &mut reader.heard, 0);
        whitener.add_prediction(simd, [&reader.heard; 2], length, out, done);
    }
}
