//! The named modulation profiles.
//!
//! All of `cisco-openrpd` is from a real UCD. For the others, the preamble pattern and the offsets are provisional, and so
//! is that `cisco-ubr` and `arris-c4` do not code differentially.

use headwater_standards::docsis::{BurstDescriptor, Iuc, Modulation};

use super::preamble::PreamblePattern;
use super::value::normalized;

/// The scrambler seed of every profile. A UCD holds it one bit to the left, as `01 52`.
const USUAL_SEED: u16 = 0x0152 >> 1;

pub(super) struct NamedProfile {
    pub name: &'static str,
    /// What it is and how far to trust it, for a comment.
    pub summary: &'static str,
    pub pattern: fn() -> PreamblePattern,
    /// The modulation of data grants. All other bursts are QPSK.
    data_modulation: Modulation,
    /// Whether a data grant's last codeword may be shortened.
    is_data_shortened: bool,
    /// Whether all its descriptors are of type 5. Data grants then have QPSK1 preambles.
    is_advanced: bool,
    bursts: [ProfileBurst; 5],
}

/// The numbers in which a profile's burst descriptors differ.
struct ProfileBurst {
    iuc: Iuc,
    preamble_bits: u16,
    fec_t: u8,
    fec_k: u8,
    guard_symbols: u8,
    max_minislots: u8,
}

/// A burst with no limit on its length.
const fn burst(iuc: Iuc, preamble_bits: u16, fec_t: u8, fec_k: u8, guard_symbols: u8) -> ProfileBurst {
    ProfileBurst { iuc, preamble_bits, fec_t, fec_k, guard_symbols, max_minislots: 0 }
}

pub(super) const CISCO_UBR: NamedProfile = NamedProfile {
    name: "cisco-ubr",
    summary: "QPSK with fixed codewords. The preamble pattern is provisional",
    pattern: PreamblePattern::usual_with_long_ranging_end,
    data_modulation: Modulation::Qpsk,
    is_data_shortened: false,
    is_advanced: false,
    bursts: [
        // IUC, preamble bits, T, k, guard symbols
        burst(Iuc::REQUEST, 64, 0, 16, 8),
        burst(Iuc::INITIAL_MAINTENANCE, 128, 5, 34, 48),
        burst(Iuc::STATION_MAINTENANCE, 128, 5, 34, 48),
        burst(Iuc::SHORT_DATA, 72, 5, 75, 8),
        burst(Iuc::LONG_DATA, 80, 8, 220, 8),
    ],
};

const ARRIS_C4: NamedProfile = NamedProfile {
    name: "arris-c4",
    summary: "16QAM data with shortened last codewords. The preamble pattern is provisional",
    pattern: PreamblePattern::usual,
    data_modulation: Modulation::Qam16,
    is_data_shortened: true,
    is_advanced: false,
    bursts: [
        burst(Iuc::REQUEST, 56, 0, 16, 8),
        burst(Iuc::INITIAL_MAINTENANCE, 640, 5, 34, 48),
        burst(Iuc::STATION_MAINTENANCE, 384, 5, 34, 48),
        burst(Iuc::SHORT_DATA, 168, 6, 78, 8),
        burst(Iuc::LONG_DATA, 192, 8, 220, 8),
    ],
};

/// The UCD in the tests of CableLabs' OpenRPD.
const CISCO_OPENRPD: NamedProfile = NamedProfile {
    name: "cisco-openrpd",
    summary: "QPSK with shortened last codewords, and a preamble pattern that starts 03 F0 28 33",
    pattern: PreamblePattern::openrpd,
    data_modulation: Modulation::Qpsk,
    is_data_shortened: true,
    is_advanced: false,
    bursts: [
        burst(Iuc::REQUEST, 38, 0, 16, 22),
        burst(Iuc::INITIAL_MAINTENANCE, 384, 5, 34, 48),
        burst(Iuc::STATION_MAINTENANCE, 384, 5, 34, 48),
        ProfileBurst { max_minislots: 12, ..burst(Iuc::SHORT_DATA, 64, 3, 76, 22) },
        ProfileBurst { max_minislots: 254, ..burst(Iuc::LONG_DATA, 64, 9, 232, 22) },
    ],
};

/// The data grants are those that a published test script sets on a Casa C10G. Provisional: requests and ranging, which
/// that script leaves alone, are as in [`ARRIS_C4`].
pub(super) const ATDMA_64QAM: NamedProfile = NamedProfile {
    name: "atdma-64qam",
    summary: "A-TDMA with 64QAM data. The preamble pattern, requests and ranging are provisional",
    pattern: PreamblePattern::usual,
    data_modulation: Modulation::Qam64,
    is_data_shortened: true,
    is_advanced: true,
    bursts: [
        burst(Iuc::REQUEST, 56, 0, 16, 8),
        burst(Iuc::INITIAL_MAINTENANCE, 640, 5, 34, 48),
        burst(Iuc::STATION_MAINTENANCE, 384, 5, 34, 48),
        ProfileBurst { max_minislots: 6, ..burst(Iuc::ADVANCED_SHORT_DATA, 104, 12, 75, 16) },
        burst(Iuc::ADVANCED_LONG_DATA, 104, 16, 220, 16),
    ],
};

pub(super) static PROFILES: [NamedProfile; 4] = [CISCO_UBR, ARRIS_C4, CISCO_OPENRPD, ATDMA_64QAM];

/// The names that a plan's `profile` key takes.
pub fn profile_names() -> Vec<&'static str> {
    PROFILES.iter().map(|profile| profile.name).collect()
}

impl NamedProfile {
    /// Finds a profile however its name is typed. The error lists the names.
    pub fn find(name: &str) -> Result<&'static Self, String> {
        let found = PROFILES.iter().find(|profile| normalized(profile.name) == normalized(name));
        found.ok_or_else(|| profile_names().join(" or "))
    }

    pub fn descriptors(&self, pattern: &PreamblePattern) -> Vec<BurstDescriptor> {
        let descriptor = |&ProfileBurst { iuc, preamble_bits, fec_t, fec_k, guard_symbols, max_minislots }| {
            let is_data = iuc.is_data_grant();
            BurstDescriptor {
                advanced: self.is_advanced,
                modulation: if is_data { self.data_modulation } else { Modulation::Qpsk },
                shortened: is_data && self.is_data_shortened,
                qpsk1_preamble: is_data && self.is_advanced,
                preamble_offset_bits: pattern.default_offset_bits(iuc, preamble_bits),
                fec_t,
                fec_k,
                guard_symbols,
                max_minislots,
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
