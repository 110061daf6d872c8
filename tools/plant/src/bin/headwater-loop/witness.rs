//! The receiver's side of the story, as a second subscriber hears it.

use std::collections::BTreeMap;

use anyhow::{Result, ensure};
use headwater_client::v1;

const MER_LOSS_DB: f64 = 2.0;

/// What one ranging burst measured.
#[derive(Clone, Copy)]
struct Ranging {
    channel_id: u32,
    power_dbfs: f64,
    unequalized_mer_db: f64,
}

#[derive(Default)]
pub struct Witness {
    /// Each modem's first and latest, by its MAC address.
    modems: BTreeMap<Vec<u8>, [Ranging; 2]>,
}

impl Witness {
    /// Initial and station maintenance.
    pub fn request() -> v1::SubscribeRequest {
        v1::SubscribeRequest { iucs: vec![3, 4], statuses: vec![v1::BurstStatus::Ok.into()], ..Default::default() }
    }

    pub fn hear(&mut self, reports: &[v1::Report]) {
        let read = |report: &v1::Report| {
            let ranging = Ranging {
                channel_id: report.channel_id,
                power_dbfs: report.power_dbfs?.into(),
                unequalized_mer_db: report.ranging.as_ref()?.unequalized_mer_db?.into(),
            };
            Some((report.frames.first()?.data.get(12..18)?.to_vec(), ranging))
        };
        for (address, ranging) in reports.iter().filter_map(read) {
            self.modems.entry(address).or_insert([ranging; 2])[1] = ranging;
        }
    }

    /// Fails unless every modem's reported MER came near a flat channel's, and the receiver took every MAP.
    pub fn judge(&self, port: &v1::PortStatus, modems: usize, noise_dbfs_per_hz: f64) -> Result<()> {
        let (backend, maps) = (port.backend.clone().unwrap_or_default(), port.maps.unwrap_or_default());
        println!("the receiver ran on {:?} ({}) and took {} MAPs", backend.kind(), backend.device, maps.received);
        ensure!(maps.late + maps.overlapping + maps.illegal == 0, "the receiver found fault with MAPs: {maps:?}");
        ensure!(self.modems.len() == modems, "the receiver reported the ranging of {} modems", self.modems.len());
        for channel in &port.channels {
            let noise_dbfs = noise_dbfs_per_hz + 10.0 * channel.symbol_rate_hz.log10();
            let [first, last] = [0, 1].map(|which| {
                let heard =
                    self.modems.values().map(|both| both[which]).filter(|one| one.channel_id == channel.channel_id);
                heard.map(|one| one.power_dbfs - noise_dbfs - one.unequalized_mer_db).fold(0.0, f64::max)
            });
            let id = channel.channel_id;
            println!("channel {id}: the worst MER loss in its ranging reports went from {first:.2} to {last:.2} dB");
            ensure!(last <= MER_LOSS_DB, "the limit is {MER_LOSS_DB} dB");
        }
        Ok(())
    }
}
