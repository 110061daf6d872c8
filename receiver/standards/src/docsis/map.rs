//! The bandwidth allocation MAP (8.3.4).

use super::ids::{Iuc, Sid};
use super::parse_error::ParseError;
use crate::IllegalValue;

/// The most that a request can ask for, and so the longest burst.
pub(super) const MAX_GRANT_MINISLOTS: u32 = 255;
/// The fields that come before the elements.
const FIXED_BYTES: usize = 16;
// An element is a 32-bit word: 14 bits of SID, 4 of IUC and 14 of offset.
const SID_SHIFT: u32 = 18;
const IUC_SHIFT: u32 = 14;
const MAX_OFFSET: u16 = 0x3FFF;

/// An information element, which starts an interval.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct MapElement {
    pub sid: Sid,
    pub iuc: Iuc,
    /// Minislots from the MAP's start, in 14 bits.
    pub offset: u16,
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Map {
    pub channel_id: u8,
    /// The change count of the UCD that applies.
    pub ucd_count: u8,
    /// The Alloc Start Time: the MAP's first minislot.
    pub start_minislot: u32,
    /// The Ack Time: the latest minislot that the CMTS had processed.
    pub ack_minislot: u32,
    /// The first and the last back-off window, as powers of two.
    pub ranging_backoff: [u8; 2],
    pub data_backoff: [u8; 2],
    /// A null element ends the allocations; pending grants and acknowledgements follow it.
    pub elements: Vec<MapElement>,
}

/// An allocation, with the length that the next element implies.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Interval {
    pub sid: Sid,
    pub iuc: Iuc,
    pub offset: u16,
    pub minislots: u16,
}

impl MapElement {
    fn parse(bytes: &[u8; 4]) -> Self {
        let word = u32::from_be_bytes(*bytes);
        Self {
            sid: Sid::masked((word >> SID_SHIFT) as u16),
            iuc: Iuc::masked((word >> IUC_SHIFT) as u8),
            offset: word as u16 & MAX_OFFSET,
        }
    }

    fn encode(&self) -> [u8; 4] {
        let sid = u32::from(self.sid.get());
        let iuc = u32::from(self.iuc.get());
        let offset = u32::from(self.offset & MAX_OFFSET);
        (sid << SID_SHIFT | iuc << IUC_SHIFT | offset).to_be_bytes()
    }
}

impl Map {
    /// The elements without the expansions, whose offsets count the further words that belong to them (Table 8-20).
    pub(super) fn allocating_elements(&self) -> impl Iterator<Item = MapElement> + Clone {
        self.numbered_elements().map(|(_, element)| element)
    }

    /// The same, each after its place in the list, counted from 1.
    fn numbered_elements(&self) -> impl Iterator<Item = (usize, MapElement)> + Clone {
        let mut index = 0;
        std::iter::from_fn(move || {
            loop {
                let element = *self.elements.get(index)?;
                index += 1;
                if element.iuc != Iuc::EXPANSION {
                    return Some((index, element));
                }
                index += usize::from(element.offset);
            }
        })
    }

    /// The intervals in which a modem may send, and the MAP's length in minislots.
    pub fn intervals(&self) -> Result<(Vec<Interval>, u16), IllegalValue> {
        IllegalValue::within("the number of elements", self.elements.len(), 1..=255)?;
        let mut intervals = Vec::with_capacity(self.elements.len());
        let mut previous: Option<MapElement> = None;
        for (index, element) in self.numbered_elements() {
            let min_offset = previous.map_or(0, |previous| previous.offset);
            IllegalValue::within("the offset", element.offset, min_offset.into()..=MAX_OFFSET.into())
                .map_err(|error| error.of(format_args!("element {index}")))?;
            if let Some(MapElement { sid, iuc, offset }) = previous.replace(element)
                && sid != Sid::NOBODY
                && iuc.carries_bursts()
                && offset < element.offset
            {
                intervals.push(Interval { sid, iuc, offset, minislots: element.offset - offset });
            }
            if element.iuc == Iuc::NULL {
                return Ok((intervals, element.offset));
            }
        }
        Err(IllegalValue::new("the number of null elements (IUC 7)", 0, 1))
    }

    pub(super) fn parse_payload(payload: &[u8]) -> Result<Self, ParseError> {
        let (fixed, rest) = payload.split_first_chunk::<FIXED_BYTES>().ok_or(ParseError::Truncated("MAP"))?;
        let (fixed_words, _) = fixed.as_chunks::<4>();
        let [channel_id, ucd_count, element_count, _reserved] = fixed_words[0];
        let [ranging_start, ranging_end, data_start, data_end] = fixed_words[3];
        let (element_words, _) = rest.as_chunks::<4>();
        let element_words = element_words.get(..element_count.into()).ok_or(ParseError::Truncated("MAP"))?;
        Ok(Self {
            channel_id,
            ucd_count,
            start_minislot: u32::from_be_bytes(fixed_words[1]),
            ack_minislot: u32::from_be_bytes(fixed_words[2]),
            ranging_backoff: [ranging_start, ranging_end],
            data_backoff: [data_start, data_end],
            elements: element_words.iter().map(MapElement::parse).collect(),
        })
    }

    pub(super) fn encode_payload(&self) -> Vec<u8> {
        let count = u8::try_from(self.elements.len()).unwrap_or(u8::MAX);
        let mut payload = vec![self.channel_id, self.ucd_count, count, 0];
        payload.extend(self.start_minislot.to_be_bytes());
        payload.extend(self.ack_minislot.to_be_bytes());
        payload.extend(self.ranging_backoff);
        payload.extend(self.data_backoff);
        for element in &self.elements[..count.into()] {
            payload.extend(element.encode());
        }
        payload
    }
}
