//! The result of decoding a detected burst at one candidate length.

use std::ops::Range;

use headwater_engine::{ReportBatch, Status};
use headwater_phy::{BatchOutput, BurstOutcome};
use headwater_standards::docsis::frame::Header;
use headwater_standards::{DecodedBurst, Mac, Opportunity};

use super::detection::PreambleDetection;

/// How well a burst decoded. Scores are compared field by field, and the greater is the better.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct DecodeScore {
    /// Whether all of the burst's checks passed.
    pub is_ok: bool,
    frames: usize,
    /// The codewords that were clean or corrected, less those that were uncorrectable.
    net_good_codewords: i64,
}

pub(super) struct DecodeAttempt {
    pub detection: PreambleDetection,
    /// The grant that the burst was assumed to fill.
    pub grant: Opportunity,
    pub score: DecodeScore,
    /// The backend's output for this burst alone.
    output: BatchOutput,
}

impl DecodeAttempt {
    /// `outcome` is this attempt's, among those of `batch_output`.
    pub fn new(
        detection: PreambleDetection,
        grant: Opportunity,
        outcome: &BurstOutcome,
        batch_output: &BatchOutput,
    ) -> Self {
        let mut output = BatchOutput::default();
        output.push_copy(outcome, batch_output);
        let mut attempt = Self { detection, grant, score: DecodeScore::default(), output };
        // The attempt may be wrong, so its fragments must not reach the band's own MAC stage.
        let batch = attempt.deframe(&mut Mac::default(), 0);
        let report = &batch.reports[0];
        let codewords = report.codewords.unwrap_or_default();
        attempt.score = DecodeScore {
            is_ok: report.status == Status::Ok,
            frames: batch.frames(report).len(),
            net_good_codewords: i64::from(codewords.clean + codewords.corrected) - i64::from(codewords.uncorrectable),
        };
        attempt
    }

    /// Puts the burst through a MAC stage, and returns a batch that holds its one report.
    pub fn deframe(&self, mac: &mut Mac, end_sample: i64) -> ReportBatch {
        let output = &self.output;
        let mut batch = ReportBatch::new(end_sample, 1, output.bytes.clone(), output.symbols.clone());
        // With no MAPs, a band's logical channels cannot be told apart, so all their fragments are joined under one ID.
        let mut slot = self.grant.slot;
        slot.channel_id = 0;
        let burst = DecodedBurst::new(&output.bursts[0], output, None);
        let mut report = mac.report(&slot, self.detection.start().sample, [burst], &mut batch);
        report.channel_id = self.grant.slot.channel_id;
        batch.reports.push(report);
        batch
    }

    /// The length of the first frame, if the decoded bytes start with a valid MAC header.
    pub fn frame_bytes(&self) -> Option<usize> {
        Header::parse(&self.output.bytes).map(|header| header.frame_bytes)
    }

    /// Whether there is enough evidence that a modem sent this burst.
    pub fn is_reportable(&self) -> bool {
        self.score.is_ok || self.score.frames > 0 || self.detection.has_strong_match()
    }

    /// The feed samples that surely belong to this burst: its preamble, and half of its data if it decoded. The length of a
    /// burst that failed is unknown.
    pub fn occupied_span(&self, samples_per_symbol: f64) -> Range<f64> {
        let data_symbols = if self.score.is_ok { self.grant.burst.data_symbols / 2 } else { 0 };
        self.detection.start_sample..self.detection.data_start_sample + f64::from(data_symbols) * samples_per_symbol
    }
}
