//! Parses VITA 49.2 signal data and context packets, of which DIFI's are a profile.
//!
//! All fields are big-endian words of 32 bits. Each error is a clause that says what is wrong with the packet.

use std::ops::Range;

use super::packet_time::FractionalTime;
pub use super::packet_time::PacketTime;
use crate::datatype::{Datatype, Scalar};
use crate::hints::Hints;
use crate::read::take_big_endian;

const WORD_BYTES: usize = 4;

/// Some adjacent bits within a field.
#[derive(Clone, Copy)]
struct BitField {
    lowest_bit: u32,
    bits: u32,
}

impl BitField {
    fn of(self, field: u64) -> u64 {
        (field >> self.lowest_bit) & ((1 << self.bits) - 1)
    }
}

// The parts of the header, which is a packet's first word.
const PACKET_TYPE: BitField = BitField { lowest_bit: 28, bits: 4 };
const HAS_CLASS_ID: BitField = BitField { lowest_bit: 27, bits: 1 };
const HAS_TRAILER: BitField = BitField { lowest_bit: 26, bits: 1 };
const IS_SPECTRUM: BitField = BitField { lowest_bit: 24, bits: 1 };
/// The kind of integer-seconds timestamp (TSI), or 0 for none.
const TSI: BitField = BitField { lowest_bit: 22, bits: 2 };
/// The kind of fractional-seconds timestamp (TSF), or 0 for none.
const TSF: BitField = BitField { lowest_bit: 20, bits: 2 };
const PACKET_WORDS: BitField = BitField { lowest_bit: 0, bits: 16 };

const TYPE_DATA: u64 = 0;
const TYPE_DATA_WITH_STREAM_ID: u64 = 1;
const TYPE_EXTENSION_DATA: u64 = 2;
const TYPE_CONTEXT: u64 = 4;
const TYPE_EXTENSION_COMMAND: u64 = 7;

const TSF_SAMPLE_COUNT: u64 = 1;
const TSF_PICOSECONDS: u64 = 2;

/// The part of the class ID's two words that counts the bits of padding after the payload.
const PAD_BITS: BitField = BitField { lowest_bit: 59, bits: 5 };

// The bits of context indicator field 0 (CIF0) that announce the context fields that are used.
const IF_REFERENCE_BIT: usize = 28;
const RF_REFERENCE_BIT: usize = 27;
const RF_OFFSET_BIT: usize = 26;
const SAMPLE_RATE_BIT: usize = 21;
const PAYLOAD_FORMAT_BIT: usize = 15;
/// The bit of CIF0 that announces the first context field.
const FIRST_FIELD_BIT: usize = 30;
/// The length of each context field, from that of [`FIRST_FIELD_BIT`] down to the payload format.
const CONTEXT_FIELD_WORDS: [usize; 16] = [1, 2, 2, 2, 2, 2, 1, 1, 1, 2, 2, 1, 1, 2, 1, 2];
/// The bits of CIF0 that announce CIF1, CIF2 and CIF3, which are one word each.
const FURTHER_INDICATORS_MASK: u64 = 0b1110;
/// The bit of CIF0 that announces CIF7, whose attributes change the length of every field.
const ATTRIBUTES_MASK: u64 = 1 << 7;
/// A frequency is a fixed-point number with so many bits after the point.
const FREQUENCY_FRACTION_BITS: u32 = 20;

// The parts of the payload format's two words.
const REAL_COMPLEX_TYPE: BitField = BitField { lowest_bit: 61, bits: 2 };
const ITEM_FORMAT: BitField = BitField { lowest_bit: 56, bits: 5 };
const PACKED_BITS_LESS_ONE: BitField = BitField { lowest_bit: 38, bits: 6 };

const REAL: u64 = 0;
const COMPLEX_CARTESIAN: u64 = 1;
const SIGNED_FIXED_POINT: u64 = 0;
const IEEE_754_SINGLE: u64 = 0x0E;

#[derive(Debug, PartialEq)]
pub enum Packet<'a> {
    Data {
        stream_id: Option<u32>,
        time: PacketTime,
        payload: &'a [u8],
    },
    Context {
        stream_id: u32,
        /// What the packet says of its stream's samples.
        told: Hints,
    },
    /// A command or an extension packet.
    Other,
}

/// What a data packet says ahead of its samples.
#[derive(Clone, Debug, PartialEq)]
pub struct DataHeader {
    pub stream_id: Option<u32>,
    pub time: PacketTime,
    /// Where the samples are in the datagram. Padding and the trailer are left out.
    pub payload: Range<usize>,
}

/// Parses the packet at the start of a datagram.
pub fn parse(datagram: &[u8]) -> Result<Packet<'_>, &'static str> {
    let prologue = Prologue::parse(datagram, datagram.len())?;
    match PACKET_TYPE.of(prologue.header) {
        TYPE_DATA | TYPE_DATA_WITH_STREAM_ID => {
            let DataHeader { stream_id, time, payload } = prologue.data_header()?;
            Ok(Packet::Data { stream_id, time, payload: &datagram[payload] })
        }
        TYPE_CONTEXT => {
            let hints = parse_context(&datagram[prologue.body])?;
            Ok(Packet::Context { stream_id: prologue.stream_id.unwrap_or(0), told: hints })
        }
        TYPE_EXTENSION_DATA..=TYPE_EXTENSION_COMMAND => Ok(Packet::Other),
        _ => Err("its packet type is reserved"),
    }
}

/// Parses a data packet's header from the `start` of a datagram of `datagram_bytes`. Returns `None` if `start` does not hold
/// the whole header, or if [`parse`] would give anything but [`Packet::Data`].
pub fn data_header(start: &[u8], datagram_bytes: usize) -> Option<DataHeader> {
    let prologue = Prologue::parse(start, datagram_bytes).ok()?;
    match PACKET_TYPE.of(prologue.header) {
        TYPE_DATA | TYPE_DATA_WITH_STREAM_ID => prologue.data_header().ok(),
        _ => None,
    }
}

struct WordReader<'a> {
    unread: &'a [u8],
}

impl WordReader<'_> {
    /// Reads so many words, and returns the value of the last two.
    fn read(&mut self, words: usize) -> Result<u64, &'static str> {
        take_big_endian(&mut self.unread, WORD_BYTES * words).ok_or("it is shorter than its header says")
    }

    fn read_if(&mut self, is_present: bool, words: usize) -> Result<Option<u64>, &'static str> {
        if is_present { self.read(words).map(Some) } else { Ok(None) }
    }
}

/// The fields that packets of every type start with.
struct Prologue {
    header: u64,
    stream_id: Option<u32>,
    pad_bits: usize,
    seconds: u32,
    fractional_timestamp: Option<u64>,
    /// Where the rest of the packet is in the datagram.
    body: Range<usize>,
}

impl Prologue {
    /// `start` is the first part of a datagram of `datagram_bytes`, or all of it.
    fn parse(start: &[u8], datagram_bytes: usize) -> Result<Self, &'static str> {
        let header = WordReader { unread: start }.read(1)?;
        let packet_bytes = WORD_BYTES * PACKET_WORDS.of(header) as usize;
        if !(WORD_BYTES..=datagram_bytes).contains(&packet_bytes) {
            return Err("its size field does not fit the datagram");
        }
        let available_bytes = packet_bytes.min(start.len());
        let mut reader = WordReader { unread: &start[WORD_BYTES..available_bytes] };
        let has_stream_id = !matches!(PACKET_TYPE.of(header), TYPE_DATA | TYPE_EXTENSION_DATA);
        let stream_id = reader.read_if(has_stream_id, 1)?.map(|id| id as u32);
        let class_id = reader.read_if(HAS_CLASS_ID.of(header) == 1, 2)?;
        let seconds = reader.read_if(TSI.of(header) != 0, 1)?.unwrap_or(0) as u32;
        let fractional_timestamp = reader.read_if(TSF.of(header) != 0, 2)?;
        let pad_bits = class_id.map_or(0, |class_id| PAD_BITS.of(class_id)) as usize;
        let body = available_bytes - reader.unread.len()..packet_bytes;
        Ok(Self { header, stream_id, pad_bits, seconds, fractional_timestamp, body })
    }

    /// The packet must be a signal data packet.
    fn data_header(&self) -> Result<DataHeader, &'static str> {
        let Self { header, stream_id, seconds, .. } = *self;
        if IS_SPECTRUM.of(header) == 1 {
            return Err("it holds a spectrum, not samples");
        }
        let fraction = self.fractional_timestamp.ok_or("it has no fractional timestamp")?;
        let time = match TSF.of(header) {
            TSF_SAMPLE_COUNT => PacketTime { seconds, fraction: FractionalTime::Samples(fraction) },
            TSF_PICOSECONDS => PacketTime { seconds, fraction: FractionalTime::Picoseconds(fraction) },
            // A free-running count of samples does not restart with each second.
            _ => PacketTime { seconds: 0, fraction: FractionalTime::Samples(fraction) },
        };
        let trailer_bytes = WORD_BYTES * HAS_TRAILER.of(header) as usize;
        let padded_bytes = self.body.len().checked_sub(trailer_bytes).ok_or("its trailer is missing")?;
        let payload_bytes = padded_bytes.checked_sub(self.pad_bits / 8).ok_or("it has more padding than payload")?;
        Ok(DataHeader { stream_id, time, payload: self.body.start..self.body.start + payload_bytes })
    }
}

/// Reads the context fields that CIF0 announces, as far as the payload format. A packet with attributes gives no hints.
fn parse_context(body: &[u8]) -> Result<Hints, &'static str> {
    let mut reader = WordReader { unread: body };
    let indicators = reader.read(1)?;
    if indicators & ATTRIBUTES_MASK != 0 {
        return Ok(Hints::default());
    }
    reader.read((indicators & FURTHER_INDICATORS_MASK).count_ones() as usize)?;
    let mut fields_by_bit = [None; FIRST_FIELD_BIT + 1];
    for (bit, words) in (PAYLOAD_FORMAT_BIT..=FIRST_FIELD_BIT).rev().zip(CONTEXT_FIELD_WORDS) {
        fields_by_bit[bit] = reader.read_if(indicators & (1 << bit) != 0, words)?;
    }
    let field_hz = |bit: usize| {
        fields_by_bit[bit].map(|fixed_point| fixed_point as i64 as f64 / f64::from(1 << FREQUENCY_FRACTION_BITS))
    };
    let rf_offset_hz = field_hz(RF_OFFSET_BIT).unwrap_or(0.0);
    let if_reference_hz = field_hz(IF_REFERENCE_BIT).unwrap_or(0.0);
    Ok(Hints {
        sample_rate_hz: field_hz(SAMPLE_RATE_BIT),
        // The RF reference is the frequency that appears at the IF reference in the samples.
        frequency_hz: field_hz(RF_REFERENCE_BIT)
            .map(|rf_reference_hz| rf_reference_hz + rf_offset_hz - if_reference_hz),
        datatype: fields_by_bit[PAYLOAD_FORMAT_BIT].map(parse_payload_format).transpose()?,
        ..Hints::default()
    })
}

fn parse_payload_format(format: u64) -> Result<Datatype, &'static str> {
    let real_complex_type = REAL_COMPLEX_TYPE.of(format);
    let packed_bits = PACKED_BITS_LESS_ONE.of(format) + 1;
    let scalar = match (real_complex_type, ITEM_FORMAT.of(format), packed_bits) {
        (REAL | COMPLEX_CARTESIAN, SIGNED_FIXED_POINT, 8) => Scalar::I8,
        (REAL | COMPLEX_CARTESIAN, SIGNED_FIXED_POINT, 16) => Scalar::I16,
        (REAL | COMPLEX_CARTESIAN, SIGNED_FIXED_POINT, 32) => Scalar::I32,
        (REAL | COMPLEX_CARTESIAN, IEEE_754_SINGLE, 32) => Scalar::F32,
        _ => return Err("its payload format is not real or Cartesian, in signed 8, 16 or 32 bits or 32-bit floats"),
    };
    Ok(Datatype { scalar, is_complex: real_complex_type == COMPLEX_CARTESIAN, big_endian: Some(true) })
}
