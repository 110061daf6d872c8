//! An upstream channel: its burst profiles, and where its minislots lie in time.

use std::str::FromStr;

use headwater_client::v1::{self, Modulation, PreambleType};

/// Of the 10.24 MHz master clock.
pub const COUNTS_PER_MS: i64 = 10_240;
/// The UCDs never change.
pub const UCD_COUNT: u32 = 1;

/// Interval usage codes (Table 8-20).
pub mod iuc {
    pub const REQUEST: u32 = 1;
    pub const INITIAL_MAINTENANCE: u32 = 3;
    pub const STATION_MAINTENANCE: u32 = 4;
    pub const NULL: u32 = 7;
    pub const SHORT_DATA: u32 = 9;
    pub const LONG_DATA: u32 = 10;
}

/// A minislot holds 64 symbols on both kinds of channel. On S-CDMA they are 4 codes for 16 spreading intervals.
const MINISLOT_SYMBOLS: u32 = CODES_PER_MINISLOT * INTERVALS_PER_FRAME;
const CODES_PER_MINISLOT: u32 = 4;
const INTERVALS_PER_FRAME: u32 = 16;
const ACTIVE_CODES: u32 = 128;

/// A long preamble, as the pre-equalizer's taps are trained on it.
const RANGING_PREAMBLE_BITS: u32 = 640;
/// The preamble, and a RNG-REQ of 34 bytes with 10 of parity, at two bits a symbol.
const RANGING_SYMBOLS: u32 = (RANGING_PREAMBLE_BITS + 8 * (34 + 10)) / 2;
const GUARD_SYMBOLS: u32 = 8;
pub const RANGING_MINISLOTS: u32 = (RANGING_SYMBOLS + GUARD_SYMBOLS).div_ceil(MINISLOT_SYMBOLS);
/// Longer grants use the long data profile.
pub const SHORT_GRANT_MINISLOTS: u32 = 6;

#[derive(Clone, Copy, Debug)]
pub struct Channel {
    pub id: u8,
    pub scdma: bool,
    pub frequency_hz: u32,
    pub symbol_rate_hz: u32,
}

impl FromStr for Channel {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let [kind @ ("tdma" | "scdma"), frequency, rate] = text.split(':').collect::<Vec<_>>()[..] else {
            return Err("write tdma:MHZ:MSYM or scdma:MHZ:MSYM");
        };
        let hertz = |mega: &str| mega.parse::<f64>().map_or(0, |mega| (mega * 1e6).round() as u32);
        match (hertz(frequency), hertz(rate)) {
            (0, _) => Err("the frequency must be a positive number of MHz"),
            (frequency_hz, symbol_rate_hz @ (1_280_000 | 2_560_000 | 5_120_000)) => {
                Ok(Self { id: 1, scdma: kind == "scdma", frequency_hz, symbol_rate_hz })
            }
            _ => Err("the symbol rate must be 1.28, 2.56 or 5.12"),
        }
    }
}

impl Channel {
    /// Minislot n starts at n times this count. With all codes active, that holds for S-CDMA frames too.
    pub fn minislot_counts(&self) -> i64 {
        i64::from(MINISLOT_SYMBOLS) * 1000 * COUNTS_PER_MS / i64::from(self.symbol_rate_hz)
    }

    /// The minislots that are sent at once: a frame of S-CDMA, or a single one of TDMA.
    pub fn frame_minislots(&self) -> u32 {
        if self.scdma { ACTIVE_CODES / CODES_PER_MINISLOT } else { 1 }
    }

    /// The first minislot of the first frame after a count.
    pub fn frame_after(&self, count: i64) -> i64 {
        let frame_minislots = i64::from(self.frame_minislots());
        (count / self.minislot_counts() / frame_minislots + 1) * frame_minislots
    }

    /// `now` dates the snapshot that ties an S-CDMA channel's counters together (6.2.11.2).
    pub fn ucd(&self, now: i64) -> v1::Ucd {
        let minislot = self.frame_after(now);
        v1::Ucd {
            channel_id: self.id.into(),
            change_count: UCD_COUNT,
            minislot_ticks: if self.scdma { 0 } else { self.minislot_counts() as u32 / 64 },
            symbol_rate_hz: self.symbol_rate_hz,
            frequency_hz: self.frequency_hz,
            preamble_pattern: preamble_pattern(),
            profiles: profiles().map(|profile| if self.scdma { spread(profile) } else { profile }).into(),
            scdma: self.scdma.then(|| v1::ScdmaChannel {
                intervals_per_frame: INTERVALS_PER_FRAME,
                codes_per_minislot: CODES_PER_MINISLOT,
                active_codes: ACTIVE_CODES,
                hopping_seed: 0,
                snapshot_timestamp: (minislot * self.minislot_counts()) as u32,
                snapshot_minislot: minislot as u32,
                snapshot_frame: (minislot / i64::from(self.frame_minislots()) % 256) as u32,
            }),
        }
    }
}

/// Pseudo-random bits. Unlike the alternating pattern of many CMTSs, they train an equalizer across the whole band.
fn preamble_pattern() -> Vec<u8> {
    let states =
        std::iter::successors(Some(0x9E37_79B9_u32), |state| Some(state.wrapping_mul(1_664_525) ^ 0x3C6E_F35F));
    states.take(128).map(|state| (state >> 24) as u8).collect()
}

/// QPSK for requests and ranging, and 64QAM for data. A request fills one minislot.
fn profiles() -> [v1::BurstProfile; 5] {
    let qpsk = |iuc, preamble_bits, fec_t, fec_k| v1::BurstProfile {
        iuc,
        modulation: Modulation::Qpsk.into(),
        preamble_bits,
        preamble_type: PreambleType::Qpsk0.into(),
        fec_t,
        fec_k,
        scrambler_seed: Some(0x00A9),
        guard_symbols: GUARD_SYMBOLS,
        ..Default::default()
    };
    let qam64 = |iuc, fec_t, fec_k, max_burst_minislots| v1::BurstProfile {
        modulation: Modulation::Qam64.into(),
        preamble_type: PreambleType::Qpsk1.into(),
        shortened_last_codeword: true,
        max_burst_minislots,
        ..qpsk(iuc, 128, fec_t, fec_k)
    };
    [
        qpsk(iuc::REQUEST, 64, 0, 16),
        qpsk(iuc::INITIAL_MAINTENANCE, RANGING_PREAMBLE_BITS, 5, 34),
        qpsk(iuc::STATION_MAINTENANCE, RANGING_PREAMBLE_BITS, 5, 34),
        qam64(iuc::SHORT_DATA, 6, 78, SHORT_GRANT_MINISLOTS),
        qam64(iuc::LONG_DATA, 16, 223, 0),
    ]
}

/// The same profile on S-CDMA. Ranging has the spreader off, since only then does a burst yield equalizer taps.
fn spread(profile: v1::BurstProfile) -> v1::BurstProfile {
    let spreader = ![iuc::INITIAL_MAINTENANCE, iuc::STATION_MAINTENANCE].contains(&profile.iuc);
    let scdma = v1::ScdmaProfile { spreader, codes_per_subframe: 8, interleaving_step: 5, trellis_code: false };
    v1::BurstProfile { guard_symbols: 0, scdma: Some(scdma), ..profile }
}
