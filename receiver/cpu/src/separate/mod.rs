//! Separate: joint detection of two short QPSK bursts that collided, from modems that are both ranged.
//!
//! ```text
//! y(t) = Σ over both bursts of g e^(j omega k) Σ s[k] h(t − k − τ) + noise
//! ```
//!
//! h is the raised-cosine pulse, and each burst has its own delay τ, complex gain g, carrier error and symbols s. Both have
//! the same preamble, which therefore tells their gains apart only if their delays differ enough. So the search goes in
//! *rounds*, and lets the data choose:
//!
//! 1. `hypotheses` proposes sixteen pairs of delays and gains.
//! 2. `detect` decides both payloads together under each, and keeps those with the least error.
//! 3. `fit` refines both bursts' parameters on those symbols, and measures what is left.
//!
//! A request has only an HCS, so the fit must vouch for it too. It must leave little, and no other pair of symbols may
//! explain the signal nearly as well. A third modem, an impulse or a strong echo fails the first test.
//!
//! Times and indices count from [`SEPARATED_SYMBOLS`] before the data, so the preamble's end is always at that index.
//!
//! In: the band's ring and the preamble. Out: a [`SeparatedPair`]. The twin is `separate.wgsl`.

mod detect;
mod fit;
mod hypotheses;
mod signal;

use fearless_simd::prelude::*;
use fearless_simd_macros::simd;
use headwater_phy::Complex32;
use headwater_phy::estimate::Separation;
use headwater_phy::params::tuning::*;

use self::detect::detect;
use self::fit::{PairFit, fit};
use self::hypotheses::PreambleSums;
use self::signal::CollisionSignal;
pub use self::signal::Oversampled;
use crate::filter::BurstSource;
use crate::scratch::BurstScratch;

#[derive(Clone, Debug)]
pub struct SeparatedPair {
    pub bursts: Separation,
    /// The first burst's equalized data symbols, and then the second's. It is empty unless they are kept.
    pub symbols: Vec<Complex32>,
}

/// Returns `None` unless two bursts explain the opportunity beyond doubt.
#[simd]
pub fn separate<S: Simd>(
    simd: S,
    source: BurstSource<'_>,
    preamble: &[Complex32],
    keeps_symbols: bool,
    scratch: &mut BurstScratch,
    oversampled: &mut Oversampled,
) -> Option<SeparatedPair> {
    let signal = CollisionSignal::read(simd, source, preamble, scratch, oversampled);
    let sums = PreambleSums::new(simd, &signal);
    let mut best: Option<PairFit> = None;
    for round in 0..SEPARATION_ROUNDS {
        let hypotheses = match &best {
            None => sums.by_delay(simd),
            Some(_) if round == 1 => sums.by_phase(),
            Some(best) => hypotheses::around(best.arrivals),
        };
        let (arrivals, payloads) = detect(simd, &signal, &hypotheses);
        let fitted = fit(simd, &signal, arrivals, payloads);
        if best.as_ref().is_none_or(|best| fitted.nmse() < best.nmse()) {
            best = Some(fitted);
        }
        if best.as_ref().is_some_and(PairFit::needs_no_further_round) {
            break;
        }
    }
    let fitted = best.filter(PairFit::is_beyond_doubt)?;
    let mut symbols = Vec::new();
    if keeps_symbols {
        fitted.keep_symbols(simd, &signal, &mut symbols);
    }
    Some(SeparatedPair { bursts: fitted.separation(), symbols })
}
