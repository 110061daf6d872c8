//! MAC framing for a whole port: decoded bursts go in, and reports with their frames come out.
//!
//! Its only state from burst to burst is the frames that are being reassembled.

use std::collections::BTreeMap;

use headwater_phy::{Code, Detection};

use crate::bonding::Bonding;
use crate::docsis::ChannelSid;
use crate::opportunity::{DocsisFraming, Framing};
use crate::{DecodedBurst, Report, ReportBatch, Slot, Status, atm, docsis, dvb_rcc, other_bursts};

/// The reassembly state of each channel, by channel ID, and of the flows that span channels.
#[derive(Debug, Default)]
pub struct Mac {
    /// [`Self::report`] only recognizes segments. [`Bonding::reassemble`] then takes each finished batch.
    pub bonding: Bonding,
    docsis_fragments: BTreeMap<u8, docsis::Reassembly>,
    atm_cells: BTreeMap<u8, atm::Reassembly>,
}

impl Mac {
    /// Makes the report of the opportunity that starts at feed sample `sample`, from all of the backend's results for it.
    /// Its frames and its other bursts are listed in `batch`, which holds the bursts' bytes.
    ///
    /// If no result is a burst, the first says what the opportunity held. Each channel's opportunities must come in order.
    #[inline]
    pub fn report<'a>(
        &mut self,
        slot: &Slot,
        sample: i64,
        results: impl IntoIterator<Item = DecodedBurst<'a>>,
        batch: &mut ReportBatch,
    ) -> Report {
        let mut results = results.into_iter();
        let Some(first) = results.next() else { return Report::new(slot, sample) };
        let contents_before = batch.content_counts();
        let report = self.report_burst(slot, sample, &first, batch);
        let list_start = batch.other_bursts.len();
        for burst in results.filter(|result| matches!(result.detection, Detection::Burst(_))) {
            let other = self.report_burst(slot, sample, &burst, batch);
            batch.other_bursts.push(other);
        }
        if batch.other_bursts.len() == list_start {
            return report;
        }
        // Where ranged modems contend, two bursts come from one fit, and stand or fall together. Three requests can look like
        // two, of which the weaker is the XOR of all three, and that passes the HCS.
        let is_ok = |burst: &Report| burst.status == Status::Ok;
        let are_all_ok = is_ok(&report) && batch.other_bursts[list_start..].iter().all(is_ok);
        if !slot.is_initial_ranging && !are_all_ok {
            batch.truncate_contents(contents_before);
            return Report {
                status: Status::Collision,
                frames: 0..0,
                fragments: 0..0,
                requests: 0..0,
                queue_requests: 0..0,
                ..report
            };
        }
        if let Detection::Burst(_) = first.detection {
            batch.other_bursts.push(report);
        }
        other_bursts::join(slot, &mut batch.other_bursts, list_start)
    }

    /// The report on one result, as if the opportunity had no other.
    #[inline]
    fn report_burst(&mut self, slot: &Slot, sample: i64, burst: &DecodedBurst<'_>, batch: &mut ReportBatch) -> Report {
        let mut report = Report::new(slot, sample);
        match &slot.framing {
            Framing::Docsis(framing) => {
                let reassembly = self.docsis_fragments.entry(slot.channel_id).or_default();
                docsis::report_burst(framing, slot, burst, reassembly, &mut self.bonding, batch, &mut report);
                let has_contents = !(report.frames.is_empty()
                    && report.fragments.is_empty()
                    && report.requests.is_empty()
                    && report.segment.is_none());
                if report.status != Status::Ok && !has_contents && framing.has_low_threshold && burst.may_be_noise() {
                    report = Report { status: Status::NoEnergy, ..Report::new(slot, sample) };
                }
            }
            Framing::DvbRcc(framing) => {
                let reassembly = self.atm_cells.entry(slot.channel_id).or_default();
                dvb_rcc::report_burst(framing, slot, burst, reassembly, batch, &mut report);
            }
        }
        if matches!(report.status, Status::Collision | Status::FecFailed | Status::CheckFailed) {
            let codeword_bytes = match slot.framing {
                Framing::Docsis(DocsisFraming { code: Code::ReedSolomon(code), .. }) => code.data_bytes.into(),
                _ => burst.bytes.len(),
            };
            batch.list_failure(&mut report, burst, codeword_bytes);
        }
        report
    }

    /// Drops a SID's unfinished frame, and takes it out of its bonded flow.
    pub fn release_sid(&mut self, place: ChannelSid) {
        if let Some(reassembly) = self.docsis_fragments.get_mut(&place.channel_id) {
            reassembly.forget(place.sid);
        }
        self.bonding.release_sid(place);
    }

    /// Drops a channel's unfinished frames.
    pub fn remove_channel(&mut self, channel_id: u8) {
        self.docsis_fragments.remove(&channel_id);
        self.atm_cells.remove(&channel_id);
    }
}
