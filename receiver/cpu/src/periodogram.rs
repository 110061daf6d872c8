//! A band's running spectrum: Hann-windowed periodograms, averaged exponentially.

use std::f32::consts::PI;
use std::sync::LazyLock;

use fearless_simd::prelude::*;
use fearless_simd_macros::simd;
use headwater_phy::Complex32;
use headwater_phy::params::tuning::{SURVEY_BINS, SURVEY_DEPTH};

use crate::fft::{Bins, Blocks, Fft, Input, Workspace, transform_columns};
use crate::lanes::{LANES, Native, Parts};

const ROWS: usize = SURVEY_BINS / LANES;
/// Keeps the logarithm of silence finite.
const LEAST_POWER: f32 = 1e-24;

static FFT: LazyLock<Fft> = LazyLock::new(|| Fft::new(SURVEY_BINS));

/// Hann's, scaled so that the bins sum to the power, with the sign that puts 0 Hz in the middle.
static WINDOW: LazyLock<[f32; SURVEY_BINS]> = LazyLock::new(|| {
    let scale = (8.0f32 / 3.0).sqrt() / SURVEY_BINS as f32;
    let hann = |at: usize| (PI * at as f32 / SURVEY_BINS as f32).sin().powi(2);
    std::array::from_fn(|at| hann(at) * if at % 2 == 0 { scale } else { -scale })
});

/// Running means of each bin's power and of its base-2 logarithm. Bursts and impulses hardly move the second.
#[repr(C, align(64))]
pub struct RunningSpectrum {
    pub power: [f32; SURVEY_BINS],
    pub octaves: [f32; SURVEY_BINS],
    latest: [f32; SURVEY_BINS],
    /// Periodograms so far, up to the number that the means remember.
    pub taken: usize,
}

impl Default for RunningSpectrum {
    fn default() -> Self {
        Self { power: [0.0; _], octaves: [0.0; _], latest: [0.0; _], taken: 0 }
    }
}

#[derive(Clone, Copy)]
struct Windowed<'a> {
    samples: &'a [[Complex32; LANES]],
    window: &'a [[f32; LANES]],
}

impl<'a, S: Simd> Input<S> for Windowed<'a> {
    type Row = (&'a [Complex32; LANES], &'a [f32; LANES]);

    #[inline(always)]
    fn rows(self, first: usize, count: usize) -> Self {
        Self { samples: &self.samples[first..][..count], window: &self.window[first..][..count] }
    }

    #[inline(always)]
    fn row(self, index: usize) -> Self::Row {
        (&self.samples[index], &self.window[index])
    }

    #[inline(always)]
    fn load(simd: S, (samples, window): Self::Row, first: usize) -> Native<S> {
        let width = S::f32s::LEN;
        let (low, high) = bytemuck::must_cast_slice(&samples[first..][..width]).split_at(width);
        let (re, im) = S::f32s::from_slice(simd, low).deinterleave(S::f32s::from_slice(simd, high));
        Parts { re, im }.scale(S::f32s::from_slice(simd, &window[first..][..width]))
    }
}

/// Takes the powers of one group of a transform's bins.
struct Powers<'a> {
    powers: &'a mut [f32; SURVEY_BINS],
    group: usize,
}

impl<S: Simd> Bins<S> for Powers<'_> {
    #[inline(always)]
    fn put<V: Blocks<S>>(&mut self, simd: S, part: usize, first: usize, values: Parts<V>) {
        let bin = part * ROWS + self.group * LANES + first;
        values.dot_add(values, V::splat(simd, LEAST_POWER)).store_slice(&mut self.powers[bin..][..V::LEN]);
    }
}

/// log2, to within 0.09, from the float's exponent and mantissa.
#[inline(always)]
fn rough_log2(power: f32) -> f32 {
    power.to_bits() as i32 as f32 / (1 << 23) as f32 - 127.0
}

/// Takes in the periodogram of the first [`SURVEY_BINS`] `samples`.
#[simd]
pub fn add_periodogram<S: Simd>(
    simd: S,
    spectrum: &mut RunningSpectrum,
    samples: &[Complex32],
    workspace: &mut Workspace,
) {
    let (rows, square) = workspace.split(ROWS);
    let fft = &*FFT;
    let input = Windowed { samples: samples[..SURVEY_BINS].as_chunks().0, window: WINDOW.as_chunks().0 };
    transform_columns(simd, fft, input, rows);
    for group in 0..ROWS / LANES {
        fft.begin_group(simd, rows, group, square);
        fft.end_group(simd, group, square, &mut Powers { powers: &mut spectrum.latest, group });
    }
    spectrum.taken = (spectrum.taken + 1).min(SURVEY_DEPTH);
    let share = 1.0 / spectrum.taken as f32;
    for ((&latest, power), octaves) in spectrum.latest.iter().zip(&mut spectrum.power).zip(&mut spectrum.octaves) {
        *power += share * (latest - *power);
        *octaves += share * (rough_log2(latest) - *octaves);
    }
}
