//! The keys of a DOCSIS channel, which make its UCD (Table 8-18).

use headwater_standards::Standard;
use headwater_standards::docsis::{BurstDescriptor, Ucd};
use toml::de::DeValue;

use super::advice::with_advice;
use super::preamble::PreamblePattern;
use super::profiles::NamedProfile;
use super::table::Table;
use super::value::{channel_id, rate, text, unsigned};
use super::write::{Entries, entry};
use super::{burst, scdma};

const COMMON_KEYS: &[&str] = &[
    "frequency_hz",
    "symbol_rate",
    "profile",
    "minislot_ticks",
    "change_count",
    "ucd_type",
    "downstream_id",
    "preamble",
    "burst",
];

/// A minislot has this many symbols unless the plan says otherwise. The usual sizes are multiples of it.
const DEFAULT_MINISLOT_SYMBOLS: u32 = 32;
/// A tick lasts 6.25 µs.
const TICKS_PER_S: u32 = 160_000;
const PREAMBLE_BYTES_PER_LINE: usize = 32;

// The message types of a UCD, by the first version of DOCSIS that reads each.
const DOCSIS_1_UCD: u8 = 2;
const DOCSIS_2_UCD: u8 = 29;
const DOCSIS_3_UCD: u8 = 35;

/// Its keys besides `id` and `standard`.
pub(super) fn keys() -> Vec<&'static str> {
    [COMMON_KEYS, scdma::CHANNEL_KEYS].concat()
}

pub(super) fn read(table: &Table<'_>, standard: Standard) -> Result<Ucd, String> {
    table.allow_only(&keys())?;
    let profile = table.get("profile", profile)?;
    let pattern = match table.get("preamble", hex_bytes)? {
        Some(bytes) => PreamblePattern::typed(bytes),
        None => profile.map_or_else(PreamblePattern::usual, |profile| (profile.pattern)()),
    };
    let scdma = scdma::read_channel(table)?;
    let bursts = read_bursts(table, profile, &pattern, scdma.is_some())?;
    let symbol_rate_hz = table.require("symbol_rate", rate)?;
    let id = table.require("id", channel_id)?;
    let defaults = default_ucd(id, table.require("frequency_hz", rate)?, symbol_rate_hz, pattern, bursts);
    let default_type = if scdma.is_some() { DOCSIS_2_UCD } else { type_of(&defaults) };
    let ucd_type = table.get("ucd_type", ucd_type)?.unwrap_or(default_type);
    let ucd = Ucd {
        advanced: ucd_type != DOCSIS_1_UCD,
        is_docsis_3: ucd_type == DOCSIS_3_UCD,
        change_count: table.get("change_count", unsigned)?.unwrap_or(defaults.change_count),
        minislot_ticks: table.get("minislot_ticks", unsigned)?.unwrap_or(defaults.minislot_ticks),
        downstream_id: table.get("downstream_id", unsigned)?.unwrap_or(defaults.downstream_id),
        scdma,
        ..defaults
    };
    ucd.validate(standard).map_err(|error| with_advice(&error, &ucd, standard))?;
    Ok(ucd)
}

/// A TDMA channel's UCD, with the defaults for all else.
pub(super) fn default_ucd(
    channel_id: u8,
    frequency_hz: u32,
    symbol_rate_hz: u32,
    pattern: PreamblePattern,
    bursts: Vec<BurstDescriptor>,
) -> Ucd {
    Ucd {
        advanced: bursts.iter().all(|burst| burst.advanced),
        is_docsis_3: false,
        channel_id,
        change_count: 1,
        minislot_ticks: default_minislot_ticks(symbol_rate_hz),
        downstream_id: 1,
        symbol_rate_hz,
        frequency_hz,
        preamble: pattern.bytes,
        scdma: None,
        bursts,
    }
}

fn default_minislot_ticks(symbol_rate_hz: u32) -> u8 {
    let ticks = DEFAULT_MINISLOT_SYMBOLS * TICKS_PER_S / symbol_rate_hz;
    // No legal rate has fewer than one symbol in a tick.
    ticks.clamp(1, DEFAULT_MINISLOT_SYMBOLS) as u8
}

/// The profile's burst descriptors, as the `[[channel.burst]]` tables change them and add to them.
fn read_bursts(
    table: &Table<'_>,
    profile: Option<&NamedProfile>,
    pattern: &PreamblePattern,
    is_scdma: bool,
) -> Result<Vec<BurstDescriptor>, String> {
    let mut bursts = profile.map_or(Vec::new(), |profile| profile.descriptors(pattern));
    if is_scdma {
        bursts = bursts.into_iter().map(scdma::with_defaults).collect();
    }
    for (burst_table, number) in table.tables("burst")?.iter().zip(1..) {
        let burst = burst::read(burst_table, &bursts, pattern, is_scdma)
            .map_err(|reason| format!("burst {number}: {reason}"))?;
        bursts.retain(|known| known.iuc != burst.iuc);
        bursts.push(burst);
    }
    if bursts.is_empty() {
        return Err("it needs a profile, or [[channel.burst]] tables".into());
    }
    Ok(bursts)
}

/// Every key but `id`, `standard` and the bursts.
pub(super) fn entries(ucd: &Ucd) -> Entries {
    let mut entries = vec![
        entry("frequency_hz", ucd.frequency_hz),
        entry("symbol_rate", ucd.symbol_rate_hz),
        entry("minislot_ticks", ucd.minislot_ticks),
        entry("change_count", ucd.change_count),
        entry("ucd_type", type_of(ucd)),
        entry("downstream_id", ucd.downstream_id),
    ];
    entries.extend(ucd.scdma.iter().flat_map(scdma::channel_entries));
    entries.push(entry("preamble", hex_text(&ucd.preamble)));
    entries
}

fn type_of(ucd: &Ucd) -> u8 {
    match ucd {
        Ucd { is_docsis_3: true, .. } => DOCSIS_3_UCD,
        Ucd { advanced: true, .. } => DOCSIS_2_UCD,
        _ => DOCSIS_1_UCD,
    }
}

fn ucd_type(value: &DeValue<'_>) -> Result<u8, String> {
    match unsigned(value) {
        Ok(ucd_type @ (DOCSIS_1_UCD | DOCSIS_2_UCD | DOCSIS_3_UCD)) => Ok(ucd_type),
        _ => Err("2, 29 or 35".into()),
    }
}

fn profile(value: &DeValue<'_>) -> Result<&'static NamedProfile, String> {
    NamedProfile::find(&text(value).unwrap_or_default())
}

/// A TOML string of several lines that [`hex_bytes`] reads.
fn hex_text(bytes: &[u8]) -> String {
    let mut text = String::from("\"\"\"\n");
    for line in bytes.chunks(PREAMBLE_BYTES_PER_LINE) {
        let pairs = Vec::from_iter(line.iter().map(|byte| format!("{byte:02X}")));
        text += &pairs.join(" ");
        text += "\n";
    }
    text + "\"\"\""
}

/// A string of hexadecimal bytes, which may be separated by spaces or colons.
fn hex_bytes(value: &DeValue<'_>) -> Result<Vec<u8>, String> {
    let limit = || "pairs of hexadecimal digits in quotes, such as \"CC CC 0D\"".to_owned();
    let text = value.as_str().ok_or_else(limit)?;
    let mut digits = Vec::new();
    for character in text.chars().filter(|&character| !character.is_whitespace() && character != ':') {
        digits.push(character.to_digit(16).ok_or_else(limit)? as u8);
    }
    let (pairs, []) = digits.as_chunks() else { return Err(limit()) };
    Ok(pairs.iter().map(|[high, low]| high << 4 | low).collect())
}
