//! What each standard allows in a UCD (Tables 6-2, 8-18 and 8-19; F.1499 clause 4.2).

use headwater_phy::{CODES, MAX_INTERVALS};

use super::ids::Iuc;
use super::modulation::Modulation;
use super::scrambler::REGISTER_MASK;
use super::ucd::{BASE_PREAMBLE_BYTES, BASE_RATE_HZ, BurstDescriptor, Scdma, ScdmaBurst, Ucd};
use crate::{IllegalValue, Standard};

/// The longest preamble superstring, with its extension.
const MAX_PREAMBLE_BYTES: usize = 192;
/// One for each IUC that carries bursts.
const MAX_BURST_DESCRIPTORS: usize = 9;
const MAX_SEED: usize = REGISTER_MASK as usize;
const MAX_CODEWORD_BYTES: usize = 255;
/// The byte interleaver's memory.
const INTERLEAVER_BYTES: usize = 2048;

impl Ucd {
    /// Checks the values on which the form of a burst depends.
    pub fn validate(&self, standard: Standard) -> Result<(), IllegalValue> {
        IllegalValue::within("the upstream channel ID", self.channel_id, 1..=255)?;
        check_symbol_rate(self, standard)?;
        if let Some(scdma) = &self.scdma {
            IllegalValue::require(
                standard == Standard::Docsis,
                "S-CDMA mode",
                "on",
                format_args!("off under {standard}"),
            )?;
            check_scdma_channel(self, scdma)?;
        } else {
            let ticks = self.minislot_ticks;
            IllegalValue::require(
                ticks.is_power_of_two(),
                "the minislot size",
                ticks,
                "a power of two from 1 to 128 ticks",
            )?;
        }
        IllegalValue::within("the preamble pattern's length in bytes", self.preamble.len(), 1..=MAX_PREAMBLE_BYTES)?;
        IllegalValue::within("the number of burst descriptors", self.bursts.len(), 1..=MAX_BURST_DESCRIPTORS)?;
        for burst in &self.bursts {
            let iuc = burst.iuc.get();
            IllegalValue::require(burst.iuc.carries_bursts(), "a burst descriptor's IUC", iuc, "1 to 6 or 9 to 11")?;
            check_burst(self, burst, standard).map_err(|error| error.of(format_args!("IUC {iuc}")))?;
        }
        Ok(())
    }
}

fn check_symbol_rate(ucd: &Ucd, standard: Standard) -> Result<(), IllegalValue> {
    let (max_multiple, limit) = match standard {
        Standard::Docsis => (32, "160000 Hz times a power of two, up to 5120000 (the f1499 standard allows more)"),
        Standard::F1499 => (128, "160000 Hz times a power of two, up to 20480000"),
    };
    let multiple = ucd.symbols_per_tick();
    let is_legal =
        ucd.symbol_rate_hz.is_multiple_of(BASE_RATE_HZ) && multiple.is_power_of_two() && multiple <= max_multiple;
    IllegalValue::require(is_legal, "the symbol rate", ucd.symbol_rate_hz, limit)
}

fn check_scdma_channel(ucd: &Ucd, scdma: &Scdma) -> Result<(), IllegalValue> {
    let &Scdma { intervals_per_frame, codes_per_minislot, active_codes, hopping_seed, .. } = scdma;
    IllegalValue::require(ucd.advanced, "the message type of an S-CDMA UCD", "2", "29")?;
    let is_legal = [1_280_000, 2_560_000, 5_120_000].contains(&ucd.symbol_rate_hz);
    IllegalValue::require(is_legal, "the chip rate", ucd.symbol_rate_hz, "1280000, 2560000 or 5120000 Hz")?;
    IllegalValue::within("the number of spreading intervals per frame", intervals_per_frame, 1..=MAX_INTERVALS)?;
    IllegalValue::within("the number of codes per minislot", codes_per_minislot, 2..=32)?;
    IllegalValue::within("the number of active codes", active_codes, CODES / 2..=CODES)?;
    let limit = format_args!("a multiple of the {codes_per_minislot} codes per minislot");
    IllegalValue::require(
        active_codes.is_multiple_of(codes_per_minislot),
        "the number of active codes",
        active_codes,
        limit,
    )?;
    let field = "the product of codes per minislot and intervals per frame";
    IllegalValue::require(ucd.minislot_symbols() >= 16, field, ucd.minislot_symbols(), "at least 16")?;
    IllegalValue::within("the code hopping seed", hopping_seed, 0..=MAX_SEED)
}

fn check_burst(ucd: &Ucd, burst: &BurstDescriptor, standard: Standard) -> Result<(), IllegalValue> {
    let copies = ucd.bursts.iter().filter(|other| other.iuc == burst.iuc).count();
    IllegalValue::require(copies == 1, "the number of descriptors", copies, "1")?;
    match &ucd.scdma {
        Some(scdma) => check_scdma_burst(burst, scdma)?,
        None => check_tdma_burst(burst)?,
    }
    check_modulation(burst, standard)?;
    IllegalValue::within("the scrambler seed", burst.scrambler_seed.unwrap_or(0), 0..=MAX_SEED)?;
    check_preamble(burst, ucd.preamble.len())?;
    if standard == Standard::F1499 {
        check_f1499_burst(burst)?;
    }
    check_fec(burst, standard)
}

fn check_tdma_burst(burst: &BurstDescriptor) -> Result<(), IllegalValue> {
    IllegalValue::require(!burst.is_spread(), "the spreader", "on", "off on a TDMA channel")?;
    IllegalValue::require(!burst.is_trellis_coded(), "trellis coding", "on", "off on a TDMA channel")
}

fn check_scdma_burst(burst: &BurstDescriptor, channel: &Scdma) -> Result<(), IllegalValue> {
    IllegalValue::require(burst.advanced, "the descriptor's type", "4", "5 on an S-CDMA channel")?;
    let Some(ScdmaBurst { spreader, codes_per_subframe, interleaving_step, trellis }) = burst.scdma else {
        return Err(IllegalValue::new("the spreader's setting", "missing", "present on an S-CDMA channel"));
    };
    IllegalValue::require(!burst.differential, "differential encoding", "on", "off on an S-CDMA channel")?;
    let is_legal = burst.interleaver_depth == BurstDescriptor::INTERLEAVER_OFF;
    IllegalValue::require(is_legal, "the interleaver depth", burst.interleaver_depth, "1 on an S-CDMA channel")?;
    let is_legal = trellis || burst.modulation != Modulation::Qam128;
    IllegalValue::require(is_legal, "the modulation", burst.modulation, "QPSK to 64QAM without trellis coding")?;
    if !spreader {
        IllegalValue::require(burst.iuc.is_ranging(), "the spreader", "off", "on, except for maintenance")?;
        return IllegalValue::require(!trellis, "trellis coding", "on", "off while the spreader is");
    }
    IllegalValue::require(burst.iuc != Iuc::INITIAL_MAINTENANCE, "the spreader", "on", "off for initial maintenance")?;
    IllegalValue::within("the number of codes per subframe", codes_per_subframe, 1..=channel.active_codes.into())?;
    let max_step = usize::from(channel.intervals_per_frame - 1).max(1);
    IllegalValue::within("the framer's interleaving step", interleaving_step, 1..=max_step)
}

/// The limits of F.1499's Table 5.
fn check_f1499_burst(burst: &BurstDescriptor) -> Result<(), IllegalValue> {
    IllegalValue::within("the guard time in symbols", burst.guard_symbols, 5..=255)?;
    let is_legal = burst.fec_t == 0 || !burst.shortened || burst.fec_k >= 16;
    IllegalValue::require(is_legal, "FEC k", burst.fec_k, "at least 16 with a shortened last codeword")
}

fn check_modulation(burst: &BurstDescriptor, standard: Standard) -> Result<(), IllegalValue> {
    let modulation = burst.modulation;
    let is_in_docsis_1 = matches!(modulation, Modulation::Qpsk | Modulation::Qam16);
    let (is_legal, limit) = match standard {
        Standard::F1499 => (is_in_docsis_1 || modulation == Modulation::Qam64, "QPSK, 16QAM or 64QAM"),
        Standard::Docsis if burst.advanced => {
            (modulation != Modulation::Qam128 || burst.is_trellis_coded(), "QPSK to 64QAM on a TDMA channel")
        }
        Standard::Docsis => (is_in_docsis_1, "QPSK or 16QAM in a type 4 descriptor"),
    };
    IllegalValue::require(is_legal, "the modulation", modulation, limit)?;
    IllegalValue::require(
        is_in_docsis_1 || !burst.differential,
        "the differential modulation",
        modulation,
        "QPSK or 16QAM",
    )
}

fn check_preamble(burst: &BurstDescriptor, pattern_bytes: usize) -> Result<(), IllegalValue> {
    let length_bits = usize::from(burst.preamble_bits);
    let symbol_bits = burst.preamble_symbol_bits();
    // Only a type 5 descriptor can reach the superstring's extension.
    let usable_bytes = if burst.advanced { pattern_bytes } else { pattern_bytes.min(BASE_PREAMBLE_BYTES) };
    let usable_bits = 8 * usable_bytes;
    IllegalValue::within("the preamble length", length_bits, symbol_bits..=usable_bits)?;
    let limit = format_args!("a multiple of {symbol_bits} bits");
    IllegalValue::require(length_bits.is_multiple_of(symbol_bits), "the preamble length", length_bits, limit)?;
    IllegalValue::within("the preamble offset", burst.preamble_offset_bits, 0..=usable_bits - length_bits)
}

fn check_fec(burst: &BurstDescriptor, standard: Standard) -> Result<(), IllegalValue> {
    let max_t = if burst.advanced && standard == Standard::Docsis { 16 } else { 10 };
    IllegalValue::within("FEC T", burst.fec_t, 0..=max_t)?;
    if burst.fec_t == 0 {
        return Ok(());
    }
    let min_k = match standard {
        Standard::Docsis => 16,
        Standard::F1499 => 1,
    };
    IllegalValue::within("FEC k", burst.fec_k, min_k..=MAX_CODEWORD_BYTES - burst.parity_bytes())?;
    check_interleaver(burst)
}

fn check_interleaver(burst: &BurstDescriptor) -> Result<(), IllegalValue> {
    let depth = burst.interleaver_depth;
    let row_bytes = burst.codeword_bytes();
    if !burst.advanced {
        let is_off = depth == BurstDescriptor::INTERLEAVER_OFF;
        IllegalValue::require(is_off, "the interleaver depth", depth, "1 in a type 4 descriptor")
    } else if depth == BurstDescriptor::INTERLEAVER_DYNAMIC {
        IllegalValue::within(
            "the interleaver block size",
            burst.interleaver_block_bytes,
            2 * row_bytes..=INTERLEAVER_BYTES,
        )
    } else {
        IllegalValue::within("the interleaver depth", depth, 0..=INTERLEAVER_BYTES / row_bytes)
    }
}
