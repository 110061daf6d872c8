//! The step after decoding: the port's MAC turns decoded bursts into reports, which are added to their channels'
//! counters.

use std::mem::take;

use headwater_phy::BandState;
use headwater_standards::{DecodedBurst, Mac, Report, ReportBatch, Status};

use crate::channel::Channels;
use crate::unreported::DecodedBatch;

pub(crate) fn make_reports(mac: &mut Mac, decoded: DecodedBatch, channels: &mut Channels) -> ReportBatch {
    let DecodedBatch { end_sample, opportunities, outcome_indices, mut output } = decoded;
    let mut batch =
        ReportBatch::new(end_sample, opportunities.len(), take(&mut output.bytes), take(&mut output.symbols));
    // Consecutive opportunities mostly share their band.
    let mut band: Option<&BandState> = None;
    for (pending, indices) in opportunities.iter().zip(outcome_indices) {
        let slot = &pending.slot;
        let Some(channel) = channels.get_mut(&slot.channel_id) else { continue };
        let no_samples = || Report::new(slot, pending.start_sample);
        let report = match pending.jobs {
            None => no_samples(),
            Some(jobs) => {
                let is_its_band = |state: &&BandState| state.band == jobs.band;
                band = band.filter(is_its_band).or_else(|| output.bands.iter().find(is_its_band));
                let results = output.bursts[indices].iter().map(|outcome| DecodedBurst::new(outcome, &output, band));
                let report = mac.report(slot, pending.start_sample, results, &mut batch);

                let has_ingress = band.is_some_and(|state| !state.ingress.is_empty());
                let searched_s = if slot.is_initial_ranging { pending.late_window_s } else { 0.0 };
                channel.waste.add(report.status, has_ingress, pending.burst_s, searched_s);
                // A burst that was not received may have been in the samples that are missing.
                if pending.is_partly_missing && report.status != Status::Ok { no_samples() } else { report }
            }
        };
        channel.counters.add_report(&report, &batch);
        batch.reports.push(report);
    }
    batch
}
