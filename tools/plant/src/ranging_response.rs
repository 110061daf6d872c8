//! The RNG-RSP message (8.3.6), with which a controller corrects a modem's transmitter.

use anyhow::{Context, Result, bail};
use headwater_phy::Complex32;
use headwater_standards::MASTER_CLOCK_HZ;
use headwater_standards::docsis::Sid;

// The types of the TLVs in Table 8-21.
const TIMING_ADJUST: u8 = 1;
const POWER_ADJUST: u8 = 2;
const FREQUENCY_ADJUST: u8 = 3;
const EQUALIZER_ADJUST: u8 = 4;
const RANGING_STATUS: u8 = 5;
const TIMING_ADJUST_FRACTION: u8 = 8;
const EQUALIZER_SET: u8 = 9;

/// An equalizer's tap is a real and an imaginary part of 16 bits each.
const TAP_BYTES: usize = 4;

#[derive(Debug, PartialEq)]
pub struct RangingResponse {
    pub sid: Sid,
    pub channel_id: u8,
    pub status: RangingStatus,
    pub adjustment: RangingAdjustment,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum RangingStatus {
    Continue,
    Abort,
    Success,
}

/// The changes that a modem is to make to its transmitter.
#[derive(Debug, Default, PartialEq)]
pub struct RangingAdjustment {
    /// How much earlier to send.
    pub timing_advance_s: f64,
    pub power_db: f64,
    pub frequency_hz: f64,
    pub pre_equalizer: Option<PreEqualizerUpdate>,
}

#[derive(Debug, PartialEq)]
pub struct PreEqualizerUpdate {
    pub taps: Vec<Complex32>,
    /// The main tap's index, counted from 0.
    pub main_tap: usize,
    /// Whether the taps replace the present ones. Otherwise they are convolved with them.
    pub replaces_taps: bool,
}

fn parse_tap(&[re_high, re_low, im_high, im_low]: &[u8; TAP_BYTES]) -> Complex32 {
    Complex32::new(i16::from_be_bytes([re_high, re_low]).into(), i16::from_be_bytes([im_high, im_low]).into())
}

impl RangingResponse {
    /// Parses what follows the management header. TLVs of unknown types are passed over.
    pub fn parse(payload: &[u8]) -> Result<Self> {
        let cut_short = "a RNG-RSP is cut short";
        let (&[sid_high, sid_low, channel_id], mut tlvs) = payload.split_first_chunk().context(cut_short)?;
        let mut adjustment = RangingAdjustment::default();
        let mut status = None;
        let mut timing_advance_counts = 0.0;
        while let Some((&[tlv_type, length], rest)) = tlvs.split_first_chunk() {
            let (value, later_tlvs) = rest.split_at_checked(length.into()).context(cut_short)?;
            tlvs = later_tlvs;
            match (tlv_type, value) {
                (TIMING_ADJUST, &[a, b, c, d]) => timing_advance_counts += f64::from(i32::from_be_bytes([a, b, c, d])),
                (TIMING_ADJUST_FRACTION, &[fraction]) => timing_advance_counts += f64::from(fraction) / 256.0,
                (POWER_ADJUST, &[quarter_db]) => adjustment.power_db = f64::from(quarter_db as i8) / 4.0,
                (FREQUENCY_ADJUST, &[high, low]) => adjustment.frequency_hz = i16::from_be_bytes([high, low]).into(),
                // The second byte is the number of taps in a symbol. Only symbol-spaced taps are taken.
                (EQUALIZER_ADJUST | EQUALIZER_SET, &[main_tap, 1, tap_count, _, ref tap_bytes @ ..])
                    if (1..=tap_count).contains(&main_tap) && tap_bytes.len() == TAP_BYTES * usize::from(tap_count) =>
                {
                    let (taps, _) = tap_bytes.as_chunks();
                    adjustment.pre_equalizer = Some(PreEqualizerUpdate {
                        taps: taps.iter().map(parse_tap).collect(),
                        main_tap: usize::from(main_tap) - 1,
                        replaces_taps: tlv_type == EQUALIZER_SET,
                    });
                }
                (RANGING_STATUS, [1]) => status = Some(RangingStatus::Continue),
                (RANGING_STATUS, [2]) => status = Some(RangingStatus::Abort),
                (RANGING_STATUS, [3]) => status = Some(RangingStatus::Success),
                (TIMING_ADJUST..=RANGING_STATUS | TIMING_ADJUST_FRACTION | EQUALIZER_SET, _) => {
                    bail!("TLV {tlv_type} of a RNG-RSP is malformed")
                }
                _ => {}
            }
        }
        adjustment.timing_advance_s = timing_advance_counts / f64::from(MASTER_CLOCK_HZ);
        let status = status.context("a RNG-RSP lacks its ranging status")?;
        Ok(Self { sid: Sid::masked(u16::from_be_bytes([sid_high, sid_low])), channel_id, status, adjustment })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_ranging_response_has_the_standards_units_and_is_refused_if_cut_short() {
        let payload = [
            &[0, 7, 1][..],
            &[1, 4, 0xFF, 0xFF, 0xFF, 0xFE], // −2 counts
            &[8, 1, 0x80],                   // and half a count
            &[2, 1, 0xFA],                   // −6 quarters of a dB
            &[3, 2, 0xFF, 0x9C],             // −100 Hz
            &[5, 1, 1],                      // continue
        ]
        .concat();
        let adjustment = RangingAdjustment {
            timing_advance_s: -1.5 / 10.24e6,
            power_db: -1.5,
            frequency_hz: -100.0,
            pre_equalizer: None,
        };
        let expected =
            RangingResponse { sid: Sid::masked(7), channel_id: 1, status: RangingStatus::Continue, adjustment };
        assert_eq!(RangingResponse::parse(&payload).unwrap(), expected);
        assert!((0..payload.len()).all(|length| RangingResponse::parse(&payload[..length]).is_err()));
    }
}
