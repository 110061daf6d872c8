//! The signal quality of a port's channels and modems, which the API and the live page show.

mod mean;
mod readings;

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use headwater_engine::{Ranging, Report, ReportBatch, Status};

pub use self::readings::{ChannelCounts, ChannelMeans, ContentionCounts, ModemReadings, microreflections_dbc};
use self::readings::{has_energy, is_unicast};

const MAX_MODEMS: usize = 16_384;
/// A modem is removed, and a channel's means are cleared, when it has had no burst for this long.
const EXPIRY_TIME: Duration = Duration::from_secs(600);
const EXPIRY_CHECK_INTERVAL: Duration = Duration::from_secs(10);

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct ModemKey {
    pub channel_id: u8,
    pub sid: u16,
}

impl ModemKey {
    pub fn of(report: &Report) -> Self {
        Self { channel_id: report.channel_id, sid: report.sid }
    }
}

#[derive(Clone)]
pub struct ModemEntry {
    pub readings: ModemReadings,
    /// The equalizer taps and the echo that were measured on its last ranging burst.
    pub last_ranging: Option<Box<Ranging>>,
    last_burst_at: Instant,
}

#[derive(Clone, Copy, Default)]
pub struct ChannelEntry {
    pub means: ChannelMeans,
    pub counts: ChannelCounts,
    last_burst_at: Option<Instant>,
}

#[derive(Default)]
pub struct QualityTable {
    modems: BTreeMap<ModemKey, Box<ModemEntry>>,
    /// The key is the channel's ID.
    channels: BTreeMap<u8, ChannelEntry>,
    expiry_checked_at: Option<Instant>,
}

impl QualityTable {
    pub fn add_reports(&mut self, batch: &ReportBatch, now: Instant) {
        self.remove_expired(now);
        for reports in batch.reports.chunk_by(|a, b| a.channel_id == b.channel_id) {
            let channel = self.channels.entry(reports[0].channel_id).or_default();
            for report in reports {
                channel.counts.add(report, batch);
                // An unused grant measures nothing, and a failure in contention may be only a collision.
                let is_measured =
                    |burst: &&Report| burst.status == Status::Ok || (is_unicast(burst) && has_energy(burst));
                for burst in batch.bursts(report).filter(is_measured) {
                    channel.means.add(burst);
                    channel.last_burst_at = Some(now);
                    if is_unicast(burst) {
                        add_to_modem(&mut self.modems, burst, now);
                    }
                }
            }
        }
    }

    /// Forgets what has long been silent. It is cheap to call often.
    pub fn remove_expired(&mut self, now: Instant) {
        if self.expiry_checked_at.is_none_or(|checked_at| now - checked_at >= EXPIRY_CHECK_INTERVAL) {
            self.expiry_checked_at = Some(now);
            self.modems.retain(|_, modem| now - modem.last_burst_at < EXPIRY_TIME);
            for channel in self.channels.values_mut() {
                if channel.last_burst_at.is_some_and(|time| now - time >= EXPIRY_TIME) {
                    channel.means = ChannelMeans::default();
                }
            }
        }
    }

    pub fn remove_modem(&mut self, key: ModemKey) {
        self.modems.remove(&key);
    }

    pub fn remove_channel(&mut self, channel_id: u8) {
        self.channels.remove(&channel_id);
        self.modems.retain(|key, _| key.channel_id != channel_id);
    }

    /// The modems in order of channel and SID, from `first` on.
    pub fn modems_from(&self, first: ModemKey) -> impl Iterator<Item = (ModemKey, &ModemEntry)> {
        self.modems.range(first..).map(|(key, modem)| (*key, &**modem))
    }

    pub fn readings(&self) -> Vec<(ModemKey, ModemReadings)> {
        self.modems.iter().map(|(key, modem)| (*key, modem.readings)).collect()
    }

    pub fn last_ranging(&self, key: ModemKey) -> Option<&Ranging> {
        self.modems.get(&key)?.last_ranging.as_deref()
    }

    pub fn channel(&self, channel_id: u8) -> ChannelEntry {
        self.channels.get(&channel_id).copied().unwrap_or_default()
    }

    /// Each channel's mean MER, by its ID.
    pub fn channel_mer_db(&self) -> BTreeMap<u32, f32> {
        self.channels.iter().filter_map(|(&id, channel)| Some((id.into(), channel.means.mer_db.get()?))).collect()
    }
}

fn add_to_modem(modems: &mut BTreeMap<ModemKey, Box<ModemEntry>>, burst: &Report, now: Instant) {
    let key = ModemKey::of(burst);
    if modems.len() >= MAX_MODEMS && !modems.contains_key(&key) {
        return;
    }
    let new_modem =
        || Box::new(ModemEntry { readings: ModemReadings::default(), last_ranging: None, last_burst_at: now });
    let modem = modems.entry(key).or_insert_with(new_modem);
    modem.readings.add(burst);
    modem.last_burst_at = now;
    if burst.ranging.is_some() {
        modem.last_ranging.clone_from(&burst.ranging);
    }
}
