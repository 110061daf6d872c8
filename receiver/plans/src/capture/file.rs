//! Reads one capture, a record at a time. A record of a raw MPEG-TS is one packet.

use std::collections::HashMap;

use headwater_iq::{ByteStream, Fault, Warning};
use pcap_file::DataLink;

use super::convergence::{Damage, Reassembler};
use super::frame_queue::FrameQueue;
use super::link;
use super::pcap::{self, ParseError, Parser, Record};
use super::ts_packet::{Packet, packets_in_record};
use super::ts_sync::{Next, PacketSync};
use crate::identify::{NOT_A_PLAN, other_kind_of_file};
use crate::input::Input;

pub const MAX_RECORD_BYTES: usize = 16 << 20;

pub(crate) enum Container {
    Pcap(Parser),
    TransportStream(PacketSync),
}

impl Container {
    /// Tells the container from the input's first bytes, and consumes none. Returns `None` if it is no capture.
    pub fn detect(input: &mut Input) -> Result<Option<Self>, Fault> {
        input.fill(pcap::MAGIC_BYTES)?;
        if pcap::has_magic(input.bytes()) {
            return Ok(Some(Self::Pcap(Parser::AtStart)));
        }
        Ok(PacketSync::acquire(input)?.map(Self::TransportStream))
    }
}

/// Turns records into MAC frames. It outlasts a file, as a frame may begin in one file and end in the next.
#[derive(Default)]
pub(super) struct Deframer {
    pub frames: FrameQueue,
    pub damage: Damage,
    /// By interface, as each has a transport stream of its own.
    reassemblers: HashMap<usize, Reassembler>,
}

impl Deframer {
    fn push_packet(&mut self, interface: usize, packet: &Packet) {
        self.reassemblers.entry(interface).or_default().push(packet, &mut self.frames, &mut self.damage);
    }

    fn push_record(&mut self, record: &Record<'_>) {
        if record.link_type == DataLink::MPEG_2_TS {
            match packets_in_record(&record.data) {
                Some(packets) => packets.for_each(|packet| self.push_packet(record.interface, packet)),
                None => self.damage.sync_losses += 1,
            }
        } else if let Some(frame) = link::mac_frame(record.link_type, &record.data) {
            self.frames.push(frame);
        }
    }
}

pub(crate) struct CaptureFile {
    input: Input,
    container: Container,
    /// How many records have been read, of any link type.
    record_count: u64,
    has_given_frame: bool,
    /// The link type of the latest record that was not DOCSIS. A pcapng file may have other interfaces too, so this
    /// matters only if no frame is found.
    other_link_type: Option<DataLink>,
}

impl CaptureFile {
    pub fn new(input: Input, container: Container) -> Self {
        let record_count = match &container {
            Container::Pcap(_) => 0,
            Container::TransportStream(sync) => sync.skipped_packets(),
        };
        Self { input, container, record_count, has_given_frame: false, other_link_type: None }
    }

    pub(super) fn open(stream: ByteStream) -> Result<Self, Fault> {
        let mut input = Input::new(stream)?;
        match Container::detect(&mut input)? {
            Some(container) => Ok(Self::new(input, container)),
            None => {
                let fault = other_kind_of_file(&input).unwrap_or_else(|| Fault::Unsupported(NOT_A_PLAN.to_owned()));
                Err(input.root_cause(fault))
            }
        }
    }

    pub(super) fn record_count(&self) -> u64 {
        self.record_count
    }

    /// If `previous` ended within a packet whose rest starts this file, takes that packet.
    pub(super) fn join_to(&mut self, previous: &mut Self, deframer: &mut Deframer) {
        let (Container::TransportStream(_), Container::TransportStream(sync)) = (&previous.container, &self.container)
        else {
            return;
        };
        let head = previous.input.bytes();
        if !head.is_empty()
            && let Some(packet) = sync.straddling_packet(head, &self.input)
        {
            previous.input.consume(head.len());
            deframer.push_packet(0, &packet);
            self.has_given_frame |= !deframer.frames.is_empty();
        }
    }

    /// Reads a record, or whatever else comes next. Returns false at the end.
    pub(super) fn read_next(&mut self, deframer: &mut Deframer) -> Result<bool, Fault> {
        let outcome = self.read_from_container(deframer);
        self.has_given_frame |= !deframer.frames.is_empty();
        outcome.map_err(|fault| self.input.root_cause(fault))
    }

    fn read_from_container(&mut self, deframer: &mut Deframer) -> Result<bool, Fault> {
        match &mut self.container {
            Container::TransportStream(sync) => match sync.next(&mut self.input)? {
                Next::Packet(packet) => {
                    self.record_count += 1;
                    deframer.push_packet(0, &packet);
                }
                Next::SyncLost => deframer.damage.sync_losses += 1,
                Next::End => return Ok(false),
            },
            Container::Pcap(parser) => match parser.parse_next(self.input.bytes()) {
                Ok((rest, record)) => {
                    if let Some(record) = &record {
                        self.record_count += 1;
                        if !link::is_docsis(record.link_type) {
                            self.other_link_type = Some(record.link_type);
                        }
                        if !record.is_from_other_interface {
                            deframer.push_record(record);
                        }
                    }
                    let used_bytes = self.input.bytes().len() - rest.len();
                    self.input.consume(used_bytes);
                }
                Err(ParseError::Incomplete { needed_bytes }) => return self.read_more(needed_bytes),
                Err(ParseError::Invalid(fault)) => return Err(fault),
            },
        }
        Ok(true)
    }

    /// Reads more of a record that is not yet whole. Returns false at the end.
    fn read_more(&mut self, needed_bytes: usize) -> Result<bool, Fault> {
        if needed_bytes > MAX_RECORD_BYTES {
            let record = self.record_count + 1;
            let limit_mib = MAX_RECORD_BYTES >> 20;
            return Err(Fault::Malformed(format!(
                "record {record} claims a length of {needed_bytes} bytes; the limit is {limit_mib} MiB"
            )));
        }
        let has_more = self.input.fill(self.input.bytes().len() + 1)?;
        if !has_more && matches!(self.container, Container::Pcap(Parser::AtStart)) {
            return Err(Fault::Malformed("the capture is cut short (truncated) in its header".into()));
        }
        Ok(has_more)
    }

    /// After the end: the warning that the file was cut short, if it was.
    pub(super) fn cut_warning(&self) -> Option<Warning> {
        if self.input.is_archive_cut() {
            return Some(Warning::PlanArchiveCut { records: self.record_count });
        }
        (!self.input.bytes().is_empty()).then(|| Warning::PlanCut { record: self.record_count + 1 })
    }

    /// After the end: what the file seems to be, if it is not of DOCSIS's own link types and gave no frame.
    pub(super) fn why_no_frames(&self) -> Option<String> {
        match self.container {
            _ if self.has_given_frame => None,
            Container::Pcap(_) => self.other_link_type.map(link::why_no_frames),
            Container::TransportStream(_) => Some(
                "this is MPEG-TS with packets on the DOCSIS PID, but with no whole MAC frame; it is too short, or badly \
                 damaged"
                    .to_owned(),
            ),
        }
    }
}
