//! The keys of a DOCSIS TDMA channel, which make its UCD.

use headwater_standards::Standard;
use headwater_standards::docsis::{BurstDescriptor, Iuc, Modulation, Ucd};
use toml::de::DeValue;

use super::table::{Table, count, folded, id, name, rate, text};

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

const IUCS: [Iuc; 5] =
    [Iuc::REQUEST, Iuc::INITIAL_MAINTENANCE, Iuc::STATION_MAINTENANCE, Iuc::SHORT_DATA, Iuc::LONG_DATA];
/// As the UCD's field holds it, one bit to the left.
const USUAL_SEED: u16 = 0x0152;

struct Vendor {
    name: &'static str,
    data: Modulation,
    shortened: bool,
    /// Ranging preambles end in `0D 0D`, and the others in one `0D`.
    long_ranging_word: bool,
    /// For each of [`IUCS`]: the preamble's bits, T, k and the guard.
    bursts: [(u16, u8, u8, u8); 5],
}

/// Provisional: the preambles of [`Pattern::usual`], that Arris's requests and ranging are QPSK, and
/// that neither vendor codes differentially.
const VENDORS: [Vendor; 2] = [
    Vendor {
        name: "cisco-ubr",
        data: Modulation::Qpsk,
        shortened: false,
        long_ranging_word: true,
        bursts: [(64, 0, 16, 8), (128, 5, 34, 48), (128, 5, 34, 48), (72, 5, 75, 8), (80, 8, 220, 8)],
    },
    Vendor {
        name: "arris-c4",
        data: Modulation::Qam16,
        shortened: true,
        long_ranging_word: false,
        bursts: [(56, 0, 16, 8), (640, 5, 34, 48), (384, 5, 34, 48), (168, 6, 78, 8), (192, 8, 220, 8)],
    },
];

/// A preamble pattern, and where in it the preambles end unless they are told.
struct Pattern {
    bytes: Vec<u8>,
    /// Bytes at the end that only ranging bursts send.
    ranging_bytes: usize,
}

impl Pattern {
    fn usual(vendor: Option<&Vendor>) -> Self {
        let ranging_bytes = usize::from(vendor.is_some_and(|vendor| vendor.long_ranging_word));
        let mut bytes = vec![0xCC; 127 - ranging_bytes];
        bytes.resize(128, 0x0D);
        Self { bytes, ranging_bytes }
    }

    fn offset_bits(&self, iuc: Iuc, preamble_bits: u16) -> u16 {
        let end_bytes = self.bytes.len() - if iuc.is_ranging() { 0 } else { self.ranging_bytes };
        u16::try_from(8 * end_bytes).unwrap_or(u16::MAX).saturating_sub(preamble_bits)
    }
}

pub(super) fn read(table: &Table<'_>, standard: Standard) -> Result<Ucd, String> {
    table.allow_only(KEYS)?;
    let vendor = table.get("profile", vendor)?;
    let typed = table.get("preamble", hex)?.map(|bytes| Pattern { bytes, ranging_bytes: 0 });
    let pattern = typed.unwrap_or_else(|| Pattern::usual(vendor));
    let mut bursts = vendor.map_or(Vec::new(), |vendor| vendor.descriptors(&pattern));
    for (typed, number) in table.tables("burst")?.iter().zip(1..) {
        let burst = burst(typed, &bursts, &pattern).map_err(|why| format!("burst {number}: {why}"))?;
        bursts.retain(|known| known.iuc != burst.iuc);
        bursts.push(burst);
    }
    if bursts.is_empty() {
        return Err("it needs a profile, or [[channel.burst]] tables".into());
    }
    let symbol_rate_hz = table.require("symbol_rate", rate)?;
    let ucd = Ucd {
        advanced: bursts.iter().all(|burst| burst.advanced),
        channel_id: table.require("id", id)?,
        change_count: table.get("change_count", small)?.unwrap_or(1),
        // 32 symbols, of which the usual minislots are multiples.
        minislot_ticks: table.get("minislot_ticks", small)?.unwrap_or((5_120_000 / symbol_rate_hz).clamp(1, 32) as u8),
        downstream_id: 1,
        symbol_rate_hz,
        frequency_hz: table.require("frequency_hz", rate)?,
        preamble: pattern.bytes,
        scdma: None,
        bursts,
    };
    ucd.validate(standard).map_err(|fault| fault.to_string())?;
    Ok(ucd)
}

fn plain(iuc: Iuc, (preamble_bits, fec_t, fec_k, guard_symbols): (u16, u8, u8, u8)) -> BurstDescriptor {
    BurstDescriptor {
        iuc,
        advanced: iuc >= Iuc::ADVANCED_SHORT_DATA,
        modulation: Modulation::Qpsk,
        differential: false,
        preamble_bits,
        preamble_offset_bits: 0,
        fec_t,
        fec_k,
        scrambler_seed: Some(USUAL_SEED >> 1),
        max_minislots: 0,
        guard_symbols,
        shortened: false,
        interleaver_depth: 1,
        interleaver_block_bytes: 2048,
        qpsk1_preamble: false,
        scdma: None,
    }
}

impl Vendor {
    fn descriptors(&self, pattern: &Pattern) -> Vec<BurstDescriptor> {
        let descriptor = |(iuc, numbers): (Iuc, (u16, u8, u8, u8))| BurstDescriptor {
            modulation: if iuc >= Iuc::SHORT_DATA { self.data } else { Modulation::Qpsk },
            shortened: iuc >= Iuc::SHORT_DATA && self.shortened,
            preamble_offset_bits: pattern.offset_bits(iuc, numbers.0),
            ..plain(iuc, numbers)
        };
        IUCS.into_iter().zip(self.bursts).map(descriptor).collect()
    }
}

/// What the table leaves out is taken from the descriptor of its IUC that is `known` already.
fn burst(table: &Table<'_>, known: &[BurstDescriptor], pattern: &Pattern) -> Result<BurstDescriptor, String> {
    table.allow_only(BURST_KEYS)?;
    let iuc = table.require("iuc", |value| small(value).ok().and_then(Iuc::new).ok_or_else(|| "1 to 11".into()))?;
    let base = match known.iter().find(|burst| burst.iuc == iuc) {
        Some(&burst) => burst,
        None => plain(iuc, (table.require("preamble_bits", small)?, 0, 16, 8)),
    };
    let preamble_bits = table.get("preamble_bits", small)?.unwrap_or(base.preamble_bits);
    let offset = table.get("preamble_offset_bits", small)?;
    Ok(BurstDescriptor {
        advanced: table.get("advanced", flag)?.unwrap_or(base.advanced),
        modulation: table.get("modulation", modulation)?.unwrap_or(base.modulation),
        differential: table.get("differential", flag)?.unwrap_or(base.differential),
        preamble_bits,
        preamble_offset_bits: offset.unwrap_or(pattern.offset_bits(iuc, preamble_bits)),
        fec_t: table.get("fec_t", small)?.unwrap_or(base.fec_t),
        fec_k: table.get("fec_k", small)?.unwrap_or(base.fec_k),
        scrambler_seed: table.get("scrambler_seed", seed)?.unwrap_or(base.scrambler_seed),
        guard_symbols: table.get("guard_symbols", small)?.unwrap_or(base.guard_symbols),
        shortened: table.get("shortened", flag)?.unwrap_or(base.shortened),
        interleaver_depth: table.get("interleaver_depth", small)?.unwrap_or(base.interleaver_depth),
        interleaver_block_bytes: table.get("interleaver_block_bytes", small)?.unwrap_or(base.interleaver_block_bytes),
        qpsk1_preamble: table.get("qpsk1_preamble", flag)?.unwrap_or(base.qpsk1_preamble),
        ..base
    })
}

/// For a `u8` or a `u16`.
fn small<T: TryFrom<u32>>(value: &DeValue<'_>) -> Result<T, String> {
    let limit = || format!("a whole number from 0 to {}", (1u32 << (8 * size_of::<T>())) - 1);
    count(value).ok().and_then(|count| T::try_from(count).ok()).ok_or_else(limit)
}

fn flag(value: &DeValue<'_>) -> Result<bool, String> {
    value.as_bool().or_else(|| name(value).ok()?.parse().ok()).ok_or_else(|| "true or false".into())
}

fn vendor(value: &DeValue<'_>) -> Result<&'static Vendor, String> {
    let found = VENDORS.iter().find(|vendor| name(value) == Ok(folded(vendor.name)));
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

fn seed(value: &DeValue<'_>) -> Result<Option<u16>, String> {
    let name = name(value).unwrap_or_default();
    let field = name.strip_prefix("0x").map_or(name.parse(), |digits| u16::from_str_radix(digits, 16));
    match field {
        Ok(field) => Ok(Some(field >> 1)),
        Err(_) if name == "off" => Ok(None),
        Err(_) => Err("the UCD's two bytes, such as 0x0152, or off".into()),
    }
}

fn hex(value: &DeValue<'_>) -> Result<Vec<u8>, String> {
    let digits = text(value).ok().filter(|_| value.is_str()).and_then(|text| {
        let digits = text.chars().filter(|c| !c.is_whitespace() && *c != ':');
        digits.map(|c| c.to_digit(16).map(|digit| digit as u8)).collect::<Option<Vec<_>>>()
    });
    match digits.as_deref().map(<[u8]>::as_chunks) {
        Some((pairs, [])) => Ok(pairs.iter().map(|[high, low]| high << 4 | low).collect()),
        _ => Err("pairs of hexadecimal digits in quotes, such as \"CC CC 0D\"".into()),
    }
}
