//! The files of GNU Radio's File Meta Sink.
//!
//! Each segment of samples has a header: a serialized dictionary of fixed length, and one of extras. The headers lie between the
//! segments or, if they are *detached*, in a file of their own. The sink starts a segment at every tag, and every million samples.

use std::io::{self, Cursor, Read};
use std::time::Duration;

use super::dataset::{CaptureSegment, Dataset, MAX_POSITION};
use super::stated_time::{Continuity, StatedTime};
use crate::datatype::{Datatype, Scalar};
use crate::error::Fault;
use crate::hints::Hints;
use crate::live::pmt;
use crate::read::ByteStream;

const FIXED_HEADER_BYTES: u64 = 149;
const MAX_HEADER_BYTES: u64 = 1 << 20;
/// A time before 2001 is not a date, but the time since the radio or the flowgraph started.
const MIN_DATE: Duration = Duration::from_secs(1_000_000_000);
const TIME_RESOLUTION_S: f64 = 1e-9;

/// The scalar types, by the header's `type`. Those of 64-bit integers are not read.
const SCALARS: [Option<Scalar>; 7] =
    [Some(Scalar::I8), Some(Scalar::I16), Some(Scalar::I32), None, None, Some(Scalar::F32), Some(Scalar::F64)];

#[derive(Clone, Copy)]
struct Header {
    /// Its own length, with the extras.
    length_bytes: u64,
    /// The length of its segment. It is 0 if the sink was killed before it could write that.
    data_bytes: u64,
    item_bytes: u64,
    /// The rate of items, which is that of samples unless the stream was of vectors or of interleaved I and Q.
    sample_rate_hz: f64,
    datatype: Option<Datatype>,
    since_1970: Duration,
    frequency_hz: Option<f64>,
}

impl Header {
    /// Parses the dictionary of fixed length.
    fn parse(bytes: &[u8]) -> Option<Self> {
        let field = |key| pmt::dictionary_value(bytes, key);
        let scalar = SCALARS.get(pmt::whole_number(field("type")?)? as usize).copied().flatten();
        let item_bytes = pmt::whole_number(field("size")?)?;
        let is_said_complex = pmt::boolean(field("cplx")?)?;
        // Pairs of integers are often called real, and given an item size of two.
        let datatype = scalar.and_then(|scalar| {
            let real = Datatype { scalar, is_complex: false, big_endian: Some(false) };
            let components = item_bytes / real.bytes_per_sample() as u64;
            (1..=2).contains(&components).then_some(Datatype { is_complex: is_said_complex || components == 2, ..real })
        });
        Some(Self {
            length_bytes: pmt::whole_number(field("strt")?)?,
            data_bytes: pmt::whole_number(field("bytes")?)?,
            item_bytes,
            sample_rate_hz: pmt::real_number(field("rx_rate")?)?,
            datatype,
            since_1970: pmt::time(field("rx_time")?)?,
            frequency_hz: None,
        })
    }

    /// Reads the next header whose segment is not empty. Returns `None` at the end of the input.
    fn read(input: &mut ByteStream) -> Result<Option<Self>, Fault> {
        let mut bytes = read_up_to(input, FIXED_HEADER_BYTES)?;
        while bytes.len() as u64 == FIXED_HEADER_BYTES {
            let mut header = Self::parse(&bytes)
                .filter(|header| (FIXED_HEADER_BYTES..=MAX_HEADER_BYTES).contains(&header.length_bytes))
                .ok_or_else(|| Fault::Malformed("a header of GNU Radio's File Meta Sink is damaged".to_owned()))?;
            let extras = read_up_to(input, header.length_bytes - FIXED_HEADER_BYTES)?;
            header.frequency_hz =
                pmt::dictionary_value(&extras, "rx_freq").and_then(pmt::real_number).filter(|hz| hz.is_finite());
            if header.data_bytes > 0 {
                return Ok(Some(header));
            }
            // A segment of length 0 is empty if a header follows. Otherwise it lasts to the end.
            bytes = read_up_to(input, FIXED_HEADER_BYTES)?;
            if !is_gnu_radio_meta(&bytes) {
                *input = Box::new(Cursor::new(bytes).chain(std::mem::replace(input, Box::new(io::empty()))));
                return Ok(Some(header));
            }
        }
        Ok(None)
    }

    /// Whether its time is from an `rx_time` tag. Otherwise the sink repeats the previous time, or advances it at its own rate.
    fn has_tagged_time(&self, previous: &Self) -> bool {
        let Some(elapsed) = self.since_1970.checked_sub(previous.since_1970) else { return true };
        let previous_items = previous.data_bytes as f64 / previous.item_bytes as f64;
        let late_items = elapsed.as_secs_f64() * previous.sample_rate_hz - previous_items;
        !elapsed.is_zero() && late_items.abs() > 0.5 + TIME_RESOLUTION_S * previous.sample_rate_hz
    }

    fn has_date(&self) -> bool {
        self.since_1970 >= MIN_DATE
    }

    fn time(&self) -> Option<StatedTime> {
        StatedTime::since_1970(self.since_1970, TIME_RESOLUTION_S)
    }
}

fn read_up_to(input: &mut ByteStream, length_bytes: u64) -> io::Result<Vec<u8>> {
    let mut bytes = Vec::new();
    input.take(length_bytes).read_to_end(&mut bytes)?;
    Ok(bytes)
}

pub(super) fn is_gnu_radio_meta(start: &[u8]) -> bool {
    Header::parse(start).is_some()
}

/// Reads the headers after the first, as their segments are reached.
pub(super) struct LaterHeaders {
    detached: Option<ByteStream>,
    /// The present segment's header, with the latest frequency that was stated.
    present: Header,
    sample_rate_hz: f64,
    stride: u64,
    /// The bytes that the present segment has after its last whole sample.
    leftover_bytes: u64,
    /// The first header's time or the latest tagged one, and its position.
    reference: Option<(StatedTime, i64)>,
}

/// Reads the first header, from `detached` if there is such a file.
pub(super) fn open(mut input: ByteStream, mut detached: Option<ByteStream>, hints: &Hints) -> Result<Dataset, Fault> {
    let first = Header::read(detached.as_mut().unwrap_or(&mut input))?
        .ok_or_else(|| Fault::Malformed("the header of GNU Radio's File Meta Sink is cut short".to_owned()))?;
    let datatype =
        hints.datatype.or(first.datatype).ok_or(Fault::Unknown { what: "sample format", flag: "--format" })?;
    let sample_rate_hz = hints.sample_rate_hz.unwrap_or(first.sample_rate_hz);
    let hints = hints.or(Hints {
        sample_rate_hz: Some(sample_rate_hz),
        datatype: Some(datatype),
        frequency_hz: first.frequency_hz,
        ..Hints::default()
    });
    let mut headers = LaterHeaders {
        detached,
        present: first,
        sample_rate_hz,
        stride: (datatype.bytes_per_sample() * hints.lines_or(1)) as u64,
        leftover_bytes: 0,
        reference: first.time().map(|time| (time, 0)),
    };
    Ok(Dataset {
        segments: vec![headers.start_segment(first, 0)],
        start_time: first.time().filter(|_| first.has_date()),
        later_headers: Some(headers),
        ..Dataset::contiguous(input, None, hints)
    })
}

impl LaterHeaders {
    /// The segment after the one that has ended at `end_sample`, counted from the file's first sample. If a sample straddles the
    /// two, its first bytes are put in `partial_sample`.
    pub fn next_segment(
        &mut self,
        input: &mut ByteStream,
        partial_sample: &mut Vec<u8>,
        end_sample: i64,
    ) -> Result<Option<CaptureSegment>, Fault> {
        let previous = self.present;
        if previous.data_bytes == 0 {
            return Ok(None);
        }
        partial_sample.extend(read_up_to(input, self.leftover_bytes.saturating_sub(partial_sample.len() as u64))?);
        let Some(mut header) = Header::read(self.detached.as_mut().unwrap_or(input))? else {
            // A sink that is killed may have written samples whose detached header was still in its buffer.
            let rest = Header { data_bytes: 0, ..previous };
            return Ok(self.detached.is_some().then(|| self.start_segment(rest, end_sample)));
        };
        header.frequency_hz = header.frequency_hz.or(previous.frequency_hz);
        let is_retuned = previous.frequency_hz.is_some() && header.frequency_hz != previous.frequency_hz;
        if is_retuned || header.sample_rate_hz != previous.sample_rate_hz {
            let key = if is_retuned { "rx_freq" } else { "rx_rate" };
            return Err(Fault::Unsupported(format!("{key} changes at sample {end_sample}, which cannot be followed")));
        }
        let mut first_sample = end_sample;
        if header.has_tagged_time(&previous) {
            first_sample += self.gap_before(&header, end_sample).unwrap_or(0);
            self.reference = header.time().map(|time| (time, first_sample));
        }
        Ok(Some(self.start_segment(header, first_sample)))
    }

    /// The samples that are missing before a tagged time. A clock that is set back, or set to the date, makes no gap.
    fn gap_before(&self, header: &Header, end_sample: i64) -> Option<i64> {
        let (earlier, earlier_sample) = self.reference.filter(|_| header.has_date() == self.present.has_date())?;
        match header.time()?.continuity(earlier, end_sample.abs_diff(earlier_sample), self.sample_rate_hz) {
            Continuity::Gap { samples, .. } if samples.saturating_add_signed(end_sample) <= MAX_POSITION => {
                Some(samples as i64)
            }
            _ => None,
        }
    }

    fn start_segment(&mut self, header: Header, first_sample: i64) -> CaptureSegment {
        let length_bytes = self.leftover_bytes.saturating_add(header.data_bytes);
        self.leftover_bytes = length_bytes % self.stride;
        self.present = header;
        let samples = (header.data_bytes > 0).then_some(length_bytes / self.stride);
        CaptureSegment { first_sample, samples, ..CaptureSegment::default() }
    }
}
