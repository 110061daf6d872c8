//! The defaults of a DOCSIS channel in a TOML plan: the usual preamble, and two vendors' modulation profiles.
//!
//! Three things are provisional: the preamble pattern, that Arris's requests and ranging are QPSK, and that neither
//! vendor codes differentially.

use headwater_standards::docsis::{BurstDescriptor, Iuc, Modulation};

/// The scrambler seed that both vendors use. A UCD holds it one bit to the left, as `01 52`.
const USUAL_SEED: u16 = 0x0152 >> 1;
/// The usual preamble pattern repeats this byte, and then ends with [`PATTERN_END_BYTE`].
const PATTERN_FILL_BYTE: u8 = 0xCC;
const PATTERN_END_BYTE: u8 = 0x0D;
const PATTERN_BYTES: usize = 128;

pub(super) struct Vendor {
    pub name: &'static str,
    /// The modulation of data grants. All other bursts are QPSK.
    data_modulation: Modulation,
    /// Whether a data grant's last codeword may be shortened.
    is_data_shortened: bool,
    /// Whether ranging preambles end in `0D 0D`, and not in one `0D` as the others do.
    has_long_ranging_end: bool,
    bursts: [VendorBurst; 5],
}

/// The numbers in which a vendor's burst descriptors differ.
struct VendorBurst {
    iuc: Iuc,
    preamble_bits: u16,
    fec_t: u8,
    fec_k: u8,
    guard_symbols: u8,
}

pub(super) const VENDORS: [Vendor; 2] = [
    Vendor {
        name: "cisco-ubr",
        data_modulation: Modulation::Qpsk,
        is_data_shortened: false,
        has_long_ranging_end: true,
        bursts: [
            VendorBurst { iuc: Iuc::REQUEST, preamble_bits: 64, fec_t: 0, fec_k: 16, guard_symbols: 8 },
            VendorBurst { iuc: Iuc::INITIAL_MAINTENANCE, preamble_bits: 128, fec_t: 5, fec_k: 34, guard_symbols: 48 },
            VendorBurst { iuc: Iuc::STATION_MAINTENANCE, preamble_bits: 128, fec_t: 5, fec_k: 34, guard_symbols: 48 },
            VendorBurst { iuc: Iuc::SHORT_DATA, preamble_bits: 72, fec_t: 5, fec_k: 75, guard_symbols: 8 },
            VendorBurst { iuc: Iuc::LONG_DATA, preamble_bits: 80, fec_t: 8, fec_k: 220, guard_symbols: 8 },
        ],
    },
    Vendor {
        name: "arris-c4",
        data_modulation: Modulation::Qam16,
        is_data_shortened: true,
        has_long_ranging_end: false,
        bursts: [
            VendorBurst { iuc: Iuc::REQUEST, preamble_bits: 56, fec_t: 0, fec_k: 16, guard_symbols: 8 },
            VendorBurst { iuc: Iuc::INITIAL_MAINTENANCE, preamble_bits: 640, fec_t: 5, fec_k: 34, guard_symbols: 48 },
            VendorBurst { iuc: Iuc::STATION_MAINTENANCE, preamble_bits: 384, fec_t: 5, fec_k: 34, guard_symbols: 48 },
            VendorBurst { iuc: Iuc::SHORT_DATA, preamble_bits: 168, fec_t: 6, fec_k: 78, guard_symbols: 8 },
            VendorBurst { iuc: Iuc::LONG_DATA, preamble_bits: 192, fec_t: 8, fec_k: 220, guard_symbols: 8 },
        ],
    },
];

impl Vendor {
    pub fn descriptors(&self, pattern: &PreamblePattern) -> Vec<BurstDescriptor> {
        let descriptor = |&VendorBurst { iuc, preamble_bits, fec_t, fec_k, guard_symbols }| {
            let is_data = iuc >= Iuc::SHORT_DATA;
            BurstDescriptor {
                modulation: if is_data { self.data_modulation } else { Modulation::Qpsk },
                shortened: is_data && self.is_data_shortened,
                preamble_offset_bits: pattern.default_offset_bits(iuc, preamble_bits),
                fec_t,
                fec_k,
                guard_symbols,
                ..default_descriptor(iuc, preamble_bits)
            }
        };
        self.bursts.iter().map(descriptor).collect()
    }
}

/// QPSK with the usual scrambler, and with no FEC or interleaving.
pub(super) fn default_descriptor(iuc: Iuc, preamble_bits: u16) -> BurstDescriptor {
    BurstDescriptor {
        iuc,
        advanced: iuc >= Iuc::ADVANCED_SHORT_DATA,
        modulation: Modulation::Qpsk,
        differential: false,
        preamble_bits,
        preamble_offset_bits: 0,
        fec_t: 0,
        fec_k: 16,
        scrambler_seed: Some(USUAL_SEED),
        max_minislots: 0,
        guard_symbols: 8,
        shortened: false,
        interleaver_depth: BurstDescriptor::INTERLEAVER_OFF,
        interleaver_block_bytes: 2048,
        qpsk1_preamble: false,
        scdma: None,
    }
}

/// A preamble superstring. Unless a plan gives an offset, each preamble is taken from its end.
pub(super) struct PreamblePattern {
    pub bytes: Vec<u8>,
    /// How many bytes at the end only ranging bursts send.
    pub ranging_only_bytes: usize,
}

impl PreamblePattern {
    pub fn usual(vendor: Option<&Vendor>) -> Self {
        let ranging_only_bytes = usize::from(vendor.is_some_and(|vendor| vendor.has_long_ranging_end));
        let end_bytes = 1 + ranging_only_bytes;
        let mut bytes = vec![PATTERN_FILL_BYTE; PATTERN_BYTES - end_bytes];
        bytes.resize(PATTERN_BYTES, PATTERN_END_BYTE);
        Self { bytes, ranging_only_bytes }
    }

    pub fn default_offset_bits(&self, iuc: Iuc, preamble_bits: u16) -> u16 {
        let unused_bytes = if iuc.is_ranging() { 0 } else { self.ranging_only_bytes };
        let end_bit = 8 * (self.bytes.len() - unused_bytes);
        u16::try_from(end_bit).unwrap_or(u16::MAX).saturating_sub(preamble_bits)
    }
}
