//! Frames as pcapng: an interface for each channel, and the burst's measurements as each record's comment.

use std::borrow::Cow;
use std::time::Duration;

use anyhow::Result;
use headwater_engine::{Report, ReportBatch};
use pcap_file::DataLink;
use pcap_file::pcapng::PcapNgWriter;
use pcap_file::pcapng::blocks::enhanced_packet::{EnhancedPacketBlock, EnhancedPacketOption};
use pcap_file::pcapng::blocks::interface_description::{
    InterfaceDescriptionBlock, InterfaceDescriptionOption, InterfaceTsResolution,
};
use pcap_file::pcapng::blocks::opt_common::CommonOption;

pub(super) struct Pcapng {
    writer: PcapNgWriter<Vec<u8>>,
    /// The channel and the link type of each interface.
    channels: Vec<(Option<u8>, DataLink)>,
}

impl Pcapng {
    pub fn new() -> Result<Self> {
        let mut pcapng = Self { writer: PcapNgWriter::new(Vec::new())?, channels: Vec::new() };
        // Wireshark will not open a capture that has no interface, as one with no frames would be.
        pcapng.interface(None, DataLink::DOCSIS)?;
        Ok(pcapng)
    }

    /// What has been written since it was last emptied.
    pub fn bytes(&mut self) -> &mut Vec<u8> {
        self.writer.get_mut()
    }

    pub fn append(&mut self, batch: &ReportBatch, sample_rate_hz: f64) -> Result<()> {
        let mut reports = Vec::from_iter(batch.reports.iter().filter(|report| batch.frames(report).len() > 0));
        reports.sort_by_key(|report| report.sample);
        for report in reports {
            let linktype = if report.circuit.is_some() { DataLink::ERF } else { DataLink::DOCSIS };
            let interface_id = self.interface(Some(report.channel_id), linktype)?;
            let arrival_s = report.sample as f64 / sample_rate_hz + report.timing_error_ns.unwrap_or(0.0) * 1e-9;
            let comment = comment(report);
            for frame in batch.frames(report) {
                let data: Cow<[u8]> =
                    if linktype == DataLink::ERF { erf_cell(frame.data, arrival_s).into() } else { frame.data.into() };
                self.writer.write_pcapng_block(EnhancedPacketBlock {
                    interface_id,
                    timestamp: Duration::try_from_secs_f64(arrival_s).unwrap_or_default(),
                    original_len: data.len() as u32,
                    data,
                    options: vec![EnhancedPacketOption::Common(CommonOption::Comment(comment.as_str().into()))],
                })?;
            }
        }
        Ok(())
    }

    fn interface(&mut self, channel_id: Option<u8>, linktype: DataLink) -> Result<u32> {
        if let Some(index) = self.channels.iter().position(|&known| known == (channel_id, linktype)) {
            return Ok(index as u32);
        }
        let name = channel_id.map_or("headwater".to_owned(), |id| format!("channel {id}"));
        let nanoseconds = InterfaceDescriptionOption::IfTsResol(InterfaceTsResolution::new(false, 9)?);
        let options = vec![InterfaceDescriptionOption::IfName(name.into()), nanoseconds];
        self.writer.write_pcapng_block(InterfaceDescriptionBlock { linktype, snaplen: 0, options })?;
        self.channels.push((channel_id, linktype));
        Ok(self.channels.len() as u32 - 1)
    }
}

/// An ATM cell as an ERF record, the one form in which Wireshark reads single cells. It has no room for the HEC.
fn erf_cell(cell: &[u8], arrival_s: f64) -> Vec<u8> {
    const ATM_CELL: u8 = 3;
    const VARYING_LENGTH: u8 = 4;
    let time = ((arrival_s * 2f64.powi(32)) as u64).to_le_bytes();
    // The record's length, a count of losses, and the length on the wire.
    [&time[..], &[ATM_CELL, VARYING_LENGTH, 0, 68, 0, 0, 0, 52], &cell[..4], &cell[5..]].concat()
}

fn comment(report: &Report) -> String {
    let Report { channel_id, sid, iuc, minislot, .. } = report;
    let mer = report.mer_db.map(|mer_db| format!(", MER {mer_db:.1} dB")).unwrap_or_default();
    let power = report.power_dbfs.map(|power_dbfs| format!(", {power_dbfs:.1} dBFS")).unwrap_or_default();
    format!("channel {channel_id}, SID {sid}, IUC {iuc}, minislot {minislot}{mer}{power}")
}
