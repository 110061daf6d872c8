//! Makes a source of a transport: moves the samples that it receives into the blocks of their batches.

use std::io;
use std::sync::Arc;

use headwater_phy::{BatchCutter, BatchPart};

use super::counters::FeedCounters;
use super::transport::Transport;
use crate::convert::FloatConverter;
use crate::error::Error;
use crate::hints::{Hints, SignalDescription};
use crate::source::{Source, SourceInfo};

pub(super) struct TransportSource {
    info: SourceInfo,
    transport: Box<dyn Transport>,
    /// This is false if the user gave a timestamp.
    uses_transport_timestamp: bool,
    /// This is `None` if a backend can take the samples as they are sent.
    converter: Option<FloatConverter>,
    next_sample: i64,
    /// How much of [`Transport::buffered`] has been moved into blocks.
    moved_bytes: usize,
    counters: Arc<FeedCounters>,
}

impl TransportSource {
    pub fn new(
        name: String,
        transport: Box<dyn Transport>,
        signal: SignalDescription,
        hints: &Hints,
        counters: Arc<FeedCounters>,
    ) -> Self {
        let datatype = signal.datatype;
        let native_format = datatype.native_format().filter(|_| !hints.swap_iq);
        Self {
            info: SourceInfo {
                name,
                sample_rate_hz: signal.sample_rate_hz,
                frequency_hz: signal.frequency_hz,
                format: native_format.unwrap_or(datatype.float_format()),
                lines: hints.lines_or(1),
                timestamp: hints.timestamp.unwrap_or(0),
                timestamp_fraction: 0.0,
                end_sample: None,
            },
            transport,
            uses_transport_timestamp: hints.timestamp.is_none(),
            converter: native_format.is_none().then(|| FloatConverter::new(datatype, hints.swap_iq, None)),
            next_sample: 0,
            moved_bytes: 0,
            counters,
        }
    }

    /// Puts the next samples in their block, and returns their length in bytes. Returns `None` at the end.
    fn write_next_samples(&mut self, cutter: &mut BatchCutter) -> io::Result<Option<usize>> {
        while self.moved_bytes == self.transport.buffered().len() {
            let destination = if self.converter.is_some() { &mut [] } else { cutter.unfilled(self.next_sample) };
            let Some(received) = self.transport.receive(destination)? else { return Ok(None) };
            self.next_sample = received.first_sample;
            self.moved_bytes = 0;
            if self.uses_transport_timestamp
                && let Some((count, fraction)) = received.timestamp
            {
                self.info.timestamp = count;
                self.info.timestamp_fraction = fraction;
            }
            if received.placed_bytes > 0 {
                return Ok(Some(received.placed_bytes));
            }
        }
        Ok(Some(self.move_buffered(cutter.unfilled(self.next_sample))))
    }

    /// Copies or converts as many of the transport's buffered samples as fit. Returns how many bytes it wrote.
    fn move_buffered(&mut self, destination: &mut [u8]) -> usize {
        let buffered = &self.transport.buffered()[self.moved_bytes..];
        if let Some(converter) = &mut self.converter {
            let stored_bytes = buffered.len().min(converter.stored_bytes(destination.len()));
            self.moved_bytes += stored_bytes;
            return converter.convert(&buffered[..stored_bytes], destination, self.next_sample, 0.0);
        }
        let length_bytes = buffered.len().min(destination.len());
        destination[..length_bytes].copy_from_slice(&buffered[..length_bytes]);
        self.moved_bytes += length_bytes;
        self.counters.count_copied(length_bytes);
        length_bytes
    }
}

impl Source for TransportSource {
    fn info(&self) -> &SourceInfo {
        &self.info
    }

    fn fill(&mut self, cutter: &mut BatchCutter) -> Result<Option<BatchPart>, Error> {
        let filled = self.write_next_samples(cutter).map_err(|error| Error::new(&self.info.name, error))?;
        let Some(length_bytes) = filled else { return Ok(None) };
        let part = cutter.take(length_bytes);
        self.next_sample = self.next_sample.saturating_add((length_bytes / self.info.stride()) as i64);
        Ok(Some(part))
    }
}
