//! Frames as pcapng: an interface for each channel, and the burst's measurements as each record's comment.

use std::borrow::Cow;
use std::collections::HashMap;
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

pub(super) struct PcapngEncoder {
    writer: PcapNgWriter<Vec<u8>>,
    /// The channel ID and link type of each interface declared so far. An interface's ID is its index.
    interfaces: Vec<(Option<u8>, DataLink)>,
    /// The time of sample 0, since 1970.
    start_time: Duration,
}

impl PcapngEncoder {
    pub fn new(start_time: Duration) -> Result<Self> {
        let mut encoder = Self { writer: PcapNgWriter::new(Vec::new())?, interfaces: Vec::new(), start_time };
        // Wireshark will not open a capture with no interface, so one is declared even if no frame follows.
        encoder.interface_id(None, DataLink::DOCSIS)?;
        Ok(encoder)
    }

    /// The encoded bytes that the caller has not yet removed.
    pub fn buffer(&mut self) -> &mut Vec<u8> {
        self.writer.get_mut()
    }

    pub fn append(&mut self, batch: &ReportBatch, sample_rate_hz: f64) -> Result<()> {
        for report in bursts_in_order(batch) {
            // Only reports of ATM cells have a virtual circuit.
            let linktype = if report.circuit.is_some() { DataLink::ERF } else { DataLink::DOCSIS };
            let interface_id = self.interface_id(Some(report.channel_id), linktype)?;
            let arrival_s = report.sample as f64 / sample_rate_hz + report.timing_error_ns.unwrap_or(0.0) * 1e-9;
            let timestamp = self.start_time.saturating_add(Duration::try_from_secs_f64(arrival_s).unwrap_or_default());
            let comment = describe_burst(report);
            for frame in batch.frames(report) {
                let data: Cow<[u8]> =
                    if linktype == DataLink::ERF { erf_cell(frame.data, timestamp).into() } else { frame.data.into() };
                self.writer.write_pcapng_block(EnhancedPacketBlock {
                    interface_id,
                    timestamp,
                    original_len: data.len() as u32,
                    data,
                    options: vec![EnhancedPacketOption::Common(CommonOption::Comment(comment.as_str().into()))],
                })?;
            }
        }
        Ok(())
    }

    /// The ID of a channel's interface, which is declared on its first use.
    fn interface_id(&mut self, channel_id: Option<u8>, linktype: DataLink) -> Result<u32> {
        if let Some(index) = self.interfaces.iter().position(|&known| known == (channel_id, linktype)) {
            return Ok(index as u32);
        }
        let name = channel_id.map_or("headwater".to_owned(), |id| format!("channel {id}"));
        // Timestamps count units of 10^-9 s.
        let nanoseconds = InterfaceDescriptionOption::IfTsResol(InterfaceTsResolution::new(false, 9)?);
        let options = vec![InterfaceDescriptionOption::IfName(name.into()), nanoseconds];
        self.writer.write_pcapng_block(InterfaceDescriptionBlock { linktype, snaplen: 0, options })?;
        self.interfaces.push((channel_id, linktype));
        Ok(self.interfaces.len() as u32 - 1)
    }
}

/// The bursts that have frames, in order of time, except that a bonded flow's keep the order of their frames.
fn bursts_in_order(batch: &ReportBatch) -> impl Iterator<Item = &Report> {
    let mut latest_sample_of_flow = HashMap::new();
    let mut bursts = Vec::new();
    for burst in batch.reports.iter().flat_map(|report| batch.bursts(report)) {
        let Some(last_frame) = batch.frames(burst).last() else { continue };
        let mut sample = burst.sample;
        if let Some(flow_id) = last_frame.flow_id {
            let latest_sample = latest_sample_of_flow.entry(flow_id).or_insert(sample);
            sample = sample.max(*latest_sample);
            *latest_sample = sample;
        }
        bursts.push((sample, burst));
    }
    bursts.sort_by_key(|&(sample, _)| sample);
    bursts.into_iter().map(|(_, burst)| burst)
}

/// An ATM cell as a record of the Extensible Record Format (ERF), the one form in which Wireshark reads single cells.
fn erf_cell(cell: &[u8], arrival: Duration) -> Vec<u8> {
    const TYPE_ATM_CELL: u8 = 3;
    const FLAG_VARYING_LENGTH: u8 = 4;
    const ERF_HEADER_BYTES: u16 = 16;
    /// The record leaves out the cell's fifth byte, which is its header error control (HEC).
    const HEC_INDEX: usize = 4;
    const CELL_BYTES_WITHOUT_HEC: u16 = 52;
    const LOST_RECORDS: u16 = 0;
    // The time is in seconds, as a fixed-point number with 32 fractional bits.
    let timestamp = ((arrival.as_nanos() << 32) / Duration::from_secs(1).as_nanos()) as u64;
    let fields: [&[u8]; _] = [
        &timestamp.to_le_bytes(),
        &[TYPE_ATM_CELL, FLAG_VARYING_LENGTH],
        &(ERF_HEADER_BYTES + CELL_BYTES_WITHOUT_HEC).to_be_bytes(),
        &LOST_RECORDS.to_be_bytes(),
        &CELL_BYTES_WITHOUT_HEC.to_be_bytes(),
        &cell[..HEC_INDEX],
        &cell[HEC_INDEX + 1..],
    ];
    fields.concat()
}

fn describe_burst(report: &Report) -> String {
    let Report { channel_id, sid, iuc, minislot, .. } = report;
    let mer = report.mer_db.map(|mer_db| format!(", MER {mer_db:.1} dB")).unwrap_or_default();
    let power = report.power_dbfs.map(|power_dbfs| format!(", {power_dbfs:.1} dBFS")).unwrap_or_default();
    format!("channel {channel_id}, SID {sid}, IUC {iuc}, minislot {minislot}{mer}{power}")
}
