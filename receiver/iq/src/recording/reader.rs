//! Reads a recording's samples, segment by segment.

use std::collections::VecDeque;
use std::io::{self, Cursor, Read};
use std::path::Path;

use headwater_phy::{BatchCutter, BatchPart};

use super::clipping::ClippingMeter;
use super::dataset::{CaptureSegment, Dataset};
use super::files::display_name;
use super::open::{open_path, open_stream};
use crate::convert::FloatConverter;
use crate::dc_offset::DcCanceller;
use crate::error::{Error, Fault, Warning};
use crate::hints::Hints;
use crate::read::{ByteStream, read_whole_samples, skip_bytes};
use crate::source::{Source, SourceInfo};

/// So many samples are read ahead, and checked for a DC offset, before any is returned.
const READ_AHEAD_SAMPLES: u64 = 1 << 18;

/// The most that is read at once. It is large enough to need few system calls, and small enough to stay in the cache.
const READ_BYTES: usize = 256 << 10;

/// Consecutive whole samples of a recording, in the format of its [`SourceInfo`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct BorrowedSamples<'a> {
    /// This lies beyond the end of the previous samples if some are missing.
    pub first_sample: i64,
    pub bytes: &'a [u8],
}

/// A recording that is being read. Its memory does not grow with its length.
pub struct Recording {
    info: SourceInfo,
    input: ByteStream,
    /// What is left to read. The first segment shrinks as it is read.
    segments: VecDeque<CaptureSegment>,
    /// The bytes at one position, before any conversion.
    stored_stride: usize,
    /// The first bytes of a sample whose rest has yet to come.
    partial_sample: Vec<u8>,
    /// This is `None` if a backend can take the stored bytes as they are.
    converter: Option<FloatConverter>,
    converter_input: Vec<u8>,
    /// The memory of the samples that [`Self::read`] returns.
    read_buffer: Vec<u8>,
    clipping: ClippingMeter,
    warnings: Vec<Warning>,
}

impl Recording {
    /// Opens a file, a SigMF stem, or `-` for standard input.
    pub fn open(path: &Path, hints: &Hints) -> Result<Self, Error> {
        let name = display_name(path);
        Self::new(&name, open_path(path, hints)?).map_err(|fault| Error::new(name, fault))
    }

    /// Reads raw samples or a WAV file from a stream.
    pub fn from_reader(name: &str, input: impl Read + Send + 'static, hints: &Hints) -> Result<Self, Error> {
        open_stream(Box::new(input), None, hints, Hints::default())
            .and_then(|dataset| Self::new(name, dataset))
            .map_err(|fault| Error::new(name, fault))
    }

    fn new(name: &str, mut dataset: Dataset) -> Result<Self, Fault> {
        let signal = dataset.hints.signal()?;
        let datatype = signal.datatype;
        let stored_stride = datatype.bytes_per_sample() * dataset.lines;
        let end_sample = dataset.end_sample(stored_stride);
        let first_samples = read_ahead(&mut dataset, stored_stride)?;
        let may_have_dc_offset = datatype.is_complex && dataset.lines == 1;
        let dc_canceller = if may_have_dc_offset { DcCanceller::detect(datatype, &first_samples) } else { None };

        let mut warnings = Vec::new();
        if let Some(dc_canceller) = &dc_canceller {
            warnings.push(Warning::DcRemoved { dbfs: dc_canceller.offset_dbfs() });
        }
        let missing = dataset.missing_samples();
        if missing > 0 {
            warnings.push(Warning::Gaps { missing });
        }

        let swaps_iq = dataset.hints.swap_iq;
        let needs_correction = swaps_iq || dc_canceller.is_some() || dataset.is_retuned();
        let native_format = if needs_correction { None } else { datatype.native_format() };
        Ok(Self {
            info: SourceInfo {
                name: name.to_owned(),
                sample_rate_hz: signal.sample_rate_hz,
                frequency_hz: signal.frequency_hz,
                format: native_format.unwrap_or(datatype.float_format()),
                lines: dataset.lines,
                timestamp: dataset.hints.timestamp.unwrap_or(0),
                timestamp_fraction: dataset.timestamp_fraction,
                end_sample,
            },
            input: Box::new(Cursor::new(first_samples).chain(dataset.input)),
            segments: dataset.segments.into(),
            stored_stride,
            partial_sample: Vec::new(),
            converter: native_format.is_none().then(|| FloatConverter::new(datatype, swaps_iq, dc_canceller)),
            converter_input: Vec::new(),
            read_buffer: Vec::new(),
            clipping: ClippingMeter::new(datatype),
            warnings,
        })
    }

    /// Returns the next samples, or `None` at the end, for a caller that does not keep them. It waits only for the first
    /// sample, so they may be few.
    pub fn read(&mut self) -> Result<Option<BorrowedSamples<'_>>, Error> {
        self.read_buffer.resize(READ_BYTES / self.stored_stride * self.info.stride(), 0);
        while let Some(&CaptureSegment { first_sample, .. }) = self.segments.front() {
            let mut buffer = std::mem::take(&mut self.read_buffer);
            let outcome = self.read_segment(&mut buffer);
            self.read_buffer = buffer;
            let length_bytes = outcome.map_err(|error| Error::new(&self.info.name, error))?;
            if length_bytes > 0 {
                return Ok(Some(BorrowedSamples { first_sample, bytes: &self.read_buffer[..length_bytes] }));
            }
            self.end_segment();
        }
        Ok(None)
    }

    /// Writes the present segment's next samples to the start of `destination`. Returns their length in bytes, which is 0 at
    /// the segment's end.
    fn read_segment(&mut self, destination: &mut [u8]) -> io::Result<usize> {
        let Some(segment) = self.segments.front_mut() else { return Ok(0) };
        skip_bytes(&mut self.input, std::mem::take(&mut segment.skip_bytes))?;
        let max_samples = (destination.len() / self.info.stride()).min(READ_BYTES / self.stored_stride);
        let wanted_samples = segment.samples.unwrap_or(u64::MAX).min(max_samples as u64) as usize;
        let wanted_bytes = wanted_samples * self.stored_stride;
        let stored = if self.converter.is_some() {
            self.converter_input.resize(READ_BYTES, 0);
            &mut self.converter_input[..wanted_bytes]
        } else {
            &mut destination[..wanted_bytes]
        };
        let samples = read_whole_samples(&mut self.input, stored, self.stored_stride, &mut self.partial_sample)?;
        let stored_bytes = samples * self.stored_stride;
        self.clipping.observe(&stored[..stored_bytes]);
        if let Some(converter) = &mut self.converter {
            let stored = &self.converter_input[..stored_bytes];
            converter.convert(stored, destination, segment.first_sample, segment.retune_hz / self.info.sample_rate_hz);
        }
        segment.first_sample += samples as i64;
        segment.samples = segment.samples.map(|remaining| remaining - samples as u64);
        Ok(samples * self.info.stride())
    }

    /// Goes on to the next segment. If this one was cut short, or was the last, the recording ends.
    fn end_segment(&mut self) {
        let missing = self.segments.pop_front().and_then(|segment| segment.samples).unwrap_or(0);
        if missing > 0 {
            self.warnings.push(Warning::EndsEarly { missing });
            self.segments.clear();
        }
        if self.segments.is_empty() {
            if !self.partial_sample.is_empty() {
                self.warnings.push(Warning::PartialSample { bytes: self.partial_sample.len() });
            }
            self.warnings.extend(self.clipping.warning());
        }
    }
}

impl Source for Recording {
    fn info(&self) -> &SourceInfo {
        &self.info
    }

    fn fill(&mut self, cutter: &mut BatchCutter) -> Result<Option<BatchPart>, Error> {
        while let Some(&CaptureSegment { first_sample, .. }) = self.segments.front() {
            let length_bytes =
                self.read_segment(cutter.unfilled(first_sample)).map_err(|error| Error::new(&self.info.name, error))?;
            if length_bytes > 0 {
                return Ok(Some(cutter.take(length_bytes)));
            }
            self.end_segment();
        }
        Ok(None)
    }

    fn take_warnings(&mut self) -> Vec<Warning> {
        std::mem::take(&mut self.warnings)
    }
}

/// Takes the first samples of the first segment out of the dataset's input.
fn read_ahead(dataset: &mut Dataset, stored_stride: usize) -> io::Result<Vec<u8>> {
    let segment = &mut dataset.segments[0];
    skip_bytes(&mut dataset.input, std::mem::take(&mut segment.skip_bytes))?;
    let samples = segment.samples.unwrap_or(u64::MAX).min(READ_AHEAD_SAMPLES / dataset.lines as u64);
    let mut bytes = Vec::new();
    dataset.input.by_ref().take(samples * stored_stride as u64).read_to_end(&mut bytes)?;
    Ok(bytes)
}
