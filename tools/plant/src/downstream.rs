//! What modems hear: MAC frames, back to back on a socket.

use std::io::{self, ErrorKind, Read};

use anyhow::{Context, Result, bail, ensure};
use headwater_phy::Complex32;
use headwater_standards::MASTER_CLOCK_HZ;
use headwater_standards::docsis::frame::{self, CRC_BYTES, HEADER_BYTES};
use headwater_standards::docsis::{Map, Message, Sid, Ucd};

pub type Address = [u8; 6];

/// Addresses, length and LLC (8.3.1).
const MANAGEMENT_HEADER_BYTES: usize = 20;
const RNG_RSP: u8 = 5;

pub enum Heard<'a> {
    Ucd(Ucd),
    Map(Map),
    RangingResponse(Address, RangingResponse),
    /// An Ethernet frame with its CRC.
    Packet(&'a [u8]),
    Other,
}

/// 8.3.6.
#[derive(Debug, PartialEq)]
pub struct RangingResponse {
    pub sid: Sid,
    pub status: RangingStatus,
    pub adjustment: Adjustment,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum RangingStatus {
    Continue,
    Abort,
    Success,
}

#[derive(Debug, Default, PartialEq)]
pub struct Adjustment {
    pub earlier_s: f64,
    pub power_db: f64,
    pub frequency_hz: f64,
    pub equalizer: Option<Equalizer>,
}

#[derive(Debug, PartialEq)]
pub struct Equalizer {
    pub taps: Vec<Complex32>,
    /// Counted from 0.
    pub main: usize,
    /// They take the place of the present taps, and are not convolved with them.
    pub replace: bool,
}

/// `None` once the sender is gone.
pub fn read_frame(socket: &mut impl Read) -> io::Result<Option<Vec<u8>>> {
    let mut frame = vec![0; HEADER_BYTES];
    let outcome = socket.read_exact(&mut frame).and_then(|()| {
        frame.resize(HEADER_BYTES + usize::from(u16::from_be_bytes([frame[2], frame[3]])), 0);
        socket.read_exact(&mut frame[HEADER_BYTES..])
    });
    match outcome {
        Err(error) if matches!(error.kind(), ErrorKind::UnexpectedEof | ErrorKind::ConnectionReset) => Ok(None),
        outcome => outcome.map(|()| Some(frame)),
    }
}

/// Reads a frame that [`read_frame`] gave. Packets and RNG-RSPs with an extended header are passed over.
pub fn parse(bytes: &[u8]) -> Result<Heard<'_>> {
    let pdu = &bytes[HEADER_BYTES..];
    Ok(match Message::parse(bytes).context("a downstream frame is malformed")? {
        Message::Ucd(ucd) => Heard::Ucd(ucd),
        Message::Map(map) => Heard::Map(map),
        _ if bytes[0] == 0 => Heard::Packet(pdu),
        _ if bytes[0] == 0xC2 && pdu.len() >= MANAGEMENT_HEADER_BYTES + CRC_BYTES && pdu[18] == RNG_RSP => {
            let message = &pdu[..pdu.len() - CRC_BYTES];
            ensure!(frame::with_crc(message) == pdu, "a RNG-RSP's CRC is wrong");
            Heard::RangingResponse(pdu[..6].try_into()?, ranging_response(&message[MANAGEMENT_HEADER_BYTES..])?)
        }
        _ => Heard::Other,
    })
}

/// Table 8-21.
fn ranging_response(payload: &[u8]) -> Result<RangingResponse> {
    let cut_short = "a RNG-RSP is cut short";
    let (&[high, low, _], mut tlvs) = payload.split_first_chunk().context(cut_short)?;
    let (mut adjustment, mut status, mut counts) = (Adjustment::default(), None, 0.0);
    while let Some((&[kind, length], rest)) = tlvs.split_first_chunk() {
        let value;
        (value, tlvs) = rest.split_at_checked(length.into()).context(cut_short)?;
        match (kind, value) {
            (1, &[a, b, c, d]) => counts += f64::from(i32::from_be_bytes([a, b, c, d])),
            (8, &[fraction]) => counts += f64::from(fraction) / 256.0,
            (2, &[quarters]) => adjustment.power_db = f64::from(quarters as i8) / 4.0,
            (3, &[a, b]) => adjustment.frequency_hz = i16::from_be_bytes([a, b]).into(),
            (4 | 9, &[main, 1, count, _, ref coefficients @ ..])
                if (1..=count).contains(&main) && coefficients.len() == 4 * usize::from(count) =>
            {
                let part = |high, low| f32::from(i16::from_be_bytes([high, low]));
                let tap = |&[a, b, c, d]: &[u8; 4]| Complex32::new(part(a, b), part(c, d));
                let taps = coefficients.as_chunks().0.iter().map(tap).collect();
                adjustment.equalizer = Some(Equalizer { taps, main: usize::from(main) - 1, replace: kind == 9 });
            }
            (5, [1]) => status = Some(RangingStatus::Continue),
            (5, [2]) => status = Some(RangingStatus::Abort),
            (5, [3]) => status = Some(RangingStatus::Success),
            (1..=5 | 8 | 9, _) => bail!("TLV {kind} of a RNG-RSP is malformed"),
            _ => {}
        }
    }
    adjustment.earlier_s = counts / f64::from(MASTER_CLOCK_HZ);
    let status = status.context("a RNG-RSP lacks its ranging status")?;
    Ok(RangingResponse { sid: Sid::masked(u16::from_be_bytes([high, low])), status, adjustment })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_ranging_response_has_the_standards_units_and_survives_no_cut() {
        let payload = [0, 7, 1, 1, 4, 0xFF, 0xFF, 0xFF, 0xFE, 8, 1, 0x80, 2, 1, 0xFA, 3, 2, 0xFF, 0x9C, 5, 1, 1];
        let adjustment =
            Adjustment { earlier_s: -1.5 / 10.24e6, power_db: -1.5, frequency_hz: -100.0, equalizer: None };
        let expected = RangingResponse { sid: Sid::masked(7), status: RangingStatus::Continue, adjustment };
        assert_eq!(ranging_response(&payload).unwrap(), expected);
        assert!((0..payload.len()).all(|length| ranging_response(&payload[..length]).is_err()));
    }
}
