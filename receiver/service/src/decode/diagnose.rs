//! Says why a recording gave no frames, and which flag may mend it.

use anyhow::Result;
use headwater_engine::docsis::Iuc;
use headwater_engine::radsl::LineState;
use headwater_engine::{ReportBatch, Status};
use headwater_iq::Source;
use tracing::subscriber::NoSubscriber;

use super::{DecodeArgs, Decoder, is_pipe};

/// A second try stops after this many opportunities.
const TRIAL_OPPORTUNITIES: u64 = 2000;
/// With no MAPs there are none to count, so it stops after this long.
const TRIAL_WITHOUT_MAPS_S: f64 = 0.5;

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

pub(super) fn explain_failure(args: &DecodeArgs, decoder: Decoder) {
    let (source, plan) = (decoder.recording.info().name.clone(), decoder.plan.name().to_owned());
    let Tally { unheard, heard, decoded, failed } = decoder.tally;
    let hunted = decoder.hunter.is_some();
    if decoded > failed / 10 {
        return;
    }
    if decoder.port.counters().samples == 0 {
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
        tracing::warn!(
            "{plan}: no MAP falls within the recording; \
             give its first sample's time with --timestamp, or try --timestamp auto"
        );
    } else if (heard > 0 || hunted) && decoded_when_swapped(args, decoder).is_ok_and(|swapped| swapped > 2 * decoded) {
        let advice = if args.port.source.swap_iq { "leave out" } else { "add" };
        tracing::warn!("{source}: I and Q are swapped, so the spectrum is inverted; {advice} --swap-iq");
    } else if hunted {
        tracing::warn!(
            "{source}: few or no bursts have the profiles of {plan}, and spread S-CDMA bursts need MAPs; \
             check the profiles, --frequency, --sample-rate and --format"
        );
    } else if heard > 0 {
        tracing::warn!(
            "{source}: few or no bursts lie where {plan} puts them; \
             try --timestamp auto, and check --frequency, --sample-rate, --format and --swap-iq"
        );
    }
}

/// How many of the first bursts decode with I and Q the other way round.
fn decoded_when_swapped(args: &DecodeArgs, spent: Decoder) -> Result<u64> {
    // Two ports at once may not fit in memory.
    drop(spent);
    if args.inputs().any(|path| is_pipe(path)) {
        return Ok(0);
    }
    let mut args = DecodeArgs { report: None, ..args.clone() };
    args.port.source.swap_iq ^= true;
    tracing::subscriber::with_default(NoSubscriber::new(), || {
        let mut decoder = Decoder::open(&args)?;
        let trial_samples = (TRIAL_WITHOUT_MAPS_S * decoder.port.config().sample_rate_hz) as i64;
        let limit = if decoder.hunter.is_some() { trial_samples } else { i64::MAX };
        while decoder.tally.heard < TRIAL_OPPORTUNITIES && decoder.step()?.is_some_and(|position| position < limit) {
            while decoder.poll().is_some() {}
        }
        decoder.finish()?;
        while decoder.poll().is_some() {}
        Ok(decoder.tally.decoded)
    })
}
