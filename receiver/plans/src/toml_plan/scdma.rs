//! The keys that only an S-CDMA channel and its bursts have (Tables 8-18 and 8-19).

use headwater_standards::docsis::{BurstDescriptor, Scdma, ScdmaBurst, Snapshot};
use toml::de::DeValue;

use super::table::Table;
use super::value::{flag, list, seed, seed_text, unsigned};
use super::write::{Entries, entry};

pub(super) const CHANNEL_KEYS: &[&str] = &[
    "intervals_per_frame",
    "codes_per_minislot",
    "active_codes",
    "hopping_seed",
    "clock_ratio",
    "snapshot_timestamp",
    "snapshot_minislot",
    "snapshot_frame",
];
pub(super) const BURST_KEYS: &[&str] = &["spreader", "codes_per_subframe", "interleaving_step", "trellis"];

/// A channel is S-CDMA if it has any of these keys.
pub(super) fn read_channel(table: &Table<'_>) -> Result<Option<Scdma>, String> {
    if table.first_of(CHANNEL_KEYS).is_none() {
        return Ok(None);
    }
    Ok(Some(Scdma {
        intervals_per_frame: table.require("intervals_per_frame", unsigned)?,
        codes_per_minislot: table.require("codes_per_minislot", unsigned)?,
        active_codes: table.require("active_codes", unsigned)?,
        hopping_seed: table.get("hopping_seed", seed)?.flatten().unwrap_or(0),
        clock_ratio: table.get("clock_ratio", clock_ratio)?.unwrap_or_default(),
        // Without the snapshot, the frames could not be placed in time.
        snapshot: Snapshot {
            timestamp: table.require("snapshot_timestamp", unsigned)?,
            minislot: table.require("snapshot_minislot", unsigned)?,
            frame: table.require("snapshot_frame", unsigned)?,
        },
    }))
}

fn clock_ratio(value: &DeValue<'_>) -> Result<[u16; 2], String> {
    list(value, unsigned).ok().and_then(|pair| pair.try_into().ok()).ok_or_else(|| "[M, N], each 0 to 65535".into())
}

pub(super) fn channel_entries(scdma: &Scdma) -> Entries {
    vec![
        entry("intervals_per_frame", scdma.intervals_per_frame),
        entry("codes_per_minislot", scdma.codes_per_minislot),
        entry("active_codes", scdma.active_codes),
        entry("hopping_seed", seed_text(Some(scdma.hopping_seed).filter(|&seed| seed != 0))),
        entry("clock_ratio", format!("{:?}", scdma.clock_ratio)),
        entry("snapshot_timestamp", scdma.snapshot.timestamp),
        entry("snapshot_minislot", scdma.snapshot.minislot),
        entry("snapshot_frame", scdma.snapshot.frame),
    ]
}

/// Makes a descriptor fit an S-CDMA channel. All bursts but ranging are spread.
pub(super) fn with_defaults(burst: BurstDescriptor) -> BurstDescriptor {
    let spreader = !burst.iuc.is_ranging();
    let scdma = ScdmaBurst { spreader, codes_per_subframe: 1, interleaving_step: 1, trellis: false };
    BurstDescriptor { advanced: true, scdma: Some(scdma), ..burst }
}

/// `base` has what the table leaves out. It is `None` on a TDMA channel.
pub(super) fn read_burst(table: &Table<'_>, base: Option<ScdmaBurst>) -> Result<Option<ScdmaBurst>, String> {
    let Some(base) = base else {
        return match table.first_of(BURST_KEYS) {
            Some(key) => Err(format!("{key} is for S-CDMA, but the channel lacks `active_codes` and its other keys")),
            None => Ok(None),
        };
    };
    Ok(Some(ScdmaBurst {
        spreader: table.get("spreader", flag)?.unwrap_or(base.spreader),
        codes_per_subframe: table.get("codes_per_subframe", unsigned)?.unwrap_or(base.codes_per_subframe),
        interleaving_step: table.get("interleaving_step", unsigned)?.unwrap_or(base.interleaving_step),
        trellis: table.get("trellis", flag)?.unwrap_or(base.trellis),
    }))
}

pub(super) fn burst_entries(scdma: &ScdmaBurst) -> Entries {
    vec![
        entry("spreader", scdma.spreader),
        entry("codes_per_subframe", scdma.codes_per_subframe),
        entry("interleaving_step", scdma.interleaving_step),
        entry("trellis", scdma.trellis),
    ]
}
