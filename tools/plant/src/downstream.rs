//! Reads and parses the downstream: the controller's MAC frames, back to back on a socket.

use std::io::{self, ErrorKind, Read};

use anyhow::{Context, Result, ensure};
use headwater_sim::MacAddress;
use headwater_standards::docsis::frame::{self, CRC_BYTES, HEADER_BYTES};
use headwater_standards::docsis::{ChannelSid, Map, Message, Ucd};

use crate::ranging_response::RangingResponse;

/// The frame control byte of a packet with no extended header.
const PACKET_CONTROL: u8 = 0x00;
/// The frame control byte of a management message with no extended header.
const MANAGEMENT_CONTROL: u8 = 0xC2;
/// The length of a management message's addresses, length and LLC header (8.3.1).
const MANAGEMENT_HEADER_BYTES: usize = 20;
/// Where the message's type lies in that header.
const MESSAGE_TYPE_OFFSET: usize = 18;
const RNG_RSP_TYPE: u8 = 5;

pub enum DownstreamMessage<'a> {
    Ucd(Ucd),
    Map(Map),
    RangingResponse {
        destination: MacAddress,
        response: RangingResponse,
    },
    /// The SIDs of a modem's bonded flow.
    Registration {
        destination: MacAddress,
        sids: Vec<ChannelSid>,
    },
    /// An Ethernet frame with its CRC. The controller sends back each one that it receives.
    Packet(&'a [u8]),
    Other,
}

/// The next whole MAC frame, or `None` once the controller is gone.
pub fn read_frame(socket: &mut impl Read) -> io::Result<Option<Vec<u8>>> {
    let mut frame = vec![0; HEADER_BYTES];
    let outcome = socket.read_exact(&mut frame).and_then(|()| {
        let length_field = u16::from_be_bytes([frame[2], frame[3]]);
        frame.resize(HEADER_BYTES + usize::from(length_field), 0);
        socket.read_exact(&mut frame[HEADER_BYTES..])
    });
    match outcome {
        Ok(()) => Ok(Some(frame)),
        Err(error) if matches!(error.kind(), ErrorKind::UnexpectedEof | ErrorKind::ConnectionReset) => Ok(None),
        Err(error) => Err(error),
    }
}

/// Parses a frame that [`read_frame`] gave. Packets and RNG-RSPs with an extended header are passed over.
pub fn parse(bytes: &[u8]) -> Result<DownstreamMessage<'_>> {
    let control = bytes[0];
    let pdu = &bytes[HEADER_BYTES..];
    let is_ranging_response = control == MANAGEMENT_CONTROL
        && pdu.len() >= MANAGEMENT_HEADER_BYTES + CRC_BYTES
        && pdu[MESSAGE_TYPE_OFFSET] == RNG_RSP_TYPE;
    Ok(match Message::parse(bytes).context("a downstream frame is malformed")? {
        Message::Ucd(ucd) => DownstreamMessage::Ucd(ucd),
        Message::Map(map) => DownstreamMessage::Map(map),
        Message::SidAssignments(assignments) => DownstreamMessage::Registration {
            destination: pdu[..size_of::<MacAddress>()].try_into()?,
            sids: assignments.iter().map(|assignment| assignment.place).collect(),
        },
        _ if control == PACKET_CONTROL => DownstreamMessage::Packet(pdu),
        _ if is_ranging_response => {
            let message = &pdu[..pdu.len() - CRC_BYTES];
            ensure!(frame::with_crc(message) == pdu, "a RNG-RSP's CRC is wrong");
            DownstreamMessage::RangingResponse {
                destination: pdu[..size_of::<MacAddress>()].try_into()?,
                response: RangingResponse::parse(&message[MANAGEMENT_HEADER_BYTES..])?,
            }
        }
        _ => DownstreamMessage::Other,
    })
}
