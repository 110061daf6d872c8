//! Reads the downstream MAC frames of a pcap or pcapng capture as a stream, so that it may be a pipe.
//!
//! The records' times are ignored, because MAPs carry their own.

use std::borrow::Cow;
use std::io::{self, Read};

use headwater_iq::{Fault, Warning};
use pcap_file::DataLink;
use pcap_file::pcap::{PcapParseError, PcapParser};
use pcap_file::pcapng::blocks::Block;
use pcap_file::pcapng::{PcapNgParseError, PcapNgParser};

pub const MAX_RECORD_BYTES: usize = 16 << 20;
const MAX_INTERFACES: usize = 4096;
/// The most bytes that one read asks for.
const READ_BYTES: usize = 64 << 10;
const PCAPNG_MAGIC: [u8; 4] = [0x0A, 0x0D, 0x0D, 0x0A];
/// The XRA sniffer's packet types that hold one downstream MAC frame: from SC-QAM, OFDM, and OFDM's link channel.
const XRA_DOWNSTREAM_FRAMES: [u8; 3] = [1, 8, 11];

/// Why nothing could be parsed from the bytes that have been read.
enum ParseError {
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
            PcapParseError::Validation(_) => Self::Invalid(not_a_capture()),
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

fn not_a_capture() -> Fault {
    Fault::Unsupported("this is not a pcap or pcapng file, nor TOML".to_owned())
}

fn wrong_link_type(link_type: DataLink) -> Fault {
    let number = u32::from(link_type);
    Fault::Unsupported(format!("the link type is {number} ({link_type:?}); a plan needs 143 (DOCSIS) or 273 (XRA)"))
}

fn is_docsis(link_type: DataLink) -> bool {
    matches!(link_type, DataLink::DOCSIS | DataLink::DOCSIS31_XRA31)
}

/// One captured packet.
struct Record<'a> {
    link_type: DataLink,
    data: Cow<'a, [u8]>,
}

impl Record<'_> {
    fn downstream_frame(&self) -> Option<&[u8]> {
        match self.link_type {
            DataLink::DOCSIS => Some(&self.data),
            DataLink::DOCSIS31_XRA31 => xra_frame(&self.data),
            _ => None,
        }
    }
}

/// An XRA record holds a version, a packet type, the length of its TLVs, the TLVs, and the frame.
fn xra_frame(record: &[u8]) -> Option<&[u8]> {
    let (&[_version, packet_type, length_high, length_low], rest) = record.split_first_chunk()?;
    if !XRA_DOWNSTREAM_FRAMES.contains(&packet_type) {
        return None;
    }
    let tlv_bytes = usize::from(u16::from_be_bytes([length_high, length_low]));
    rest.get(tlv_bytes..)
}

enum Parser {
    /// The file's header has not been parsed, so its format is not known.
    AtStart,
    Pcap(PcapParser),
    PcapNg(Box<PcapNgParser>),
}

impl Parser {
    /// Parses one header, block or record. Returns the bytes that follow it, and the record if it was one.
    fn parse_next<'a>(&mut self, bytes: &'a [u8]) -> Result<(&'a [u8], Option<Record<'a>>), ParseError> {
        match self {
            Self::AtStart if bytes.starts_with(&PCAPNG_MAGIC) => {
                let (rest, parser) = PcapNgParser::new(bytes)?;
                *self = Self::PcapNg(Box::new(parser));
                Ok((rest, None))
            }
            Self::AtStart => {
                let (rest, parser) = PcapParser::new(bytes)?;
                let link_type = parser.header().datalink;
                if !is_docsis(link_type) {
                    return Err(ParseError::Invalid(wrong_link_type(link_type)));
                }
                *self = Self::Pcap(parser);
                Ok((rest, None))
            }
            Self::Pcap(parser) => {
                let (rest, packet) = parser.next_raw_packet(bytes)?;
                Ok((rest, Some(Record { link_type: parser.header().datalink, data: packet.data })))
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
    Some(Record { link_type: parser.interfaces().get(interface)?.linktype, data })
}

pub(crate) struct CaptureReader {
    input: Box<dyn Read + Send>,
    buffer: Vec<u8>,
    /// How much of `buffer` has been parsed.
    parsed_bytes: usize,
    parser: Parser,
    /// The frame that was found last.
    frame: Vec<u8>,
    has_found_frame: bool,
    /// The link type of the latest record that was not DOCSIS. A pcapng file may have other interfaces too, so this is
    /// an error only if no frame is found.
    other_link_type: Option<DataLink>,
    /// How many records have been parsed, of any link type.
    pub record_count: u64,
    pub warning: Option<Warning>,
}

impl CaptureReader {
    pub fn new(input: impl Read + Send + 'static) -> Self {
        Self {
            input: Box::new(input),
            buffer: Vec::new(),
            parsed_bytes: 0,
            parser: Parser::AtStart,
            frame: Vec::new(),
            has_found_frame: false,
            other_link_type: None,
            record_count: 0,
            warning: None,
        }
    }

    /// The next downstream MAC frame, or `None` at the end.
    pub fn next_frame(&mut self) -> Result<Option<&[u8]>, Fault> {
        loop {
            let needed_bytes = match self.parse_next() {
                Ok(true) => return Ok(Some(&self.frame)),
                Ok(false) => continue,
                Err(ParseError::Invalid(fault)) => return Err(fault),
                Err(ParseError::Incomplete { needed_bytes }) => needed_bytes,
            };
            if needed_bytes > MAX_RECORD_BYTES {
                let record = self.record_count + 1;
                let limit_mib = MAX_RECORD_BYTES >> 20;
                return Err(Fault::Malformed(format!(
                    "record {record} claims a length of {needed_bytes} bytes; the limit is {limit_mib} MiB"
                )));
            }
            if !self.read_more()? {
                self.check_end()?;
                return Ok(None);
            }
        }
    }

    /// Parses one header, block or record. Returns whether it put a frame in `self.frame`.
    fn parse_next(&mut self) -> Result<bool, ParseError> {
        let (rest, record) = self.parser.parse_next(&self.buffer[self.parsed_bytes..])?;
        self.parsed_bytes = self.buffer.len() - rest.len();
        let Some(record) = record else { return Ok(false) };
        self.record_count += 1;
        if !is_docsis(record.link_type) {
            self.other_link_type = Some(record.link_type);
        }
        let Some(frame) = record.downstream_frame() else { return Ok(false) };
        frame.clone_into(&mut self.frame);
        self.has_found_frame = true;
        Ok(true)
    }

    /// Drops what has been parsed, and reads once. Returns false at the end of the input.
    fn read_more(&mut self) -> io::Result<bool> {
        self.buffer.drain(..self.parsed_bytes);
        self.parsed_bytes = 0;
        let held_bytes = self.buffer.len();
        self.buffer.resize(held_bytes + READ_BYTES, 0);
        let result = self.input.read(&mut self.buffer[held_bytes..]);
        let new_bytes = result.as_ref().copied().unwrap_or(0);
        self.buffer.truncate(held_bytes + new_bytes);
        match result {
            Ok(_) => Ok(new_bytes > 0),
            Err(error) if error.kind() == io::ErrorKind::Interrupted => Ok(true),
            Err(error) => Err(error),
        }
    }

    /// At the end of the input, checks that it was a DOCSIS capture, and warns if its last record is cut short.
    fn check_end(&mut self) -> Result<(), Fault> {
        match self.parser {
            Parser::AtStart if self.buffer.is_empty() => return Err(Fault::Malformed("the file is empty".into())),
            Parser::AtStart => return Err(not_a_capture()),
            Parser::Pcap(_) | Parser::PcapNg(_) => {}
        }
        if !self.buffer.is_empty() {
            self.warning = Some(Warning::PlanCut { record: self.record_count + 1 });
        }
        self.buffer = Vec::new();
        match self.other_link_type {
            Some(link_type) if !self.has_found_frame => Err(wrong_link_type(link_type)),
            _ => Ok(()),
        }
    }
}
