//! Says why a recording gave no frames, and which flag may mend it.

use anyhow::Result;
use headwater_engine::docsis::Iuc;
use headwater_engine::radsl::LineState;
use headwater_engine::{ReportBatch, Status};
use headwater_iq::Source;
use tracing::subscriber::NoSubscriber;

use super::{DecodeArgs, Decoder};

/// A second try stops after this many opportunities.
const TRIAL_OPPORTUNITIES: u64 = 2000;

/// The opportunities so far, by what they say of the recording.
#[derive(Default)]
pub(super) struct Tally {
    unheard: u64,
    heard: u64,
    /// Initial ranging is left out: its wide window finds a burst even when the timestamp is wrong.
    decoded: u64,
    failed: u64,
}

impl Tally {
    pub fn add(&mut self, batch: &ReportBatch) {
        for report in &batch.reports {
            match report.status {
                Status::NoSamples => self.unheard += 1,
                Status::Ok => self.decoded += u64::from(report.iuc != Iuc::INITIAL_MAINTENANCE.get()),
                Status::NoEnergy | Status::Collision => {}
                Status::NoPreamble | Status::FecFailed | Status::CheckFailed => self.failed += 1,
            }
            self.heard += u64::from(report.status != Status::NoSamples);
        }
    }
}

pub(super) fn explain_failure(args: &DecodeArgs, decoder: &Decoder) {
    let (source, plan) = (&decoder.recording.info().name, decoder.plan.name());
    let Tally { unheard, heard, decoded, failed } = decoder.tally;
    if decoded > failed / 10 {
        return;
    }
    if decoder.plan.maps() == 0 && !decoder.plan.has_planned() {
        tracing::warn!("{plan}: the plan holds no usable MAP, so no burst was looked for");
    } else if decoder.port.counters().samples == 0 {
        tracing::warn!("{source}: the recording is empty");
    } else if decoder.port.channels().iter().all(|channel| channel.line.is_some()) {
        if decoder.port.channels().iter().flat_map(|channel| &channel.line).all(|line| line.state != LineState::Data) {
            tracing::warn!(
                "{source}: no line is in data mode; \
                 it must hold each start-up, and {plan} each rate, constellation and precoder"
            );
        }
    } else if heard == 0 && unheard > 0 && decoder.plan.maps() == 0 {
        tracing::warn!("{plan}: no slot falls within the recording; check first_slot_s");
    } else if heard == 0 && unheard > 0 {
        tracing::warn!("{plan}: no MAP falls within the recording; give its first sample's time with --timestamp");
    } else if heard > 0 && decoded_when_swapped(args).is_ok_and(|swapped| swapped > 2 * decoded) {
        let advice = if args.port.source.swap_iq { "leave out" } else { "add" };
        tracing::warn!("{source}: I and Q are swapped, so the spectrum is inverted; {advice} --swap-iq");
    } else if heard > 0 {
        tracing::warn!(
            "{source}: few or no bursts lie where {plan} puts them; \
             check --timestamp, --frequency, --sample-rate, --format and --swap-iq"
        );
    }
}

/// How many of the first bursts decode with I and Q the other way round.
fn decoded_when_swapped(args: &DecodeArgs) -> Result<u64> {
    // A pipe cannot be read twice.
    if args.inputs().any(|path| path == "-" || path.exists() && !path.is_file()) {
        return Ok(0);
    }
    let mut args = args.clone();
    args.port.source.swap_iq ^= true;
    tracing::subscriber::with_default(NoSubscriber::new(), || {
        let mut decoder = Decoder::open(&args)?;
        while decoder.tally.heard < TRIAL_OPPORTUNITIES && decoder.step()?.is_some() {
            while decoder.poll().is_some() {}
        }
        decoder.port.finish()?;
        while decoder.poll().is_some() {}
        Ok(decoder.tally.decoded)
    })
}
