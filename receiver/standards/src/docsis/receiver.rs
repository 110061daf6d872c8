//! A backend's outcome to a report: status, measurements and contents.

use headwater_phy::{BandId, BatchOutput, BurstOutcome, Codeword, Detection, Estimates};

use super::deframe::{Deframer, Evidence, Trust};
use super::reassembly::Reassembly;
use crate::{CodewordCounts, Ranging, Report, ReportBatch, Slot, Status};

/// With no FEC, bytes that no CRC-32 covers need this match with the preamble,
const SOUND_PREAMBLE_MATCH: f32 = 0.5;
/// and a MER this far above that of noise.
const SOUND_MER_MARGIN_DB: f32 = 2.0;
/// A failed contention burst is a collision if its MER is this far under its signal-to-noise ratio.
const COLLISION_SHORTFALL_DB: f32 = 6.0;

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
        let estimates = match outcome.detection {
            Detection::Silence => {
                report.status = Status::NoEnergy;
                return;
            }
            Detection::Energy { power_dbfs } => {
                report.power_dbfs = finite(power_dbfs);
                report.status = Status::NoPreamble;
                return;
            }
            Detection::Burst(estimates) => estimates,
        };
        let fates = &output.codewords[outcome.codewords.clone()];
        measure(report, slot, &estimates, fates);
        report.symbols = outcome.symbols.clone();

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
        } else if fates.iter().any(|fate| matches!(fate, Codeword::Failed | Codeword::Guessed)) {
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

fn finite(value: f32) -> Option<f32> {
    value.is_finite().then_some(value)
}

fn measure(report: &mut Report, slot: &Slot, estimates: &Estimates, fates: &[Codeword]) {
    let to_ns = |symbols: f32| f64::from(symbols) * 1e9 / f64::from(slot.symbol_rate_hz);
    report.timing_error_ns = finite(estimates.timing_error_symbols).map(to_ns);
    report.frequency_error_hz = finite(estimates.frequency_error_hz);
    report.power_dbfs = finite(estimates.power_dbfs);
    report.mer_db = finite(estimates.mer_db);
    report.spectrum_inverted = estimates.spectrum_inverted;
    let count = |wanted: Codeword| fates.iter().filter(|&&fate| fate == wanted).count() as u32;
    let (clean, uncorrectable) = (count(Codeword::Clean), count(Codeword::Failed));
    let counts = CodewordCounts { clean, corrected: fates.len() as u32 - clean - uncorrectable, uncorrectable };
    report.codewords = (!fates.is_empty()).then_some(counts);
}

fn evidence<'a>(slot: &Slot, estimates: &Estimates, fates: &'a [Codeword], origin: usize) -> Evidence<'a> {
    if slot.code.parity_bytes > 0 {
        return Evidence::Codewords { fates, origin, width: slot.code.data_bytes.into() };
    }
    let sound =
        estimates.preamble_match >= SOUND_PREAMBLE_MATCH && estimates.mer_db >= slot.noise_mer_db + SOUND_MER_MARGIN_DB;
    Evidence::Whole(if sound { Trust::Sound } else { Trust::Doubtful })
}

/// Whether something other than the band's noise spoiled the burst.
fn falls_short(estimates: &Estimates, output: &BatchOutput, band: BandId) -> bool {
    let floor = output.bands.iter().find(|state| state.band == band).and_then(|state| state.noise_floor_dbfs);
    floor.is_some_and(|floor_dbfs| estimates.mer_db < estimates.power_dbfs - floor_dbfs - COLLISION_SHORTFALL_DB)
}
