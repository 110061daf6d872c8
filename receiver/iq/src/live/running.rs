//! A live feed that is being read: from its transport into the blocks of its batches.

use std::io;
use std::sync::Arc;

use headwater_phy::{BatchCutter, BatchPart};

use super::FeedCounters;
use crate::recording::Converter;
use crate::source::Signal;
use crate::{Error, Hints, Source, SourceInfo};

/// One way for samples to arrive.
pub(super) trait Transport: Send {
    /// Waits for samples. `None` at the end.
    ///
    /// `room` is the place of the samples that follow the last arrival, and the transport reads those straight into it.
    /// It is a whole number of samples long, and the rest of it may be overwritten. It is empty if the samples are to be
    /// converted.
    fn receive(&mut self, room: &mut [u8]) -> io::Result<Option<Arrival>>;

    /// The samples of the last arrival that are not in the room. They follow any that are.
    fn buffered(&self) -> &[u8];
}

/// Consecutive whole samples, as they were sent.
pub(super) struct Arrival {
    pub first_sample: i64,
    /// How much of them is at the start of the room.
    pub placed_bytes: usize,
    /// The master-clock count at position 0, if the transport tells it.
    pub timestamp: Option<(u32, f64)>,
}

pub(super) struct Running {
    info: SourceInfo,
    transport: Box<dyn Transport>,
    ask_timestamp: bool,
    converter: Option<Converter>,
    next_sample: i64,
    /// How much of [`Transport::buffered`] has been handed on.
    taken_bytes: usize,
    counters: Arc<FeedCounters>,
}

impl Running {
    pub fn new(
        name: String,
        transport: Box<dyn Transport>,
        signal: Signal,
        hints: &Hints,
        counters: Arc<FeedCounters>,
    ) -> Self {
        let datatype = signal.datatype;
        let native = datatype.native().filter(|_| !hints.swap_iq);
        Self {
            info: SourceInfo {
                name,
                sample_rate_hz: signal.sample_rate_hz,
                frequency_hz: signal.frequency_hz,
                format: native.unwrap_or(datatype.as_floats()),
                lines: hints.lines_or(1),
                timestamp: hints.timestamp.unwrap_or(0),
                timestamp_fraction: 0.0,
                end_sample: None,
            },
            transport,
            ask_timestamp: hints.timestamp.is_none(),
            converter: native.is_none().then(|| Converter::new(datatype, hints.swap_iq, None)),
            next_sample: 0,
            taken_bytes: 0,
            counters,
        }
    }

    /// Puts the next samples at the start of the cutter's room, and returns their length in bytes. `None` at the end.
    fn fill_room(&mut self, cutter: &mut BatchCutter) -> io::Result<Option<usize>> {
        while self.taken_bytes == self.transport.buffered().len() {
            let room = if self.converter.is_some() { &mut [] } else { cutter.room(self.next_sample) };
            let Some(arrival) = self.transport.receive(room)? else { return Ok(None) };
            self.next_sample = arrival.first_sample;
            self.taken_bytes = 0;
            if let Some(timestamp) = arrival.timestamp.filter(|_| self.ask_timestamp) {
                (self.info.timestamp, self.info.timestamp_fraction) = timestamp;
            }
            if arrival.placed_bytes > 0 {
                return Ok(Some(arrival.placed_bytes));
            }
        }
        Ok(Some(self.move_buffered(cutter.room(self.next_sample))))
    }

    /// Copies or converts as many of the transport's buffered samples as fit. Returns the bytes that it wrote.
    fn move_buffered(&mut self, room: &mut [u8]) -> usize {
        let buffered = &self.transport.buffered()[self.taken_bytes..];
        if let Some(converter) = &mut self.converter {
            let stored_bytes = buffered.len().min(converter.stored_bytes(room.len()));
            self.taken_bytes += stored_bytes;
            return converter.convert(&buffered[..stored_bytes], room, self.next_sample, 0.0);
        }
        let length_bytes = buffered.len().min(room.len());
        room[..length_bytes].copy_from_slice(&buffered[..length_bytes]);
        self.taken_bytes += length_bytes;
        self.counters.copy(length_bytes);
        length_bytes
    }
}

impl Source for Running {
    fn info(&self) -> &SourceInfo {
        &self.info
    }

    fn fill(&mut self, cutter: &mut BatchCutter) -> Result<Option<BatchPart>, Error> {
        let filled = self.fill_room(cutter).map_err(|error| Error::new(&self.info.name, error))?;
        let Some(length_bytes) = filled else { return Ok(None) };
        let part = cutter.take(length_bytes);
        self.next_sample = self.next_sample.saturating_add((length_bytes / self.info.stride()) as i64);
        Ok(Some(part))
    }
}
