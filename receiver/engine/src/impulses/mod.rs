//! Measures a channel's impulse noise, in the equalized symbols of a sample of its single-carrier bursts.
//!
//! A burst is chosen before it is received, so the impulses in the chosen ones give an unbiased rate. A token bucket bounds
//! their share of the channel's time. Its reserve is spent only while the channel has errors.

mod detect;

use headwater_phy::{BurstSpec, Complex32, Constellation};
use headwater_standards::Slot;

/// The share of a channel's time that is observed in the long run.
const OBSERVED_FRACTION: f32 = 1.0 / 64.0;
/// The bucket's size.
const MAX_CREDIT_S: f32 = 0.1;
/// The part of the bucket that a channel with no errors leaves unspent.
const RESERVE_S: f32 = 0.0998;
/// A channel counts as having errors for this long after the last.
const TROUBLE_HOLD_S: f32 = 0.1;
/// A shorter burst does not show its own noise power.
const MIN_SYMBOLS: u32 = 64;
/// The figures forget with this time constant, in the time that is observed.
const MEMORY_S: f64 = 1.0;

/// The noise is taken to be at least this fraction of the signal, so that harmless ripples are no impulses.
const MIN_NOISE_RATIO: f32 = 1e-3;
/// The weight of a burst in the channel's usual noise.
const NOISE_MEAN_WEIGHT: f32 = 1.0 / 16.0;
// A slicer's mean squared error saturates near 2/3, in grid units, or twice that on a checkerboard.
/// In more noise than this, an impulse does not stand out.
const MAX_NOISE_POWER: f32 = 0.16;
/// An error above this understates the noise.
const SATURATED_ERROR: f32 = 0.45;
/// An impulse that starts within this many symbols of a burst's first began before it.
const EDGE_SYMBOLS: usize = 2;

/// A channel's impulse noise. The rate, the length and the level are those of about the last second that was observed.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct ImpulseNoise {
    /// All the signal that has been searched.
    pub observed_s: f64,
    /// All the impulses that began in it.
    pub count: u64,
    pub rate_hz: f64,
    /// This and the level are absent until an impulse has been seen from its start to its end.
    pub mean_length_s: Option<f64>,
    /// The mean power during an impulse, in a bandwidth of the symbol rate.
    pub power_dbfs: Option<f32>,
}

/// Sums that fade with [`MEMORY_S`].
#[derive(Debug, Default)]
struct RecentSums {
    observed_s: f64,
    impulses: f64,
    /// The other sums are over the impulses that ended within their bursts.
    whole_impulses: f64,
    length_s: f64,
    /// The impulses' energy in full-scale seconds, by the best estimate for each.
    energy: f64,
    /// The same by the slicer's error, which is never too much.
    least_energy: f64,
}

impl RecentSums {
    fn fade(&mut self, elapsed_s: f64) {
        let Self { observed_s, impulses, whole_impulses, length_s, energy, least_energy } = self;
        for sum in [observed_s, impulses, whole_impulses, length_s, energy, least_energy] {
            *sum *= (-elapsed_s / MEMORY_S).exp();
        }
    }
}

/// A burst that was received with its symbols.
pub(crate) struct ObservedBurst<'a> {
    /// The data symbols, with a mean energy of 1.
    pub symbols: &'a [Complex32],
    pub constellation: &'a Constellation,
    pub symbol_rate_hz: u32,
    pub power_dbfs: f32,
}

#[derive(Debug)]
pub(crate) struct ImpulseMeter {
    credit_s: f32,
    /// How much longer the channel counts as having errors.
    trouble_s: f32,
    /// The usual noise of the channel's bursts, as a fraction of their power.
    usual_noise_ratio: f32,
    observed_s: f64,
    count: u64,
    recent: RecentSums,
}

impl Default for ImpulseMeter {
    fn default() -> Self {
        Self {
            credit_s: MAX_CREDIT_S,
            trouble_s: 0.0,
            usual_noise_ratio: MIN_NOISE_RATIO,
            observed_s: 0.0,
            count: 0,
            recent: RecentSums::default(),
        }
    }
}

impl ImpulseMeter {
    pub fn begin_batch(&mut self, batch_s: f32) {
        self.credit_s = (self.credit_s + OBSERVED_FRACTION * batch_s).min(MAX_CREDIT_S);
        self.trouble_s = (self.trouble_s - batch_s).max(0.0);
    }

    /// Says that a codeword of the channel had errors.
    #[inline]
    pub fn note_errors(&mut self) {
        self.trouble_s = TROUBLE_HOLD_S;
    }

    /// Whether an opportunity's burst is to be observed. If so, its time is charged.
    #[inline]
    pub fn chooses(&mut self, slot: &Slot, burst: &BurstSpec, burst_s: f32) -> bool {
        if self.credit_s <= if self.trouble_s > 0.0 { 0.0 } else { RESERVE_S } {
            return false;
        }
        // A joining modem's burst may overlap another in part, which would pass for an impulse.
        let is_chosen = !burst.is_spread() && !slot.is_initial_ranging && burst.data_symbols >= MIN_SYMBOLS;
        if is_chosen {
            self.credit_s -= burst_s;
        }
        is_chosen
    }

    /// `errors` is scratch.
    pub fn observe(&mut self, burst: &ObservedBurst<'_>, errors: &mut Vec<Complex32>) {
        let energy = burst.constellation.mean_energy();
        let cell_area = if burst.constellation.checkerboard().is_some() { 2.0 } else { 1.0 };
        detect::slicer_errors(burst.symbols, burst.constellation, errors);
        let own_noise = detect::noise_power(errors);
        if !(own_noise <= MAX_NOISE_POWER * cell_area && burst.power_dbfs.is_finite()) {
            return;
        }
        // A short burst may underrate its noise, and would then seem full of impulses.
        self.usual_noise_ratio += NOISE_MEAN_WEIGHT * (own_noise / energy - self.usual_noise_ratio);
        let least_noise = energy * self.usual_noise_ratio.max(MIN_NOISE_RATIO);
        let noise = own_noise.max(least_noise).min(MAX_NOISE_POWER * cell_area);

        let symbol_s = f64::from(burst.symbol_rate_hz).recip();
        let burst_s = errors.len() as f64 * symbol_s;
        self.recent.fade(burst_s);
        self.recent.observed_s += burst_s;
        self.observed_s += burst_s;
        for impulse in detect::find_impulses(errors, noise).into_iter().filter(|run| run.start >= EDGE_SYMBOLS) {
            let symbols = impulse.len() as f32;
            // This and the excess power are relative to the burst's power.
            let mean_error = errors[impulse.clone()].iter().map(Complex32::norm_sqr).sum::<f32>() / symbols / energy;
            let is_saturated = mean_error * energy > SATURATED_ERROR * cell_area;
            // Wrong decisions would correlate the errors with the signal.
            if !is_saturated && !detect::is_noise_like(burst.symbols, errors, impulse.clone(), energy.sqrt()) {
                continue;
            }
            self.note_errors();
            self.count += 1;
            self.recent.impulses += 1.0;
            let excess_power =
                burst.symbols[impulse.clone()].iter().map(Complex32::norm_sqr).sum::<f32>() / symbols - 1.0;
            if impulse.end == errors.len() || !excess_power.is_finite() {
                continue;
            }
            let length_s = f64::from(symbols) * symbol_s;
            let signal_energy = 10f64.powf(f64::from(burst.power_dbfs) / 10.0) * length_s;
            self.recent.whole_impulses += 1.0;
            self.recent.length_s += length_s;
            self.recent.energy += signal_energy * f64::from(if is_saturated { excess_power } else { mean_error });
            self.recent.least_energy += signal_energy * f64::from(mean_error);
        }
    }

    /// `None` until a burst has been observed.
    pub fn reading(&self) -> Option<ImpulseNoise> {
        let RecentSums { observed_s, impulses, whole_impulses, length_s, energy, least_energy } = self.recent;
        let has_whole_impulses = whole_impulses.is_normal() && length_s.is_normal();
        (observed_s > 0.0).then(|| ImpulseNoise {
            observed_s: self.observed_s,
            count: self.count,
            rate_hz: impulses / observed_s,
            mean_length_s: has_whole_impulses.then(|| length_s / whole_impulses),
            power_dbfs: has_whole_impulses.then(|| 10.0 * (energy.max(least_energy) / length_s).log10() as f32),
        })
    }
}
