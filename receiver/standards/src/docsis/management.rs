//! MAC management messages (8.3.1), as whole MAC frames.

use super::frame::{self, Header};
use super::{Map, Sid, Ucd};
use crate::Fault;

const UCD: u8 = 2;
const MAP: u8 = 3;
const RANGING_REQUEST: u8 = 4;
const ADVANCED_UCD: u8 = 29;
const INITIAL_RANGING_REQUEST: u8 = 30;
/// The UCDs of DOCSIS 3.0 and 3.1.
const LATER_UCDS: [u8; 2] = [35, 51];

/// Addresses and the length field, which counts what follows it.
const ADDRESSING_BYTES: usize = 14;
/// DSAP, SSAP, control, version, type and a reserved byte.
const LLC_BYTES: usize = 6;
const ALL_MODEMS: [u8; 6] = [0x01, 0xE0, 0x2F, 0, 0, 1];
/// A locally administered address, for the messages built here.
const CMTS: [u8; 6] = [2, 0, 0, 0, 0, 1];

/// Why a downstream frame could not be read. Sending it again cannot help.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum ParseError {
    #[error("the MAC header is cut short or its HCS is wrong")]
    BadHeader,
    #[error("the management message's CRC is wrong")]
    BadCrc,
    #[error("the {0} is cut short")]
    Truncated(&'static str),
    #[error("the UCD lacks its {0}")]
    Missing(&'static str),
    #[error(transparent)]
    BadValue(#[from] Fault),
}

/// A downstream MAC frame.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Message {
    Ucd(Ucd),
    Map(Map),
    /// A UCD of DOCSIS 3.0 or later.
    LaterUcd {
        message_type: u8,
        channel_id: u8,
    },
    /// Of no concern to an upstream receiver.
    Other,
}

impl Message {
    /// Reads a whole MAC frame. Values are not held against a standard's limits here.
    pub fn parse(bytes: &[u8]) -> Result<Self, ParseError> {
        if bytes.first().is_some_and(|control| control & !1 != frame::MANAGEMENT) {
            return Ok(Self::Other);
        }
        let header = Header::parse(bytes).ok_or(ParseError::BadHeader)?;
        let cut_short = ParseError::Truncated("management message");
        let pdu = bytes.get(header.bytes..header.frame_bytes).ok_or(cut_short.clone())?;
        let Some(&[.., high, low, _, _, _, version, message_type, _]) = pdu.get(..ADDRESSING_BYTES + LLC_BYTES) else {
            return Err(cut_short);
        };
        // Later versions of the MAP describe OFDMA channels, in another layout.
        let is_map = message_type == MAP && version == 1;
        if !(is_map || [UCD, ADVANCED_UCD].contains(&message_type) || LATER_UCDS.contains(&message_type)) {
            return Ok(Self::Other);
        }
        let end = ADDRESSING_BYTES + usize::from(u16::from_be_bytes([high, low]));
        let checked = frame::strip_crc(pdu).ok_or(ParseError::BadCrc)?;
        let payload = checked.get(ADDRESSING_BYTES + LLC_BYTES..end).ok_or(cut_short.clone())?;
        match message_type {
            MAP => Map::parse_payload(payload).map(Self::Map),
            UCD | ADVANCED_UCD => Ucd::parse_payload(payload, message_type == ADVANCED_UCD).map(Self::Ucd),
            _ => Ok(Self::LaterUcd { message_type, channel_id: *payload.first().ok_or(cut_short)? }),
        }
    }
}

fn encode(control: u8, to: [u8; 6], from: [u8; 6], version: u8, message_type: u8, payload: &[u8]) -> Vec<u8> {
    let length = ((LLC_BYTES + payload.len()) as u16).to_be_bytes();
    let pdu = [&to[..], &from, &length, &[0, 0, 3, version, message_type, 0], payload].concat();
    frame::build(control, &[], &frame::with_crc(&pdu))
}

impl Ucd {
    /// The whole MAC frame.
    pub fn encode(&self) -> Vec<u8> {
        let (version, message_type) = if self.advanced { (3, ADVANCED_UCD) } else { (1, UCD) };
        encode(frame::MANAGEMENT, ALL_MODEMS, CMTS, version, message_type, &self.encode_payload())
    }
}

impl Map {
    /// The whole MAC frame. It holds at most 255 elements.
    pub fn encode(&self) -> Vec<u8> {
        encode(frame::MANAGEMENT, ALL_MODEMS, CMTS, 1, MAP, &self.encode_payload())
    }
}

/// A whole INIT-RNG-REQ frame (8.3.26), with which a modem joins the channel of a type 29 UCD.
pub fn initial_ranging_request(modem: [u8; 6], ucd: &Ucd) -> Vec<u8> {
    encode(frame::TIMING, CMTS, modem, 3, INITIAL_RANGING_REQUEST, &[0, 0, ucd.downstream_id, ucd.channel_id])
}

/// A whole RNG-REQ frame (8.3.5) from the modem with this address.
pub fn ranging_request(modem: [u8; 6], sid: Sid, downstream_id: u8) -> Vec<u8> {
    let [high, low] = sid.get().to_be_bytes();
    encode(frame::TIMING, CMTS, modem, 1, RANGING_REQUEST, &[high, low, downstream_id, 0])
}
