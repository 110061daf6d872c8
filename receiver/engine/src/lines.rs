//! A port's continuous lines: the samples that they still need, and their stream jobs.
//!
//! What a line's next job is depends on its last one, so these jobs are never in flight between two batches.

use headwater_phy::stream::{LineSamples, Passbands};
use headwater_phy::{Backend, BackendError, FeedSpec};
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
    bytes: Vec<u8>,
    /// For each line, where silence stands in for its samples.
    silenced: Vec<Gaps>,
}

impl Lines {
    pub fn new(feed: FeedSpec, count: usize) -> Self {
        let silenced = (0..count).map(|_| Gaps::default()).collect();
        Self { feed, count, silenced, passbands: Passbands::new(feed), first_sample: 0, bytes: Vec::new() }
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
        if self.bytes.is_empty() || gap as f64 > BRIDGED_S * self.feed.sample_rate_hz {
            self.first_sample = first_sample;
            self.bytes.clear();
        } else if gap > 0 {
            self.silenced.iter_mut().for_each(|line| line.join(first_sample - gap..first_sample, SLACK_SAMPLES));
            self.bytes.resize(self.bytes.len() + gap as usize * self.stride(), self.feed.format.silent_byte());
        }
        self.bytes.extend_from_slice(samples);
        for place in wild {
            let sample = first_sample + (place / self.count) as i64;
            self.silenced[place % self.count].join(sample..sample + 1, SLACK_SAMPLES);
        }
        let oldest = first_sample - (OLDEST_CELL_S * self.feed.sample_rate_hz) as i64;
        self.silenced.iter_mut().for_each(|line| line.forget_before(oldest));
    }

    /// Takes every line as far as these samples allow. Returns their reports, if there are any.
    /// `wild` has the places of the values that were silenced.
    pub fn run(
        &mut self,
        backend: &mut dyn Backend,
        channels: &mut Channels,
        (first_sample, samples): (i64, &[u8]),
        wild: &[usize],
    ) -> Result<Option<ReportBatch>, BackendError> {
        let lines = channels.values_mut().filter_map(|channel| match &mut channel.kind {
            Kind::Line(receiver) => Some(&mut **receiver),
            _ => None,
        });
        let mut lines: Vec<&mut radsl::Receiver> = lines.collect();
        if lines.is_empty() || samples.is_empty() {
            return Ok(None);
        }
        self.append(first_sample, samples, wild);
        let (first_sample, end_sample) = (self.first_sample, self.end_sample());
        let left_behind = lines.iter_mut().filter(|line| line.job.reach(0).start < first_sample);
        left_behind.for_each(|line| line.restart(first_sample));

        let mut batch = ReportBatch::new(end_sample, 0, Vec::new(), Vec::new());
        loop {
            let mut jobs = Vec::from_iter(
                lines.iter_mut().filter_map(|line| line.job.fit_before(end_sample).then_some(&mut line.job)),
            );
            if jobs.is_empty() {
                break;
            }
            backend.run_streams(LineSamples { first_sample, lines: self.count, bytes: &self.bytes }, &mut jobs)?;
            for line in lines.iter_mut().filter(|line| line.job.blocks > 0) {
                let silenced = &self.silenced[line.job.line];
                line.read(&mut batch, &|samples| silenced.missing(&samples) > 0);
            }
        }
        let needed = lines.iter().map(|line| line.job.reach(0).start).fold(end_sample - 1, i64::min);
        // Waiting until half is spent keeps the copying in proportion to the feed.
        if needed - first_sample >= end_sample - needed {
            self.bytes.drain(..(needed - first_sample) as usize * self.stride());
            self.first_sample = needed;
        }
        Ok(Some(batch).filter(|batch| !batch.reports.is_empty()))
    }
}
