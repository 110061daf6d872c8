//! The power in an opportunity with no preamble, and the moments that tell a missed burst from noise.
//!
//! ```text
//! power = E |y[k]|²,   fourth moment = E |y[k]|⁴,   lagged moment = E |y[k]|² |y[k + L]|² − |E y[k] y*[k + L]|²
//! ```
//!
//! y is the equalized and whitened band, and L is [`MOMENT_LAG`]. Their ratio is a kurtosis that neither gaps between bursts
//! nor carriers make smaller: it is 2 or more for noise. A burst's is lowest on its symbols, whose timing is not known. So
//! the first half of the opportunity's start is read at one timing and the second half a symbol away, which gives 64QAM
//! about 1.6 whenever it comes.
//!
//! In: the band's ring. Out: an [`OpportunityPower`]. The twin is `shared/opportunity_power.wgsl`.

use fearless_simd::prelude::*;
use fearless_simd_macros::simd;
use headwater_phy::estimate::Measurement;
use headwater_phy::params::tuning::*;

use crate::filter::BurstSource;
use crate::lanes::{LANES, Lanes, splat};
use crate::lock::Lock;
use crate::scratch::BurstScratch;
use crate::whiten::read_whitened;

#[derive(Clone, Copy, Debug)]
pub struct OpportunityPower {
    pub mean_power: f32,
    fourth_moment: f32,
    lagged_moment: f32,
}

impl OpportunityPower {
    pub fn write_to(self, measurement: &mut Measurement) {
        measurement.mean_power = self.mean_power;
        measurement.fourth_moment = self.fourth_moment;
        measurement.lagged_moment = self.lagged_moment;
    }
}

/// Measures the start of an opportunity. With a whitening filter it skips the first symbols, which hold the previous
/// burst's postcursor.
#[simd]
pub fn opportunity_power<S: Simd>(simd: S, source: BurstSource<'_>, scratch: &mut BurstScratch) -> OpportunityPower {
    let symbols = source.params.symbols as usize;
    let spare_symbols = symbols.saturating_sub(MIN_POWER_SYMBOLS);
    let first = if source.whitener.is_some() { PREDICTOR_TAPS.min(spare_symbols) } else { 0 };
    let half_count = ((symbols - first).min(POWER_SYMBOLS) / 2).max(MOMENT_LAG + 1);

    let mut powers = splat(simd, 0.0);
    let mut squared_powers = splat(simd, 0.0);
    let mut power_products = splat(simd, 0.0);
    let mut products = Lanes::zero(simd);
    let values = &mut scratch.halves[0];
    for lock in [Lock::plain(first as i32, 0.0), Lock::plain((first + half_count) as i32 - 1, 0.5)] {
        read_whitened(simd, source, lock, half_count, &mut scratch.reader, values);
        for at in (0..half_count).step_by(LANES) {
            let earlier = values.load(simd, at).first(simd, half_count - at);
            let later = values.load(simd, at + MOMENT_LAG).first(simd, (half_count - at).saturating_sub(MOMENT_LAG));
            let power = earlier.norm_sqr();
            powers += power;
            squared_powers += power * power;
            power_products += power * later.norm_sqr();
            products = earlier.mul_add(later.conj(), products);
        }
    }
    let count = (2 * half_count) as f32;
    let pairs = (2 * (half_count - MOMENT_LAG)) as f32;
    OpportunityPower {
        mean_power: powers.reduce_sum() / count,
        fourth_moment: squared_powers.reduce_sum() / count,
        lagged_moment: power_products.reduce_sum() / pairs - (products.sum() / pairs).norm_sqr(),
    }
}
