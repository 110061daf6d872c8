//! What a band keeps of its noise's snapshots: their running mean, and which opportunities the next are taken from.
//!
//! A healthy band takes them only from empty ranging opportunities. The twins are `snapshot.wgsl` and `shared/noise.wgsl`.

use fearless_simd::prelude::*;
use headwater_phy::BurstSpec;
use headwater_phy::estimate::NoiseEstimate;
use headwater_phy::params::tuning::*;

use crate::predictor::Autocorrelation;

#[derive(Default)]
pub struct MeasuredNoise {
    /// The running mean.
    pub estimate: NoiseEstimate,
    /// Its snapshots, up to [`NOISE_DEPTH`].
    snapshots: usize,
    /// How many more snapshots the band takes because a known sender's burst had a high error.
    snapshots_wanted: usize,
    /// The snapshots that the present round may still take.
    left_in_round: usize,
    /// A snapshot has been added since [`Self::review`].
    has_changed: bool,
    /// The power that prediction takes out of the estimate. It is 0 if the noise is about white.
    predictable_power: f32,
    /// The band's whitening filter is designed for the estimate, so routine snapshots keep it fresh.
    pub is_in_use: bool,
}

impl MeasuredNoise {
    pub fn begin_round(&mut self) {
        self.left_in_round = if self.snapshots < NOISE_DEPTH {
            MAX_SNAPSHOTS
        } else if self.snapshots_wanted > 0 {
            MAX_SNAPSHOTS / 2
        } else {
            1
        };
    }

    /// Whether a first pass gives a snapshot. `clipped_mse` is `None` if it found no burst.
    #[inline]
    pub fn is_due(&self, spec: &BurstSpec, clipped_mse: Option<f32>, is_whitened: bool) -> bool {
        let is_routine = self.is_in_use && spec.symbols() >= ROUTINE_SNAPSHOT_SYMBOLS;
        let is_wanted = match clipped_mse {
            None => is_routine || self.snapshots_wanted > 0,
            // The error of a contention burst may be another burst.
            Some(mse) if mse > MAX_UNCODED_MSE => spec.sender_id.is_some(),
            Some(_) => is_routine,
        };
        let is_harmless = |mse: f32| !is_whitened && mse < HARMLESS_NMSE * spec.format.constellation.mean_energy();
        let is_telling_ranging = spec.is_ranging() && !clipped_mse.is_some_and(is_harmless);
        // A job with no data only looks for a preamble, and has no error that could vouch for it.
        self.left_in_round > 0 && spec.data_symbols > 0 && (is_wanted || is_telling_ranging)
    }

    /// Adds the snapshot, if any, of a pass that [was due](Self::is_due).
    pub fn add(&mut self, snapshot: Option<NoiseEstimate>, clipped_mse: Option<f32>) {
        self.left_in_round = self.left_in_round.saturating_sub(1);
        let has_high_error = clipped_mse.is_some_and(|mse| mse > MAX_UNCODED_MSE);
        self.snapshots_wanted = if has_high_error { NOISE_DEPTH } else { self.snapshots_wanted.saturating_sub(1) };
        if let Some(snapshot) = snapshot {
            self.estimate.add(&snapshot);
            self.snapshots = (self.snapshots + 1).min(NOISE_DEPTH);
            self.has_changed = true;
        }
    }

    /// Judges the estimate anew if it has changed. Returns whether the whitening filter must then be designed again.
    #[inline(always)]
    pub fn review<S: Simd>(&mut self, simd: S) -> bool {
        if !std::mem::take(&mut self.has_changed) {
            return false;
        }
        let autocorrelation = Autocorrelation::of_noise(simd, &self.estimate);
        self.predictable_power = 0.0;
        if let Some(design) = autocorrelation.design(simd)
            && self.is_clear_gain(autocorrelation.power / design.error_power, MIN_PREDICTION_GAIN)
        {
            self.predictable_power = autocorrelation.power - design.error_power;
        }
        self.is_coloured() || self.is_in_use
    }

    /// Whether the `gain` of a filter that is fitted to the estimate passes `min_gain` by more than chance.
    #[inline(always)]
    pub fn is_clear_gain(&self, gain: f32, min_gain: f32) -> bool {
        gain > min_gain + CHANCE_PREDICTION_GAIN / self.snapshots as f32
    }

    pub fn is_coloured(&self) -> bool {
        self.predictable_power > 0.0
    }

    /// Whether it is so strong that it is cancelled at once.
    pub fn is_strong(&self) -> bool {
        let threshold = (0.5 * self.estimate.power).max(STRONG_NOISE_RATIO * self.estimate.burst_power);
        self.estimate.is_certain() && self.predictable_power > threshold
    }
}
