//! A second subscriber to the receiver's reports. It checks from the receiver's side that ranging has worked.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;

use anyhow::{Result, ensure};
use headwater_client::v1;

const MAX_MER_LOSS_DB: f64 = 2.0;
const INITIAL_MAINTENANCE_IUC: u32 = 3;
const STATION_MAINTENANCE_IUC: u32 = 4;
/// Where the modem's address lies in a ranging request's MAC frame.
const SOURCE_ADDRESS: Range<usize> = 12..18;

/// What the receiver measured of one ranging burst.
#[derive(Clone, Copy)]
struct RangingMeasurement {
    channel_id: u32,
    power_dbfs: f64,
    unequalized_mer_db: f64,
}

impl RangingMeasurement {
    fn from_report(report: &v1::Report) -> Option<Self> {
        Some(Self {
            channel_id: report.channel_id,
            power_dbfs: report.power_dbfs?.into(),
            unequalized_mer_db: report.ranging.as_ref()?.unequalized_mer_db?.into(),
        })
    }
}

struct RangingHistory {
    first: RangingMeasurement,
    latest: RangingMeasurement,
}

#[derive(Default)]
pub struct RangingMonitor {
    /// Each modem's measurements, by its MAC address and its channel's ID.
    modems: BTreeMap<(Vec<u8>, u32), RangingHistory>,
    /// The initial ranging bursts that the receiver has heard since it restarted, if it has.
    initial_bursts_since_restart: Option<usize>,
}

impl RangingMonitor {
    /// Asks for the ranging bursts that were decoded.
    pub fn subscription() -> v1::SubscribeRequest {
        v1::SubscribeRequest {
            iucs: vec![INITIAL_MAINTENANCE_IUC, STATION_MAINTENANCE_IUC],
            statuses: vec![v1::BurstStatus::Ok.into()],
            ..Default::default()
        }
    }

    pub fn record(&mut self, batch: &v1::SubscribeResponse) {
        if batch.restarted {
            self.initial_bursts_since_restart = Some(0);
        }
        for report in batch.reports.iter().flat_map(v1::Report::bursts) {
            if let Some(count) = &mut self.initial_bursts_since_restart {
                *count += usize::from(report.iuc == INITIAL_MAINTENANCE_IUC);
            }
            let Some(measurement) = RangingMeasurement::from_report(report) else { continue };
            let Some(address) = report.frames.first().and_then(|frame| frame.data.get(SOURCE_ADDRESS)) else {
                continue;
            };
            let new_history = RangingHistory { first: measurement, latest: measurement };
            self.modems.entry((address.to_vec(), report.channel_id)).or_insert(new_history).latest = measurement;
        }
    }

    /// Fails unless every modem's reported MER came near a flat channel's, and the receiver took every MAP.
    pub fn print_and_check(&self, port: &v1::PortStatus, modem_count: usize, noise_dbfs_per_hz: f64) -> Result<()> {
        let backend = port.backend.clone().unwrap_or_default();
        let maps = port.maps.unwrap_or_default();
        println!("the receiver ran on {:?} ({}) and took {} MAPs", backend.kind(), backend.device, maps.received);
        ensure!(maps.late + maps.overlapping + maps.illegal == 0, "the receiver found fault with MAPs: {maps:?}");
        let ranged_modems = BTreeSet::from_iter(self.modems.keys().map(|(address, _)| address)).len();
        ensure!(ranged_modems == modem_count, "the receiver reported the ranging of {ranged_modems} modems");
        if let Some(count) = self.initial_bursts_since_restart {
            println!("the new receiver heard {count} initial ranging bursts");
        }
        for channel in &port.channels {
            let id = channel.channel_id;
            let noise_dbfs = noise_dbfs_per_hz + 10.0 * channel.symbol_rate_hz.log10();
            let first = worst_mer_loss_db(self.modems.values().map(|history| history.first), id, noise_dbfs);
            let last = worst_mer_loss_db(self.modems.values().map(|history| history.latest), id, noise_dbfs);
            println!("channel {id}: the worst MER loss in its ranging reports went from {first:.2} to {last:.2} dB");
            ensure!(last <= MAX_MER_LOSS_DB, "the limit is {MAX_MER_LOSS_DB} dB");
        }
        Ok(())
    }
}

/// The most by which an unequalized MER on one channel falls short of its SNR, which a flat channel would reach.
fn worst_mer_loss_db(measurements: impl Iterator<Item = RangingMeasurement>, channel_id: u32, noise_dbfs: f64) -> f64 {
    measurements
        .filter(|measurement| measurement.channel_id == channel_id)
        .map(|measurement| measurement.power_dbfs - noise_dbfs - measurement.unequalized_mer_db)
        .fold(0.0, f64::max)
}
