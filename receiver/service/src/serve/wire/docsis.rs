//! The API's typed UCDs and MAPs. Here each value need only fit its field; the engine holds it against the standard.
//!
//! Each error starts with the field's path.

use headwater_engine::docsis::{BurstDescriptor, Iuc, MapElement, Modulation, Scdma, ScdmaBurst, Sid, Snapshot};
use headwater_engine::{Map, Ucd};
use headwater_proto::v1::{self, PreambleType, burst_profile::Interleaver};

const MAX_14_BITS: u16 = 0x3FFF;
const MAX_SEED: u16 = 0x7FFF;

fn at_most(field: &str, value: u32, most: u16) -> Result<u16, String> {
    let fitting = u16::try_from(value).ok().filter(|value| *value <= most);
    fitting.ok_or_else(|| format!("{field} is {value}, but must be at most {most}"))
}

fn byte(field: &str, value: u32) -> Result<u8, String> {
    at_most(field, value, u8::MAX.into()).map(|value| value as u8)
}

fn iuc(value: u32) -> Result<Iuc, String> {
    at_most("iuc", value, 15).map(|value| Iuc::masked(value as u8))
}

fn each<A, B>(field: &str, items: &[A], convert: fn(&A) -> Result<B, String>) -> Result<Vec<B>, String> {
    let one = |(index, item)| convert(item).map_err(|why| format!("{field}[{index}].{why}"));
    items.iter().enumerate().map(one).collect()
}

pub fn ucd(ucd: &v1::Ucd) -> Result<Ucd, String> {
    let bursts = each("profiles", &ucd.profiles, burst)?;
    Ok(Ucd {
        advanced: bursts.iter().all(|burst| burst.advanced),
        channel_id: byte("channel_id", ucd.channel_id)?,
        change_count: byte("change_count", ucd.change_count)?,
        minislot_ticks: byte("minislot_ticks", ucd.minislot_ticks)?,
        downstream_id: 0,
        symbol_rate_hz: ucd.symbol_rate_hz,
        frequency_hz: ucd.frequency_hz,
        preamble: ucd.preamble_pattern.clone(),
        scdma: ucd.scdma.as_ref().map(scdma).transpose()?,
        bursts,
    })
}

fn scdma(channel: &v1::ScdmaChannel) -> Result<Scdma, String> {
    Ok(Scdma {
        intervals_per_frame: byte("scdma.intervals_per_frame", channel.intervals_per_frame)?,
        codes_per_minislot: byte("scdma.codes_per_minislot", channel.codes_per_minislot)?,
        active_codes: byte("scdma.active_codes", channel.active_codes)?,
        hopping_seed: at_most("scdma.hopping_seed", channel.hopping_seed, MAX_SEED)?,
        // It matters only to a modem, which takes its clock from the downstream.
        clock_ratio: [1, 1],
        snapshot: Snapshot {
            timestamp: channel.snapshot_timestamp,
            minislot: channel.snapshot_minislot,
            frame: byte("scdma.snapshot_frame", channel.snapshot_frame)?,
        },
    })
}

fn burst(profile: &v1::BurstProfile) -> Result<BurstDescriptor, String> {
    let modulation = match profile.modulation() {
        v1::Modulation::Qpsk => Modulation::Qpsk,
        v1::Modulation::Qam8 => Modulation::Qam8,
        v1::Modulation::Qam16 => Modulation::Qam16,
        v1::Modulation::Qam32 => Modulation::Qam32,
        v1::Modulation::Qam64 => Modulation::Qam64,
        v1::Modulation::Qam128 => Modulation::Qam128,
        v1::Modulation::Unspecified => return Err("modulation is unspecified or unknown".to_owned()),
    };
    let preamble = PreambleType::try_from(profile.preamble_type).map_err(|_| "preamble_type is unknown")?;
    let (interleaver_depth, interleaver_block_bytes) = match profile.interleaver {
        None => (1, 0),
        Some(Interleaver::InterleaverDepth(depth)) => (byte("interleaver_depth", depth)?, 0),
        Some(Interleaver::InterleaverBlockBytes(bytes)) => (0, at_most("interleaver_block_bytes", bytes, u16::MAX)?),
    };
    Ok(BurstDescriptor {
        iuc: iuc(profile.iuc)?,
        advanced: preamble != PreambleType::Unspecified,
        modulation,
        differential: profile.differential,
        preamble_bits: at_most("preamble_bits", profile.preamble_bits, u16::MAX)?,
        preamble_offset_bits: at_most("preamble_offset_bits", profile.preamble_offset_bits, u16::MAX)?,
        fec_t: byte("fec_t", profile.fec_t)?,
        fec_k: byte("fec_k", profile.fec_k)?,
        scrambler_seed: profile.scrambler_seed.map(|seed| at_most("scrambler_seed", seed, MAX_SEED)).transpose()?,
        max_minislots: byte("max_burst_minislots", profile.max_burst_minislots)?,
        guard_symbols: byte("guard_symbols", profile.guard_symbols)?,
        shortened: profile.shortened_last_codeword,
        interleaver_depth,
        interleaver_block_bytes,
        qpsk1_preamble: preamble == PreambleType::Qpsk1,
        scdma: profile.scdma.as_ref().map(scdma_burst).transpose()?,
    })
}

fn scdma_burst(profile: &v1::ScdmaProfile) -> Result<ScdmaBurst, String> {
    Ok(ScdmaBurst {
        spreader: profile.spreader,
        codes_per_subframe: byte("scdma.codes_per_subframe", profile.codes_per_subframe)?,
        interleaving_step: byte("scdma.interleaving_step", profile.interleaving_step)?,
        trellis: profile.trellis_code,
    })
}

pub fn map(map: &v1::Map) -> Result<Map, String> {
    let element = |element: &v1::MapElement| {
        Ok(MapElement {
            sid: Sid::masked(at_most("sid", element.sid, MAX_14_BITS)?),
            iuc: iuc(element.iuc)?,
            offset: at_most("offset_minislots", element.offset_minislots, MAX_14_BITS)?,
        })
    };
    Ok(Map {
        channel_id: byte("channel_id", map.channel_id)?,
        ucd_count: byte("ucd_count", map.ucd_count)?,
        start_minislot: map.start_minislot,
        elements: each("elements", &map.elements, element)?,
        ..Map::default()
    })
}
