//! Writing recordings and plans in the forms that this crate reads.

use std::io::{self, Write};
use std::time::Duration;

use pcap_file::pcap::{PcapHeader, PcapPacket, PcapWriteError, PcapWriter};
use pcap_file::{DataLink, Endianness};
use serde_json::json;

use crate::{Datatype, SourceInfo};

/// Writes the SigMF metadata for a dataset that holds this source's bytes as they are.
pub fn write_sigmf_meta(mut output: impl Write, info: &SourceInfo, description: &str) -> io::Result<()> {
    let meta = json!({
        "global": {
            "core:datatype": Datatype::from(info.format).to_string(),
            "core:sample_rate": info.sample_rate_hz,
            "core:num_channels": info.lines,
            "core:version": "1.2.0",
            "core:description": description,
            "core:recorder": "headwater",
            "core:extensions": [{ "name": "headwater", "version": "1.0.0", "optional": true }],
        },
        "captures": [
            { "core:sample_start": 0, "core:frequency": info.frequency_hz, "headwater:timestamp": info.timestamp },
        ],
        "annotations": [],
    });
    writeln!(output, "{meta:#}")
}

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
