//! Says why a recording gave no frames, and which flag may mend it.

use anyhow::Result;
use headwater_engine::{Port, Status};
use tracing::subscriber::NoSubscriber;

use super::{DecodeArgs, Decoder};

/// A second try stops after this many opportunities.
const TRIAL_OPPORTUNITIES: u64 = 2000;

fn count(port: &Port, statuses: &[Status]) -> u64 {
    let channels = port.channels();
    channels.iter().flat_map(|channel| statuses.iter().map(|&status| channel.counters.reports(status))).sum()
}

pub(super) fn explain_failure(args: &DecodeArgs, decoder: &Decoder) {
    let (port, source, plan) = (&decoder.port, args.source.display(), decoder.plan.name());
    let (all, ok) = (count(port, &Status::ALL), count(port, &[Status::Ok]));
    let failed = count(port, &[Status::NoPreamble, Status::FecFailed, Status::CheckFailed]);
    if decoder.plan.maps() == 0 {
        tracing::warn!("{plan}: the plan holds no usable MAP, so no burst was looked for");
    } else if port.counters().samples == 0 {
        tracing::warn!("{source}: the recording is empty");
    } else if all == 0 || ok > failed / 10 {
    } else if count(port, &[Status::NoSamples]) == all {
        tracing::warn!("{plan}: no MAP falls within the recording; give its first sample's time with --timestamp");
    } else if decoded_when_swapped(args).is_ok_and(|swapped| swapped > 2 * ok) {
        let advice = if args.port.source.swap_iq { "leave out" } else { "add" };
        tracing::warn!("{source}: I and Q are swapped, so the spectrum is inverted; {advice} --swap-iq");
    } else if ok == 0 {
        tracing::warn!(
            "no burst was decoded: {source} does not match {plan}; \
             check --timestamp, --frequency, --sample-rate, --format and --swap-iq"
        );
    }
}

/// How many of the first bursts decode with I and Q the other way round.
fn decoded_when_swapped(args: &DecodeArgs) -> Result<u64> {
    // A pipe cannot be read twice.
    if [&args.source, &args.plan].iter().any(|path| *path == "-" || path.exists() && !path.is_file()) {
        return Ok(0);
    }
    let mut args = args.clone();
    args.port.source.swap_iq ^= true;
    tracing::subscriber::with_default(NoSubscriber::new(), || {
        let (mut decoder, mut heard) = (Decoder::open(&args)?, 0);
        while heard < TRIAL_OPPORTUNITIES && decoder.step()?.is_some() {
            while let Some(batch) = decoder.port.poll_reports() {
                heard += batch.reports.iter().filter(|report| report.status != Status::NoSamples).count() as u64;
            }
        }
        decoder.port.finish()?;
        Ok(count(&decoder.port, &[Status::Ok]))
    })
}
