//! The samples that `decode` reads, from a recording or a live feed, and those that a search has read ahead.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::{Duration, SystemTime};

use anyhow::{Context, Result};
use headwater_iq::{FeedCounters, LiveFeed, Recording, Source, SourceInfo};
use headwater_phy::{BatchCutter, BatchPart};

use super::args::DecodeArgs;
use super::stream_reader::StreamReader;
use crate::port::{self, PortOptions};
use crate::stop_signal::StopFlag;

/// A copy of some samples, which is kept to be decoded later.
#[derive(Clone)]
pub(super) struct SavedBlock {
    pub first_sample: i64,
    pub bytes: Vec<u8>,
}

impl SavedBlock {
    pub fn of(part: &BatchPart) -> Self {
        Self { first_sample: part.first_sample, bytes: part.samples.to_vec() }
    }
}

pub(super) enum Reading {
    Samples(BatchPart),
    /// A stream has sent nothing for a while.
    Silence,
    /// The source has ended, or a signal has come.
    End,
}

enum Reader {
    File { recording: Box<Recording>, cutter: BatchCutter },
    Stream(StreamReader),
}

pub(super) struct Input {
    pub info: SourceInfo,
    pub options: PortOptions,
    /// When sample 0 was taken, if the recording says so or the source is a stream.
    pub start_time: Option<SystemTime>,
    /// Present for a socket.
    pub feed_counters: Option<Arc<FeedCounters>>,
    /// These are read before any more of the source.
    pub saved_blocks: VecDeque<SavedBlock>,
    reader: Reader,
    stop: StopFlag,
}

impl Input {
    pub fn open(args: &DecodeArgs, stop: StopFlag) -> Result<Self> {
        // The plan is read ahead of the samples, so none need be held for a late MAP.
        let defaults = PortOptions { hold_s: Some(0.0), is_patient: args.patient, ..PortOptions::for_recording() };
        let options = args.port.options(defaults);
        let new_cutter = |info: &SourceInfo| -> Result<BatchCutter> {
            let feed = options.config(info).feed_spec().with_context(|| info.name.clone())?;
            Ok(BatchCutter::new(info.stride(), feed.max_batch_samples))
        };
        let start_stream = |source: Box<dyn Source>| -> Result<Reader> {
            let cutter = new_cutter(source.info())?;
            Ok(Reader::Stream(StreamReader::start(source, cutter, options.batch_s)?))
        };
        let (info, start_time, feed_counters, reader);
        if let Some(address) = args.live_address()? {
            let feed = LiveFeed::open(&address, &args.port.source.hints())?;
            tracing::info!("reading {}; Ctrl-C stops it, and prints the summary", feed.name());
            feed_counters = Some(feed.counters());
            let source = feed.start()?;
            (info, start_time) = (source.info().clone(), None);
            reader = start_stream(source)?;
        } else {
            let mut recording = Box::new(args.open_recording()?);
            port::log_warnings(&mut *recording);
            (info, start_time, feed_counters) = (recording.info().clone(), recording.start_time(), None);
            reader = if args.is_source_stream() {
                start_stream(recording)?
            } else {
                Reader::File { recording, cutter: new_cutter(&info)? }
            };
        }
        Ok(Self { info, options, start_time, feed_counters, saved_blocks: VecDeque::new(), reader, stop })
    }

    /// Waits for a stream's first samples, which tell its timestamp and its real time.
    pub fn wait_for_start(&mut self) -> Result<()> {
        if let Reader::Stream(_) = self.reader
            && let Some(part) = self.wait_for_source()?
        {
            let elapsed = Duration::try_from_secs_f64(part.first_sample as f64 / self.info.sample_rate_hz);
            self.start_time = self.start_time.or_else(|| SystemTime::now().checked_sub(elapsed.ok()?));
            self.saved_blocks.push_back(SavedBlock::of(&part));
        }
        Ok(())
    }

    /// Cuts a file's further samples at a port's batches, so that the port need not copy them.
    pub fn set_batch_samples(&mut self, batch_samples: usize) {
        if let Reader::File { cutter, .. } = &mut self.reader {
            *cutter = BatchCutter::new(self.info.stride(), batch_samples);
        }
    }

    pub fn is_stopped(&self) -> bool {
        self.stop.is_raised()
    }

    pub fn drop_saved_before(&mut self, sample: i64) {
        let stride = self.info.stride();
        self.saved_blocks.retain(|block| block.first_sample + (block.bytes.len() / stride) as i64 > sample);
        if let Some(block) = self.saved_blocks.front_mut().filter(|block| block.first_sample < sample) {
            block.bytes.drain(..(sample - block.first_sample) as usize * stride);
            block.first_sample = sample;
        }
    }

    /// The next samples to decode.
    pub fn read(&mut self) -> Result<Reading> {
        match self.saved_blocks.pop_front() {
            Some(SavedBlock { first_sample, bytes }) => {
                Ok(Reading::Samples(BatchPart { first_sample, samples: bytes.into() }))
            }
            None => self.read_source(),
        }
    }

    /// The saved block at `index`, which is first read if it is the next. `None` at the end, or at a silence if
    /// `waits` is false.
    pub fn peek(&mut self, index: usize, waits: bool) -> Result<Option<&SavedBlock>> {
        if index == self.saved_blocks.len() {
            let part = match self.read_source()? {
                Reading::Samples(part) => Some(part),
                Reading::Silence if waits => self.wait_for_source()?,
                Reading::Silence | Reading::End => None,
            };
            self.saved_blocks.extend(part.as_ref().map(SavedBlock::of));
        }
        Ok(self.saved_blocks.get(index))
    }

    fn wait_for_source(&mut self) -> Result<Option<BatchPart>> {
        loop {
            match self.read_source()? {
                Reading::Samples(part) => return Ok(Some(part)),
                Reading::Silence => {}
                Reading::End => return Ok(None),
            }
        }
    }

    fn read_source(&mut self) -> Result<Reading> {
        match &mut self.reader {
            Reader::File { recording, cutter } => {
                let part = if self.stop.is_raised() { None } else { recording.fill(cutter)? };
                port::log_warnings(&mut **recording);
                Ok(part.map_or(Reading::End, Reading::Samples))
            }
            Reader::Stream(stream) => {
                if self.stop.is_raised() {
                    stream.close();
                }
                stream.read(&mut self.info)
            }
        }
    }
}
