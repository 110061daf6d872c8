//! The bandwidth allocation MAP (8.3.4).

use super::{Iuc, ParseError, Sid};
use crate::Fault;

const FIXED_BYTES: usize = 16;
const MAX_OFFSET: u16 = 0x3FFF;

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
    pub start_minislot: u32,
    pub ack_minislot: u32,
    /// Start and end, as powers of two.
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

impl Map {
    /// The intervals in which a modem may send, and the MAP's length in minislots.
    pub fn intervals(&self) -> Result<(Vec<Interval>, u16), Fault> {
        Fault::within("the number of elements", self.elements.len(), 1..=255)?;
        let mut intervals = Vec::with_capacity(self.elements.len());
        let mut open: Option<MapElement> = None;
        let mut index = 0;
        while let Some(&element) = self.elements.get(index) {
            index += 1;
            if element.iuc == Iuc::EXPANSION {
                // Its offset counts the words that belong to it (Table 8-20).
                index += usize::from(element.offset);
                continue;
            }
            Fault::within("the offset", element.offset, open.map_or(0, |open| open.offset.into())..=MAX_OFFSET.into())
                .map_err(|fault| fault.of(format_args!("element {index}")))?;
            if let Some(MapElement { sid, iuc, offset }) = open.replace(element)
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
        Err(Fault::new("the number of null elements (IUC 7)", 0, 1))
    }

    pub(super) fn parse_payload(payload: &[u8]) -> Result<Self, ParseError> {
        let (fixed, rest) = payload.split_first_chunk::<FIXED_BYTES>().ok_or(ParseError::Truncated("MAP"))?;
        let words = rest.as_chunks::<4>().0.get(..fixed[2].into()).ok_or(ParseError::Truncated("MAP"))?;
        let element = |word: &[u8; 4]| {
            let word = u32::from_be_bytes(*word);
            let (sid, iuc) = (Sid::masked((word >> 18) as u16), Iuc::masked((word >> 14) as u8));
            MapElement { sid, iuc, offset: word as u16 & MAX_OFFSET }
        };
        let fields = fixed.as_chunks::<4>().0;
        Ok(Self {
            channel_id: fixed[0],
            ucd_count: fixed[1],
            start_minislot: u32::from_be_bytes(fields[1]),
            ack_minislot: u32::from_be_bytes(fields[2]),
            ranging_backoff: [fixed[12], fixed[13]],
            data_backoff: [fixed[14], fixed[15]],
            elements: words.iter().map(element).collect(),
        })
    }

    pub(super) fn encode_payload(&self) -> Vec<u8> {
        let count = u8::try_from(self.elements.len()).unwrap_or(u8::MAX);
        let mut payload = vec![self.channel_id, self.ucd_count, count, 0];
        payload.extend(self.start_minislot.to_be_bytes());
        payload.extend(self.ack_minislot.to_be_bytes());
        payload.extend(self.ranging_backoff);
        payload.extend(self.data_backoff);
        for MapElement { sid, iuc, offset } in &self.elements[..count.into()] {
            let word = u32::from(sid.get()) << 18 | u32::from(iuc.get()) << 14 | u32::from(offset & MAX_OFFSET);
            payload.extend(word.to_be_bytes());
        }
        payload
    }
}
