//! How a port takes samples: it cuts batches at fixed sample numbers, and skips gaps.

use headwater_phy::{BatchPart, SampleBlockMut};
use headwater_standards::IllegalValue;

use super::Port;
use crate::config::check_position;
use crate::{MissedBursts, PortError};

impl Port {
    /// Takes any number of whole samples. If they start after the last ones ended, those between are a gap, and its
    /// bursts are `no_samples`. Any that the feed is already past are dropped. Both are counted.
    pub fn handle_samples(&mut self, first_sample: i64, samples: &[u8]) -> Result<(), PortError> {
        let repeated_bytes = self.begin_samples(first_sample, samples.len())?;
        let mut rest = &samples[repeated_bytes..];
        while !rest.is_empty() {
            let length_bytes = rest.len().min(self.bytes_to_batch_end());
            self.partial_batch.append_copy(self.next_sample(), &rest[..length_bytes]);
            rest = &rest[length_bytes..];
            self.advance(length_bytes)?;
        }
        Ok(())
    }

    /// The channels whose granted bursts are being missed, as after a slip of the feed, in order of ID.
    pub fn missed_bursts(&self) -> impl Iterator<Item = (u8, MissedBursts)> {
        let channels = self.pipeline.channels.iter();
        channels.filter_map(|(&channel_id, channel)| Some((channel_id, channel.timing_watch.missed_bursts()?)))
    }

    /// The level of the image that the feed's I/Q imbalance makes, relative to the signal, while it is being removed.
    pub fn iq_image_db(&self) -> Option<f32> {
        self.pipeline.image_canceller.as_ref()?.image_db()
    }

    /// Does the same as [`Self::handle_samples`], but hands the memory itself on to the backend. It copies only to join
    /// parts of one batch that are not neighbours in one block.
    pub fn handle_block(&mut self, first_sample: i64, mut samples: SampleBlockMut) -> Result<(), PortError> {
        let repeated_bytes = self.begin_samples(first_sample, samples.len())?;
        samples.split_to(repeated_bytes);
        while !samples.is_empty() {
            let length_bytes = samples.len().min(self.bytes_to_batch_end());
            self.partial_batch.append_block(self.next_sample(), samples.split_to(length_bytes));
            self.advance(length_bytes)?;
        }
        Ok(())
    }

    /// Checks and counts new samples, and skips any gap before them. Returns how many of their first bytes repeat
    /// samples that the feed is already past.
    fn begin_samples(&mut self, first_sample: i64, length_bytes: usize) -> Result<usize, PortError> {
        let stride_bytes = self.pipeline.lines.stride_bytes();
        if self.is_finished {
            return Err(PortError::Finished);
        }
        if !length_bytes.is_multiple_of(stride_bytes) {
            let limit = format!("a multiple of {stride_bytes} bytes");
            return Err(IllegalValue::new("a block's length", length_bytes, limit).into());
        }
        check_position(first_sample)?;
        let position = *self.position.get_or_insert(first_sample);
        if first_sample > position {
            self.pipeline.counters.gaps += 1;
            self.pipeline.counters.missing_samples += first_sample.abs_diff(position);
            self.handle_gap(position, first_sample)?;
            self.position = Some(first_sample);
        }
        let sample_count = (length_bytes / stride_bytes) as u64;
        let repeated_samples = self.next_sample().abs_diff(first_sample).min(sample_count);
        self.pipeline.counters.repeated_samples += repeated_samples;
        self.pipeline.counters.samples += sample_count - repeated_samples;
        Ok(repeated_samples as usize * stride_bytes)
    }

    fn bytes_to_batch_end(&self) -> usize {
        (self.batch_end(self.next_sample()) - self.next_sample()) as usize * self.pipeline.lines.stride_bytes()
    }

    /// Moves past the samples that were just added to the batch, and runs it if they complete it.
    fn advance(&mut self, length_bytes: usize) -> Result<(), PortError> {
        let completes_batch = length_bytes == self.bytes_to_batch_end();
        self.position = Some(self.next_sample() + (length_bytes / self.pipeline.lines.stride_bytes()) as i64);
        if completes_batch { self.submit_partial_batch() } else { Ok(()) }
    }

    /// Runs the batch that is being filled without waiting for its end, for a live feed that has fallen silent.
    pub fn flush(&mut self) -> Result<(), PortError> {
        self.submit_partial_batch()?;
        self.collect_all()
    }

    /// Ends the feed. Poll for the last reports: every opportunity beyond the end is `no_samples`, as are those of
    /// the MAPs that come after this.
    pub fn finish(&mut self) -> Result<(), PortError> {
        if let Some(position) = self.position.filter(|_| !self.is_finished) {
            self.end_dvb_slots(position);
            self.handle_gap(position, i64::MAX)?;
        }
        self.collect_all()?;
        self.is_finished = true;
        Ok(())
    }

    /// The end of the batch that holds `position`. Batches are cut at the multiples of their length.
    fn batch_end(&self, position: i64) -> i64 {
        let batch_samples = self.pipeline.feed.max_batch_samples as i64;
        position - position.rem_euclid(batch_samples) + batch_samples
    }

    fn submit_partial_batch(&mut self) -> Result<(), PortError> {
        let Some(BatchPart { first_sample, samples }) = self.partial_batch.take() else { return Ok(()) };
        Ok(self.pipeline.submit(first_sample, samples)?)
    }

    /// Records a gap, and submits empty batches within it until every opportunity that began before it is in flight.
    fn handle_gap(&mut self, gap_start: i64, gap_end: i64) -> Result<(), PortError> {
        self.pipeline.gaps.add(gap_start..gap_end);
        self.submit_partial_batch()?;
        let mut position = gap_start;
        while self.batch_end(position) < gap_end && self.pipeline.has_opportunity_before(gap_start) {
            position = self.batch_end(position);
            self.pipeline.submit(position, SampleBlockMut::default())?;
        }
        Ok(())
    }
}
