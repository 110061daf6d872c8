//! Samples into a port: cutting batches at fixed places, and stepping over gaps.

use headwater_phy::{BatchPart, SampleBlockMut};
use headwater_standards::Fault;

use super::Port;
use crate::PortError;
use crate::config::check_position;

impl Port {
    /// Takes any number of whole samples. If they start after the last ones ended, those between are a gap, and its
    /// bursts are `no_samples`. Any that the feed is already past are dropped. Both are counted.
    pub fn handle_samples(&mut self, first_sample: i64, samples: &[u8]) -> Result<(), PortError> {
        let repeated_bytes = self.admit(first_sample, samples.len())?;
        let mut rest = &samples[repeated_bytes..];
        while !rest.is_empty() {
            let length_bytes = rest.len().min(self.bytes_to_next_cut());
            self.filling.copy(self.now(), &rest[..length_bytes]);
            rest = &rest[length_bytes..];
            self.advance(length_bytes)?;
        }
        Ok(())
    }

    /// Does the same as [`Self::handle_samples`], but hands the memory itself on to the backend. It copies only to join
    /// parts of one batch that are not neighbours in one block.
    pub fn handle_block(&mut self, first_sample: i64, mut samples: SampleBlockMut) -> Result<(), PortError> {
        let repeated_bytes = self.admit(first_sample, samples.len())?;
        samples.split_to(repeated_bytes);
        while !samples.is_empty() {
            let length_bytes = samples.len().min(self.bytes_to_next_cut());
            self.filling.adopt(self.now(), samples.split_to(length_bytes));
            self.advance(length_bytes)?;
        }
        Ok(())
    }

    /// Checks and counts new samples, and steps over any gap before them. Returns the bytes at their start that the
    /// feed is already past.
    fn admit(&mut self, first_sample: i64, length_bytes: usize) -> Result<usize, PortError> {
        let width = self.pipeline.lines.stride();
        if self.finished {
            return Err(PortError::Finished);
        }
        if !length_bytes.is_multiple_of(width) {
            return Err(Fault::new("a block's length", length_bytes, format!("a multiple of {width} bytes")).into());
        }
        check_position(first_sample)?;
        let position = *self.position.get_or_insert(first_sample);
        if first_sample > position {
            self.pipeline.counters.gaps += 1;
            self.pipeline.counters.missing_samples += first_sample.abs_diff(position);
            self.step_over(position, first_sample)?;
            self.position = Some(first_sample);
        }
        let samples = (length_bytes / width) as u64;
        let repeated = self.now().abs_diff(first_sample).min(samples);
        self.pipeline.counters.repeated_samples += repeated;
        self.pipeline.counters.samples += samples - repeated;
        Ok(repeated as usize * width)
    }

    fn bytes_to_next_cut(&self) -> usize {
        (self.next_cut(self.now()) - self.now()) as usize * self.pipeline.lines.stride()
    }

    /// Moves past the samples that were just added to the batch, and runs it if they complete it.
    fn advance(&mut self, length_bytes: usize) -> Result<(), PortError> {
        let completed = length_bytes == self.bytes_to_next_cut();
        self.position = Some(self.now() + (length_bytes / self.pipeline.lines.stride()) as i64);
        if completed { self.submit_filling() } else { Ok(()) }
    }

    /// Runs the batch that is being filled without waiting for its end, for a live feed that has fallen silent.
    pub fn flush(&mut self) -> Result<(), PortError> {
        self.submit_filling()?;
        self.settle()
    }

    /// Ends the feed. Poll for the last reports: every opportunity beyond the end is `no_samples`, as are those of
    /// the MAPs that come after this.
    pub fn finish(&mut self) -> Result<(), PortError> {
        if let Some(position) = self.position.filter(|_| !self.finished) {
            self.end_slots(position);
            self.step_over(position, i64::MAX)?;
        }
        self.settle()?;
        self.finished = true;
        Ok(())
    }

    fn next_cut(&self, position: i64) -> i64 {
        let length = self.pipeline.feed.max_batch_samples as i64;
        position - position.rem_euclid(length) + length
    }

    fn submit_filling(&mut self) -> Result<(), PortError> {
        let Some(BatchPart { first_sample, samples }) = self.filling.take() else { return Ok(()) };
        Ok(self.pipeline.submit(first_sample, samples)?)
    }

    /// Runs empty batches into a gap, until every opportunity that began before it is in flight.
    fn step_over(&mut self, start: i64, end: i64) -> Result<(), PortError> {
        self.pipeline.gaps.add(start..end);
        self.submit_filling()?;
        let mut at = start;
        while self.next_cut(at) < end && self.pipeline.awaits_before(start) {
            at = self.next_cut(at);
            self.pipeline.submit(at, SampleBlockMut::default())?;
        }
        Ok(())
    }
}
