//! MAC management messages (8.3.1), as whole MAC frames. After the MAC header comes:
//!
//! ```text
//! field:  destination  source  length  DSAP  SSAP  control  version  type  reserved  payload  CRC
//! bytes:       6         6       2      1     1       1        1      1       1                4
//! ```

use super::frame::{self, Header};
use super::ids::Sid;
use super::map::Map;
use super::parse_error::ParseError;
use super::sid_assignment::{ChannelSid, SidAssignment, encode_assignments, encode_changes, parse_assignments};
use super::ucd::Ucd;

// Message types.
const UCD: u8 = 2;
const MAP: u8 = 3;
const RANGING_REQUEST: u8 = 4;
const ADVANCED_UCD: u8 = 29;
const INITIAL_RANGING_REQUEST: u8 = 30;
const BONDED_INITIAL_RANGING_REQUEST: u8 = 34;
const DOCSIS_3_UCD: u8 = 35;
const OFDMA_UCD: u8 = 51;
// The messages that can assign SIDs to a bonded flow (MULPI 3.0, 6.4).
const REG_RSP: u8 = 7;
const DSA_REQ: u8 = 15;
const DSA_RSP: u8 = 16;
const DBC_REQ: u8 = 36;
const REG_RSP_MP: u8 = 45;
const ASSIGNING_MESSAGES: [u8; 5] = [REG_RSP, DSA_REQ, DSA_RSP, DBC_REQ, REG_RSP_MP];
/// The confirmation code of a response that agrees.
const OKAY: u8 = 0;

/// The version of the messages that DOCSIS 1.0 has.
const DOCSIS_1_0_VERSION: u8 = 1;
/// The version of the messages that DOCSIS 2.0 added.
const DOCSIS_2_0_VERSION: u8 = 3;
const DOCSIS_3_0_VERSION: u8 = 4;

/// The two addresses and the length field, which counts what follows it.
const ADDRESSING_BYTES: usize = 14;
/// DSAP, SSAP, control, version, type and a reserved byte.
const LLC_BYTES: usize = 6;
/// The DSAP and the SSAP.
const NULL_SAP: u8 = 0;
/// The LLC control byte.
const UNNUMBERED_INFORMATION: u8 = 3;
const ALL_MODEMS: [u8; 6] = [0x01, 0xE0, 0x2F, 0, 0, 1];
/// A locally administered address, for the messages built here.
const CMTS: [u8; 6] = [2, 0, 0, 0, 0, 1];

/// A downstream MAC frame.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Message {
    Ucd(Ucd),
    Map(Map),
    /// A registration, DSA or DBC message that changes the SIDs of bonded flows.
    SidAssignments(Vec<SidAssignment>),
    /// A UCD of DOCSIS 3.1.
    LaterUcd {
        message_type: u8,
        channel_id: u8,
    },
    /// A frame that is of no concern to an upstream receiver.
    Other,
}

impl Message {
    /// Reads a whole MAC frame. Values are not checked against a standard's limits here.
    pub fn parse(bytes: &[u8]) -> Result<Self, ParseError> {
        if bytes.first().is_some_and(|control| control & !frame::EXTENDED_HEADER_ON != frame::MANAGEMENT) {
            return Ok(Self::Other);
        }
        let header = Header::parse(bytes).ok_or(ParseError::BadHeader)?;
        let cut_short = ParseError::Truncated("management message");
        let pdu = bytes.get(header.header_bytes..header.frame_bytes).ok_or(cut_short.clone())?;
        let Some(&[.., length_high, length_low, _dsap, _ssap, _control, version, message_type, _reserved]) =
            pdu.get(..ADDRESSING_BYTES + LLC_BYTES)
        else {
            return Err(cut_short);
        };
        // Later versions of the MAP describe OFDMA channels, in another layout.
        let is_map = message_type == MAP && version == DOCSIS_1_0_VERSION;
        let is_ucd = [UCD, ADVANCED_UCD, DOCSIS_3_UCD, OFDMA_UCD].contains(&message_type);
        if !(is_map || is_ucd || ASSIGNING_MESSAGES.contains(&message_type)) {
            return Ok(Self::Other);
        }
        let end = ADDRESSING_BYTES + usize::from(u16::from_be_bytes([length_high, length_low]));
        let checked = frame::strip_crc(pdu).ok_or(ParseError::BadCrc)?;
        let payload = checked.get(ADDRESSING_BYTES + LLC_BYTES..end).ok_or(cut_short.clone())?;
        match message_type {
            MAP => Map::parse_payload(payload).map(Self::Map),
            UCD | ADVANCED_UCD => Ucd::parse_payload(payload, message_type == ADVANCED_UCD).map(Self::Ucd),
            DOCSIS_3_UCD => Ucd::parse_payload(payload, true).map(|ucd| Self::Ucd(Ucd { is_docsis_3: true, ..ucd })),
            OFDMA_UCD => Ok(Self::LaterUcd { message_type, channel_id: *payload.first().ok_or(cut_short)? }),
            _ => Self::parse_assigning(message_type, payload),
        }
    }

    /// Each of these messages starts with a SID or a transaction ID. One that refuses, or that has no SIDs, is no concern.
    fn parse_assigning(message_type: u8, payload: &[u8]) -> Result<Self, ParseError> {
        let assignments = match (message_type, payload) {
            (DSA_REQ, [_, _, tlvs @ ..])
            | (REG_RSP | DSA_RSP, [_, _, OKAY, tlvs @ ..])
            // These two count their fragments, each of which has whole TLVs.
            | (DBC_REQ, [_, _, _, _, tlvs @ ..])
            | (REG_RSP_MP, [_, _, OKAY, _, _, tlvs @ ..]) => parse_assignments(tlvs)?,
            _ => Vec::new(),
        };
        Ok(if assignments.is_empty() { Self::Other } else { Self::SidAssignments(assignments) })
    }
}

fn encode(control: u8, to: [u8; 6], from: [u8; 6], version: u8, message_type: u8, payload: &[u8]) -> Vec<u8> {
    let length = ((LLC_BYTES + payload.len()) as u16).to_be_bytes();
    let llc: [u8; LLC_BYTES] = [NULL_SAP, NULL_SAP, UNNUMBERED_INFORMATION, version, message_type, 0];
    let pdu = [&to[..], &from, &length, &llc, payload].concat();
    frame::build(control, &[], &frame::with_crc(&pdu))
}

impl Ucd {
    /// The whole MAC frame.
    pub fn encode(&self) -> Vec<u8> {
        let (version, message_type) = match self {
            Self { is_docsis_3: true, .. } => (DOCSIS_3_0_VERSION, DOCSIS_3_UCD),
            Self { advanced: true, .. } => (DOCSIS_2_0_VERSION, ADVANCED_UCD),
            _ => (DOCSIS_1_0_VERSION, UCD),
        };
        encode(frame::MANAGEMENT, ALL_MODEMS, CMTS, version, message_type, &self.encode_payload())
    }
}

impl Map {
    /// The whole MAC frame. It holds at most 255 elements.
    pub fn encode(&self) -> Vec<u8> {
        encode(frame::MANAGEMENT, ALL_MODEMS, CMTS, DOCSIS_1_0_VERSION, MAP, &self.encode_payload())
    }
}

/// A whole INIT-RNG-REQ frame (8.3.26), with which a modem joins the channel of a type 29 UCD.
pub fn initial_ranging_request(modem: [u8; 6], ucd: &Ucd) -> Vec<u8> {
    let [sid_high, sid_low] = Sid::NOBODY.get().to_be_bytes();
    let payload = [sid_high, sid_low, ucd.downstream_id, ucd.channel_id];
    encode(frame::TIMING, CMTS, modem, DOCSIS_2_0_VERSION, INITIAL_RANGING_REQUEST, &payload)
}

/// A whole RNG-REQ frame (8.3.5) from the modem with this address.
pub fn ranging_request(modem: [u8; 6], sid: Sid, downstream_id: u8) -> Vec<u8> {
    let [sid_high, sid_low] = sid.get().to_be_bytes();
    let pending_till_complete = 0;
    let payload = [sid_high, sid_low, downstream_id, pending_till_complete];
    encode(frame::TIMING, CMTS, modem, DOCSIS_1_0_VERSION, RANGING_REQUEST, &payload)
}

/// A whole B-INIT-RNG-REQ frame (MULPI 3.0, 6.4.5.3), with which a modem that can bond joins a channel.
pub fn bonded_initial_ranging_request(modem: [u8; 6], ucd: &Ucd) -> Vec<u8> {
    let capability_flags = 0;
    let downstream_service_group = 0;
    let payload = [capability_flags, downstream_service_group, ucd.downstream_id, ucd.channel_id];
    encode(frame::TIMING, CMTS, modem, DOCSIS_3_0_VERSION, BONDED_INITIAL_RANGING_REQUEST, &payload)
}

/// A whole REG-RSP-MP frame (MULPI 3.0, 6.4.8.2) that does nothing but give one flow the SIDs of its clusters.
pub fn registration_response(modem: [u8; 6], flow_id: u32, clusters: &[Vec<ChannelSid>]) -> Vec<u8> {
    let first_sid = clusters.iter().flatten().next().map_or(Sid::NOBODY, |place| place.sid);
    let [sid_high, sid_low] = first_sid.get().to_be_bytes();
    let fragment_count = 1;
    let fragment_number = 1;
    let fixed = [sid_high, sid_low, OKAY, fragment_count, fragment_number];
    let payload = [&fixed[..], &encode_assignments(flow_id, clusters)].concat();
    encode(frame::MANAGEMENT, modem, CMTS, DOCSIS_3_0_VERSION, REG_RSP_MP, &payload)
}

/// A whole DBC-REQ frame (MULPI 3.0, 6.4) that does nothing but make these changes. It has room for 2,000 of them.
pub fn bonding_change_request(modem: [u8; 6], changes: &[SidAssignment]) -> Vec<u8> {
    // A transaction ID of 0, and fragment 1 of 1.
    let payload = [&[0, 0, 1, 1][..], &encode_changes(changes)].concat();
    encode(frame::MANAGEMENT, modem, CMTS, DOCSIS_3_0_VERSION, DBC_REQ, &payload)
}
