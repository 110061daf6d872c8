//! A burst job while a band works on it: its best result so far, and where its output goes.

use headwater_phy::estimate::Measurement;
use headwater_phy::params::BurstParams;
use headwater_phy::params::spread::FrameParams;
use headwater_phy::{BurstJob, CodewordStatus, Complex32};

use crate::lock::CoarseEstimate;
use crate::separate::SeparatedPair;
use crate::train::TrainingResult;

pub struct BurstTask<'a> {
    pub job: &'a BurstJob,
    pub params: &'a BurstParams,
    /// The frames of a spread burst. Empty for any other.
    pub frames: &'a [FrameParams],
    pub progress: &'a mut BurstProgress,
    pub output: BurstOutput<'a>,
}

/// A job's part of the batch's output. Each pass that is accepted overwrites it.
pub struct BurstOutput<'a> {
    /// The information bytes.
    pub data: &'a mut [u8],
    /// One for each codeword.
    pub statuses: &'a mut [CodewordStatus],
    /// Empty unless the job keeps its symbols.
    pub symbols: &'a mut [Complex32],
}

/// Identifies the filters through which a pass reads a burst.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct FilterChoice {
    /// The equalizer has the sender's stored taps, and is not flat.
    pub has_own_taps: bool,
    /// The number of the whitening filter's design, if there is such a filter.
    pub whitener_design: Option<u64>,
}

/// What a job's passes have found so far.
#[derive(Clone, Debug, Default)]
pub struct BurstProgress {
    /// The measurements of the pass that was last accepted.
    pub measurement: Measurement,
    /// The search's result, which every pass starts from.
    pub guess: CoarseEstimate,
    /// The filters with which acquisition last missed the preamble. It would miss it with them again.
    pub missed_with: Option<FilterChoice>,
    /// The taps of the accepted pass, if that pass trained.
    pub trained: Option<Box<TrainingResult>>,
    /// The two bursts, if it was a collision that has been separated.
    pub separation: Option<Box<SeparatedPair>>,
    /// Every codeword is clean or safely corrected. With no code, the slicer's error was small.
    pub decoded: bool,
    /// Corrections used half of the parity or more, so the sender's stored taps may be stale.
    pub fec_near_limit: bool,
    /// For a spread burst: its rows have no preamble, and far less power than their frame's strongest row.
    pub empty_rows: bool,
    /// For a spread burst: its last retry found it, or cut its error.
    pub improving: bool,
    /// The budget allows soft decoding in the present round.
    pub may_decode_softly: bool,
    /// The codewords that were soft-decoded in the present round, which the budget is yet to be charged for.
    pub soft_codewords: u32,
    /// The present round's pass became the burst's result.
    pub was_accepted: bool,
}

impl BurstTask<'_> {
    #[inline]
    pub fn is_found(&self) -> bool {
        self.progress.measurement.found != 0
    }

    /// Whether a retry could be worthwhile: the burst failed, or its known sender could do with better taps.
    #[inline]
    pub fn is_marginal(&self) -> bool {
        let has_failed = !self.progress.decoded && !self.progress.guess.has_no_peak;
        has_failed || (self.progress.fec_near_limit && self.job.spec.sender_id.is_some())
    }

    /// Whether the burst was found, has a code, and did not decode.
    #[inline]
    pub fn has_failed_fec(&self) -> bool {
        !self.output.statuses.is_empty() && !self.progress.decoded && self.is_found()
    }

    /// Whether any codeword was left as it arrived.
    #[inline]
    pub fn has_uncorrectable_codeword(&self) -> bool {
        self.output.statuses.contains(&CodewordStatus::Failed)
    }
}
