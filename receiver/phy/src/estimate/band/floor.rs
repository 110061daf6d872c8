//! A band's noise floor: the mean of the recent readings that lie within 3 dB of their lower quartile.
//!
//! A reading is the error of a burst, or the power of an opportunity in which none was found. The quartile keeps out the
//! few that impulses make too high. But a wrong timestamp hides the preambles of all bursts at once. So the floor is first
//! set, or rises by over 3 dB, only if those readings are not the power of missed bursts.
//!
//! They are if they lie at the level of the last bursts that were found, or above a bound that a search for preambles gives.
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

/// Where a reading comes from.
#[derive(Clone, Copy, Debug, Default)]
pub(super) enum Origin {
    /// The error of a burst whose decisions were right.
    #[default]
    BurstError,
    /// The power of an opportunity in which no burst was found.
    Opportunity,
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

        let has_burst_error = quiet.clone().any(|reading| matches!(reading.origin, Origin::BurstError));
        let is_new_level = self.floor.is_none() || self.is_exceeded_by(mean);
        let is_at_burst_level = (burst_power / BURST_POWER_SPREAD..burst_power * BURST_POWER_SPREAD).contains(&mean);
        if !has_burst_error && (self.is_above_bound(mean) || (is_new_level && is_at_burst_level)) {
            // A floor at the level of missed bursts was a mistake.
            self.floor.take_if(|_| !is_new_level);
            self.assumed_floor = ASSUMED_FLOOR_FRACTION * mean;
            return;
        }
        let highest = self.floor.map_or(f32::MAX, |floor| floor * (MAX_RISE_PER_S * self.age_s).exp());
        self.floor = Some(mean.min(highest));
        self.age_s = 0.0;
    }
}
