//! An upstream channel: its descriptor (UCD), and where its minislots lie in time.

use std::str::FromStr;

use headwater_client::v1;

use crate::clock::{COUNTS_PER_TIMEBASE_TICK, MASTER_CLOCK_HZ};
use crate::profiles;

/// The configuration change count is constant, because this controller never changes a channel.
pub const UCD_CHANGE_COUNT: u32 = 1;

const CODES_PER_MINISLOT: u32 = 4;
const SPREADING_INTERVALS_PER_FRAME: u32 = 16;
const ACTIVE_CODES: u32 = 128;
/// A minislot holds 64 symbols on TDMA as well as on S-CDMA.
pub const MINISLOT_SYMBOLS: u32 = CODES_PER_MINISLOT * SPREADING_INTERVALS_PER_FRAME;
/// S-CDMA's frame number has eight bits.
const FRAME_NUMBER_MODULUS: i64 = 256;

/// The length of a ranging burst and its guard time.
pub const RANGING_MINISLOTS: u32 = (profiles::RANGING_SYMBOLS + profiles::GUARD_SYMBOLS).div_ceil(MINISLOT_SYMBOLS);

#[derive(Clone, Copy, Debug)]
pub struct UpstreamChannel {
    pub id: u8,
    pub is_scdma: bool,
    /// Whether DOCSIS 3.0 modems may bond it, for which its request bursts hold a byte more.
    pub has_bonding: bool,
    pub frequency_hz: u32,
    pub symbol_rate_hz: u32,
}

impl FromStr for UpstreamChannel {
    type Err = &'static str;

    /// Parses `KIND:MHZ:MSYM`. The channel gets ID 1, which the caller may replace.
    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let fields: Vec<&str> = text.split(':').collect();
        let [kind @ ("tdma" | "scdma"), frequency_mhz, symbol_rate_mhz] = fields[..] else {
            return Err("write tdma:MHZ:MSYM or scdma:MHZ:MSYM");
        };
        let frequency_hz = parse_mhz_to_hz(frequency_mhz)
            .filter(|&frequency_hz| frequency_hz > 0)
            .ok_or("the frequency must be a positive number of MHz")?;
        let Some(symbol_rate_hz @ (1_280_000 | 2_560_000 | 5_120_000)) = parse_mhz_to_hz(symbol_rate_mhz) else {
            return Err("the symbol rate must be 1.28, 2.56 or 5.12");
        };
        Ok(Self { id: 1, is_scdma: kind == "scdma", has_bonding: false, frequency_hz, symbol_rate_hz })
    }
}

fn parse_mhz_to_hz(text: &str) -> Option<u32> {
    let mhz: f64 = text.parse().ok()?;
    Some((mhz * 1e6).round() as u32)
}

impl UpstreamChannel {
    /// A minislot's duration. Minislot n starts at n times this count. With all codes active, so does an S-CDMA frame
    /// whose first minislot is n.
    pub fn counts_per_minislot(&self) -> i64 {
        i64::from(MINISLOT_SYMBOLS) * MASTER_CLOCK_HZ / i64::from(self.symbol_rate_hz)
    }

    /// The number of minislots that are sent at the same time. On TDMA, each minislot counts as a frame.
    pub fn minislots_per_frame(&self) -> u32 {
        if self.is_scdma { ACTIVE_CODES / CODES_PER_MINISLOT } else { 1 }
    }

    /// The fewest minislots that last this long.
    pub fn minislots_covering(&self, duration_counts: i64) -> u32 {
        (duration_counts as u32).div_ceil(self.counts_per_minislot() as u32)
    }

    /// The first minislot of the first frame that starts after `count`.
    pub fn next_frame_minislot(&self, count: i64) -> i64 {
        let minislots_per_frame = i64::from(self.minislots_per_frame());
        let current_frame = count / self.counts_per_minislot() / minislots_per_frame;
        (current_frame + 1) * minislots_per_frame
    }

    /// The channel's descriptor, to be sent at `now_count`.
    pub fn ucd(&self, now_count: i64) -> v1::Ucd {
        let tdma = v1::Ucd {
            channel_id: self.id.into(),
            change_count: UCD_CHANGE_COUNT,
            minislot_ticks: self.counts_per_minislot() as u32 / COUNTS_PER_TIMEBASE_TICK,
            symbol_rate_hz: self.symbol_rate_hz,
            frequency_hz: self.frequency_hz,
            preamble_pattern: profiles::preamble_pattern(),
            profiles: profiles::tdma(self.has_bonding).into(),
            scdma: None,
        };
        if !self.is_scdma {
            return tdma;
        }
        let scdma = Some(self.scdma_parameters(now_count));
        v1::Ucd { minislot_ticks: 0, profiles: profiles::scdma(self.has_bonding).into(), scdma, ..tdma }
    }

    /// The timestamp snapshot ties the clock, the minislot count and the frame number together (6.2.11.2). It is taken
    /// at the start of the next frame.
    fn scdma_parameters(&self, now_count: i64) -> v1::ScdmaChannel {
        let minislot = self.next_frame_minislot(now_count);
        let frame = minislot / i64::from(self.minislots_per_frame());
        v1::ScdmaChannel {
            intervals_per_frame: SPREADING_INTERVALS_PER_FRAME,
            codes_per_minislot: CODES_PER_MINISLOT,
            active_codes: ACTIVE_CODES,
            hopping_seed: 0,
            snapshot_timestamp: (minislot * self.counts_per_minislot()) as u32,
            snapshot_minislot: minislot as u32,
            snapshot_frame: (frame % FRAME_NUMBER_MODULUS) as u32,
        }
    }
}
