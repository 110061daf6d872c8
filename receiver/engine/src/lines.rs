//! A port's RADSL lines: the samples that they still need, and their stream jobs.
//!
//! A line's next job depends on the result of its last, so each batch of stream jobs is collected before the next is made.

use std::sync::Arc;

use headwater_phy::stream::{LineSamples, Passbands, StreamJobs};
use headwater_phy::{Backend, BackendError, Batch, FeedSpec};
use headwater_standards::{ReportBatch, radsl};

use crate::channel::{ChannelKind, Channels};
use crate::gaps::Gaps;

/// A gap up to this long is filled with silence, and a line may stay locked. After a longer one it must start up again.
const MAX_BRIDGED_GAP_S: f64 = 0.01;
/// No ATM cell is reported later than this after its samples, so older gaps are forgotten.
const MAX_CELL_DELAY_S: f64 = 2.0;
/// Gaps this close are merged. No cell is short enough to fit between them.
const GAP_SLACK_SAMPLES: i64 = 64;

#[derive(Debug)]
pub(crate) struct Lines {
    feed: FeedSpec,
    /// How many lines the feed interleaves.
    pub line_count: usize,
    pub passbands: Passbands,
    /// The feed sample at the start of `bytes`.
    first_sample: i64,
    /// The samples that some line still needs. The backend holds a reference only while it runs a batch, so
    /// `Arc::make_mut` never copies them.
    bytes: Arc<Vec<u8>>,
    /// For each line, where silence stands in for its samples.
    silenced: Vec<Gaps>,
}

impl Lines {
    pub fn new(feed: FeedSpec, line_count: usize) -> Self {
        let silenced = (0..line_count).map(|_| Gaps::default()).collect();
        Self { feed, line_count, silenced, passbands: Passbands::new(feed), first_sample: 0, bytes: Arc::default() }
    }

    /// The size of one sample of every line.
    pub fn stride_bytes(&self) -> usize {
        self.line_count * self.feed.format.bytes_per_sample()
    }

    fn end_sample(&self) -> i64 {
        self.first_sample + (self.bytes.len() / self.stride_bytes()) as i64
    }

    /// Adds the feed's next samples. `wild_indices` are the indices of the values in them that were zeroed as wild.
    pub fn append(&mut self, first_sample: i64, samples: &[u8], wild_indices: &[usize]) {
        let gap_samples = first_sample - self.end_sample();
        let stride_bytes = self.stride_bytes();
        let bytes = Arc::make_mut(&mut self.bytes);
        if bytes.is_empty() || gap_samples as f64 > MAX_BRIDGED_GAP_S * self.feed.sample_rate_hz {
            self.first_sample = first_sample;
            bytes.clear();
        } else if gap_samples > 0 {
            for line in &mut self.silenced {
                line.add_or_extend(first_sample - gap_samples..first_sample, GAP_SLACK_SAMPLES);
            }
            bytes.resize(bytes.len() + gap_samples as usize * stride_bytes, self.feed.format.silent_byte());
        }
        bytes.extend_from_slice(samples);
        for index in wild_indices {
            let sample = first_sample + (index / self.line_count) as i64;
            self.silenced[index % self.line_count].add_or_extend(sample..sample + 1, GAP_SLACK_SAMPLES);
        }
        for line in &mut self.silenced {
            line.forget_before(first_sample - self.feed.samples_in(MAX_CELL_DELAY_S));
        }
    }

    /// Receives every line as far as the samples allow, and returns the reports. The batches of stream jobs carry no
    /// feed samples, and are placed at `batch_first_sample`, which the backend must not have passed.
    pub fn run(
        &mut self,
        backend: &mut dyn Backend,
        channels: &mut Channels,
        batch_first_sample: i64,
    ) -> Result<ReportBatch, BackendError> {
        let lines = channels.values_mut().filter_map(|channel| match &mut channel.kind {
            ChannelKind::Line(receiver) => Some(&mut **receiver),
            _ => None,
        });
        let mut lines: Vec<&mut radsl::Receiver> = lines.collect();
        let end_sample = self.end_sample();
        for line in &mut lines {
            // The line is new, or there was a long gap.
            if line.job.reach(0).start < self.first_sample {
                line.restart(self.first_sample);
            }
        }

        let mut reports = ReportBatch::new(end_sample, 0, Vec::new(), Vec::new());
        loop {
            let mut jobs = Vec::with_capacity(lines.len());
            for line in &mut lines {
                if line.job.fit_before(end_sample) {
                    jobs.push(line.job.clone());
                }
            }
            if jobs.is_empty() {
                break;
            }
            let samples =
                LineSamples { first_sample: self.first_sample, lines: self.line_count, bytes: self.bytes.clone() };
            let streams = StreamJobs { samples, jobs };
            backend.submit(Batch { first_sample: batch_first_sample, streams, ..Batch::default() })?;
            let output = backend.collect()?.ok_or_else(BackendError::lost_batch)?;
            for (line, outcome) in lines.iter_mut().filter(|line| line.job.blocks > 0).zip(&output.streams) {
                let silenced = &self.silenced[line.job.line];
                line.read(outcome, &mut reports, &|samples| silenced.missing_samples(&samples) > 0);
            }
        }
        // The last sample is always kept, so that `append` can tell a gap from the feed's start.
        let first_needed_samples = lines.iter().map(|line| line.job.reach(0).start);
        self.discard_before(first_needed_samples.fold(end_sample - 1, i64::min));
        Ok(reports)
    }

    /// Drops the samples before `needed_sample` once they fill half the buffer, so that the cost for each sample is
    /// constant.
    fn discard_before(&mut self, needed_sample: i64) {
        let spent_samples = needed_sample - self.first_sample;
        if spent_samples >= self.end_sample() - needed_sample {
            let spent_bytes = spent_samples as usize * self.stride_bytes();
            Arc::make_mut(&mut self.bytes).drain(..spent_bytes);
            self.first_sample = needed_sample;
        }
    }
}
