//! Recordings: SigMF, WAV and raw files, and pipes, read as a stream.

mod condition;
mod names;
mod open;
mod sigmf;
mod wav;

use std::collections::VecDeque;
use std::io::{self, Cursor, Read};
use std::path::Path;

use headwater_phy::{BatchCutter, BatchPart};

pub(crate) use self::condition::Converter;
use self::condition::{ClipMeter, DcTracker};
pub use self::open::display_name;
use crate::{Block, Error, Fault, Hints, Source, SourceInfo, Warning};

/// Samples that are looked at for a DC offset before any is handed on.
const PROBE_SAMPLES: u64 = 1 << 18;

/// Few enough calls to the system, and small enough to stay in the cache.
const READ_BYTES: usize = 256 << 10;

type Input = Box<dyn Read + Send>;

/// A run of consecutive samples in the stored data.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
struct Segment {
    /// Bytes before the run that are not samples.
    skip_bytes: u64,
    first_sample: i64,
    /// `None` for a run that lasts to the end of the input.
    samples: Option<u64>,
    /// The run's centre frequency less the recording's.
    retune_hz: f64,
}

/// What a container says of its samples, with the user's hints applied.
struct Layout {
    input: Input,
    /// What is left in `input`, if known.
    bytes: Option<u64>,
    hints: Hints,
    lines: usize,
    segments: Vec<Segment>,
}

impl Layout {
    /// One signal, in one run.
    fn plain(input: Input, bytes: Option<u64>, hints: Hints) -> Self {
        Self { input, bytes, hints, lines: hints.lines_or(1), segments: vec![Segment::default()] }
    }

    fn end_sample(&self, stride: usize) -> Option<i64> {
        let mut left = self.bytes?;
        let mut end = 0;
        for segment in &self.segments {
            left = left.saturating_sub(segment.skip_bytes);
            let samples = segment.samples.unwrap_or(u64::MAX).min(left / stride as u64);
            left -= samples * stride as u64;
            end = segment.first_sample.saturating_add_unsigned(samples);
        }
        Some(end)
    }
}

/// A recording that is being read. Its memory does not grow with its length.
pub struct Recording {
    info: SourceInfo,
    input: Input,
    /// The first is being read, and is cut down as it is.
    segments: VecDeque<Segment>,
    /// Stored bytes at one position.
    stride: usize,
    /// The start of a sample whose rest has yet to come.
    partial: Vec<u8>,
    /// `None` if the stored bytes are handed on as they are.
    converter: Option<Converter>,
    /// What the converter reads.
    stored: Vec<u8>,
    /// What [`Self::read`] lends.
    lent: Vec<u8>,
    clipping: ClipMeter,
    warnings: Vec<Warning>,
}

impl Recording {
    /// Opens a file, a SigMF stem, or `-` for standard input.
    pub fn open(path: &Path, hints: &Hints) -> Result<Self, Error> {
        let name = open::display_name(path);
        Self::new(&name, open::layout(path, hints)?).map_err(|fault| Error::new(name, fault))
    }

    /// Reads raw samples or a WAV file from a stream.
    pub fn from_reader(name: &str, input: impl Read + Send + 'static, hints: &Hints) -> Result<Self, Error> {
        open::sniff(Box::new(input), None, hints, Hints::default())
            .and_then(|layout| Self::new(name, layout))
            .map_err(|fault| Error::new(name, fault))
    }

    fn new(name: &str, mut layout: Layout) -> Result<Self, Fault> {
        let signal = layout.hints.signal()?;
        let datatype = signal.datatype;
        let stride = datatype.bytes_per_sample() * layout.lines;
        let end_sample = layout.end_sample(stride);

        let first = &mut layout.segments[0];
        skip(&mut layout.input, std::mem::take(&mut first.skip_bytes))?;
        let mut probe = Vec::new();
        let probe_samples = first.samples.unwrap_or(u64::MAX).min(PROBE_SAMPLES / layout.lines as u64);
        layout.input.by_ref().take(probe_samples * stride as u64).read_to_end(&mut probe)?;
        let dc = (datatype.complex && layout.lines == 1).then(|| DcTracker::detect(datatype, &probe)).flatten();

        let mut warnings = Vec::from_iter(dc.as_ref().map(|dc| Warning::DcRemoved { dbfs: dc.dbfs() }));
        let gap =
            |pair: &[Segment]| (pair[1].first_sample - pair[0].first_sample) as u64 - pair[0].samples.unwrap_or(0);
        let missing = layout.segments.windows(2).map(gap).sum();
        warnings.extend((missing > 0).then_some(Warning::Gaps { missing }));

        let altered = layout.hints.swap_iq || dc.is_some() || layout.segments.iter().any(|s| s.retune_hz != 0.0);
        let native = datatype.native().filter(|_| !altered);
        Ok(Self {
            info: SourceInfo {
                name: name.to_owned(),
                sample_rate_hz: signal.sample_rate_hz,
                frequency_hz: signal.frequency_hz,
                format: native.unwrap_or(datatype.as_floats()),
                lines: layout.lines,
                timestamp: layout.hints.timestamp.unwrap_or(0),
                timestamp_fraction: 0.0,
                end_sample,
            },
            input: Box::new(Cursor::new(probe).chain(layout.input)),
            segments: layout.segments.into(),
            stride,
            partial: Vec::new(),
            converter: native.is_none().then(|| Converter::new(datatype, layout.hints.swap_iq, dc)),
            stored: Vec::new(),
            lent: Vec::new(),
            clipping: ClipMeter::new(datatype),
            warnings,
        })
    }

    /// The next samples, or `None` at the end, for a caller that does not keep them. It waits only for the first of
    /// them, so a block may be short.
    pub fn read(&mut self) -> Result<Option<Block<'_>>, Error> {
        self.lent.resize(READ_BYTES / self.stride * self.info.stride(), 0);
        while let Some(&Segment { first_sample, .. }) = self.segments.front() {
            let mut lent = std::mem::take(&mut self.lent);
            let read = self.read_segment(&mut lent);
            self.lent = lent;
            match read.map_err(|error| Error::new(&self.info.name, error))? {
                0 => self.end_segment(),
                length_bytes => return Ok(Some(Block { first_sample, bytes: &self.lent[..length_bytes] })),
            }
        }
        Ok(None)
    }

    /// Writes the present segment's next samples to the start of `room`, and returns their length in bytes: 0 at its end.
    fn read_segment(&mut self, room: &mut [u8]) -> io::Result<usize> {
        let Some(segment) = self.segments.front_mut() else { return Ok(0) };
        skip(&mut self.input, std::mem::take(&mut segment.skip_bytes))?;
        let most_samples = (room.len() / self.info.stride()).min(READ_BYTES / self.stride);
        let wanted_bytes = segment.samples.unwrap_or(u64::MAX).min(most_samples as u64) as usize * self.stride;
        let stored = if self.converter.is_some() {
            self.stored.resize(READ_BYTES, 0);
            &mut self.stored[..wanted_bytes]
        } else {
            &mut room[..wanted_bytes]
        };
        let samples = read_whole_samples(&mut self.input, stored, self.stride, &mut self.partial)?;
        let stored_bytes = samples * self.stride;
        self.clipping.observe(&stored[..stored_bytes]);
        if let Some(converter) = &mut self.converter {
            let turns = segment.retune_hz / self.info.sample_rate_hz;
            converter.convert(&self.stored[..stored_bytes], room, segment.first_sample, turns);
        }
        segment.first_sample += samples as i64;
        segment.samples = segment.samples.map(|left| left - samples as u64);
        Ok(samples * self.info.stride())
    }

    fn end_segment(&mut self) {
        if let Some(Segment { samples: Some(missing @ 1..), .. }) = self.segments.pop_front() {
            self.warnings.push(Warning::EndsEarly { missing });
            self.segments.clear();
        }
        if self.segments.is_empty() {
            let bytes = self.partial.len();
            self.warnings.extend((bytes > 0).then_some(Warning::PartialSample { bytes }));
            self.warnings.extend(self.clipping.warning());
        }
    }
}

impl Source for Recording {
    fn info(&self) -> &SourceInfo {
        &self.info
    }

    fn fill(&mut self, cutter: &mut BatchCutter) -> Result<Option<BatchPart>, Error> {
        while let Some(&Segment { first_sample, .. }) = self.segments.front() {
            match self.read_segment(cutter.room(first_sample)).map_err(|error| Error::new(&self.info.name, error))? {
                0 => self.end_segment(),
                length_bytes => return Ok(Some(cutter.take(length_bytes))),
            }
        }
        Ok(None)
    }

    fn take_warnings(&mut self) -> Vec<Warning> {
        std::mem::take(&mut self.warnings)
    }
}

fn skip(input: &mut dyn Read, bytes: u64) -> io::Result<()> {
    if bytes > 0 {
        io::copy(&mut input.take(bytes), &mut io::sink())?;
    }
    Ok(())
}

/// Reads until `buffer` starts with a whole sample, and returns how many it holds: 0 at the end of the input.
/// The bytes of a sample that is cut wait in `partial` for the next call.
pub(crate) fn read_whole_samples(
    input: &mut dyn Read,
    buffer: &mut [u8],
    stride: usize,
    partial: &mut Vec<u8>,
) -> io::Result<usize> {
    while buffer.len() >= stride {
        let held = partial.len();
        buffer[..held].copy_from_slice(partial);
        let filled = match input.read(&mut buffer[held..]) {
            Ok(0) => break,
            Ok(read) => held + read,
            Err(error) if error.kind() == io::ErrorKind::Interrupted => continue,
            Err(error) => return Err(error),
        };
        partial.clear();
        partial.extend_from_slice(&buffer[filled - filled % stride..filled]);
        if filled >= stride {
            return Ok(filled / stride);
        }
    }
    Ok(0)
}
