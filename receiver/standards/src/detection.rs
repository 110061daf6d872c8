//! What a report says of a burst, whatever its standard.

use headwater_phy::{BandId, BatchOutput, BurstOutcome, CodewordStatus, Detection, Estimates};

use crate::{CodewordCounts, Report, Slot, Status};

/// A failed contention burst is a collision if its MER is this far under its signal-to-noise ratio.
const COLLISION_SHORTFALL_DB: f32 = 6.0;

pub(crate) fn finite(value: f32) -> Option<f32> {
    value.is_finite().then_some(value)
}

/// Fills in the report's measurements and returns them. With no burst, it sets the status instead.
pub(crate) fn take_estimates(
    slot: &Slot,
    outcome: &BurstOutcome,
    output: &BatchOutput,
    report: &mut Report,
) -> Option<Estimates> {
    match outcome.detection {
        Detection::Silence => report.status = Status::NoEnergy,
        Detection::Energy { power_dbfs } => {
            (report.status, report.power_dbfs) = (Status::NoPreamble, finite(power_dbfs))
        }
        Detection::Burst(estimates) => {
            measure(report, slot, &estimates, &output.codewords[outcome.codewords.clone()]);
            report.symbols = outcome.symbols.clone();
            return Some(estimates);
        }
    }
    None
}

fn measure(report: &mut Report, slot: &Slot, estimates: &Estimates, fates: &[CodewordStatus]) {
    let to_ns = |symbols: f32| f64::from(symbols) * 1e9 / f64::from(slot.symbol_rate_hz);
    report.timing_error_ns = finite(estimates.timing_error_symbols).map(to_ns);
    report.frequency_error_hz = finite(estimates.frequency_error_hz);
    report.power_dbfs = finite(estimates.power_dbfs);
    report.mer_db = finite(estimates.mer_db);
    report.spectrum_inverted = estimates.spectrum_inverted;
    let count = |wanted: CodewordStatus| fates.iter().filter(|&&fate| fate == wanted).count() as u32;
    let (clean, uncorrectable) = (count(CodewordStatus::Clean), count(CodewordStatus::Failed));
    let counts = CodewordCounts { clean, corrected: fates.len() as u32 - clean - uncorrectable, uncorrectable };
    report.codewords = (!fates.is_empty()).then_some(counts);
}

/// Whether something other than the band's noise spoiled the burst.
pub(crate) fn falls_short(estimates: &Estimates, output: &BatchOutput, band: BandId) -> bool {
    let floor = output.bands.iter().find(|state| state.band == band).and_then(|state| state.noise_floor_dbfs);
    floor.is_some_and(|floor_dbfs| estimates.mer_db < estimates.power_dbfs - floor_dbfs - COLLISION_SHORTFALL_DB)
}
