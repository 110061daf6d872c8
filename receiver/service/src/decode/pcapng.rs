//! Frames as pcapng: an interface for each channel, and the burst's measurements as each record's comment.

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
    /// The channel of each interface.
    channels: Vec<Option<u8>>,
}

impl Pcapng {
    pub fn new() -> Result<Self> {
        let mut pcapng = Self { writer: PcapNgWriter::new(Vec::new())?, channels: Vec::new() };
        // Wireshark will not open a capture that has no interface, as one with no frames would be.
        pcapng.interface(None)?;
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
            let interface_id = self.interface(Some(report.channel_id))?;
            let arrival_s = report.sample as f64 / sample_rate_hz + report.timing_error_ns.unwrap_or(0.0) * 1e-9;
            let comment = comment(report);
            for frame in batch.frames(report) {
                self.writer.write_pcapng_block(EnhancedPacketBlock {
                    interface_id,
                    timestamp: Duration::try_from_secs_f64(arrival_s).unwrap_or_default(),
                    original_len: frame.data.len() as u32,
                    data: frame.data.into(),
                    options: vec![EnhancedPacketOption::Common(CommonOption::Comment(comment.as_str().into()))],
                })?;
            }
        }
        Ok(())
    }

    fn interface(&mut self, channel_id: Option<u8>) -> Result<u32> {
        if let Some(index) = self.channels.iter().position(|&known| known == channel_id) {
            return Ok(index as u32);
        }
        let name = channel_id.map_or("headwater".to_owned(), |id| format!("channel {id}"));
        let nanoseconds = InterfaceDescriptionOption::IfTsResol(InterfaceTsResolution::new(false, 9)?);
        let options = vec![InterfaceDescriptionOption::IfName(name.into()), nanoseconds];
        self.writer.write_pcapng_block(InterfaceDescriptionBlock {
            linktype: DataLink::DOCSIS,
            snaplen: 0,
            options,
        })?;
        self.channels.push(channel_id);
        Ok(self.channels.len() as u32 - 1)
    }
}

fn comment(report: &Report) -> String {
    let Report { channel_id, sid, iuc, minislot, .. } = report;
    let mer = report.mer_db.map(|mer_db| format!(", MER {mer_db:.1} dB")).unwrap_or_default();
    let power = report.power_dbfs.map(|power_dbfs| format!(", {power_dbfs:.1} dBFS")).unwrap_or_default();
    format!("channel {channel_id}, SID {sid}, IUC {iuc}, minislot {minislot}{mer}{power}")
}
