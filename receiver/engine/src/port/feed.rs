//! Samples into a port: cutting batches at fixed places, and stepping over gaps.

use std::mem::take;

use headwater_standards::Fault;

use super::Port;
use crate::PortError;
use crate::config::check_position;

impl Port {
    /// Takes any number of whole samples. If they start after the last ones ended, those between are a gap, and its
    /// bursts are `no_samples`. Any that the feed is already past are dropped. Both are counted.
    pub fn handle_samples(&mut self, first_sample: i64, samples: &[u8]) -> Result<(), PortError> {
        let width = self.pipeline.lines.stride();
        if self.finished {
            return Err(PortError::Finished);
        }
        if !samples.len().is_multiple_of(width) {
            return Err(Fault::new("a block's length", samples.len(), format!("a multiple of {width} bytes")).into());
        }
        check_position(first_sample)?;
        let mut position = *self.position.get_or_insert(first_sample);
        if first_sample > position {
            self.pipeline.counters.gaps += 1;
            self.pipeline.counters.missing_samples += first_sample.abs_diff(position);
            self.step_over(position, first_sample)?;
            position = first_sample;
            self.position = Some(position);
        }
        let repeated = position.abs_diff(first_sample).min((samples.len() / width) as u64);
        let mut rest = &samples[repeated as usize * width..];
        self.pipeline.counters.repeated_samples += repeated;
        self.pipeline.counters.samples += (rest.len() / width) as u64;
        while !rest.is_empty() {
            let cut = self.next_cut(position);
            let piece;
            (piece, rest) = rest.split_at(rest.len().min((cut - position) as usize * width));
            if self.filling.is_empty() {
                self.filling = self.pipeline.buffer();
            }
            self.filling.extend_from_slice(piece);
            position += (piece.len() / width) as i64;
            self.position = Some(position);
            if position == cut {
                self.submit_filling(position)?;
            }
        }
        Ok(())
    }

    /// Runs the batch that is being filled without waiting for its end, for a live feed that has fallen silent.
    pub fn flush(&mut self) -> Result<(), PortError> {
        if let Some(position) = self.position.filter(|_| !self.filling.is_empty()) {
            self.submit_filling(position)?;
        }
        self.drain()
    }

    /// Ends the feed. Poll for the last reports: every opportunity beyond the end is `no_samples`, as are those of
    /// the MAPs that come after this.
    pub fn finish(&mut self) -> Result<(), PortError> {
        if let Some(position) = self.position.filter(|_| !self.finished) {
            self.end_slots(position);
            self.step_over(position, i64::MAX)?;
        }
        self.drain()?;
        self.finished = true;
        Ok(())
    }

    fn next_cut(&self, position: i64) -> i64 {
        let length = self.pipeline.feed.max_batch_samples as i64;
        position - position.rem_euclid(length) + length
    }

    fn submit_filling(&mut self, end: i64) -> Result<(), PortError> {
        let samples = take(&mut self.filling);
        let first_sample = end - (samples.len() / self.pipeline.lines.stride()) as i64;
        Ok(self.pipeline.submit(first_sample, samples)?)
    }

    /// Runs empty batches into a gap, until every opportunity that began before it is in flight.
    fn step_over(&mut self, start: i64, end: i64) -> Result<(), PortError> {
        self.pipeline.gaps.add(start..end);
        if !self.filling.is_empty() {
            self.submit_filling(start)?;
        }
        let mut at = start;
        while self.next_cut(at) < end && self.pipeline.awaits_before(start) {
            at = self.next_cut(at);
            self.pipeline.submit(at, Vec::new())?;
        }
        Ok(())
    }
}
