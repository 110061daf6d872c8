//! The files of GNU Radio's File Meta Sink.
//!
//! Each segment of samples has a header: a serialized dictionary of fixed length, and one of extras. The headers lie between the
//! segments or, if they are *detached*, in a file of their own. The sink starts a segment at every tag, and every million samples.

use std::io::Read;
use std::time::Duration;

use super::dataset::{CaptureSegment, Dataset, MAX_POSITION};
use super::stated_time::{Continuity, StatedTime};
use crate::datatype::{Datatype, Scalar};
use crate::error::Fault;
use crate::hints::Hints;
use crate::live::pmt;
use crate::read::{ByteStream, peek};

const FIXED_HEADER_BYTES: u64 = 149;
const MAX_HEADER_BYTES: u64 = 1 << 20;
/// A time before 2001 is not a date, but the time since the radio or the flowgraph started.
const MIN_DATE: Duration = Duration::from_secs(1_000_000_000);
const TIME_RESOLUTION_S: f64 = 1e-9;

/// The scalar types, by the header's `type`. Those of 64-bit integers are not read.
const SCALARS: [Option<Scalar>; 7] =
    [Some(Scalar::I8), Some(Scalar::I16), Some(Scalar::I32), None, None, Some(Scalar::F32), Some(Scalar::F64)];

struct Header {
    /// Its own length, with the extras.
    length_bytes: u64,
    /// The length of its segment. It is 0 if the sink was killed before it could write that.
    data_bytes: u64,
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
            sample_rate_hz: pmt::real_number(field("rx_rate")?)?,
            datatype,
            since_1970: pmt::time(field("rx_time")?)?,
            frequency_hz: None,
        })
    }

    /// Returns `None` at the end of the input.
    fn read(input: &mut dyn Read) -> Result<Option<Self>, Fault> {
        let mut bytes = Vec::new();
        input.take(FIXED_HEADER_BYTES).read_to_end(&mut bytes)?;
        if (bytes.len() as u64) < FIXED_HEADER_BYTES {
            return Ok(None);
        }
        let header =
            Self::parse(&bytes).filter(|header| (FIXED_HEADER_BYTES..=MAX_HEADER_BYTES).contains(&header.length_bytes));
        let header =
            header.ok_or_else(|| Fault::Malformed("a header of GNU Radio's File Meta Sink is damaged".to_owned()))?;
        let mut extras = Vec::new();
        input.take(header.length_bytes - FIXED_HEADER_BYTES).read_to_end(&mut extras)?;
        Ok(Some(Self { frequency_hz: pmt::dictionary_value(&extras, "rx_freq").and_then(pmt::real_number), ..header }))
    }

    fn time(&self) -> Option<StatedTime> {
        StatedTime::since_1970(self.since_1970, TIME_RESOLUTION_S)
    }
}

pub(super) fn is_gnu_radio_meta(start: &[u8]) -> bool {
    Header::parse(start).is_some()
}

/// Reads the headers after the first, as their segments are reached.
pub(super) struct LaterHeaders {
    detached: Option<ByteStream>,
    first: Header,
    sample_rate_hz: f64,
    stride: u64,
    /// The last time that fitted the samples, and its position.
    reference: Option<(StatedTime, i64)>,
}

/// Reads the first header, from `detached` if there is such a file.
pub(super) fn open(mut input: ByteStream, mut detached: Option<ByteStream>, hints: &Hints) -> Result<Dataset, Fault> {
    let no_header = || Fault::Malformed("the header of GNU Radio's File Meta Sink is cut short".to_owned());
    let mut first = Header::read(detached.as_mut().unwrap_or(&mut input))?.ok_or_else(no_header)?;
    // The first segment is empty if the sink had a tag before any sample.
    if first.data_bytes == 0 && is_gnu_radio_meta(&peek(detached.as_mut().unwrap_or(&mut input), FIXED_HEADER_BYTES)?) {
        first = Header::read(detached.as_mut().unwrap_or(&mut input))?.ok_or_else(no_header)?;
    }
    let Header { datatype, frequency_hz, sample_rate_hz, .. } = first;
    let hints = hints.or(Hints { sample_rate_hz: Some(sample_rate_hz), datatype, frequency_hz, ..Hints::default() });
    let stride = (hints.datatype.map_or(1, Datatype::bytes_per_sample) * hints.lines_or(1)) as u64;
    let mut dataset = Dataset::contiguous(input, None, hints);
    dataset.segments[0].samples = (first.data_bytes > 0).then_some(first.data_bytes / stride);
    dataset.start_time = first.time().filter(|_| first.since_1970 >= MIN_DATE);
    let sample_rate_hz = hints.sample_rate_hz.unwrap_or(sample_rate_hz);
    let reference = first.time().map(|time| (time, 0));
    dataset.later_headers = Some(LaterHeaders { detached, first, sample_rate_hz, stride, reference });
    Ok(dataset)
}

impl LaterHeaders {
    /// The segment after the one that has ended at `end_sample`, counted from the file's first sample. Its time places it.
    pub fn next_segment(&mut self, input: &mut ByteStream, end_sample: i64) -> Result<Option<CaptureSegment>, Fault> {
        let Some(header) = Header::read(self.detached.as_mut().unwrap_or(input))? else { return Ok(None) };
        let is_retuned = header.frequency_hz.zip(self.first.frequency_hz).is_some_and(|(hz, first_hz)| hz != first_hz);
        if is_retuned || header.sample_rate_hz != self.first.sample_rate_hz {
            let key = if is_retuned { "rx_freq" } else { "rx_rate" };
            return Err(Fault::Unsupported(format!("{key} changes at sample {end_sample}, which cannot be followed")));
        }
        let mut first_sample = end_sample;
        if let (Some(time), Some((earlier, earlier_sample))) = (header.time(), self.reference) {
            match time.continuity(earlier, end_sample.abs_diff(earlier_sample), self.sample_rate_hz) {
                Continuity::Gap { samples, .. } if samples.saturating_add_signed(end_sample) < MAX_POSITION => {
                    first_sample += samples as i64;
                    self.reference = Some((time, first_sample));
                }
                Continuity::Contiguous => self.reference = Some((time, first_sample)),
                // After a tag that is not `rx_time`, some versions of the sink repeat an old time.
                _ => {}
            }
        }
        let samples = (header.data_bytes > 0).then_some(header.data_bytes / self.stride);
        Ok(Some(CaptureSegment { first_sample, samples, ..CaptureSegment::default() }))
    }
}
