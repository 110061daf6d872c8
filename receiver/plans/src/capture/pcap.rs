//! Reads the records of a pcap or pcapng file as a stream, so that it may be a pipe.
//!
//! The records' times are ignored, because MAPs carry their own.

use std::borrow::Cow;

use headwater_iq::Fault;
use pcap_file::DataLink;
use pcap_file::pcap::{PcapParseError, PcapParser};
use pcap_file::pcapng::blocks::Block;
use pcap_file::pcapng::{PcapNgParseError, PcapNgParser};

use super::link;

const MAX_INTERFACES: usize = 4096;
const PCAPNG_MAGIC: [u8; 4] = [0x0A, 0x0D, 0x0D, 0x0A];
/// A pcap file's magic number, for times in microseconds and in nanoseconds. It may be in either byte order.
const PCAP_MAGICS: [u32; 2] = [0xA1B2_C3D4, 0xA1B2_3C4D];
/// The version that follows it, 2.4, in each byte order.
const PCAP_VERSIONS: [[u8; 4]; 2] = [[2, 0, 4, 0], [0, 2, 0, 4]];
pub(super) const MAGIC_BYTES: usize = 4;

pub(super) fn has_magic(bytes: &[u8]) -> bool {
    bytes.starts_with(&PCAPNG_MAGIC) || has_pcap_magic(bytes)
}

fn has_pcap_magic(bytes: &[u8]) -> bool {
    PCAP_MAGICS.iter().any(|magic| bytes.starts_with(&magic.to_le_bytes()) || bytes.starts_with(&magic.to_be_bytes()))
}

/// Whether a file's header stands where a record should, as it does when `cat` has joined two files.
fn is_another_header(bytes: &[u8]) -> bool {
    has_pcap_magic(bytes) && PCAP_VERSIONS.iter().any(|version| bytes[MAGIC_BYTES..].starts_with(version))
}

/// Why nothing could be parsed from the bytes that have been read.
pub(super) enum ParseError {
    /// More input is needed.
    Incomplete {
        needed_bytes: usize,
    },
    Invalid(Fault),
}

impl From<PcapParseError> for ParseError {
    fn from(error: PcapParseError) -> Self {
        match error {
            PcapParseError::IncompleteBuffer(needed_bytes, _) => Self::Incomplete { needed_bytes },
            error => Self::Invalid(Fault::Malformed(format!("the pcap file is damaged: {error}"))),
        }
    }
}

impl From<PcapNgParseError> for ParseError {
    fn from(error: PcapNgParseError) -> Self {
        match error {
            PcapNgParseError::IncompleteBuffer(needed_bytes, _) => Self::Incomplete { needed_bytes },
            error => Self::Invalid(Fault::Malformed(format!("the pcapng file is damaged: {error}"))),
        }
    }
}

/// One captured packet.
pub(super) struct Record<'a> {
    pub link_type: DataLink,
    pub interface: usize,
    /// Whether another interface of the file gives the MAC frames, so that this one's records are to be skipped.
    pub is_from_other_interface: bool,
    pub data: Cow<'a, [u8]>,
}

pub(crate) enum Parser {
    /// The file's header has not been parsed, so its format is not known.
    AtStart,
    Pcap(PcapParser),
    PcapNg(Box<PcapNgParser>),
}

impl Parser {
    /// Parses one header, block or record. Returns the bytes that follow it, and the record if it was one.
    pub(super) fn parse_next<'a>(&mut self, bytes: &'a [u8]) -> Result<(&'a [u8], Option<Record<'a>>), ParseError> {
        match self {
            Self::AtStart if bytes.starts_with(&PCAPNG_MAGIC) => {
                let (rest, parser) = PcapNgParser::new(bytes)?;
                *self = Self::PcapNg(Box::new(parser));
                Ok((rest, None))
            }
            Self::Pcap(parser) if !is_another_header(bytes) => {
                let (rest, packet) = parser.next_raw_packet(bytes)?;
                let link_type = parser.header().datalink;
                Ok((rest, Some(Record { link_type, interface: 0, is_from_other_interface: false, data: packet.data })))
            }
            Self::AtStart | Self::Pcap(_) => {
                let (rest, parser) = PcapParser::new(bytes)?;
                let link_type = parser.header().datalink;
                if !link::may_hold_docsis(link_type) {
                    return Err(ParseError::Invalid(Fault::Unsupported(link::why_no_frames(link_type))));
                }
                *self = Self::Pcap(parser);
                Ok((rest, None))
            }
            Self::PcapNg(parser) => {
                let (rest, block) = parser.next_block(bytes)?;
                if parser.interfaces().len() > MAX_INTERFACES {
                    let reason = format!("the pcapng file has more than {MAX_INTERFACES} interfaces");
                    return Err(ParseError::Invalid(Fault::Malformed(reason)));
                }
                Ok((rest, pcapng_record(parser, block)))
            }
        }
    }
}

/// The record in a block, if it holds a packet from an interface that has been described.
fn pcapng_record<'a>(parser: &PcapNgParser, block: Block<'a>) -> Option<Record<'a>> {
    let (interface, data) = match block {
        Block::EnhancedPacket(packet) => (packet.interface_id as usize, packet.data),
        Block::Packet(packet) => (packet.interface_id.into(), packet.data),
        Block::SimplePacket(packet) => (0, packet.data),
        _ => return None,
    };
    let interfaces = parser.interfaces();
    let link_type = interfaces.get(interface)?.linktype;
    let is_from_other_interface =
        !link::is_docsis(link_type) && interfaces.iter().any(|other| link::is_docsis(other.linktype));
    Some(Record { link_type, interface, is_from_other_interface, data })
}
