//! Writes a plan as a pcap file.

use std::io::{self, Write};
use std::time::Duration;

use pcap_file::pcap::{PcapHeader, PcapPacket, PcapWriteError, PcapWriter};
use pcap_file::{DataLink, Endianness};

/// Writes downstream MAC frames as a pcap file of link type 143.
pub struct PlanWriter<W: Write>(PcapWriter<W>);

impl<W: Write> PlanWriter<W> {
    pub fn new(output: W) -> io::Result<Self> {
        let header = PcapHeader { datalink: DataLink::DOCSIS, endianness: Endianness::Little, ..PcapHeader::default() };
        PcapWriter::with_header(output, header).map(Self).map_err(into_io)
    }

    pub fn write(&mut self, frame: &[u8]) -> io::Result<()> {
        let packet = PcapPacket::new(Duration::ZERO, frame.len() as u32, frame).map_err(io::Error::other)?;
        self.0.write_packet(&packet).map(drop).map_err(into_io)
    }

    pub fn finish(self) -> io::Result<()> {
        self.0.into_inner().flush()
    }
}

fn into_io(error: PcapWriteError) -> io::Error {
    match error {
        PcapWriteError::Io(error) | PcapWriteError::FieldWriteFailed(_, error) => error,
        PcapWriteError::Validation(error) => io::Error::other(error),
    }
}
