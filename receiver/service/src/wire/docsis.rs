//! Parses the API's UCDs and MAPs. Here each value need only fit its field; the engine checks it against the standard.
//!
//! Each error starts with the field's path.

use headwater_engine::docsis::{BurstDescriptor, Iuc, MapElement, Modulation, Scdma, ScdmaBurst, Sid, Snapshot};
use headwater_engine::{Map, Ucd};
use headwater_proto::v1::burst_profile::Interleaver;
use headwater_proto::v1::{self, PreambleType};

/// A SID has 14 bits.
pub const MAX_SID: u16 = 0x3FFF;
/// An IUC has 4 bits.
pub const MAX_IUC: u16 = 15;
/// A MAP element's offset has 14 bits.
const MAX_OFFSET_MINISLOTS: u16 = 0x3FFF;
/// The seeds of the scrambler and of code hopping have 15 bits.
const MAX_SEED: u16 = 0x7FFF;

/// Narrows a protobuf integer, and fails if it is above `max`.
fn at_most(field: &str, value: u32, max: u16) -> Result<u16, String> {
    match u16::try_from(value) {
        Ok(value) if value <= max => Ok(value),
        _ => Err(format!("{field} is {value}, but must be at most {max}")),
    }
}

fn to_u8(field: &str, value: u32) -> Result<u8, String> {
    at_most(field, value, u8::MAX.into()).map(|value| value as u8)
}

fn parse_iuc(value: u32) -> Result<Iuc, String> {
    at_most("iuc", value, MAX_IUC).map(|value| Iuc::masked(value as u8))
}

/// Parses each item of a repeated field. An error gets the field's name and the item's index.
fn parse_each<A, B>(field: &str, items: &[A], parse: fn(&A) -> Result<B, String>) -> Result<Vec<B>, String> {
    let parse_item = |(index, item)| parse(item).map_err(|why| format!("{field}[{index}].{why}"));
    items.iter().enumerate().map(parse_item).collect()
}

pub fn parse_ucd(ucd: &v1::Ucd) -> Result<Ucd, String> {
    let bursts = parse_each("profiles", &ucd.profiles, parse_burst_profile)?;
    Ok(Ucd {
        advanced: bursts.iter().all(|burst| burst.advanced),
        is_docsis_3: false,
        channel_id: to_u8("channel_id", ucd.channel_id)?,
        change_count: to_u8("change_count", ucd.change_count)?,
        minislot_ticks: to_u8("minislot_ticks", ucd.minislot_ticks)?,
        downstream_id: 0,
        symbol_rate_hz: ucd.symbol_rate_hz,
        frequency_hz: ucd.frequency_hz,
        preamble: ucd.preamble_pattern.clone(),
        scdma: ucd.scdma.as_ref().map(parse_scdma_channel).transpose()?,
        bursts,
    })
}

fn parse_scdma_channel(channel: &v1::ScdmaChannel) -> Result<Scdma, String> {
    Ok(Scdma {
        intervals_per_frame: to_u8("scdma.intervals_per_frame", channel.intervals_per_frame)?,
        codes_per_minislot: to_u8("scdma.codes_per_minislot", channel.codes_per_minislot)?,
        active_codes: to_u8("scdma.active_codes", channel.active_codes)?,
        hopping_seed: at_most("scdma.hopping_seed", channel.hopping_seed, MAX_SEED)?,
        // The clock ratio matters only to a modem, which takes its clock from the downstream.
        clock_ratio: [1, 1],
        snapshot: Snapshot {
            timestamp: channel.snapshot_timestamp,
            minislot: channel.snapshot_minislot,
            frame: to_u8("scdma.snapshot_frame", channel.snapshot_frame)?,
        },
    })
}

fn parse_burst_profile(profile: &v1::BurstProfile) -> Result<BurstDescriptor, String> {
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
    // In a UCD, a depth of 1 turns the interleaver off, and 0 selects its dynamic mode, which has a block size.
    let (interleaver_depth, interleaver_block_bytes) = match profile.interleaver {
        None => (1, 0),
        Some(Interleaver::InterleaverDepth(depth)) => (to_u8("interleaver_depth", depth)?, 0),
        Some(Interleaver::InterleaverBlockBytes(bytes)) => (0, at_most("interleaver_block_bytes", bytes, u16::MAX)?),
    };
    Ok(BurstDescriptor {
        iuc: parse_iuc(profile.iuc)?,
        advanced: preamble != PreambleType::Unspecified,
        modulation,
        differential: profile.differential,
        preamble_bits: at_most("preamble_bits", profile.preamble_bits, u16::MAX)?,
        preamble_offset_bits: at_most("preamble_offset_bits", profile.preamble_offset_bits, u16::MAX)?,
        fec_t: to_u8("fec_t", profile.fec_t)?,
        fec_k: to_u8("fec_k", profile.fec_k)?,
        scrambler_seed: profile.scrambler_seed.map(|seed| at_most("scrambler_seed", seed, MAX_SEED)).transpose()?,
        max_minislots: to_u8("max_burst_minislots", profile.max_burst_minislots)?,
        guard_symbols: to_u8("guard_symbols", profile.guard_symbols)?,
        shortened: profile.shortened_last_codeword,
        interleaver_depth,
        interleaver_block_bytes,
        qpsk1_preamble: preamble == PreambleType::Qpsk1,
        scdma: profile.scdma.as_ref().map(parse_scdma_profile).transpose()?,
    })
}

fn parse_scdma_profile(profile: &v1::ScdmaProfile) -> Result<ScdmaBurst, String> {
    Ok(ScdmaBurst {
        spreader: profile.spreader,
        codes_per_subframe: to_u8("scdma.codes_per_subframe", profile.codes_per_subframe)?,
        interleaving_step: to_u8("scdma.interleaving_step", profile.interleaving_step)?,
        trellis: profile.trellis_code,
    })
}

fn parse_map_element(element: &v1::MapElement) -> Result<MapElement, String> {
    Ok(MapElement {
        sid: Sid::masked(at_most("sid", element.sid, MAX_SID)?),
        iuc: parse_iuc(element.iuc)?,
        offset: at_most("offset_minislots", element.offset_minislots, MAX_OFFSET_MINISLOTS)?,
    })
}

pub fn parse_map(map: &v1::Map) -> Result<Map, String> {
    Ok(Map {
        channel_id: to_u8("channel_id", map.channel_id)?,
        ucd_count: to_u8("ucd_count", map.ucd_count)?,
        start_minislot: map.start_minislot,
        elements: parse_each("elements", &map.elements, parse_map_element)?,
        ..Map::default()
    })
}
