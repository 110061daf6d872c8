//! A band's noise floor: the mean of the recent readings that lie within 3 dB of their lower quartile.
//!
//! A reading is the error of a burst, or the power of an opportunity in which none was found. The quartile keeps out the
//! few that impulses make too high. But a wrong timestamp hides the preambles of all bursts at once. So the floor is first
//! set, or rises by over 3 dB, only if those readings are not the power of missed bursts.
//!
//! Their power cannot tell, as noise may have any level. Their kurtosis K can: it is 2 for noise, at most 1.6 for QAM, and
//! 1.2 for QPSK. Over n symbols of noise, its estimate has a variance of 8 / n.
//! Strong echoes make bursts nearly Gaussian. A search that finds their preambles then gives a bound on the noise.
//!
//! In: the readings, and such bounds. Out: the floor.

/// The readings from which the floor is taken.
const READINGS: usize = 32;
/// Readings are of the same noise if one is at most this many times the other.
const MAX_READING_RATIO: f32 = 2.0;
/// In t seconds the floor rises by at most a factor of e^(this × t), so that a short disturbance does not lift it.
const MAX_RISE_PER_S: f32 = 100.0;
/// A power within this factor of that of the band's recent bursts may be that of other bursts.
const BURST_POWER_SPREAD: f32 = 8.0;

/// Until the floor is measured, it is assumed to be this fraction of the power of the bursts that are missed.
const ASSUMED_FLOOR_FRACTION: f32 = 0.03;

/// A bound on the noise holds for this long, which is longer than the pause between a port's searches.
const BOUND_LIFE_SYMBOLS: f32 = 2e6;

const NOISE_KURTOSIS: f32 = 2.0;
const QAM_KURTOSIS: f32 = 1.6;
/// Echoes and the whitening filter make bursts more like noise. However many symbols there are, a lower kurtosis than this
/// is not taken for noise, nor a higher one for bursts.
const DIVIDING_KURTOSIS: f32 = 1.87;
/// The variance of the kurtosis of noise, times the symbols over which it is measured.
const KURTOSIS_VARIANCE: f32 = 8.0;
/// Readings are of bursts if their kurtosis is this many standard deviations below that of noise.
const BURST_DEVIATIONS: f32 = 3.0;
/// They are of noise if it is this many of the same deviations above that of QAM, whose own are half as large.
const NOISE_DEVIATIONS: f32 = 3.0;
/// If they are this many below that of noise, a floor at their level was a mistake, and is withdrawn.
const WITHDRAWAL_DEVIATIONS: f32 = 6.0;
/// The lagged moment is one over the fraction of the time that has power. Steady noise has 1, with a variance of 1 / n over
/// n symbols. Power is unsteady if the moment is above that by both of these margins.
const UNSTEADY_MARGIN: f32 = 0.5;
const UNSTEADY_DEVIATIONS: f32 = 5.0;

/// An opportunity's [moments](super::Measurement::fourth_moment), over the square of its power.
#[derive(Clone, Copy, Debug)]
pub(super) struct Moments {
    pub fourth: f32,
    pub lagged: f32,
    /// The symbols over which they were measured.
    pub symbols: f32,
}

impl Moments {
    /// Whether only a part of the opportunity has power, as from the end of a late burst.
    pub fn is_unsteady(self) -> bool {
        self.lagged - 1.0 > UNSTEADY_MARGIN.max(UNSTEADY_DEVIATIONS / self.symbols.sqrt())
    }
}

/// Where a reading comes from.
#[derive(Clone, Copy, Debug, Default)]
pub(super) enum Origin {
    /// The error of a burst whose decisions were right.
    #[default]
    BurstError,
    /// The power of an opportunity in which no burst was found. That of a spread burst has no moments.
    Opportunity(Option<Moments>),
}

/// What some readings are of.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Content {
    Noise,
    MissedBursts,
    /// They are too few to tell.
    Unknown,
}

#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Reading {
    pub power: f32,
    pub origin: Origin,
}

/// A power that the noise is known to be under.
#[derive(Clone, Copy, Debug)]
struct UpperBound {
    power: f32,
    age_symbols: f32,
}

#[derive(Clone, Debug, Default)]
pub(super) struct NoiseFloor {
    /// A circular buffer of the latest readings.
    readings: [Reading; READINGS],
    /// How many readings there have ever been.
    reading_count: usize,
    /// That count at the last update.
    used_count: usize,
    floor: Option<f32>,
    /// What stands in for the floor until it is measured.
    assumed_floor: f32,
    has_seen_missed_bursts: bool,
    bound: Option<UpperBound>,
    /// Signal time since the floor was last set.
    age_s: f32,
}

impl NoiseFloor {
    /// The floor, once it has been measured.
    pub fn measured(&self) -> Option<f32> {
        self.floor
    }

    /// The floor, or until it is measured the best guess, which is 0 at first.
    pub fn measured_or_assumed(&self) -> f32 {
        self.floor.unwrap_or(self.assumed_floor)
    }

    /// Whether this power is too high to be a reading of the present floor.
    pub fn is_exceeded_by(&self, power: f32) -> bool {
        self.floor.is_some_and(|floor| power > MAX_READING_RATIO * floor)
    }

    #[inline]
    pub fn add(&mut self, reading: Reading) {
        self.readings[self.reading_count % READINGS] = reading;
        self.reading_count += 1;
    }

    /// Notes that the noise is at most `power`. The lowest of one round of searches is kept.
    pub fn add_bound(&mut self, power: f32) {
        if self.bound.is_none_or(|bound| power < bound.power || bound.age_symbols > BOUND_LIFE_SYMBOLS / 4.0) {
            self.bound = Some(UpperBound { power, age_symbols: 0.0 });
        }
    }

    fn is_above_bound(&self, power: f32) -> bool {
        self.bound.is_some_and(|bound| power > MAX_READING_RATIO * bound.power)
    }

    /// Takes in the readings of a batch that lasted `batch_s`. `burst_power` is that of the band's recent bursts, or 0.
    pub fn update(&mut self, batch_s: f32, symbol_rate_hz: f32, burst_power: f32) {
        self.age_s += batch_s;
        if let Some(bound) = &mut self.bound {
            bound.age_symbols += batch_s * symbol_rate_hz;
        }
        self.bound.take_if(|bound| bound.age_symbols > BOUND_LIFE_SYMBOLS);
        if self.used_count == self.reading_count {
            return;
        }
        self.used_count = self.reading_count;
        let readings = &self.readings[..self.reading_count.min(READINGS)];
        let mut powers = self.readings.map(|reading| reading.power);
        let (_, &mut quartile, _) =
            powers[..readings.len()].select_nth_unstable_by((readings.len() - 1) / 4, f32::total_cmp);
        let quiet = readings.iter().filter(|reading| reading.power <= MAX_READING_RATIO * quartile);
        let mean = quiet.clone().map(|reading| reading.power).sum::<f32>() / quiet.clone().count() as f32;

        // A reading far below the quartile, such as the error of the one burst that was found, is not of the same noise.
        let evidence = Evidence::of(quiet.filter(|reading| MAX_READING_RATIO * reading.power >= quartile));
        let is_above_bound = !evidence.has_burst_error && self.is_above_bound(mean);
        if !self.is_exceeded_by(mean) && (is_above_bound || evidence.shows_bursts(WITHDRAWAL_DEVIATIONS)) {
            self.floor = None;
        }
        let content = if is_above_bound {
            Content::MissedBursts
        } else if self.floor.is_none() || self.is_exceeded_by(mean) {
            evidence.content(mean, burst_power)
        } else {
            Content::Noise
        };
        match content {
            Content::Noise => {
                let highest = self.floor.map_or(f32::MAX, |floor| floor * (MAX_RISE_PER_S * self.age_s).exp());
                self.floor = Some(mean.min(highest));
                self.age_s = 0.0;
            }
            Content::MissedBursts => {
                self.assumed_floor = ASSUMED_FLOOR_FRACTION * mean;
                self.has_seen_missed_bursts = true;
            }
            Content::Unknown if self.has_seen_missed_bursts => {}
            Content::Unknown => self.assumed_floor = mean,
        }
    }
}

/// What some readings tell of their own content. The kurtosis is the ratio of the two sums. A carrier's lagged moment is
/// 0, so they are compared and never divided.
#[derive(Default)]
struct Evidence {
    has_burst_error: bool,
    symbols: f32,
    fourth_sum: f32,
    lagged_sum: f32,
}

impl Evidence {
    fn of<'a>(readings: impl Iterator<Item = &'a Reading>) -> Self {
        let mut evidence = Self::default();
        for reading in readings {
            match reading.origin {
                Origin::BurstError => return Self { has_burst_error: true, ..Self::default() },
                Origin::Opportunity(None) => {}
                Origin::Opportunity(Some(moments)) => {
                    evidence.symbols += moments.symbols;
                    evidence.fourth_sum += moments.symbols * moments.fourth;
                    evidence.lagged_sum += moments.symbols * moments.lagged;
                }
            }
        }
        evidence
    }

    /// The standard deviation of the kurtosis, if the readings are of noise.
    fn deviation(&self) -> f32 {
        (KURTOSIS_VARIANCE / self.symbols).sqrt()
    }

    /// Whether the kurtosis is so many standard deviations below that of noise.
    fn shows_bursts(&self, deviations: f32) -> bool {
        let max_kurtosis = DIVIDING_KURTOSIS.min(NOISE_KURTOSIS - deviations * self.deviation());
        self.lagged_sum > 0.0 && self.fourth_sum < max_kurtosis * self.lagged_sum
    }

    fn shows_noise(&self) -> bool {
        let min_kurtosis = DIVIDING_KURTOSIS.max(QAM_KURTOSIS + NOISE_DEVIATIONS * self.deviation());
        self.fourth_sum > min_kurtosis * self.lagged_sum
    }

    /// `power` is the mean of the readings.
    fn content(&self, power: f32, burst_power: f32) -> Content {
        let burst_levels = burst_power / BURST_POWER_SPREAD..burst_power * BURST_POWER_SPREAD;
        if self.has_burst_error {
            Content::Noise
        } else if self.symbols == 0.0 {
            // Spread bursts that are mistimed look like noise, so only their level can tell.
            if burst_levels.contains(&power) { Content::MissedBursts } else { Content::Noise }
        } else if self.shows_bursts(BURST_DEVIATIONS) {
            Content::MissedBursts
        } else if self.shows_noise() {
            Content::Noise
        } else {
            Content::Unknown
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The floor after one burst that was found, and then 31 opportunities of power 1 with this kurtosis.
    fn floor_after(burst_error: f32, kurtosis: f32) -> Option<f32> {
        let mut floor = NoiseFloor::default();
        floor.add(Reading { power: burst_error, origin: Origin::BurstError });
        let moments = Moments { fourth: kurtosis, lagged: 1.0, symbols: 256.0 };
        for _ in 1..READINGS {
            floor.add(Reading { power: 1.0, origin: Origin::Opportunity(Some(moments)) });
        }
        floor.update(1e-3, 5.12e6, 1.0);
        floor.measured()
    }

    #[test]
    fn a_bursts_error_vouches_only_for_readings_of_its_own_level() {
        assert_eq!(floor_after(1e-3, QAM_KURTOSIS), None);
        assert_eq!(floor_after(1.0, QAM_KURTOSIS), Some(1.0));
        assert!(floor_after(1e-3, NOISE_KURTOSIS).is_some());
    }
}
