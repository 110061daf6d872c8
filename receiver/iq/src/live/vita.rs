//! VITA 49.2 signal data and context packets, of which DIFI's are a profile. All fields are big-endian words.

use std::ops::Range;

use crate::datatype::Scalar;
use crate::{Datatype, Hints, MASTER_CLOCK_HZ};

#[derive(Clone, Copy, Debug, PartialEq)]
enum Fraction {
    /// Samples since the second began, or, with no seconds, since any moment.
    Samples(u64),
    Picoseconds(u64),
}

/// The time of a packet's first sample.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Time {
    seconds: u32,
    fraction: Fraction,
}

impl Time {
    /// Whole samples, and the part of one, since the second began.
    fn samples(self, sample_rate_hz: f64) -> (i128, f64) {
        match self.fraction {
            Fraction::Samples(samples) => (samples.into(), 0.0),
            Fraction::Picoseconds(picoseconds) => (0, picoseconds as f64 * 1e-12 * sample_rate_hz),
        }
    }

    /// Samples since `origin`, to the nearest.
    pub fn since(self, origin: Self, sample_rate_hz: f64) -> i128 {
        let (now, then) = (self.samples(sample_rate_hz), origin.samples(sample_rate_hz));
        let seconds = i128::from(self.seconds) - i128::from(origin.seconds);
        let rest = seconds as f64 * sample_rate_hz.fract() + now.1 - then.1;
        seconds * sample_rate_hz as i128 + now.0 - then.0 + rest.round() as i128
    }

    /// The master clock: seconds × 10.24e6, modulo 2^32, as a count and the part of one.
    pub fn timestamp(self, sample_rate_hz: f64) -> (u32, f64) {
        let (seconds, within_s) = match self.fraction {
            Fraction::Picoseconds(picoseconds) => (0, picoseconds as f64 * 1e-12),
            Fraction::Samples(samples) => {
                let (whole_rate, rate_part) = (sample_rate_hz as u64, sample_rate_hz.fract());
                let seconds = samples / whole_rate;
                (seconds, ((samples % whole_rate) as f64 - seconds as f64 * rate_part) / sample_rate_hz)
            }
        };
        let counts = within_s * MASTER_CLOCK_HZ;
        let whole = self.seconds.wrapping_add(seconds as u32).wrapping_mul(MASTER_CLOCK_HZ as u32);
        (whole.wrapping_add(counts.floor() as i64 as u32), counts - counts.floor())
    }
}

#[derive(Debug, PartialEq)]
pub enum Packet<'a> {
    Data {
        stream_id: Option<u32>,
        time: Time,
        payload: &'a [u8],
    },
    Context {
        stream_id: u32,
        told: Hints,
    },
    /// Commands and extensions.
    Other,
}

/// What a data packet says ahead of its samples.
#[derive(Clone, Debug, PartialEq)]
pub struct DataHeader {
    pub stream_id: Option<u32>,
    pub time: Time,
    /// Where the samples are in the datagram. Padding and the trailer are left out.
    pub payload: Range<usize>,
}

struct Words<'a>(&'a [u8]);

impl Words<'_> {
    /// The next `count` words, of which the last two are returned.
    fn take(&mut self, count: usize) -> Result<u64, &'static str> {
        let bytes = self.0.split_off(..4 * count).ok_or("it is shorter than its header says")?;
        Ok(bytes.iter().fold(0, |value, &byte| value << 8 | u64::from(byte)))
    }

    fn take_if(&mut self, present: bool, count: usize) -> Result<Option<u64>, &'static str> {
        present.then(|| self.take(count)).transpose()
    }
}

/// The fields that packets of every type start with.
struct Prologue {
    first_word: u64,
    stream_id: Option<u32>,
    pad_bits: usize,
    seconds: u32,
    fraction: Option<u64>,
    /// Where the rest of the packet is in the datagram.
    body: Range<usize>,
}

fn field(word: u64, shift: u32, bits: u32) -> u64 {
    (word >> shift) & ((1 << bits) - 1)
}

impl Prologue {
    /// `start` is the first part of a datagram of `datagram_bytes`, or all of it.
    fn parse(start: &[u8], datagram_bytes: usize) -> Result<Self, &'static str> {
        let first_word = Words(start).take(1)?;
        let packet_bytes = 4 * field(first_word, 0, 16) as usize;
        if !(4..=datagram_bytes).contains(&packet_bytes) {
            return Err("its size field does not fit the datagram");
        }
        let known_bytes = packet_bytes.min(start.len());
        let mut words = Words(&start[4..known_bytes]);
        let has_stream_id = !matches!(field(first_word, 28, 4), 0 | 2);
        let has_class = field(first_word, 27, 1) == 1;
        let has_seconds = field(first_word, 22, 2) != 0;
        let has_fraction = field(first_word, 20, 2) != 0;
        let stream_id = words.take_if(has_stream_id, 1)?.map(|id| id as u32);
        let pad_bits = words.take_if(has_class, 2)?.map_or(0, |class| class >> 59) as usize;
        let seconds = words.take_if(has_seconds, 1)?.unwrap_or(0) as u32;
        let fraction = words.take_if(has_fraction, 2)?;
        let body = known_bytes - words.0.len()..packet_bytes;
        Ok(Self { first_word, stream_id, pad_bits, seconds, fraction, body })
    }

    fn packet_type(&self) -> u64 {
        field(self.first_word, 28, 4)
    }

    /// For a packet of type 0 or 1.
    fn data_header(&self) -> Result<DataHeader, &'static str> {
        let Self { first_word, stream_id, seconds, .. } = *self;
        if field(first_word, 24, 1) == 1 {
            return Err("it holds a spectrum, not samples");
        }
        let fraction = self.fraction.ok_or("it has no fractional timestamp")?;
        let time = match field(first_word, 20, 2) {
            1 => Time { seconds, fraction: Fraction::Samples(fraction) },
            2 => Time { seconds, fraction: Fraction::Picoseconds(fraction) },
            _ => Time { seconds: 0, fraction: Fraction::Samples(fraction) },
        };
        let trailer_bytes = 4 * field(first_word, 26, 1) as usize;
        let length = self.body.len().checked_sub(trailer_bytes).ok_or("its trailer is missing")?;
        let length = length.checked_sub(self.pad_bits / 8).ok_or("it has more padding than payload")?;
        Ok(DataHeader { stream_id, time, payload: self.body.start..self.body.start + length })
    }
}

/// Parses the packet at the start of a datagram. The error says what is wrong with it.
pub fn parse(datagram: &[u8]) -> Result<Packet<'_>, &'static str> {
    let prologue = Prologue::parse(datagram, datagram.len())?;
    match prologue.packet_type() {
        0 | 1 => {
            let DataHeader { stream_id, time, payload } = prologue.data_header()?;
            Ok(Packet::Data { stream_id, time, payload: &datagram[payload] })
        }
        4 => {
            let told = context(Words(&datagram[prologue.body]))?;
            Ok(Packet::Context { stream_id: prologue.stream_id.unwrap_or(0), told })
        }
        2..=7 => Ok(Packet::Other),
        _ => Err("its packet type is reserved"),
    }
}

/// Parses a data packet from the first part of a datagram of `datagram_bytes`. `None` if `start` does not hold the whole
/// header, or if [`parse`] would give anything but [`Packet::Data`].
pub fn data_header(start: &[u8], datagram_bytes: usize) -> Option<DataHeader> {
    let prologue = Prologue::parse(start, datagram_bytes).ok()?;
    if matches!(prologue.packet_type(), 0 | 1) { prologue.data_header().ok() } else { None }
}

/// Reads the fields that context indicator field 0 announces, as far as the payload format.
fn context(mut words: Words) -> Result<Hints, &'static str> {
    /// The words in the fields of bits 30 down to 15.
    const FIELD_WORDS: [usize; 16] = [1, 2, 2, 2, 2, 2, 1, 1, 1, 2, 2, 1, 1, 2, 1, 2];
    const FURTHER_INDICATORS: u64 = 0b1000_1110;
    let indicators = words.take(1)?;
    if indicators & 0x80 != 0 {
        return Ok(Hints::default());
    }
    words.take((indicators & FURTHER_INDICATORS).count_ones() as usize)?;
    let mut fields = [None; 31];
    for (bit, count) in (15..=30).rev().zip(FIELD_WORDS) {
        fields[bit] = words.take_if(indicators >> bit & 1 == 1, count)?;
    }
    let hz = |bit: usize| fields[bit].map(|fixed| fixed as i64 as f64 / f64::from(1 << 20));
    let (if_reference, rf_reference, rf_offset, sample_rate) = (hz(28), hz(27), hz(26), hz(21));
    Ok(Hints {
        sample_rate_hz: sample_rate,
        // The RF reference is the frequency that appears at the IF reference in the samples.
        frequency_hz: rf_reference.map(|rf| rf + rf_offset.unwrap_or(0.0) - if_reference.unwrap_or(0.0)),
        datatype: fields[15].map(|format| datatype(format >> 32)).transpose()?,
        ..Hints::default()
    })
}

fn datatype(format: u64) -> Result<Datatype, &'static str> {
    let (domain, item_format, packed_bits) = (format >> 29 & 3, format >> 24 & 0x1F, (format >> 6 & 0x3F) + 1);
    let scalar = match (domain, item_format, packed_bits) {
        (0 | 1, 0, 8) => Scalar::I8,
        (0 | 1, 0, 16) => Scalar::I16,
        (0 | 1, 0, 32) => Scalar::I32,
        (0 | 1, 0x0E, 32) => Scalar::F32,
        _ => return Err("its payload format is not real or Cartesian, in signed 8, 16 or 32 bits or 32-bit floats"),
    };
    Ok(Datatype { scalar, complex: domain == 1, big_endian: Some(true) })
}
