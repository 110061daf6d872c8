//! A decoded burst: what the physical layer hands to [MAC framing](crate::Mac), whatever the standard.

use std::ops::Range;

use headwater_phy::{BandState, BatchOutput, BurstOutcome, CodewordStatus, Detection, Estimates, Taps};

use crate::{CodewordCounts, Report, Slot, Status};

/// A failed contention burst is a collision if its MER is this far under its signal-to-noise ratio.
const COLLISION_SHORTFALL_DB: f32 = 6.0;
/// Noise that passes for a preamble is at most this far above the noise floor.
const MAX_NOISE_RISE_DB: f32 = 3.0;

/// A backend's result for one opportunity. The ranges index the bytes and symbols that a
/// [`ReportBatch`](crate::ReportBatch) has taken over from that backend's output.
#[derive(Clone, Debug)]
pub struct DecodedBurst<'a> {
    pub detection: Detection,
    /// The information bytes.
    pub bytes: Range<usize>,
    pub codewords: &'a [CodewordStatus],
    /// The equalizer's taps, if it is a ranging burst.
    pub taps: Option<&'a Taps>,
    /// The equalized data symbols.
    pub symbols: Range<usize>,
    /// The noise floor of the burst's band.
    pub noise_floor_dbfs: Option<f32>,
}

pub(crate) fn finite(value: f32) -> Option<f32> {
    value.is_finite().then_some(value)
}

impl<'a> DecodedBurst<'a> {
    #[inline]
    pub fn new(outcome: &BurstOutcome, output: &'a BatchOutput, band: Option<&BandState>) -> Self {
        Self {
            detection: outcome.detection,
            bytes: outcome.bytes.clone(),
            codewords: &output.codewords[outcome.codewords.clone()],
            taps: outcome.taps.map(|index| &output.taps[index]),
            symbols: outcome.symbols.clone(),
            noise_floor_dbfs: band.and_then(|band| band.noise_floor_dbfs),
        }
    }

    /// Fills in the report's measurements and returns them. With no burst, it sets the status instead.
    pub(crate) fn report_measurements(&self, slot: &Slot, report: &mut Report) -> Option<Estimates> {
        let estimates = match self.detection {
            Detection::Silence => {
                report.status = Status::NoEnergy;
                return None;
            }
            Detection::Energy { power_dbfs } => {
                report.status = Status::NoPreamble;
                report.power_dbfs = finite(power_dbfs);
                return None;
            }
            Detection::Burst(estimates) => estimates,
        };
        let to_ns = |symbols: f32| f64::from(symbols) * 1e9 / f64::from(slot.symbol_rate_hz);
        report.timing_error_ns = finite(estimates.timing_error_symbols).map(to_ns);
        report.frequency_error_hz = finite(estimates.frequency_error_hz);
        report.power_dbfs = finite(estimates.power_dbfs);
        report.mer_db = finite(estimates.mer_db);
        report.spectrum_inverted = estimates.spectrum_inverted;
        report.codewords = self.codeword_counts();
        report.symbols = self.symbols.clone();
        Some(estimates)
    }

    /// Returns `None` if the burst has no FEC.
    fn codeword_counts(&self) -> Option<CodewordCounts> {
        if self.codewords.is_empty() {
            return None;
        }
        let count = |wanted: CodewordStatus| self.codewords.iter().filter(|&&status| status == wanted).count() as u32;
        let clean = count(CodewordStatus::Clean);
        let uncorrectable = count(CodewordStatus::Failed);
        Some(CodewordCounts { clean, corrected: self.codewords.len() as u32 - clean - uncorrectable, uncorrectable })
    }

    /// Whether it is so weak that, having failed, it is taken for noise which passed for a preamble.
    pub(crate) fn may_be_noise(&self) -> bool {
        let Detection::Burst(estimates) = self.detection else { return false };
        self.noise_floor_dbfs.is_some_and(|floor_dbfs| estimates.power_dbfs < floor_dbfs + MAX_NOISE_RISE_DB)
    }

    /// Whether its MER is so far under its signal-to-noise ratio that something other than noise corrupted it.
    ///
    /// The noise floor is unknown only until an opportunity is empty or a burst is clean. Until then every opportunity has
    /// held a damaged burst, and collisions are the likeliest cause.
    pub(crate) fn suggests_collision(&self, estimates: &Estimates) -> bool {
        self.noise_floor_dbfs
            .is_none_or(|floor_dbfs| estimates.mer_db < estimates.power_dbfs - floor_dbfs - COLLISION_SHORTFALL_DB)
    }
}
