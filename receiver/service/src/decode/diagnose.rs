//! Says why a recording gave few or no frames, and which flag may fix that.

use anyhow::Result;
use headwater_engine::radsl::LineState;
use tracing::subscriber::NoSubscriber;

use super::args::DecodeArgs;
use super::decoder::Decoder;
use super::tally::{FinalMisses, OpportunityTally};
use crate::port::MissedBurstsSummary;

/// A run is diagnosed only if at least this many bursts failed for each one that decoded.
const TOLERATED_FAILURES_PER_SUCCESS: u64 = 10;
/// Bursts are where the plan puts them if more than this many were found for each one that was missed.
const FOUND_PER_MISSED: u64 = 3;
/// A run has lost its timing if, after its last good burst, so many grants were missed and so many opportunities had
/// energy that did not decode. Grants that only go unused have none.
const MIN_FINAL_MISSED_GRANTS: u64 = 3;
const MIN_FINAL_FAILURES: u64 = 2;
/// Before that it must have had so many good bursts for each failed one, and so many more.
const MIN_SUCCESSES_PER_EARLIER_FAILURE: u64 = 4;
/// I and Q are taken to be swapped if the trial that swaps them decodes over this many times as many bursts.
const MIN_SWAP_IMPROVEMENT: u64 = 2;
/// That trial stops after this many opportunities.
const TRIAL_OPPORTUNITIES: u64 = 2000;
/// With no MAPs there are no opportunities to count, so the trial stops after this much signal.
const TRIAL_WITHOUT_MAPS_S: f64 = 0.5;

/// Logs the likely cause if a finished run was missing its granted bursts, or decoded next to nothing.
pub(super) fn explain_failure(args: &DecodeArgs, decoder: Decoder) {
    let OpportunityTally { without_samples, with_samples, decoded, failed, found, missed, final_misses } =
        decoder.tally;
    let source_name = decoder.input.info.name.clone();
    let is_auto = decoder.auto_timestamp.is_some();
    // A channel that fails all along often ends in a run of failures.
    let began_well = decoded >= MIN_SUCCESSES_PER_EARLIER_FAILURE * (final_misses.earlier_failures + 1);
    let has_lost_timing = began_well && warn_of_lost_timing(&decoder, final_misses);
    let missed_bursts = MissedBurstsSummary::of(&decoder.port);
    if let Some(summary) = &missed_bursts
        && let Some(counts) = summary.typical.timestamp_correction()
    {
        // Where the timestamp was found, or was right at first, no other one suits the whole recording.
        let advice = if is_auto || has_lost_timing || decoded > missed {
            "the recording may have lost samples".to_owned()
        } else {
            let timestamp = decoder.port.config().anchor.timestamp.wrapping_add_signed(counts);
            format!("try --timestamp {timestamp}")
        };
        let other_advice = if is_auto { "" } else { ", or try --timestamp auto" };
        tracing::warn!("{source_name}: at its end {summary}; {advice}{other_advice}");
        return;
    }
    let are_bursts_in_place = found > FOUND_PER_MISSED * missed;
    let has_few_failures = decoded > failed / TOLERATED_FAILURES_PER_SUCCESS || (are_bursts_in_place && failed == 0);
    if has_few_failures && missed_bursts.is_none() {
        return;
    }
    let plan_name = decoder.plan.name().to_owned();
    let channels = decoder.port.channels();
    let has_only_lines = channels.iter().all(|channel| channel.line.is_some());
    let plan_misses_recording = with_samples == 0 && without_samples > 0;
    let is_complex = decoder.input.info.format.complex;
    let searched_without_maps = decoder.blind_receiver.is_some();

    if decoder.decoded_samples == 0 {
        tracing::warn!("{source_name}: the recording is empty");
    } else if has_only_lines {
        if channels.iter().flat_map(|channel| &channel.line).all(|line| line.state != LineState::Data) {
            tracing::warn!(
                "{source_name}: no line is in data mode; \
                 it must hold each start-up, and {plan_name} each rate, constellation and precoder"
            );
        }
    } else if plan_misses_recording && decoder.plan.accepted_maps() == 0 {
        tracing::warn!("{plan_name}: no slot falls within the recording; check first_slot_s");
    } else if plan_misses_recording {
        tracing::warn!(
            "{plan_name}: no MAP falls within the recording; \
             give its first sample's time with --timestamp, or try --timestamp auto"
        );
    } else if (with_samples > 0 || searched_without_maps)
        && count_decoded_with_iq_swapped(args, decoder).is_ok_and(|swapped| swapped > MIN_SWAP_IMPROVEMENT * decoded)
    {
        let advice = if args.port.source.swap_iq { "leave out" } else { "add" };
        let cause = if is_complex { "I and Q are swapped, so " } else { "" };
        tracing::warn!("{source_name}: {cause}the spectrum is inverted; {advice} --swap-iq");
    } else if searched_without_maps {
        tracing::warn!(
            "{source_name}: few or no bursts have the profiles of {plan_name}, and spread S-CDMA bursts need MAPs; \
             check the profiles, above all their `preamble`, which differs from plant to plant and which `headwater plan` reads \
             from a downstream capture; then check --frequency, --sample-rate and --format"
        );
    } else if let Some(summary) = missed_bursts {
        tracing::warn!(
            "{source_name}: at its end {summary}; \
             try --timestamp auto, and check --frequency, --sample-rate, --format and --swap-iq, and any typed `preamble`"
        );
    } else if are_bursts_in_place {
        tracing::warn!(
            "{source_name}: bursts are found where {plan_name} puts them, but few or none decode; \
             check their MER and their profiles, and look for ingress with `headwater survey`"
        );
    } else if with_samples > 0 {
        tracing::warn!(
            "{source_name}: few or no bursts lie where {plan_name} puts them; \
             try --timestamp auto, and check --frequency, --sample-rate, --format and --swap-iq, and any typed `preamble`"
        );
    }
}

/// Says from when the bursts were missed, if they were found at first. Returns whether they were.
fn warn_of_lost_timing(decoder: &Decoder, misses: FinalMisses) -> bool {
    let FinalMisses { last_found_sample: Some(sample), grants, new_failures, .. } = misses else { return false };
    let is_lost = grants >= MIN_FINAL_MISSED_GRANTS && new_failures >= MIN_FINAL_FAILURES;
    if is_lost {
        let time_ms = sample as f64 / decoder.input.info.sample_rate_hz * 1e3;
        let remedy = if decoder.auto_timestamp.is_some() { "" } else { ", after which --timestamp auto locks again" };
        tracing::warn!(
            "{}: all {grants} granted bursts after sample {sample} ({time_ms:.3} ms) were missed; the recorder may have dropped \
             samples there{remedy}",
            decoder.input.info.name
        );
    }
    is_lost
}

/// Decodes the start of the recording again with I and Q the other way round, and counts the bursts that decode.
fn count_decoded_with_iq_swapped(args: &DecodeArgs, finished: Decoder) -> Result<u64> {
    // Two ports at once may not fit in memory.
    drop(finished);
    if args.is_source_stream() || args.is_plan_stream() {
        return Ok(0);
    }
    let mut args = DecodeArgs { report: None, ..args.clone() };
    args.port.source.swap_iq = !args.port.source.swap_iq;
    // Logging is off, as the trial would repeat the first run's warnings.
    tracing::subscriber::with_default(NoSubscriber::new(), || {
        let mut decoder = Decoder::open(&args)?;
        let trial_samples = (TRIAL_WITHOUT_MAPS_S * decoder.port.config().sample_rate_hz) as i64;
        let last_sample = if decoder.blind_receiver.is_some() { trial_samples } else { i64::MAX };
        while decoder.tally.with_samples < TRIAL_OPPORTUNITIES && decoder.step()? && decoder.end_sample < last_sample {
            while decoder.poll_reports().is_some() {}
        }
        decoder.finish()?;
        while decoder.poll_reports().is_some() {}
        Ok(decoder.tally.decoded)
    })
}
