//! A port's continuous lines: the samples that they still need, and their stream jobs.
//!
//! What a line's next job is depends on its last one, so each batch of stream jobs is collected before the next is made.

use std::sync::Arc;

use headwater_phy::stream::{LineSamples, Passbands, StreamJobs};
use headwater_phy::{Backend, BackendError, Batch, FeedSpec};
use headwater_standards::{ReportBatch, radsl};

use crate::channel::{Channels, Kind};
use crate::coverage::Gaps;

/// A gap up to this long is read as silence, which a line may ride out. After a longer one it must start up again.
const BRIDGED_S: f64 = 0.01;
/// No cell is reported later than this after its samples.
const OLDEST_CELL_S: f64 = 2.0;
/// Less than any cell.
const SLACK_SAMPLES: i64 = 64;

#[derive(Debug)]
pub(crate) struct Lines {
    feed: FeedSpec,
    /// Interleaved in the feed.
    pub count: usize,
    pub passbands: Passbands,
    first_sample: i64,
    /// The backend shares them only while it runs a batch, so writing to them copies nothing.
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

    fn append(&mut self, first_sample: i64, samples: &[u8], wild: &[usize]) {
        let gap = first_sample - self.end_sample();
        let stride = self.stride();
        let bytes = Arc::make_mut(&mut self.bytes);
        if bytes.is_empty() || gap as f64 > BRIDGED_S * self.feed.sample_rate_hz {
            self.first_sample = first_sample;
            bytes.clear();
        } else if gap > 0 {
            self.silenced.iter_mut().for_each(|line| line.join(first_sample - gap..first_sample, SLACK_SAMPLES));
            bytes.resize(bytes.len() + gap as usize * stride, self.feed.format.silent_byte());
        }
        bytes.extend_from_slice(samples);
        for place in wild {
            let sample = first_sample + (place / self.count) as i64;
            self.silenced[place % self.count].join(sample..sample + 1, SLACK_SAMPLES);
        }
        let oldest = first_sample - (OLDEST_CELL_S * self.feed.sample_rate_hz) as i64;
        self.silenced.iter_mut().for_each(|line| line.forget_before(oldest));
    }

    /// Takes every line as far as the samples from `new_sample` on allow. Returns their reports, if there are any.
    /// `wild` has the places of the values that were silenced.
    pub fn run(
        &mut self,
        backend: &mut dyn Backend,
        channels: &mut Channels,
        new_sample: i64,
        samples: &[u8],
        wild: &[usize],
    ) -> Result<Option<ReportBatch>, BackendError> {
        let lines = channels.values_mut().filter_map(|channel| match &mut channel.kind {
            Kind::Line(receiver) => Some(&mut **receiver),
            _ => None,
        });
        let mut lines: Vec<&mut radsl::Receiver> = lines.collect();
        self.append(new_sample, samples, wild);
        let (first_sample, end_sample) = (self.first_sample, self.end_sample());
        let left_behind = lines.iter_mut().filter(|line| line.job.reach(0).start < first_sample);
        left_behind.for_each(|line| line.restart(first_sample));

        let mut batch = ReportBatch::new(end_sample, 0, Vec::new(), Vec::new());
        loop {
            let jobs = Vec::from_iter(
                lines.iter_mut().filter_map(|line| line.job.fit_before(end_sample).then(|| line.job.clone())),
            );
            if jobs.is_empty() {
                break;
            }
            let samples = LineSamples { first_sample, lines: self.count, bytes: self.bytes.clone() };
            backend.submit(Batch {
                first_sample: new_sample,
                streams: StreamJobs { samples, jobs },
                ..Batch::default()
            })?;
            let output = backend.collect()?.ok_or_else(BackendError::lost_batch)?;
            for (line, outcome) in lines.iter_mut().filter(|line| line.job.blocks > 0).zip(&output.streams) {
                let silenced = &self.silenced[line.job.line];
                line.read(outcome, &mut batch, &|samples| silenced.missing(&samples) > 0);
            }
        }
        let needed = lines.iter().map(|line| line.job.reach(0).start).fold(end_sample - 1, i64::min);
        // Waiting until half is spent keeps the copying in proportion to the feed.
        if needed - first_sample >= end_sample - needed {
            let spent_bytes = (needed - first_sample) as usize * self.stride();
            Arc::make_mut(&mut self.bytes).drain(..spent_bytes);
            self.first_sample = needed;
        }
        Ok(Some(batch).filter(|batch| !batch.reports.is_empty()))
    }
}
