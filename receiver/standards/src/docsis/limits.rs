//! What each standard allows in a UCD (Tables 6-2, 8-18 and 8-19; F.1499 clause 4.2).

use super::ucd::BASE_RATE_HZ;
use super::ucd_wire::BASE_PREAMBLE_BYTES;
use super::{BurstDescriptor, Modulation, Ucd};
use crate::{Fault, Standard};

const MAX_PREAMBLE_BYTES: usize = 192;
const INTERLEAVER_BYTES: usize = 2048;

impl Standard {
    /// The fewest information bytes in a whole codeword.
    fn least_information_bytes(self) -> usize {
        match self {
            Self::Docsis => 16,
            Self::F1499 => 1,
        }
    }

    /// How far from its channel's frequency a modem's carrier is looked for.
    pub(super) fn carrier_search_hz(self, ucd: &Ucd, joining: bool) -> f32 {
        // 50 ppm, and a fifth more.
        let ranged = ucd.frequency_hz as f32 * 60e-6;
        match self {
            Self::F1499 if joining && ucd.symbol_rate_hz >= 2_560_000 => ranged.max(360e3),
            Self::F1499 if joining => ranged.max(ucd.symbol_rate_hz as f32 / 8.0),
            _ => ranged,
        }
    }
}

impl Ucd {
    /// Checks the values on which the form of a burst depends.
    pub fn validate(&self, standard: Standard) -> Result<(), Fault> {
        Fault::within("the upstream channel ID", self.channel_id, 1..=255)?;
        let (most, limit) = match standard {
            Standard::Docsis => (32, "160000 Hz times a power of two, up to 5120000 (the f1499 standard allows more)"),
            Standard::F1499 => (128, "160000 Hz times a power of two, up to 20480000"),
        };
        let multiple = self.symbol_rate_hz / BASE_RATE_HZ;
        let legal = self.symbol_rate_hz.is_multiple_of(BASE_RATE_HZ) && multiple.is_power_of_two() && multiple <= most;
        Fault::require(legal, "the symbol rate", self.symbol_rate_hz, limit)?;
        let ticks = self.minislot_ticks;
        if let Some(scdma) = &self.scdma {
            Fault::require(standard == Standard::Docsis, "S-CDMA mode", "on", format_args!("off under {standard}"))?;
            scdma.validate(self)?;
        } else {
            Fault::require(ticks.is_power_of_two(), "the minislot size", ticks, "a power of two from 1 to 128 ticks")?;
        }
        Fault::within("the preamble pattern's length in bytes", self.preamble.len(), 1..=MAX_PREAMBLE_BYTES)?;
        Fault::within("the number of burst descriptors", self.bursts.len(), 1..=9)?;
        for burst in &self.bursts {
            let iuc = burst.iuc.get();
            Fault::require(burst.iuc.carries_bursts(), "a burst descriptor's IUC", iuc, "1 to 6 or 9 to 11")?;
            let copies = self.bursts.iter().filter(|other| other.iuc == burst.iuc).count();
            Fault::require(copies == 1, "the number of descriptors", copies, 1)
                .and_then(|()| self.scdma.map_or_else(|| check_tdma(burst), |scdma| scdma.check_burst(burst)))
                .and_then(|()| check_modulation(burst, standard))
                .and_then(|()| check_preamble(burst, self.preamble.len()))
                .and_then(|()| check_code(burst, standard))
                .map_err(|fault| fault.of(format_args!("IUC {iuc}")))?;
        }
        Ok(())
    }
}

fn check_tdma(burst: &BurstDescriptor) -> Result<(), Fault> {
    Fault::require(!burst.is_spread(), "the spreader", "on", "off on a TDMA channel")?;
    Fault::require(!burst.is_trellis_coded(), "trellis coding", "on", "off on a TDMA channel")
}

fn check_modulation(burst: &BurstDescriptor, standard: Standard) -> Result<(), Fault> {
    let modulation = burst.modulation;
    let classic = matches!(modulation, Modulation::Qpsk | Modulation::Qam16);
    let (legal, limit) = match standard {
        Standard::F1499 => (classic || modulation == Modulation::Qam64, "QPSK, 16QAM or 64QAM"),
        Standard::Docsis if burst.advanced => {
            (modulation != Modulation::Qam128 || burst.is_trellis_coded(), "QPSK to 64QAM on a TDMA channel")
        }
        Standard::Docsis => (classic, "QPSK or 16QAM in a type 4 descriptor"),
    };
    Fault::require(legal, "the modulation", modulation, limit)?;
    Fault::require(classic || !burst.differential, "the differential modulation", modulation, "QPSK or 16QAM")?;
    Fault::within("the scrambler seed", burst.scrambler_seed.unwrap_or(0), 0..=0x7FFF)
}

fn check_preamble(burst: &BurstDescriptor, pattern_bytes: usize) -> Result<(), Fault> {
    let (bits, symbol_bits) = (usize::from(burst.preamble_bits), burst.preamble_symbol_bits());
    let pattern_bits = 8 * if burst.advanced { pattern_bytes } else { pattern_bytes.min(BASE_PREAMBLE_BYTES) };
    Fault::within("the preamble length", bits, symbol_bits..=pattern_bits)?;
    let whole = format_args!("a multiple of {symbol_bits} bits");
    Fault::require(bits.is_multiple_of(symbol_bits), "the preamble length", bits, whole)?;
    Fault::within("the preamble offset", burst.preamble_offset_bits, 0..=pattern_bits - bits)
}

fn check_code(burst: &BurstDescriptor, standard: Standard) -> Result<(), Fault> {
    if standard == Standard::F1499 {
        // Table 5 of that standard.
        Fault::within("the guard time in symbols", burst.guard_symbols, 5..=255)?;
        let legal = burst.fec_t == 0 || !burst.shortened || burst.fec_k >= 16;
        Fault::require(legal, "FEC k", burst.fec_k, "at least 16 with a shortened last codeword")?;
    }
    Fault::within("FEC T", burst.fec_t, 0..=if burst.advanced && standard == Standard::Docsis { 16 } else { 10 })?;
    if burst.fec_t == 0 {
        return Ok(());
    }
    Fault::within("FEC k", burst.fec_k, standard.least_information_bytes()..=255 - 2 * usize::from(burst.fec_t))?;
    let width = burst.codeword_bytes();
    match burst.interleaver_depth {
        depth if !burst.advanced => {
            Fault::require(depth == 1, "the interleaver depth", depth, "1 in a type 4 descriptor")
        }
        0 => Fault::within("the interleaver block size", burst.interleaver_block_bytes, 2 * width..=INTERLEAVER_BYTES),
        depth => Fault::within("the interleaver depth", depth, 0..=INTERLEAVER_BYTES / width),
    }
}
