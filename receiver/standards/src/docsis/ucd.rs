//! The upstream channel descriptor, or UCD (8.3.3).

use super::ids::Iuc;
use super::modulation::Modulation;

/// Master-clock counts in a 6.25 µs tick.
const TICK_COUNTS: u32 = 64;
/// The rate at which a symbol lasts one tick. All others are multiples of it.
pub(super) const BASE_RATE_HZ: u32 = 160_000;
/// The bytes of the preamble superstring that come before its extension.
pub(super) const BASE_PREAMBLE_BYTES: usize = 128;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Ucd {
    /// Whether it is a message of type 29 or 35, which DOCSIS 1.x modems do not read. Otherwise it is of type 2.
    pub advanced: bool,
    /// Whether it is of type 35, which only DOCSIS 3.0 modems read. It is laid out as type 29 is.
    pub is_docsis_3: bool,
    pub channel_id: u8,
    pub change_count: u8,
    /// A minislot's length in ticks of 6.25 µs, which is a power of two. S-CDMA does not use it.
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
    /// The 15-bit seed of code hopping. A seed of 0 turns hopping off.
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
    /// Whether it is a type 5 TLV, whose preamble is QPSK. Otherwise it is of type 4, whose preamble uses `modulation`.
    pub advanced: bool,
    pub modulation: Modulation,
    pub differential: bool,
    pub preamble_bits: u16,
    /// Where the preamble starts in the UCD's superstring.
    pub preamble_offset_bits: u16,
    /// The byte errors that a Reed-Solomon codeword can correct. A T of 0 turns FEC off.
    pub fec_t: u8,
    /// The information bytes in a codeword.
    pub fec_k: u8,
    /// The 15-bit seed. `None` turns the scrambler off.
    pub scrambler_seed: Option<u16>,
    /// The longest burst, or 0 for no limit.
    pub max_minislots: u8,
    pub guard_symbols: u8,
    /// Whether the last codeword may be shortened.
    pub shortened: bool,
    /// The byte interleaver's rows, or [`Self::INTERLEAVER_DYNAMIC`] (6.2.6).
    pub interleaver_depth: u8,
    /// The interleaver's largest block in the dynamic mode.
    pub interleaver_block_bytes: u16,
    /// Whether the preamble has the higher level of QPSK1, rather than that of QPSK0.
    pub qpsk1_preamble: bool,
    pub scdma: Option<ScdmaBurst>,
}

/// The part of a burst descriptor that only S-CDMA channels have.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ScdmaBurst {
    /// Whether the spreader is on. If it is not, the burst is sent as on TDMA.
    pub spreader: bool,
    pub codes_per_subframe: u8,
    pub interleaving_step: u8,
    /// Whether trellis-coded modulation is on.
    pub trellis: bool,
}

impl Ucd {
    pub fn burst(&self, iuc: Iuc) -> Option<&BurstDescriptor> {
        self.bursts.iter().find(|burst| burst.iuc == iuc)
    }

    pub(super) fn symbols_per_tick(&self) -> u32 {
        self.symbol_rate_hz / BASE_RATE_HZ
    }

    /// The length of a minislot in master-clock counts. On S-CDMA, that is with the spreader off.
    pub fn minislot_counts(&self) -> u32 {
        match self.scdma {
            None => u32::from(self.minislot_ticks) * TICK_COUNTS,
            Some(_) => self.minislot_symbols() * TICK_COUNTS / self.symbols_per_tick().max(1),
        }
    }

    pub fn minislot_symbols(&self) -> u32 {
        match self.scdma {
            None => u32::from(self.minislot_ticks) * self.symbols_per_tick(),
            Some(scdma) => u32::from(scdma.codes_per_minislot) * u32::from(scdma.intervals_per_frame),
        }
    }
}

impl BurstDescriptor {
    /// The interleaver depth that selects the dynamic mode.
    pub const INTERLEAVER_DYNAMIC: u8 = 0;
    /// An interleaver of one row changes nothing.
    pub const INTERLEAVER_OFF: u8 = 1;

    pub fn is_spread(&self) -> bool {
        self.scdma.is_some_and(|scdma| scdma.spreader)
    }

    pub fn is_trellis_coded(&self) -> bool {
        self.scdma.is_some_and(|scdma| scdma.trellis)
    }

    /// The bits in each preamble symbol (6.2.9).
    pub fn preamble_symbol_bits(&self) -> usize {
        if self.advanced { 2 } else { self.modulation.bits() }
    }

    pub fn preamble_symbols(&self) -> u32 {
        u32::from(self.preamble_bits) / self.preamble_symbol_bits() as u32
    }

    /// A whole codeword's information and parity bytes.
    pub fn codeword_bytes(&self) -> usize {
        usize::from(self.fec_k) + self.parity_bytes()
    }

    pub(super) fn parity_bytes(&self) -> usize {
        2 * usize::from(self.fec_t)
    }
}
