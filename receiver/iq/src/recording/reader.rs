//! Reads a recording's samples, segment by segment.

use std::collections::VecDeque;
use std::io::{self, Cursor, Read};
use std::path::{Path, PathBuf};
use std::time::SystemTime;

use headwater_phy::{BatchCutter, BatchPart};

use super::clipping::ClippingMeter;
use super::dataset::{CaptureSegment, Dataset};
use super::files::{OpenedFile, display_name};
use super::gnu_radio_meta::LaterHeaders;
use super::open::{open_pieces, open_stream};
use super::parts::{self, LaterParts};
use super::signedness;
use super::warnings::SharedWarnings;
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
    later_headers: Option<LaterHeaders>,
    later_parts: LaterParts,
    /// The position of the present part's first sample.
    part_start_sample: i64,
    start_time: Option<SystemTime>,
    /// The gaps that have not been reported yet.
    missing_samples: u64,
    /// The bytes at one position, before any conversion.
    stored_stride: usize,
    /// The first bytes of a sample whose rest has yet to come.
    partial_sample: Vec<u8>,
    /// This is `None` if a backend can take the stored bytes as they are.
    converter: Option<FloatConverter>,
    converter_input: Vec<u8>,
    /// The memory of the samples that [`Self::read`] returns.
    read_buffer: Vec<u8>,
    /// There is none if the samples are being misread, as they would seem clipped.
    clipping: Option<ClippingMeter>,
    warnings: SharedWarnings,
}

impl Recording {
    /// Opens a file, a SigMF stem, or `-` for standard input.
    pub fn open(path: &Path, hints: &Hints) -> Result<Self, Error> {
        Self::open_all(&[path.to_owned()], hints)
    }

    /// Opens the files of one recording, in order of time. It has the first one's name.
    pub fn open_all(paths: &[PathBuf], hints: &Hints) -> Result<Self, Error> {
        let mut parts = parts::group(paths)?;
        let first = parts
            .pop_front()
            .ok_or_else(|| Error::new("the recording", Fault::Malformed("it has no file".to_owned())))?;
        let name = display_name(&first[0]);
        let warnings = SharedWarnings::default();
        let dataset = open_pieces(&first, hints, &warnings)?;
        Self::new(&name, dataset, parts, hints, warnings).map_err(|fault| Error::new(name, fault))
    }

    /// Reads a stream of any kind but SigMF.
    pub fn from_reader(name: &str, input: impl Read + Send + 'static, hints: &Hints) -> Result<Self, Error> {
        let warnings = SharedWarnings::default();
        let open = || {
            let dataset = open_stream(OpenedFile::unpacked(Box::new(input), None, &warnings)?, hints, &warnings)?;
            Self::new(name, dataset, VecDeque::new(), hints, warnings.clone())
        };
        open().map_err(|fault| Error::new(name, fault))
    }

    /// When the first sample was taken, if the recording says so.
    pub fn start_time(&self) -> Option<SystemTime> {
        self.start_time
    }

    fn new(
        name: &str,
        mut dataset: Dataset,
        later_parts: VecDeque<Vec<PathBuf>>,
        user_hints: &Hints,
        warnings: SharedWarnings,
    ) -> Result<Self, Fault> {
        let later_parts = LaterParts::new(later_parts, *user_hints, &dataset)?;
        let signal = dataset.hints.signal()?;
        let datatype = signal.datatype;
        let stored_stride = datatype.bytes_per_sample() * dataset.lines;
        let end_sample = dataset.end_sample(stored_stride).filter(|_| later_parts.is_empty());
        let first_samples = read_ahead(&mut dataset, stored_stride)?;
        let misreading = signedness::check(datatype, &first_samples);
        let may_have_dc_offset = datatype.is_complex && dataset.lines == 1 && misreading.is_none();
        let dc_canceller = if may_have_dc_offset { DcCanceller::detect(datatype, &first_samples) } else { None };

        let clipping = misreading.is_none().then(|| ClippingMeter::new(datatype));
        if let Some(warning) = misreading {
            warnings.add(warning);
        }
        if let Some(dc_canceller) = &dc_canceller {
            warnings.add(Warning::DcRemoved { dbfs: dc_canceller.offset_dbfs() });
        }
        // The gaps of several parts are reported in one sum, at the end.
        let mut missing_samples = dataset.missing_samples();
        if missing_samples > 0 && later_parts.is_empty() {
            warnings.add(Warning::Gaps { missing: std::mem::take(&mut missing_samples) });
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
            later_headers: dataset.later_headers,
            later_parts,
            part_start_sample: 0,
            start_time: dataset.start_time.map(|stated| stated.time),
            missing_samples,
            stored_stride,
            partial_sample: Vec::new(),
            converter: native_format.is_none().then(|| FloatConverter::new(datatype, swaps_iq, dc_canceller)),
            converter_input: Vec::new(),
            read_buffer: Vec::new(),
            clipping,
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
            self.end_segment()?;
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
        if let Some(clipping) = &mut self.clipping {
            clipping.observe(&stored[..stored_bytes]);
        }
        if let Some(converter) = &mut self.converter {
            let stored = &self.converter_input[..stored_bytes];
            converter.convert(stored, destination, segment.first_sample, segment.retune_hz / self.info.sample_rate_hz);
        }
        segment.first_sample += samples as i64;
        segment.samples = segment.samples.map(|remaining| remaining - samples as u64);
        Ok(samples * self.info.stride())
    }

    /// Goes on to the next segment. If this one was cut short, so was its file.
    fn end_segment(&mut self) -> Result<(), Error> {
        let Some(ended) = self.segments.pop_front() else { return Ok(()) };
        let end_sample = ended.first_sample;
        if let Some(missing @ 1..) = ended.samples {
            self.warnings.add(Warning::EndsEarly { missing });
            self.segments.clear();
        } else if let Some(headers) = &mut self.later_headers {
            let next =
                headers.next_segment(&mut self.input, &mut self.partial_sample, end_sample - self.part_start_sample);
            let next = next.map_err(|fault| Error::new(&self.info.name, fault))?;
            self.add_segments(next, end_sample);
        }
        if !self.segments.is_empty() {
            return Ok(());
        }
        if !self.partial_sample.is_empty() {
            self.warnings.add(Warning::PartialSample { bytes: std::mem::take(&mut self.partial_sample).len() });
        }
        if let Some((dataset, first_sample)) = self.later_parts.open_next(end_sample, &self.warnings)? {
            self.missing_samples += dataset.missing_samples();
            self.input = dataset.input;
            self.later_headers = dataset.later_headers;
            self.part_start_sample = first_sample;
            self.add_segments(dataset.segments, end_sample);
            return Ok(());
        }
        if self.missing_samples > 0 {
            self.warnings.add(Warning::Gaps { missing: self.missing_samples });
        }
        if let Some(warning) = self.clipping.as_ref().and_then(ClippingMeter::warning) {
            self.warnings.add(warning);
        }
        Ok(())
    }

    /// Queues segments whose positions count from their part's start, and counts any gap after `end_sample`.
    fn add_segments(&mut self, segments: impl IntoIterator<Item = CaptureSegment>, end_sample: i64) {
        for segment in segments {
            self.segments
                .push_back(CaptureSegment { first_sample: self.part_start_sample + segment.first_sample, ..segment });
        }
        self.missing_samples += self.segments.front().map_or(0, |first| first.first_sample.abs_diff(end_sample));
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
            self.end_segment()?;
        }
        Ok(None)
    }

    fn take_warnings(&mut self) -> Vec<Warning> {
        self.warnings.take()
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
