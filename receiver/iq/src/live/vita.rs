//! VITA 49.2 signal data and context packets, of which DIFI's are a profile. All fields are big-endian words.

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

/// Parses the packet at the start of a datagram. The error says what is wrong with it.
pub fn parse(datagram: &[u8]) -> Result<Packet<'_>, &'static str> {
    let header = Words(datagram).take(1)?;
    let field = |shift: u32, bits: u32| (header >> shift) & ((1 << bits) - 1);
    let (kind, has_class, has_trailer) = (field(28, 4), field(27, 1) == 1, field(26, 1) == 1);
    let (seconds_kind, fraction_kind, size_words) = (field(22, 2), field(20, 2), field(0, 16) as usize);
    let mut words = Words(datagram.get(4..4 * size_words).ok_or("its size field does not fit the datagram")?);
    let stream_id = words.take_if(!matches!(kind, 0 | 2), 1)?.map(|id| id as u32);
    let pad_bits = words.take_if(has_class, 2)?.map_or(0, |class| class >> 59) as usize;
    let seconds = words.take_if(seconds_kind != 0, 1)?.unwrap_or(0) as u32;
    let fraction = words.take_if(fraction_kind != 0, 2)?;
    match kind {
        0 | 1 if field(24, 1) == 1 => Err("it holds a spectrum, not samples"),
        0 | 1 => {
            let fraction = fraction.ok_or("it has no fractional timestamp")?;
            let time = match fraction_kind {
                1 => Time { seconds, fraction: Fraction::Samples(fraction) },
                2 => Time { seconds, fraction: Fraction::Picoseconds(fraction) },
                _ => Time { seconds: 0, fraction: Fraction::Samples(fraction) },
            };
            let end = words.0.len().checked_sub(4 * usize::from(has_trailer)).ok_or("its trailer is missing")?;
            let end = end.checked_sub(pad_bits / 8).ok_or("it has more padding than payload")?;
            Ok(Packet::Data { stream_id, time, payload: &words.0[..end] })
        }
        4 => Ok(Packet::Context { stream_id: stream_id.unwrap_or(0), told: context(words)? }),
        2..=7 => Ok(Packet::Other),
        _ => Err("its packet type is reserved"),
    }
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
