//! The upstream channel descriptor (8.3.3).

use super::{Iuc, Modulation};

/// Master-clock counts in a 6.25 µs tick.
const TICK_COUNTS: u32 = 64;
/// The rate at which a symbol lasts one tick. All others are multiples of it.
pub(super) const BASE_RATE_HZ: u32 = 160_000;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Ucd {
    /// Message type 29, for DOCSIS 2.0 modems only; else type 2.
    pub advanced: bool,
    pub channel_id: u8,
    pub change_count: u8,
    /// In ticks of 6.25 µs: a power of two. Unused on S-CDMA.
    pub minislot_ticks: u8,
    pub downstream_id: u8,
    pub symbol_rate_hz: u32,
    pub frequency_hz: u32,
    /// The preamble superstring with its extension, first bit highest.
    pub preamble: Vec<u8>,
    pub scdma: Option<Scdma>,
    pub bursts: Vec<BurstDescriptor>,
}

/// The parameters of an S-CDMA channel (Table 8-18).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Scdma {
    pub intervals_per_frame: u8,
    pub codes_per_minislot: u8,
    pub active_codes: u8,
    /// 15 bits; 0 turns hopping off.
    pub hopping_seed: u16,
    /// M and N, which tie the modulation clock to the downstream's.
    pub clock_ratio: [u16; 2],
    pub snapshot: Snapshot,
}

/// Three counters at the start of one S-CDMA frame (6.2.11.2).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Snapshot {
    pub timestamp: u32,
    pub minislot: u32,
    pub frame: u8,
}

/// How bursts of one IUC are sent (Table 8-19).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct BurstDescriptor {
    pub iuc: Iuc,
    /// TLV type 5, whose preamble is QPSK; else type 4, whose preamble uses `modulation`.
    pub advanced: bool,
    pub modulation: Modulation,
    pub differential: bool,
    pub preamble_bits: u16,
    pub preamble_offset_bits: u16,
    /// Bytes that a codeword can correct; 0 turns FEC off.
    pub fec_t: u8,
    /// Information bytes in a codeword.
    pub fec_k: u8,
    /// 15 bits. `None` turns the scrambler off.
    pub scrambler_seed: Option<u16>,
    /// 0 sets no limit.
    pub max_minislots: u8,
    pub guard_symbols: u8,
    /// The last codeword may be shortened.
    pub shortened: bool,
    /// 0 is the dynamic mode and 1 is off.
    pub interleaver_depth: u8,
    /// For the dynamic mode.
    pub interleaver_block_bytes: u16,
    /// The preamble is QPSK1, not QPSK0.
    pub qpsk1_preamble: bool,
    pub scdma: Option<ScdmaBurst>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ScdmaBurst {
    pub spreader: bool,
    pub codes_per_subframe: u8,
    pub interleaving_step: u8,
    pub trellis: bool,
}

impl Ucd {
    pub fn burst(&self, iuc: Iuc) -> Option<&BurstDescriptor> {
        self.bursts.iter().find(|burst| burst.iuc == iuc)
    }

    /// The length of a minislot in master-clock counts. On S-CDMA, that is with the spreader off.
    pub fn minislot_counts(&self) -> u32 {
        match self.scdma {
            None => u32::from(self.minislot_ticks) * TICK_COUNTS,
            Some(_) => self.minislot_symbols() * TICK_COUNTS / (self.symbol_rate_hz / BASE_RATE_HZ).max(1),
        }
    }

    pub fn minislot_symbols(&self) -> u32 {
        match self.scdma {
            None => u32::from(self.minislot_ticks) * (self.symbol_rate_hz / BASE_RATE_HZ),
            Some(scdma) => u32::from(scdma.codes_per_minislot) * u32::from(scdma.intervals_per_frame),
        }
    }
}

impl BurstDescriptor {
    /// Bits in each preamble symbol (6.2.9).
    pub fn preamble_symbol_bits(&self) -> usize {
        if self.advanced { 2 } else { self.modulation.bits() }
    }

    pub fn preamble_symbols(&self) -> u32 {
        u32::from(self.preamble_bits) / self.preamble_symbol_bits() as u32
    }

    /// Information and parity.
    pub fn codeword_bytes(&self) -> usize {
        usize::from(self.fec_k) + 2 * usize::from(self.fec_t)
    }
}
