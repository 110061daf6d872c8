//! Plans: the downstream MAC frames in a pcap or pcapng capture, read as a stream, and the channels of TOML files.

use std::fs::File;
use std::io::{self, Read};
use std::path::{Path, PathBuf};

use headwater_iq::{Error, Fault, Warning, display_name};
use headwater_standards::Planned;
use pcap_file::DataLink;
use pcap_file::pcap::{PcapParseError, PcapParser};
use pcap_file::pcapng::blocks::Block;
use pcap_file::pcapng::{PcapNgParseError, PcapNgParser};

use crate::toml_plan::{self, Channels};

pub const MAX_RECORD_BYTES: usize = 16 << 20;
const MAX_INTERFACES: usize = 4096;
const READ_BYTES: usize = 64 << 10;
const PCAPNG_MAGIC: [u8; 4] = [0x0A, 0x0D, 0x0D, 0x0A];
/// The XRA sniffer's packet types that hold one downstream MAC frame: from SC-QAM, OFDM, and OFDM's link channel.
const XRA_DOWNSTREAM_FRAMES: [u8; 3] = [1, 8, 11];

enum Parser {
    /// The plan is TOML alone.
    Absent,
    Unopened,
    Pcap(PcapParser),
    PcapNg(Box<PcapNgParser>),
}

/// Why no record could be taken from the bytes at hand.
enum Stop {
    /// It needs at least this many.
    Incomplete(usize),
    Fault(Fault),
}

impl From<PcapParseError> for Stop {
    fn from(error: PcapParseError) -> Self {
        match error {
            PcapParseError::IncompleteBuffer(needed, _) => Self::Incomplete(needed),
            PcapParseError::Validation(_) => Self::Fault(not_a_capture()),
        }
    }
}

impl From<PcapNgParseError> for Stop {
    fn from(error: PcapNgParseError) -> Self {
        match error {
            PcapNgParseError::IncompleteBuffer(needed, _) => Self::Incomplete(needed),
            error => Self::Fault(Fault::Malformed(format!("the pcapng file is damaged: {error}"))),
        }
    }
}

fn not_a_capture() -> Fault {
    Fault::Unsupported("this is not a pcap or pcapng file, nor TOML".to_owned())
}

/// A capture that is being read. Record times are ignored: MAPs carry their own.
pub struct PlanReader {
    name: String,
    input: Box<dyn Read + Send>,
    buffer: Vec<u8>,
    /// How much of `buffer` has been parsed.
    parsed: usize,
    parser: Parser,
    frame: Vec<u8>,
    records: u64,
    /// A pcapng file may have other interfaces too, so their link type is a fault only if no frame is found.
    foreign_link: Option<DataLink>,
    found_frame: bool,
    warning: Option<Warning>,
    /// Of the TOML files. Their UCDs are the first frames.
    typed: Channels,
}

impl PlanReader {
    /// Opens a capture or a TOML file, told apart by their contents. `-` is standard input.
    pub fn open(path: &Path) -> Result<Self, Error> {
        let name = display_name(path);
        let open = || {
            let input: Box<dyn Read + Send> =
                if path == "-" { Box::new(io::stdin()) } else { Box::new(File::open(path)?) };
            Self::sniff(&name, input)
        };
        open().map_err(|fault| Error::new(&name, fault))
    }

    fn sniff(name: &str, mut input: Box<dyn Read + Send>) -> Result<Self, Fault> {
        // Every capture has a zero among these.
        let mut bytes = Vec::new();
        input.by_ref().take(8).read_to_end(&mut bytes)?;
        if !toml_plan::is_text(&bytes) {
            return Ok(Self::from_reader(name, io::Cursor::new(bytes).chain(input)));
        }
        input.take(toml_plan::MAX_BYTES as u64).read_to_end(&mut bytes)?;
        Ok(Self { parser: Parser::Absent, typed: toml_plan::parse(&bytes)?, ..Self::from_reader(name, io::empty()) })
    }

    /// Opens any TOML files and at most one capture, as one plan. `None` if there are no paths.
    pub fn open_all(paths: &[PathBuf]) -> Result<Option<Self>, Error> {
        let (mut all, mut typed) = (None::<Self>, Channels::default());
        for path in paths {
            let mut next = Self::open(path)?;
            let refuse = |why: String| Err(Error::new(display_name(path), Fault::Malformed(why)));
            if let Err(id) = typed.append(std::mem::take(&mut next.typed)) {
                return refuse(format!("id is {id}, which a channel of an earlier plan has too"));
            }
            if all.as_ref().is_some_and(Self::has_capture) && next.has_capture() {
                return refuse("only one plan may be a capture; join them with mergecap".to_owned());
            }
            all = all.filter(Self::has_capture).or(Some(next));
        }
        Ok(all.map(|all| Self { typed, ..all }))
    }

    pub fn has_capture(&self) -> bool {
        !matches!(self.parser, Parser::Absent)
    }

    /// The channels of the TOML files that have no UCDs.
    pub fn planned(&self) -> &[Planned] {
        &self.typed.planned
    }

    /// From a capture, if there is one, and the channels that have no UCDs.
    pub fn from_parts(name: &str, capture: Option<impl Read + Send + 'static>, planned: Vec<Planned>) -> Self {
        let reader = match capture {
            Some(input) => Self::from_reader(name, input),
            None => Self { parser: Parser::Absent, ..Self::from_reader(name, io::empty()) },
        };
        Self { typed: Channels { planned, ucds: Vec::new() }, ..reader }
    }

    pub fn from_reader(name: &str, input: impl Read + Send + 'static) -> Self {
        Self {
            name: name.to_owned(),
            input: Box::new(input),
            buffer: Vec::new(),
            parsed: 0,
            parser: Parser::Unopened,
            frame: Vec::new(),
            records: 0,
            foreign_link: None,
            found_frame: false,
            warning: None,
            typed: Channels::default(),
        }
    }

    pub fn name(&self) -> &str {
        &self.name
    }

    /// The number that Wireshark gives the last frame's record.
    pub fn record(&self) -> u64 {
        self.records
    }

    pub fn take_warning(&mut self) -> Option<Warning> {
        self.warning.take()
    }

    /// The next downstream MAC frame, header included. `None` at the end.
    pub fn next_frame(&mut self) -> Result<Option<&[u8]>, Error> {
        match self.advance() {
            Ok(found) => Ok(found.then_some(&self.frame)),
            Err(fault) => Err(Error::new(&self.name, fault)),
        }
    }

    fn advance(&mut self) -> Result<bool, Fault> {
        if !self.typed.ucds.is_empty() {
            self.frame = self.typed.ucds.remove(0).encode();
            return Ok(true);
        }
        if !self.has_capture() {
            return Ok(false);
        }
        loop {
            match self.parse_one() {
                Ok(true) => return Ok(true),
                Ok(false) => {}
                Err(Stop::Fault(fault)) => return Err(fault),
                Err(Stop::Incomplete(needed)) if needed > MAX_RECORD_BYTES => {
                    let (record, limit) = (self.records + 1, MAX_RECORD_BYTES >> 20);
                    let why = format!("record {record} claims a length of {needed} bytes; the limit is {limit} MiB");
                    return Err(Fault::Malformed(why));
                }
                Err(Stop::Incomplete(_)) if self.fill()? => {}
                Err(Stop::Incomplete(_)) => return self.end().map(|()| false),
            }
        }
    }

    /// Reads more. False at the end of the input.
    fn fill(&mut self) -> io::Result<bool> {
        self.buffer.drain(..std::mem::take(&mut self.parsed));
        let held = self.buffer.len();
        self.buffer.resize(held + READ_BYTES, 0);
        let read = self.input.read(&mut self.buffer[held..]);
        self.buffer.truncate(held + read.as_ref().unwrap_or(&0));
        match read {
            Err(error) if error.kind() == io::ErrorKind::Interrupted => Ok(true),
            read => Ok(read? > 0),
        }
    }

    fn end(&mut self) -> Result<(), Fault> {
        if matches!(self.parser, Parser::Unopened) {
            return Err(if self.buffer.is_empty() {
                Fault::Malformed("the file is empty".into())
            } else {
                not_a_capture()
            });
        }
        if !std::mem::take(&mut self.buffer).is_empty() {
            self.warning = Some(Warning::PlanCut { record: self.records + 1 });
        }
        self.foreign_link.filter(|_| !self.found_frame).map_or(Ok(()), |link| Err(wrong_link(link)))
    }

    /// Parses a header, block or record. True if it put a frame in `self.frame`.
    fn parse_one(&mut self) -> Result<bool, Stop> {
        let bytes = &self.buffer[self.parsed..];
        let (rest, packet) = match &mut self.parser {
            Parser::Unopened if bytes.starts_with(&PCAPNG_MAGIC) => {
                let (rest, parser) = PcapNgParser::new(bytes)?;
                self.parser = Parser::PcapNg(Box::new(parser));
                (rest, None)
            }
            Parser::Absent | Parser::Unopened => {
                let (rest, parser) = PcapParser::new(bytes)?;
                if !is_docsis(parser.header().datalink) {
                    return Err(Stop::Fault(wrong_link(parser.header().datalink)));
                }
                self.parser = Parser::Pcap(parser);
                (rest, None)
            }
            Parser::Pcap(parser) => {
                let (rest, packet) = parser.next_raw_packet(bytes)?;
                (rest, Some((parser.header().datalink, packet.data)))
            }
            Parser::PcapNg(parser) => {
                let (rest, block) = parser.next_block(bytes)?;
                if parser.interfaces().len() > MAX_INTERFACES {
                    let why = format!("the pcapng file has more than {MAX_INTERFACES} interfaces");
                    return Err(Stop::Fault(Fault::Malformed(why)));
                }
                let packet = match block {
                    Block::EnhancedPacket(packet) => Some((packet.interface_id as usize, packet.data)),
                    Block::Packet(packet) => Some((packet.interface_id.into(), packet.data)),
                    Block::SimplePacket(packet) => Some((0, packet.data)),
                    _ => None,
                };
                (rest, packet.and_then(|(interface, data)| Some((parser.interfaces().get(interface)?.linktype, data))))
            }
        };
        self.parsed = self.buffer.len() - rest.len();
        let Some((link, data)) = packet else { return Ok(false) };
        self.records += 1;
        if !is_docsis(link) {
            self.foreign_link = Some(link);
            return Ok(false);
        }
        let frame = if link == DataLink::DOCSIS { Some(&*data) } else { xra_frame(&data) };
        if let Some(frame) = frame {
            frame.clone_into(&mut self.frame);
            self.found_frame = true;
        }
        Ok(frame.is_some())
    }
}

fn is_docsis(link: DataLink) -> bool {
    matches!(link, DataLink::DOCSIS | DataLink::DOCSIS31_XRA31)
}

fn wrong_link(link: DataLink) -> Fault {
    Fault::Unsupported(format!(
        "the link type is {} ({link:?}); a plan needs 143 (DOCSIS) or 273 (XRA)",
        u32::from(link)
    ))
}

/// An XRA record holds a version, a packet type, the length of its TLVs, the TLVs, and the frame.
fn xra_frame(record: &[u8]) -> Option<&[u8]> {
    let ([_version, packet_type, high, low], rest) = record.split_first_chunk()?;
    rest.get(usize::from(u16::from_be_bytes([*high, *low]))..).filter(|_| XRA_DOWNSTREAM_FRAMES.contains(packet_type))
}
