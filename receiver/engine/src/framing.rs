//! The step after decoding: the port's MAC turns decoded bursts into reports, which are added to their channels'
//! counters.

use std::mem::take;

use headwater_phy::{BandState, CodewordStatus, Complex32, Detection};
use headwater_standards::{DecodedBurst, Mac, Report, ReportBatch, Status};

use crate::channel::Channels;
use crate::impulses::ObservedBurst;
use crate::unreported::DecodedBatch;

/// Gives the channels' impulse meters the bursts that they chose. `errors` is scratch.
pub(crate) fn observe_impulses(decoded: &DecodedBatch, channels: &mut Channels, errors: &mut Vec<Complex32>) {
    if decoded.output.symbols.is_empty() {
        return;
    }
    for (pending, indices) in decoded.opportunities.iter().zip(&decoded.outcome_indices) {
        if let Some(format) = &pending.observed_format
            && let [outcome] = &decoded.output.bursts[indices.clone()]
            && let Detection::Burst(estimates) = outcome.detection
            && let Some(channel) = channels.get_mut(&pending.slot.channel_id)
        {
            // Two bursts that collide beat with each other, which would pass for impulses.
            let has_failed = |status| matches!(status, &CodewordStatus::Guessed | &CodewordStatus::Failed);
            let codewords = &decoded.output.codewords[outcome.codewords.clone()];
            if pending.slot.contention && (codewords.is_empty() || codewords.iter().any(has_failed)) {
                continue;
            }
            let burst = ObservedBurst {
                symbols: &decoded.output.symbols[outcome.symbols.clone()],
                constellation: &format.constellation,
                symbol_rate_hz: pending.slot.symbol_rate_hz,
                power_dbfs: estimates.power_dbfs,
            };
            channel.impulses.observe(&burst, errors);
        }
    }
}

pub(crate) fn make_reports(mac: &mut Mac, decoded: DecodedBatch, channels: &mut Channels) -> ReportBatch {
    let DecodedBatch { end_sample, opportunities, outcome_indices, mut output } = decoded;
    let keeps_symbols = !output.symbols.is_empty() && opportunities.iter().any(|pending| pending.keeps_symbols);
    let symbols = if keeps_symbols { take(&mut output.symbols) } else { Vec::new() };
    let mut batch = ReportBatch::new(end_sample, opportunities.len(), take(&mut output.bytes), symbols);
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
                let results = output.bursts[indices].iter().map(|outcome| {
                    let burst = DecodedBurst::new(outcome, &output, band);
                    if pending.keeps_symbols { burst } else { DecodedBurst { symbols: 0..0, ..burst } }
                });
                let report = mac.report(slot, pending.start_sample, results, &mut batch);

                let has_ingress = band.is_some_and(|state| !state.ingress.is_empty());
                let searched_s = if slot.is_initial_ranging { pending.late_window_s } else { 0.0 };
                channel.waste.add(report.status, has_ingress, pending.burst_s, searched_s);
                if report.codewords.is_some_and(|counts| counts.corrected + counts.uncorrectable > 0) {
                    channel.impulses.note_errors();
                }
                // A burst that was not received may have been in the samples that are missing.
                if pending.is_partly_missing && report.status != Status::Ok { no_samples() } else { report }
            }
        };
        channel.counters.add_report(&report, &batch);
        batch.reports.push(report);
    }
    batch
}
