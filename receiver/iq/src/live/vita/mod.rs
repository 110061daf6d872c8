//! Parses VITA 49.2 signal data and context packets, of which DIFI's are a profile.
//!
//! All fields are big-endian words of 32 bits. Each error is a clause that says what is wrong with the packet.

mod byte_order;
mod context;
mod context_tracker;
mod decoder;
mod payload_format;

use std::ops::Range;

pub(super) use self::byte_order::INSPECTED_BYTES;
pub use self::context::Context;
pub use self::decoder::StreamDecoder;
pub use self::payload_format::PayloadFormat;
use super::packet_time::FractionalTime;
pub use super::packet_time::PacketTime;
use crate::read::take_big_endian;

pub(super) const WORD_BYTES: usize = 4;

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
/// The part of the class ID that names the organization whose profile the packet follows.
const OUI: BitField = BitField { lowest_bit: 32, bits: 24 };

// A trailer and a context packet's State and Event Indicators both have these. An indicator counts only if it is enabled.
const SPECTRAL_INVERSION_ENABLE: BitField = BitField { lowest_bit: 26, bits: 1 };
const SPECTRAL_INVERSION: BitField = BitField { lowest_bit: 14, bits: 1 };

#[derive(Debug, PartialEq)]
pub enum Packet<'a> {
    Data {
        stream_id: Option<u32>,
        time: PacketTime,
        payload: &'a [u8],
    },
    Context {
        stream_id: u32,
        context: Context,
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
    /// So many bits at the end of the payload's last byte are padding too.
    pub pad_bits: usize,
    /// Where the trailer is in the datagram.
    pub trailer_offset: Option<usize>,
}

/// Parses the packet at the start of a datagram.
pub fn parse(datagram: &[u8]) -> Result<Packet<'_>, &'static str> {
    let prologue = Prologue::parse(datagram, datagram.len())?;
    match PACKET_TYPE.of(prologue.header) {
        TYPE_DATA | TYPE_DATA_WITH_STREAM_ID => {
            let DataHeader { stream_id, time, payload, .. } = prologue.data_header()?;
            Ok(Packet::Data { stream_id, time, payload: &datagram[payload] })
        }
        TYPE_CONTEXT => {
            let context = Context::parse(&datagram[prologue.body], prologue.oui)?;
            Ok(Packet::Context { stream_id: prologue.stream_id.unwrap_or(0), context })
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

/// Whether a word of state and event indicators says that the spectrum is inverted, if it says either.
fn spectral_inversion(indicators: u64) -> Option<bool> {
    (SPECTRAL_INVERSION_ENABLE.of(indicators) == 1).then(|| SPECTRAL_INVERSION.of(indicators) == 1)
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
    oui: Option<u64>,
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
        let oui = class_id.map(|class_id| OUI.of(class_id));
        let body = available_bytes - reader.unread.len()..packet_bytes;
        Ok(Self { header, stream_id, oui, pad_bits, seconds, fractional_timestamp, body })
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
        Ok(DataHeader {
            stream_id,
            time,
            payload: self.body.start..self.body.start + payload_bytes,
            pad_bits: self.pad_bits % 8,
            trailer_offset: (trailer_bytes > 0).then_some(self.body.start + padded_bytes),
        })
    }
}
