//! An MPEG-TS packet (7.2 and 7.3), and the ways in which files store packets.

pub(super) const PACKET_BYTES: usize = 188;
pub(super) const HEADER_BYTES: usize = 4;
pub(super) const SYNC_BYTE: u8 = 0x47;
/// The bytes from one packet's start to the next one's: bare, after four bytes of time (M2TS), or before 16 bytes of
/// Reed-Solomon parity.
pub(super) const STRIDES_BYTES: [usize; 3] = [PACKET_BYTES, TIMED_PACKET_BYTES, 204];
const TIMED_PACKET_BYTES: usize = 192;
const DOCSIS_PID: u16 = 0x1FFE;

// The header's second and third bytes.
const TRANSPORT_ERROR_BIT: u16 = 0x8000;
const UNIT_START_BIT: u16 = 0x4000;
const PID_MASK: u16 = 0x1FFF;
// Its fourth byte. The two bits above these mark scrambling.
const ADAPTATION_FIELD_BIT: u8 = 0x20;
const PAYLOAD_BIT: u8 = 0x10;
pub(super) const COUNTER_MASK: u8 = 0x0F;

pub(super) type Packet = [u8; PACKET_BYTES];

pub(super) struct PacketHeader {
    /// The transport error indicator: the tuner's FEC failed on this packet, so its other fields may be wrong too.
    pub is_errored: bool,
    /// The payload unit start indicator: the payload starts with a pointer field.
    pub has_pointer: bool,
    pub is_docsis: bool,
    /// The continuity counter, which counts the packets of one PID that have a payload.
    pub counter: u8,
}

impl PacketHeader {
    pub fn parse(packet: &Packet) -> Self {
        let flags_and_pid = u16::from_be_bytes([packet[1], packet[2]]);
        Self {
            is_errored: flags_and_pid & TRANSPORT_ERROR_BIT != 0,
            has_pointer: flags_and_pid & UNIT_START_BIT != 0,
            is_docsis: flags_and_pid & PID_MASK == DOCSIS_PID,
            counter: packet[3] & COUNTER_MASK,
        }
    }
}

/// Whether the bytes start with the header of Table 7-1. Random bytes do so once in 2^26 places.
pub(super) fn starts_docsis_packet(bytes: &[u8]) -> bool {
    let &[SYNC_BYTE, high, low, control, ..] = bytes else { return false };
    u16::from_be_bytes([high, low]) & PID_MASK == DOCSIS_PID && control & !COUNTER_MASK == PAYLOAD_BIT
}

/// The payload, if there is one. DOCSIS allows no adaptation field, but a remultiplexer may add one.
pub(super) fn payload(packet: &Packet) -> Option<&[u8]> {
    let control = packet[3];
    if control & PAYLOAD_BIT == 0 {
        return None;
    }
    let adaptation_bytes = if control & ADAPTATION_FIELD_BIT != 0 { 1 + usize::from(packet[HEADER_BYTES]) } else { 0 };
    packet.get(HEADER_BYTES + adaptation_bytes..)
}

/// The packets in a record of link type 243, or `None` if it is not made of whole ones.
pub(super) fn packets_in_record(record: &[u8]) -> Option<impl Iterator<Item = &Packet>> {
    let prefix_bytes = |stride| if stride == TIMED_PACKET_BYTES { stride - PACKET_BYTES } else { 0 };
    let fits = |&stride: &usize| {
        record.len().is_multiple_of(stride) && record.chunks(stride).all(|unit| unit[prefix_bytes(stride)] == SYNC_BYTE)
    };
    let stride = STRIDES_BYTES.into_iter().find(fits)?;
    Some(record.chunks(stride).filter_map(move |unit| unit[prefix_bytes(stride)..].first_chunk()))
}
