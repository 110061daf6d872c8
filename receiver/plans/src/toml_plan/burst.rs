//! The keys of a `[[channel.burst]]` table, which make a burst descriptor (Table 8-19).

use headwater_standards::docsis::{BurstDescriptor, Iuc, Modulation};
use toml::de::DeValue;

use super::preamble::PreamblePattern;
use super::profiles::default_descriptor;
use super::scdma;
use super::table::Table;
use super::value::{flag, name, seed, seed_text, unsigned};
use super::write::{Entries, entry};

const KEYS: &[&str] = &[
    "iuc",
    "modulation",
    "preamble_bits",
    "preamble_offset_bits",
    "fec_t",
    "fec_k",
    "guard_symbols",
    "max_minislots",
    "shortened",
    "differential",
    "scrambler_seed",
    "interleaver_depth",
    "interleaver_block_bytes",
    "advanced",
    "qpsk1_preamble",
];
/// These belong to the channel. In a burst table they mean nothing, but released plans may have them.
const IGNORED_KEYS: &[&str] = &["id", "standard"];

/// Reads a table. What it leaves out is taken from any `known` descriptor of its IUC.
pub(super) fn read(
    table: &Table<'_>,
    known: &[BurstDescriptor],
    pattern: &PreamblePattern,
    is_scdma: bool,
) -> Result<BurstDescriptor, String> {
    table.without(IGNORED_KEYS).allow_just(&[KEYS, scdma::BURST_KEYS].concat())?;
    let iuc = table.require("iuc", iuc)?;
    let base = match known.iter().find(|burst| burst.iuc == iuc) {
        Some(&burst) => burst,
        None => {
            let burst = default_descriptor(iuc, table.require("preamble_bits", unsigned)?);
            if is_scdma { scdma::with_defaults(burst) } else { burst }
        }
    };
    let preamble_bits = table.get("preamble_bits", unsigned)?.unwrap_or(base.preamble_bits);
    let offset = table.get("preamble_offset_bits", unsigned)?;
    Ok(BurstDescriptor {
        iuc,
        advanced: table.get("advanced", flag)?.unwrap_or(base.advanced),
        modulation: table.get("modulation", modulation)?.unwrap_or(base.modulation),
        differential: table.get("differential", flag)?.unwrap_or(base.differential),
        preamble_bits,
        preamble_offset_bits: offset.unwrap_or(pattern.default_offset_bits(iuc, preamble_bits)),
        fec_t: table.get("fec_t", unsigned)?.unwrap_or(base.fec_t),
        fec_k: table.get("fec_k", unsigned)?.unwrap_or(base.fec_k),
        scrambler_seed: table.get("scrambler_seed", seed)?.unwrap_or(base.scrambler_seed),
        max_minislots: table.get("max_minislots", unsigned)?.unwrap_or(base.max_minislots),
        guard_symbols: table.get("guard_symbols", unsigned)?.unwrap_or(base.guard_symbols),
        shortened: table.get("shortened", flag)?.unwrap_or(base.shortened),
        interleaver_depth: table.get("interleaver_depth", unsigned)?.unwrap_or(base.interleaver_depth),
        interleaver_block_bytes: table
            .get("interleaver_block_bytes", unsigned)?
            .unwrap_or(base.interleaver_block_bytes),
        qpsk1_preamble: table.get("qpsk1_preamble", flag)?.unwrap_or(base.qpsk1_preamble),
        scdma: scdma::read_burst(table, base.scdma)?,
    })
}

/// Every key that means something for this kind of descriptor.
pub(super) fn entries(burst: &BurstDescriptor, is_scdma: bool) -> Entries {
    let mut entries = vec![
        entry("iuc", burst.iuc.get()),
        entry("advanced", burst.advanced),
        entry("modulation", format!("\"{}\"", burst.modulation).to_lowercase()),
        entry("differential", burst.differential),
        entry("preamble_bits", burst.preamble_bits),
        entry("preamble_offset_bits", burst.preamble_offset_bits),
        entry("fec_t", burst.fec_t),
        entry("fec_k", burst.fec_k),
        entry("shortened", burst.shortened),
        entry("scrambler_seed", seed_text(burst.scrambler_seed)),
        entry("max_minislots", burst.max_minislots),
    ];
    if burst.advanced {
        entries.push(entry("qpsk1_preamble", burst.qpsk1_preamble));
    }
    if is_scdma {
        entries.extend(burst.scdma.iter().flat_map(scdma::burst_entries));
        return entries;
    }
    entries.push(entry("guard_symbols", burst.guard_symbols));
    if burst.advanced {
        entries.push(entry("interleaver_depth", burst.interleaver_depth));
        entries.push(entry("interleaver_block_bytes", burst.interleaver_block_bytes));
    }
    entries
}

fn iuc(value: &DeValue<'_>) -> Result<Iuc, String> {
    unsigned(value).ok().and_then(Iuc::new).ok_or_else(|| "1 to 11".into())
}

fn modulation(value: &DeValue<'_>) -> Result<Modulation, String> {
    Ok(match name(value).unwrap_or_default().replace("qam", "").as_str() {
        "qpsk" => Modulation::Qpsk,
        "8" => Modulation::Qam8,
        "16" => Modulation::Qam16,
        "32" => Modulation::Qam32,
        "64" => Modulation::Qam64,
        "128" => Modulation::Qam128,
        _ => return Err("qpsk, 8qam, 16qam, 32qam, 64qam or 128qam".into()),
    })
}
