//! The burst profiles: QPSK for requests and ranging, and 64QAM for data.

use headwater_client::v1::{self, Modulation, PreambleType};

/// Interval usage codes (Table 8-20).
pub mod iuc {
    pub const REQUEST: u32 = 1;
    pub const INITIAL_MAINTENANCE: u32 = 3;
    pub const STATION_MAINTENANCE: u32 = 4;
    pub const NULL: u32 = 7;
    pub const SHORT_DATA: u32 = 9;
    pub const LONG_DATA: u32 = 10;
}

/// Longer grants use the long data profile.
pub const MAX_SHORT_GRANT_MINISLOTS: u32 = 6;
pub const GUARD_SYMBOLS: u32 = 8;
const SCRAMBLER_SEED: u32 = 0x00A9;
const PREAMBLE_PATTERN_BYTES: usize = 128;

/// The ranging preamble is long, because the pre-equalizer's taps are trained on it.
const RANGING_PREAMBLE_BITS: u32 = 640;
const RNG_REQ_BYTES: u32 = 34;
/// The number of bytes that a ranging burst's Reed-Solomon code corrects. Each takes two parity bytes.
const RANGING_FEC_T: u32 = 5;
const QPSK_BITS_PER_SYMBOL: u32 = 2;
/// A ranging burst is its preamble and one codeword.
pub const RANGING_SYMBOLS: u32 =
    (RANGING_PREAMBLE_BITS + 8 * (RNG_REQ_BYTES + 2 * RANGING_FEC_T)) / QPSK_BITS_PER_SYMBOL;

const DATA_PREAMBLE_BITS: u32 = 128;
const QAM64_BITS_PER_SYMBOL: u32 = 6;
const LONG_FEC_T: u32 = 16;
const LONG_FEC_K: u32 = 223;
/// A shortened codeword has at least this many information bytes (6.2.4).
const MIN_SHORTENED_BYTES: u32 = 16;

/// The bytes that a long data burst of so many symbols holds. S-CDMA has no guard time, so it may hold a few more.
pub fn long_data_bytes(symbols: u32) -> u32 {
    let data_symbols = symbols.saturating_sub(DATA_PREAMBLE_BITS / QPSK_BITS_PER_SYMBOL + GUARD_SYMBOLS);
    let coded_bytes = data_symbols * QAM64_BITS_PER_SYMBOL / 8;
    let parity_bytes = 2 * LONG_FEC_T;
    let codeword_bytes = LONG_FEC_K + parity_bytes;
    let shortened_bytes = (coded_bytes % codeword_bytes).saturating_sub(parity_bytes);
    coded_bytes / codeword_bytes * LONG_FEC_K + if shortened_bytes >= MIN_SHORTENED_BYTES { shortened_bytes } else { 0 }
}

/// The superstring from which the profiles take their preambles. It is pseudo-random, so that it trains an equalizer
/// across the whole band, which the alternating pattern of many CMTSs does not.
pub fn preamble_pattern() -> Vec<u8> {
    // The generator's constants are arbitrary. Each step gives its top byte, as the low bits have short periods.
    let mut state = 0x9E37_79B9_u32;
    let mut pattern = Vec::new();
    for _ in 0..PREAMBLE_PATTERN_BYTES {
        pattern.push((state >> 24) as u8);
        state = state.wrapping_mul(1_664_525) ^ 0x3C6E_F35F;
    }
    pattern
}

pub fn tdma(has_bonding: bool) -> [v1::BurstProfile; 5] {
    let qpsk = v1::BurstProfile {
        modulation: Modulation::Qpsk.into(),
        preamble_type: PreambleType::Qpsk0.into(),
        scrambler_seed: Some(SCRAMBLER_SEED),
        guard_symbols: GUARD_SYMBOLS,
        ..Default::default()
    };
    let ranging =
        v1::BurstProfile { preamble_bits: RANGING_PREAMBLE_BITS, fec_t: RANGING_FEC_T, fec_k: RNG_REQ_BYTES, ..qpsk };
    let data = v1::BurstProfile {
        modulation: Modulation::Qam64.into(),
        preamble_type: PreambleType::Qpsk1.into(),
        preamble_bits: DATA_PREAMBLE_BITS,
        shortened_last_codeword: true,
        ..qpsk
    };
    // A queue-depth request is a byte longer than one of DOCSIS 2.0, and takes that from the preamble.
    let request_preamble_bits = if has_bonding { 56 } else { 64 };
    [
        // A request has no FEC, and fills one minislot. On TDMA, the receiver can separate two that collide.
        v1::BurstProfile { iuc: iuc::REQUEST, preamble_bits: request_preamble_bits, fec_t: 0, fec_k: 16, ..qpsk },
        v1::BurstProfile { iuc: iuc::INITIAL_MAINTENANCE, ..ranging },
        v1::BurstProfile { iuc: iuc::STATION_MAINTENANCE, ..ranging },
        v1::BurstProfile {
            iuc: iuc::SHORT_DATA,
            fec_t: 6,
            fec_k: 78,
            max_burst_minislots: MAX_SHORT_GRANT_MINISLOTS,
            ..data
        },
        v1::BurstProfile { iuc: iuc::LONG_DATA, fec_t: LONG_FEC_T, fec_k: LONG_FEC_K, ..data },
    ]
}

/// The TDMA profiles, adapted to S-CDMA. Ranging has the spreader off, since only then does a burst yield equalizer
/// taps.
pub fn scdma(has_bonding: bool) -> [v1::BurstProfile; 5] {
    tdma(has_bonding).map(|profile| {
        let is_ranging = matches!(profile.iuc, iuc::INITIAL_MAINTENANCE | iuc::STATION_MAINTENANCE);
        let scdma = v1::ScdmaProfile {
            spreader: !is_ranging,
            codes_per_subframe: 8,
            interleaving_step: 5,
            trellis_code: false,
        };
        v1::BurstProfile { guard_symbols: 0, scdma: Some(scdma), ..profile }
    })
}
