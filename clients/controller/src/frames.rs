//! MAC framing (8.2 and 8.3.1): parses the frames that modems send, and builds the frames that are sent to them.

pub type MacAddress = [u8; 6];

/// The multicast address of UCDs and MAPs.
pub const ALL_MODEMS: MacAddress = [0x01, 0xE0, 0x2F, 0, 0, 1];
/// The controller's own address, which is a locally administered one.
const CMTS_ADDRESS: MacAddress = [2, 0, 0, 0, 0, 1];

/// Values of a MAC header's first byte, FC.
mod frame_control {
    pub const PACKET: u8 = 0x00;
    /// Upstream, the timing header marks a ranging request.
    pub const TIMING: u8 = 0xC0;
    pub const MANAGEMENT: u8 = 0xC2;
    /// With this bit set, the second byte (MAC_PARM) is the length of an extended header.
    pub const EHDR_ON: u8 = 0x01;
}

/// FC, MAC_PARM, LEN and HCS, without an extended header.
const MAC_HEADER_BYTES: usize = 6;
/// The header check sequence is the CRC-16 of ITU-T X.25.
static HCS: crc::Crc<u16> = crc::Crc::<u16>::new(&crc::CRC_16_IBM_SDLC);

/// A management message's version and type (Table 8-17).
pub type MessageType = [u8; 2];

pub const MAP: MessageType = [1, 3];
const RNG_REQ: MessageType = [1, 4];
pub const RNG_RSP: MessageType = [1, 5];
pub const UCD: MessageType = [3, 29];
const INIT_RNG_REQ: MessageType = [3, 30];
// These two are of DOCSIS 3.0 (MULPI 3.0, 6.4.1).
const B_INIT_RNG_REQ: MessageType = [4, 34];
pub const REG_RSP_MP: MessageType = [4, 45];

// The offsets of fields in a management message, in bytes from the end of the MAC header.
const SOURCE_ADDRESS_OFFSET: usize = 6;
const MESSAGE_TYPE_OFFSET: usize = 17;
/// The LLC control field of every management message.
const UNNUMBERED_INFORMATION: u8 = 3;

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct RangingRequest {
    pub address: MacAddress,
    /// Whether it is the initial request of a modem that can bond.
    pub can_bond: bool,
}

/// The kinds of upstream frame that the controller acts on.
#[derive(Debug, PartialEq)]
pub enum UpstreamFrame<'a> {
    RangingRequest(RangingRequest),
    /// An Ethernet frame, with its CRC.
    Packet(&'a [u8]),
}

/// Returns `None` for any other kind of frame. The receiver has already checked the HCS and the CRC.
pub fn parse(frame: &[u8]) -> Option<UpstreamFrame<'_>> {
    let &[control, mac_parm] = frame.first_chunk()?;
    let extended_header_bytes = if control & frame_control::EHDR_ON != 0 { usize::from(mac_parm) } else { 0 };
    let pdu = frame.get(MAC_HEADER_BYTES + extended_header_bytes..)?;
    match control & !frame_control::EHDR_ON {
        frame_control::PACKET if !pdu.is_empty() => Some(UpstreamFrame::Packet(pdu)),
        frame_control::TIMING => parse_ranging_request(pdu).map(UpstreamFrame::RangingRequest),
        _ => None,
    }
}

/// Returns `None` for any other management message.
fn parse_ranging_request(message: &[u8]) -> Option<RangingRequest> {
    let message_type: MessageType = *message.get(MESSAGE_TYPE_OFFSET..)?.first_chunk()?;
    let address = *message.get(SOURCE_ADDRESS_OFFSET..)?.first_chunk()?;
    let request = RangingRequest { address, can_bond: message_type == B_INIT_RNG_REQ };
    matches!(message_type, RNG_REQ | INIT_RNG_REQ | B_INIT_RNG_REQ).then_some(request)
}

pub fn packet_frame(ethernet_frame: &[u8]) -> Vec<u8> {
    with_mac_header(frame_control::PACKET, ethernet_frame)
}

pub fn management_frame(destination: MacAddress, [version, kind]: MessageType, payload: &[u8]) -> Vec<u8> {
    // The fields are DSAP, SSAP, control, version, type and a reserved byte.
    let llc_header = [0, 0, UNNUMBERED_INFORMATION, version, kind, 0];
    let length = ((llc_header.len() + payload.len()) as u16).to_be_bytes();
    let mut pdu = [&destination[..], &CMTS_ADDRESS, &length, &llc_header, payload].concat();
    pdu.extend(crc32fast::hash(&pdu).to_le_bytes());
    with_mac_header(frame_control::MANAGEMENT, &pdu)
}

fn with_mac_header(control: u8, pdu: &[u8]) -> Vec<u8> {
    let mac_parm = 0;
    let mut frame = vec![control, mac_parm];
    frame.extend((pdu.len() as u16).to_be_bytes());
    frame.extend(HCS.checksum(&frame).to_le_bytes());
    frame.extend(pdu);
    frame
}
