//! UCDs with the burst profiles that CMTSs commonly use. All have minislots of 64 symbols where the rate allows.

use headwater_standards::MASTER_CLOCK_HZ;
use headwater_standards::docsis::{BurstDescriptor, Iuc, Modulation, Ucd};
use rand::{Rng, SeedableRng};

use crate::random::Random;

/// The length of a DOCSIS 1.x UCD's preamble pattern.
const LEGACY_PATTERN_BYTES: usize = 128;
/// The length of a DOCSIS 2.0 UCD's preamble pattern.
const ADVANCED_PATTERN_BYTES: usize = 192;
/// The 15-bit seed whose TLV is `01 52`.
const COMMON_SCRAMBLER_SEED: u16 = 0x0152 >> 1;
const MAX_SHORT_GRANT_MINISLOTS: u8 = 6;
const RANGING_GUARD_SYMBOLS: u8 = 48;
const OTHER_GUARD_SYMBOLS: u8 = 8;

/// The part of the UCD's pattern that one kind of burst has as its preamble.
struct PreambleBits {
    offset: u16,
    length: u16,
}

/// A Reed-Solomon code that corrects `t` bytes among `k` information bytes and their parity.
struct FecCode {
    t: u8,
    k: u8,
}

const NO_FEC: FecCode = FecCode { t: 0, k: 16 };
const RANGING_FEC: FecCode = FecCode { t: 5, k: 34 };

/// A type 4 descriptor for QPSK with fixed codewords.
fn descriptor(iuc: Iuc, preamble: PreambleBits, fec: FecCode) -> BurstDescriptor {
    let is_short_grant = iuc == Iuc::SHORT_DATA || iuc == Iuc::ADVANCED_SHORT_DATA;
    BurstDescriptor {
        iuc,
        advanced: false,
        modulation: Modulation::Qpsk,
        differential: false,
        preamble_bits: preamble.length,
        preamble_offset_bits: preamble.offset,
        fec_t: fec.t,
        fec_k: fec.k,
        scrambler_seed: Some(COMMON_SCRAMBLER_SEED),
        max_minislots: if is_short_grant { MAX_SHORT_GRANT_MINISLOTS } else { 0 },
        guard_symbols: if iuc.is_ranging() { RANGING_GUARD_SYMBOLS } else { OTHER_GUARD_SYMBOLS },
        shortened: false,
        interleaver_depth: 1,
        interleaver_block_bytes: 0,
        qpsk1_preamble: false,
        scdma: None,
    }
}

/// A UCD whose preamble pattern is random, and depends only on the channel's ID.
fn ucd(channel_id: u8, frequency_hz: u32, symbol_rate_hz: u32, bursts: Vec<BurstDescriptor>) -> Ucd {
    let advanced = bursts.iter().all(|burst| burst.advanced);
    let mut preamble = vec![0; if advanced { ADVANCED_PATTERN_BYTES } else { LEGACY_PATTERN_BYTES }];
    Random::seed_from_u64(channel_id.into()).fill(&mut preamble[..]);
    // A timebase tick is 64 counts of the master clock, so 64 symbols take as many ticks as one takes counts.
    let counts_per_symbol = MASTER_CLOCK_HZ / symbol_rate_hz.max(1);
    Ucd {
        advanced,
        is_docsis_3: false,
        channel_id,
        change_count: 1,
        minislot_ticks: counts_per_symbol.clamp(2, 128) as u8,
        downstream_id: 1,
        symbol_rate_hz,
        frequency_hz,
        preamble,
        scdma: None,
        bursts,
    }
}

/// DOCSIS 1.x QPSK with fixed codewords, behind the preamble `CC` .. `CC 0D`.
pub fn qpsk(channel_id: u8, frequency_hz: u32, symbol_rate_hz: u32) -> Ucd {
    let last_bits = |length| PreambleBits { offset: 8 * LEGACY_PATTERN_BYTES as u16 - length, length };
    let bursts = vec![
        descriptor(Iuc::REQUEST, last_bits(64), NO_FEC),
        descriptor(Iuc::REQUEST_DATA, last_bits(72), FecCode { t: 5, k: 75 }),
        descriptor(Iuc::INITIAL_MAINTENANCE, last_bits(128), RANGING_FEC),
        descriptor(Iuc::STATION_MAINTENANCE, last_bits(128), RANGING_FEC),
        descriptor(Iuc::SHORT_DATA, last_bits(72), FecCode { t: 5, k: 75 }),
        descriptor(Iuc::LONG_DATA, last_bits(80), FecCode { t: 8, k: 220 }),
    ];
    let preamble = [&[0xCC; LEGACY_PATTERN_BYTES - 1][..], &[0x0D]].concat();
    Ucd { preamble, ..ucd(channel_id, frequency_hz, symbol_rate_hz, bursts) }
}

/// DOCSIS 1.x with 16QAM data and shortened codewords.
pub fn qam16(channel_id: u8, frequency_hz: u32, symbol_rate_hz: u32) -> Ucd {
    // Any seed will do, as long as each channel's is another.
    let scrambler_seed = Some(0x1234 + 101 * u16::from(channel_id));
    let data_descriptor = |iuc, preamble, fec| BurstDescriptor {
        modulation: Modulation::Qam16,
        shortened: true,
        scrambler_seed,
        ..descriptor(iuc, preamble, fec)
    };
    let bursts = vec![
        descriptor(Iuc::REQUEST, PreambleBits { offset: 0, length: 56 }, NO_FEC),
        data_descriptor(Iuc::REQUEST_DATA, PreambleBits { offset: 448, length: 168 }, FecCode { t: 6, k: 78 }),
        descriptor(Iuc::INITIAL_MAINTENANCE, PreambleBits { offset: 64, length: 384 }, RANGING_FEC),
        descriptor(Iuc::STATION_MAINTENANCE, PreambleBits { offset: 64, length: 384 }, RANGING_FEC),
        data_descriptor(Iuc::SHORT_DATA, PreambleBits { offset: 448, length: 168 }, FecCode { t: 6, k: 78 }),
        data_descriptor(Iuc::LONG_DATA, PreambleBits { offset: 616, length: 192 }, FecCode { t: 8, k: 220 }),
    ];
    ucd(channel_id, frequency_hz, symbol_rate_hz, bursts)
}

/// A-TDMA with shortened codewords, a QPSK1 preamble on data, and no interleaver.
pub fn atdma(channel_id: u8, frequency_hz: u32, symbol_rate_hz: u32, modulation: Modulation) -> Ucd {
    let data_descriptor = |iuc, preamble, fec| BurstDescriptor {
        modulation,
        shortened: true,
        qpsk1_preamble: true,
        ..descriptor(iuc, preamble, fec)
    };
    let bursts = [
        descriptor(Iuc::REQUEST, PreambleBits { offset: 0, length: 64 }, NO_FEC),
        data_descriptor(Iuc::REQUEST_DATA, PreambleBits { offset: 960, length: 104 }, FecCode { t: 6, k: 78 }),
        descriptor(Iuc::INITIAL_MAINTENANCE, PreambleBits { offset: 64, length: 640 }, RANGING_FEC),
        descriptor(Iuc::STATION_MAINTENANCE, PreambleBits { offset: 64, length: 640 }, RANGING_FEC),
        data_descriptor(Iuc::ADVANCED_SHORT_DATA, PreambleBits { offset: 960, length: 104 }, FecCode { t: 6, k: 78 }),
        data_descriptor(Iuc::ADVANCED_LONG_DATA, PreambleBits { offset: 1100, length: 128 }, FecCode { t: 16, k: 223 }),
    ];
    let bursts = bursts.map(|burst| BurstDescriptor { advanced: true, interleaver_block_bytes: 2048, ..burst });
    ucd(channel_id, frequency_hz, symbol_rate_hz, bursts.to_vec())
}

/// Applies `change` to the descriptor of every kind of data grant.
pub fn with_data(mut ucd: Ucd, change: impl Fn(&mut BurstDescriptor)) -> Ucd {
    for burst in ucd.bursts.iter_mut().filter(|burst| burst.iuc >= Iuc::SHORT_DATA) {
        change(burst);
    }
    ucd
}

/// Sets the Reed-Solomon code of long data grants.
pub fn with_long_code(ucd: Ucd, fec_t: u8, fec_k: u8) -> Ucd {
    with_data(ucd, |burst| {
        let has_unlimited_length = burst.max_minislots == 0;
        if has_unlimited_length {
            burst.fec_t = fec_t;
            burst.fec_k = fec_k;
        }
    })
}
