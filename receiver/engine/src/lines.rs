//! A port's continuous lines: the samples that they still need, and their stream jobs.
//!
//! A line's next job depends on the result of its last, so each batch of stream jobs is collected before the next is made.

use std::sync::Arc;

use headwater_phy::stream::{LineSamples, Passbands, StreamJobs};
use headwater_phy::{Backend, BackendError, Batch, FeedSpec};
use headwater_standards::{ReportBatch, radsl};

use crate::channel::{ChannelKind, Channels};
use crate::gaps::Gaps;

/// A gap up to this long is read as silence, which a line may ride out. After a longer one it must start up again.
const MAX_BRIDGED_GAP_S: f64 = 0.01;
/// No cell is reported later than this after its samples, so older gaps are forgotten.
const MAX_CELL_DELAY_S: f64 = 2.0;
/// Gaps this close are merged. No cell is short enough to fit between them.
const GAP_SLACK_SAMPLES: i64 = 64;

#[derive(Debug)]
pub(crate) struct Lines {
    feed: FeedSpec,
    /// How many lines the feed interleaves.
    pub count: usize,
    pub passbands: Passbands,
    /// The feed sample at the start of `bytes`.
    first_sample: i64,
    /// The samples that some line still needs. The backend shares them only while it runs a batch, so writing to them
    /// copies nothing.
    bytes: Arc<Vec<u8>>,
    /// For each line, where silence stands in for its samples.
    silenced: Vec<Gaps>,
}

impl Lines {
    pub fn new(feed: FeedSpec, count: usize) -> Self {
        let silenced = (0..count).map(|_| Gaps::default()).collect();
        Self { feed, count, silenced, passbands: Passbands::new(feed), first_sample: 0, bytes: Arc::default() }
    }

    /// The bytes at one position of the feed.
    pub fn stride(&self) -> usize {
        self.count * self.feed.format.bytes_per_sample()
    }

    fn end_sample(&self) -> i64 {
        self.first_sample + (self.bytes.len() / self.stride()) as i64
    }

    /// Adds the feed's next samples. `wild_places` are those of the values in them that were zeroed.
    pub fn append(&mut self, first_sample: i64, samples: &[u8], wild_places: &[usize]) {
        let gap_samples = first_sample - self.end_sample();
        let stride = self.stride();
        let bytes = Arc::make_mut(&mut self.bytes);
        if bytes.is_empty() || gap_samples as f64 > MAX_BRIDGED_GAP_S * self.feed.sample_rate_hz {
            self.first_sample = first_sample;
            bytes.clear();
        } else if gap_samples > 0 {
            for line in &mut self.silenced {
                line.add_or_extend(first_sample - gap_samples..first_sample, GAP_SLACK_SAMPLES);
            }
            bytes.resize(bytes.len() + gap_samples as usize * stride, self.feed.format.silent_byte());
        }
        bytes.extend_from_slice(samples);
        for place in wild_places {
            let sample = first_sample + (place / self.count) as i64;
            self.silenced[place % self.count].add_or_extend(sample..sample + 1, GAP_SLACK_SAMPLES);
        }
        for line in &mut self.silenced {
            line.forget_before(first_sample - self.feed.samples_in(MAX_CELL_DELAY_S));
        }
    }

    /// Takes every line as far as the samples allow, and returns their reports. The backend has been given the feed up to
    /// `feed_position` at most.
    pub fn run(
        &mut self,
        backend: &mut dyn Backend,
        channels: &mut Channels,
        feed_position: i64,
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
            let samples = LineSamples { first_sample: self.first_sample, lines: self.count, bytes: self.bytes.clone() };
            let streams = StreamJobs { samples, jobs };
            backend.submit(Batch { first_sample: feed_position, streams, ..Batch::default() })?;
            let output = backend.collect()?.ok_or_else(BackendError::lost_batch)?;
            for (line, outcome) in lines.iter_mut().filter(|line| line.job.blocks > 0).zip(&output.streams) {
                let silenced = &self.silenced[line.job.line];
                line.read(outcome, &mut reports, &|samples| silenced.missing(&samples) > 0);
            }
        }
        self.discard_before(lines.iter().map(|line| line.job.reach(0).start).fold(end_sample - 1, i64::min));
        Ok(reports)
    }

    /// Drops the samples before `needed_sample` once they are half of all, which keeps the copying in proportion to the feed.
    fn discard_before(&mut self, needed_sample: i64) {
        let spent_samples = needed_sample - self.first_sample;
        if spent_samples >= self.end_sample() - needed_sample {
            let spent_bytes = spent_samples as usize * self.stride();
            Arc::make_mut(&mut self.bytes).drain(..spent_bytes);
            self.first_sample = needed_sample;
        }
    }
}
