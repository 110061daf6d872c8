//! MAC framing for a whole port: decoded bursts go in, and reports with their frames come out.
//!
//! Its only state from burst to burst is the frames that are being reassembled.

use std::collections::BTreeMap;

use crate::opportunity::Framing;
use crate::{DecodedBurst, Report, ReportBatch, Slot, atm, docsis, dvb_rcc};

/// The reassembly state of each channel, by channel ID.
#[derive(Debug, Default)]
pub struct Mac {
    docsis_fragments: BTreeMap<u8, docsis::Reassembly>,
    atm_cells: BTreeMap<u8, atm::Reassembly>,
}

impl Mac {
    /// Makes the report of the opportunity that starts at feed sample `sample`. Its frames are listed in `batch`, which
    /// holds the burst's bytes. Each channel's bursts must come in order.
    #[inline]
    pub fn report(&mut self, slot: &Slot, sample: i64, burst: &DecodedBurst<'_>, batch: &mut ReportBatch) -> Report {
        let mut report = Report::new(slot, sample);
        match &slot.framing {
            Framing::Docsis(framing) => {
                let reassembly = self.docsis_fragments.entry(slot.channel_id).or_default();
                docsis::report_burst(framing, slot, burst, reassembly, batch, &mut report);
            }
            Framing::DvbRcc(framing) => {
                let reassembly = self.atm_cells.entry(slot.channel_id).or_default();
                dvb_rcc::report_burst(framing, slot, burst, reassembly, batch, &mut report);
            }
        }
        report
    }

    /// Drops a channel's unfinished frames.
    pub fn remove_channel(&mut self, channel_id: u8) {
        self.docsis_fragments.remove(&channel_id);
        self.atm_cells.remove(&channel_id);
    }
}
