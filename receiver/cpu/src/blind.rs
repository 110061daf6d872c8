//! Blind acquisition: time and phase from the data alone, for a burst whose preamble was wiped out.

use std::f32::consts::FRAC_PI_2;

use fearless_simd::prelude::*;
use fearless_simd_macros::simd;
use headwater_phy::Complex32;
use headwater_phy::params::tuning::*;

use crate::equalize::{EqualizerInput, equalize};
use crate::lanes::{LANES, Lanes, splat};
use crate::lock::Lock;
use crate::scratch::BurstScratch;
use crate::whiten::read_whitened;

/// The lock, but for whole symbols and quarter turns, and the noise for each symbol.
#[simd]
pub fn acquire_blind<S: Simd>(
    simd: S,
    burst: EqualizerInput<'_>,
    energy: f32,
    scratch: &mut BurstScratch,
) -> Option<(Lock, f32)> {
    let params = burst.source.params;
    let (preamble, symbols) = (params.preamble_symbols as usize, params.symbols as usize);
    let count = BLIND_SYMBOLS.min((symbols - preamble).saturating_sub(BLIND_SHIFT)) / LANES * LANES;
    if count == 0 {
        return None;
    }
    let first = (preamble + BLIND_DISTANCE).min(symbols - BLIND_SHIFT - count);
    let (mut best, mut found) = (BLIND_LOCK_MSE, None);
    for timing in 0..BLIND_STEPS {
        let time = timing as f32 / BLIND_STEPS as f32 - 0.5;
        let values = &mut scratch.halves[0];
        read_whitened(simd, burst.source, Lock::plain(first as i32, time), count, &mut scratch.reader, values);
        let mut power = splat(simd, 0.0);
        for at in (0..count).step_by(LANES) {
            power += values.load(simd, at).norm_sqr();
        }
        let gain = (energy * count as f32 / (power.reduce_sum() + 1e-30)).sqrt();
        for turn in 0..BLIND_STEPS {
            let phase = turn as f32 / BLIND_STEPS as f32 * FRAC_PI_2;
            let factor = Lanes::splat(simd, Complex32::from_polar(gain, -phase));
            let mut errors = splat(simd, 0.0);
            for at in (0..count).step_by(LANES) {
                let turned = values.load(simd, at) * factor;
                errors += (turned - burst.slicer.decide(simd, turned)).norm_sqr();
            }
            let error = errors.reduce_sum() / count as f32;
            if error < best {
                (best, found) = (error, Some(Lock { phase, gain, ..Lock::plain(0, time) }));
            }
        }
    }
    // The phase is right for the window's centre, whatever the carrier's error.
    let from = first + count.saturating_sub(MIN_BLOCK) / 2;
    let run = equalize(
        simd,
        burst,
        found?,
        0.0,
        from..(symbols - BLIND_SHIFT).min(from + params.training_symbols as usize),
        scratch,
    );
    Some((run.initial_lock, run.noise))
}
