//! Running means of the measurements of each modem and each channel.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use headwater_engine::docsis::Sid;
use headwater_engine::{Ranging, Report, Status};

const MAX_MODEMS: usize = 16_384;
/// A modem or channel is removed when it has had no burst for this long.
const EXPIRY_TIME: Duration = Duration::from_secs(600);
const EXPIRY_CHECK_INTERVAL: Duration = Duration::from_secs(10);
/// The bursts over which a modem's MER, timing and power are averaged.
const SHORT_MEAN_BURSTS: u32 = 64;
/// The bursts over which a modem's error rates and a channel's MER are averaged.
const LONG_MEAN_BURSTS: u32 = 1024;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct ModemKey {
    pub channel_id: u8,
    pub sid: u16,
}

impl ModemKey {
    pub fn of(report: &Report) -> Self {
        Self { channel_id: report.channel_id, sid: report.sid }
    }
}

/// The arithmetic mean of the first `SPAN` values, and from then on an exponential mean with a weight of 1 / `SPAN`.
#[derive(Clone, Copy, Debug, Default)]
pub struct RunningMean<const SPAN: u32> {
    mean: f32,
    count: u32,
}

impl<const SPAN: u32> RunningMean<SPAN> {
    /// A value that is missing or not finite is ignored.
    fn add(&mut self, value: Option<f32>) {
        if let Some(value) = value.filter(|value| value.is_finite()) {
            self.count = SPAN.min(self.count + 1);
            self.mean += (value - self.mean) / self.count as f32;
        }
    }

    pub fn get(self) -> Option<f32> {
        (self.count > 0).then_some(self.mean)
    }
}

#[derive(Clone, Copy, Debug, Default)]
pub struct ModemReadings {
    pub bursts: u64,
    pub mer_db: RunningMean<SHORT_MEAN_BURSTS>,
    pub timing_error_ns: RunningMean<SHORT_MEAN_BURSTS>,
    pub power_dbfs: RunningMean<SHORT_MEAN_BURSTS>,
    pub failed_burst_fraction: RunningMean<LONG_MEAN_BURSTS>,
    pub corrected_codeword_fraction: RunningMean<LONG_MEAN_BURSTS>,
    pub uncorrectable_codeword_fraction: RunningMean<LONG_MEAN_BURSTS>,
}

impl ModemReadings {
    fn add(&mut self, report: &Report) {
        self.bursts += 1;
        self.mer_db.add(report.mer_db);
        self.timing_error_ns.add(report.timing_error_ns.map(|ns| ns as f32));
        self.power_dbfs.add(report.power_dbfs);
        self.failed_burst_fraction.add(Some(f32::from(report.status != Status::Ok)));
        if let Some(counts) = report.codewords {
            let codewords = (counts.clean + counts.corrected + counts.uncorrectable) as f32;
            self.corrected_codeword_fraction.add(Some(counts.corrected as f32 / codewords));
            self.uncorrectable_codeword_fraction.add(Some(counts.uncorrectable as f32 / codewords));
        }
    }
}

struct ModemEntry {
    readings: ModemReadings,
    last_ranging: Option<Box<Ranging>>,
    last_burst_at: Instant,
}

struct ChannelEntry {
    mer_db: RunningMean<LONG_MEAN_BURSTS>,
    last_burst_at: Instant,
}

#[derive(Default)]
pub struct ModemTable {
    modems: BTreeMap<ModemKey, ModemEntry>,
    /// The key is the channel's ID.
    channels: BTreeMap<u8, ChannelEntry>,
    expiry_checked_at: Option<Instant>,
}

impl ModemTable {
    pub fn add_report(&mut self, report: &Report, now: Instant) {
        let is_unicast = Sid::masked(report.sid).is_unicast();
        // An unused grant measures nothing, and a failure in a contention slot may be only a collision.
        let has_no_burst = matches!(report.status, Status::NoEnergy | Status::NoSamples);
        let is_failed_contention = !is_unicast && report.status != Status::Ok;
        if has_no_burst || is_failed_contention {
            return;
        }
        self.remove_expired(now);

        let new_channel = ChannelEntry { mer_db: RunningMean::default(), last_burst_at: now };
        let channel = self.channels.entry(report.channel_id).or_insert(new_channel);
        channel.mer_db.add(report.mer_db);
        channel.last_burst_at = now;

        let key = ModemKey::of(report);
        if is_unicast && (self.modems.len() < MAX_MODEMS || self.modems.contains_key(&key)) {
            let new_modem =
                || ModemEntry { readings: ModemReadings::default(), last_ranging: None, last_burst_at: now };
            let modem = self.modems.entry(key).or_insert_with(new_modem);
            modem.readings.add(report);
            modem.last_burst_at = now;
            if report.ranging.is_some() {
                modem.last_ranging.clone_from(&report.ranging);
            }
        }
    }

    /// Removes the modems and channels that have long been silent. It is cheap to call often.
    pub fn remove_expired(&mut self, now: Instant) {
        if self.expiry_checked_at.is_none_or(|checked_at| now - checked_at >= EXPIRY_CHECK_INTERVAL) {
            self.expiry_checked_at = Some(now);
            self.modems.retain(|_, modem| now - modem.last_burst_at < EXPIRY_TIME);
            self.channels.retain(|_, channel| now - channel.last_burst_at < EXPIRY_TIME);
        }
    }

    pub fn readings(&self) -> Vec<(ModemKey, ModemReadings)> {
        self.modems.iter().map(|(key, modem)| (*key, modem.readings)).collect()
    }

    /// The equalizer taps and echo that were measured on the modem's last ranging burst.
    pub fn last_ranging(&self, key: ModemKey) -> Option<&Ranging> {
        self.modems.get(&key)?.last_ranging.as_deref()
    }

    /// Each channel's mean MER, by its ID.
    pub fn channel_mer_db(&self) -> BTreeMap<u32, f32> {
        self.channels.iter().filter_map(|(&id, channel)| Some((id.into(), channel.mer_db.get()?))).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_mean_is_arithmetic_at_first_and_then_follows_a_change() {
        let mut mean = RunningMean::<4>::default();
        assert_eq!(mean.get(), None);
        for value in [Some(30.0), None, Some(f32::NAN), Some(20.0)] {
            mean.add(value);
        }
        assert_eq!(mean.get(), Some(25.0));
        for _ in 0..40 {
            mean.add(Some(10.0));
        }
        assert!((mean.get().unwrap() - 10.0).abs() < 0.01);
    }
}
