//! Recent measurements of each modem and each channel.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use headwater_engine::docsis::Sid;
use headwater_engine::{Ranging, Report, Status};

const MAX_MODEMS: usize = 16_384;
const FORGET_AFTER: Duration = Duration::from_secs(600);
const SWEEP_EVERY: Duration = Duration::from_secs(10);
/// The bursts over which a measurement is averaged, and an error rate.
const MEASURED_BURSTS: u32 = 64;
const RATED_BURSTS: u32 = 1024;

/// A channel ID and a SID.
pub type ModemKey = (u8, u16);

/// A plain mean of the first `SPAN` values, and an exponential one from then on.
#[derive(Clone, Copy, Debug, Default)]
pub struct Recent<const SPAN: u32> {
    mean: f32,
    count: u32,
}

impl<const SPAN: u32> Recent<SPAN> {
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
pub struct Readings {
    pub bursts: u64,
    pub mer_db: Recent<MEASURED_BURSTS>,
    pub timing_error_ns: Recent<MEASURED_BURSTS>,
    pub power_dbfs: Recent<MEASURED_BURSTS>,
    /// The share of bursts that failed.
    pub failed: Recent<RATED_BURSTS>,
    /// The shares of a burst's codewords.
    pub corrected: Recent<RATED_BURSTS>,
    pub uncorrectable: Recent<RATED_BURSTS>,
}

impl Readings {
    fn add(&mut self, report: &Report) {
        self.bursts += 1;
        self.mer_db.add(report.mer_db);
        self.timing_error_ns.add(report.timing_error_ns.map(|ns| ns as f32));
        self.power_dbfs.add(report.power_dbfs);
        self.failed.add(Some(f32::from(report.status != Status::Ok)));
        if let Some(counts) = report.codewords {
            let all = (counts.clean + counts.corrected + counts.uncorrectable) as f32;
            self.corrected.add(Some(counts.corrected as f32 / all));
            self.uncorrectable.add(Some(counts.uncorrectable as f32 / all));
        }
    }
}

struct Modem {
    readings: Readings,
    ranging: Option<Box<Ranging>>,
    heard: Instant,
}

#[derive(Default)]
pub struct Modems {
    modems: BTreeMap<ModemKey, Modem>,
    channels: BTreeMap<u8, (Recent<RATED_BURSTS>, Instant)>,
    swept: Option<Instant>,
}

impl Modems {
    pub fn count(&mut self, report: &Report, now: Instant) {
        let unicast = Sid::masked(report.sid).is_unicast();
        // An unused grant is no fault of the modem's, and a collision none of the channel's.
        if matches!(report.status, Status::NoEnergy | Status::NoSamples) || !unicast && report.status != Status::Ok {
            return;
        }
        self.forget_the_silent(now);
        let (mer_db, heard) = self.channels.entry(report.channel_id).or_insert((Recent::default(), now));
        mer_db.add(report.mer_db);
        *heard = now;
        let key = (report.channel_id, report.sid);
        if unicast && (self.modems.len() < MAX_MODEMS || self.modems.contains_key(&key)) {
            let new = || Modem { readings: Readings::default(), ranging: None, heard: now };
            let modem = self.modems.entry(key).or_insert_with(new);
            modem.readings.add(report);
            modem.heard = now;
            if report.ranging.is_some() {
                modem.ranging.clone_from(&report.ranging);
            }
        }
    }

    pub fn forget_the_silent(&mut self, now: Instant) {
        if self.swept.is_none_or(|then| now - then >= SWEEP_EVERY) {
            self.swept = Some(now);
            self.modems.retain(|_, modem| now - modem.heard < FORGET_AFTER);
            self.channels.retain(|_, (_, heard)| now - *heard < FORGET_AFTER);
        }
    }

    pub fn readings(&self) -> Vec<(ModemKey, Readings)> {
        self.modems.iter().map(|(key, modem)| (*key, modem.readings)).collect()
    }

    /// Of the modem's last ranging burst.
    pub fn ranging(&self, key: ModemKey) -> Option<&Ranging> {
        self.modems.get(&key)?.ranging.as_deref()
    }

    pub fn channel_mer_db(&self) -> BTreeMap<u32, f32> {
        self.channels.iter().filter_map(|(&id, (mer_db, _))| Some((id.into(), mer_db.get()?))).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_mean_is_plain_at_first_and_then_follows_a_change() {
        let mut recent = Recent::<4>::default();
        assert_eq!(recent.get(), None);
        [Some(30.0), None, Some(f32::NAN), Some(20.0)].into_iter().for_each(|value| recent.add(value));
        assert_eq!(recent.get(), Some(25.0));
        (0..40).for_each(|_| recent.add(Some(10.0)));
        assert!((recent.get().unwrap() - 10.0).abs() < 0.01);
    }
}
