//! The keys of a DOCSIS TDMA channel, which make its UCD.

use headwater_standards::Standard;
use headwater_standards::docsis::{BurstDescriptor, Iuc, Modulation, Ucd};
use toml::de::DeValue;

use super::table::Table;
use super::value::{channel_id, flag, name, normalized, rate, unsigned};
use super::vendors::{PreamblePattern, VENDORS, Vendor, default_descriptor};

pub(super) const KEYS: &[&str] =
    &["frequency_hz", "symbol_rate", "profile", "minislot_ticks", "change_count", "preamble", "burst"];
const BURST_KEYS: &[&str] = &[
    "iuc",
    "modulation",
    "preamble_bits",
    "preamble_offset_bits",
    "fec_t",
    "fec_k",
    "guard_symbols",
    "shortened",
    "differential",
    "scrambler_seed",
    "interleaver_depth",
    "interleaver_block_bytes",
    "advanced",
    "qpsk1_preamble",
];

/// A minislot has this many symbols unless the plan says otherwise. The usual sizes are multiples of it.
const DEFAULT_MINISLOT_SYMBOLS: u32 = 32;
/// A tick lasts 6.25 µs.
const TICKS_PER_S: u32 = 160_000;

pub(super) fn read(table: &Table<'_>, standard: Standard) -> Result<Ucd, String> {
    table.allow_only(KEYS)?;
    let vendor = table.get("profile", vendor)?;
    let pattern = match table.get("preamble", hex_bytes)? {
        Some(bytes) => PreamblePattern { bytes, ranging_only_bytes: 0 },
        None => PreamblePattern::usual(vendor),
    };
    let mut bursts = vendor.map_or(Vec::new(), |vendor| vendor.descriptors(&pattern));
    for (burst_table, number) in table.tables("burst")?.iter().zip(1..) {
        let burst = read_burst(burst_table, &bursts, &pattern).map_err(|reason| format!("burst {number}: {reason}"))?;
        bursts.retain(|known| known.iuc != burst.iuc);
        bursts.push(burst);
    }
    if bursts.is_empty() {
        return Err("it needs a profile, or [[channel.burst]] tables".into());
    }
    let symbol_rate_hz = table.require("symbol_rate", rate)?;
    let ucd = Ucd {
        advanced: bursts.iter().all(|burst| burst.advanced),
        is_docsis_3: false,
        channel_id: table.require("id", channel_id)?,
        change_count: table.get("change_count", unsigned)?.unwrap_or(1),
        minislot_ticks: table.get("minislot_ticks", unsigned)?.unwrap_or(default_minislot_ticks(symbol_rate_hz)),
        downstream_id: 1,
        symbol_rate_hz,
        frequency_hz: table.require("frequency_hz", rate)?,
        preamble: pattern.bytes,
        scdma: None,
        bursts,
    };
    ucd.validate(standard).map_err(|error| error.to_string())?;
    Ok(ucd)
}

fn default_minislot_ticks(symbol_rate_hz: u32) -> u8 {
    let ticks = DEFAULT_MINISLOT_SYMBOLS * TICKS_PER_S / symbol_rate_hz;
    // No legal rate has fewer than one symbol in a tick.
    ticks.clamp(1, DEFAULT_MINISLOT_SYMBOLS) as u8
}

/// Reads a `[[channel.burst]]` table. What it leaves out is taken from any `known` descriptor of its IUC.
fn read_burst(
    table: &Table<'_>,
    known: &[BurstDescriptor],
    pattern: &PreamblePattern,
) -> Result<BurstDescriptor, String> {
    table.allow_only(BURST_KEYS)?;
    let iuc = table.require("iuc", iuc)?;
    let base = match known.iter().find(|burst| burst.iuc == iuc) {
        Some(&burst) => burst,
        None => default_descriptor(iuc, table.require("preamble_bits", unsigned)?),
    };
    let preamble_bits = table.get("preamble_bits", unsigned)?.unwrap_or(base.preamble_bits);
    let offset = table.get("preamble_offset_bits", unsigned)?;
    Ok(BurstDescriptor {
        advanced: table.get("advanced", flag)?.unwrap_or(base.advanced),
        modulation: table.get("modulation", modulation)?.unwrap_or(base.modulation),
        differential: table.get("differential", flag)?.unwrap_or(base.differential),
        preamble_bits,
        preamble_offset_bits: offset.unwrap_or(pattern.default_offset_bits(iuc, preamble_bits)),
        fec_t: table.get("fec_t", unsigned)?.unwrap_or(base.fec_t),
        fec_k: table.get("fec_k", unsigned)?.unwrap_or(base.fec_k),
        scrambler_seed: table.get("scrambler_seed", scrambler_seed)?.unwrap_or(base.scrambler_seed),
        guard_symbols: table.get("guard_symbols", unsigned)?.unwrap_or(base.guard_symbols),
        shortened: table.get("shortened", flag)?.unwrap_or(base.shortened),
        interleaver_depth: table.get("interleaver_depth", unsigned)?.unwrap_or(base.interleaver_depth),
        interleaver_block_bytes: table
            .get("interleaver_block_bytes", unsigned)?
            .unwrap_or(base.interleaver_block_bytes),
        qpsk1_preamble: table.get("qpsk1_preamble", flag)?.unwrap_or(base.qpsk1_preamble),
        ..base
    })
}

fn iuc(value: &DeValue<'_>) -> Result<Iuc, String> {
    unsigned(value).ok().and_then(Iuc::new).ok_or_else(|| "1 to 11".into())
}

fn vendor(value: &DeValue<'_>) -> Result<&'static Vendor, String> {
    let found = VENDORS.iter().find(|vendor| name(value) == Ok(normalized(vendor.name)));
    found.ok_or_else(|| VENDORS.map(|vendor| vendor.name).join(" or "))
}

fn modulation(value: &DeValue<'_>) -> Result<Modulation, String> {
    Ok(match name(value).unwrap_or_default().replace("qam", "").as_str() {
        "qpsk" => Modulation::Qpsk,
        "8" => Modulation::Qam8,
        "16" => Modulation::Qam16,
        "32" => Modulation::Qam32,
        "64" => Modulation::Qam64,
        _ => return Err("qpsk, 8qam, 16qam, 32qam or 64qam".into()),
    })
}

/// The two bytes of a UCD's field, which holds the 15-bit seed one bit to the left. `None` stands for "off".
fn scrambler_seed(value: &DeValue<'_>) -> Result<Option<u16>, String> {
    let name = name(value).unwrap_or_default();
    let field = name.strip_prefix("0x").map_or(name.parse(), |digits| u16::from_str_radix(digits, 16));
    match field {
        Ok(field) => Ok(Some(field >> 1)),
        Err(_) if name == "off" => Ok(None),
        Err(_) => Err("the UCD's two bytes, such as 0x0152, or off".into()),
    }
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
