//! A backend's outcome to a report: status, measurements and contents.

use headwater_phy::{BandId, BatchOutput, BurstOutcome, CodewordStatus, Estimates};

use super::deframe::{Deframer, Evidence, Trust};
use super::reassembly::Reassembly;
use crate::detection::{falls_short, finite, take_estimates};
use crate::{Ranging, Report, ReportBatch, Slot, Status};

/// With no FEC, bytes that no CRC-32 covers need this match with the preamble,
const SOUND_PREAMBLE_MATCH: f32 = 0.5;
/// and a MER this far above that of noise.
const SOUND_MER_MARGIN_DB: f32 = 2.0;

/// Reads one channel's bursts, in order.
#[derive(Debug, Default)]
pub struct Receiver {
    reassembly: Reassembly,
}

impl Receiver {
    /// Fills in `report`. `batch` has taken over the bytes and symbols of `output`.
    pub fn read(
        &mut self,
        slot: &Slot,
        band: BandId,
        outcome: &BurstOutcome,
        output: &BatchOutput,
        batch: &mut ReportBatch,
        report: &mut Report,
    ) {
        let Some(estimates) = take_estimates(slot, outcome, output, report) else { return };
        let fates = &output.codewords[outcome.codewords.clone()];
        let before = (batch.frames.len(), batch.fragments.len(), batch.requests.len());
        let evidence = evidence(slot, &estimates, fates, outcome.bytes.start);
        let whole = Deframer { batch, evidence, reassembly: Some(&mut self.reassembly) }.burst(outcome.bytes.clone());
        report.frames = before.0..batch.frames.len();
        report.fragments = before.1..batch.fragments.len();
        report.requests = before.2..batch.requests.len();

        report.status = if whole {
            Status::Ok
        } else if slot.contention && falls_short(&estimates, output, band) {
            Status::Collision
        } else if fates.iter().any(|fate| matches!(fate, CodewordStatus::Failed | CodewordStatus::Guessed)) {
            Status::FecFailed
        } else {
            Status::CheckFailed
        };
        if whole && let Some(index) = outcome.taps {
            let unequalized = estimates.unequalized_mer_db.and_then(finite);
            let ranging =
                Ranging::new(&output.taps[index], slot.equalizer_taps.into(), slot.symbol_rate_hz, unequalized);
            report.ranging = ranging.map(Box::new);
        }
    }
}

fn evidence<'a>(slot: &Slot, estimates: &Estimates, fates: &'a [CodewordStatus], origin: usize) -> Evidence<'a> {
    if slot.code.parity_bytes > 0 {
        return Evidence::Codewords { fates, origin, width: slot.code.data_bytes.into() };
    }
    let sound =
        estimates.preamble_match >= SOUND_PREAMBLE_MATCH && estimates.mer_db >= slot.noise_mer_db + SOUND_MER_MARGIN_DB;
    Evidence::Whole(if sound { Trust::Sound } else { Trust::Doubtful })
}
