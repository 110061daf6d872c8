//! A model of a CMTS that puts MAC frames into MPEG-TS packets (DOCSIS 2.0 RFI, clause 7).

use std::ops::Range;

pub const PACKET_BYTES: usize = 188;
const PAYLOAD_BYTES: usize = 184;
const STUFF_BYTE: u8 = 0xFF;
const UNIT_START_BIT: u8 = 0x40;

pub struct SentPacket {
    pub bytes: Vec<u8>,
    /// The indices of the frames of which it holds a part.
    pub frames: Vec<usize>,
}

#[derive(Default)]
pub struct DocsisStream {
    bytes: Vec<u8>,
    /// Where each frame lies in `bytes`.
    frames: Vec<Range<usize>>,
}

impl DocsisStream {
    /// Adds a frame, and stuffing after it.
    pub fn send(&mut self, frame: &[u8], stuff_bytes: usize) {
        let start = self.bytes.len();
        self.frames.push(start..start + frame.len());
        self.bytes.extend(frame);
        self.bytes.extend(vec![STUFF_BYTE; stuff_bytes]);
    }

    pub fn packets(&self) -> Vec<SentPacket> {
        let mut packets = Vec::new();
        let mut start = 0;
        while start < self.bytes.len() {
            let counter = (packets.len() % 16) as u8;
            let mut bytes = vec![0x47, 0x1F, 0xFE, 0x10 | counter];
            if let Some(first) = self.frames.iter().find(|frame| (start..start + PAYLOAD_BYTES).contains(&frame.start))
            {
                bytes[1] |= UNIT_START_BIT;
                bytes.push((first.start - start) as u8);
            }
            let end = self.bytes.len().min(start + PACKET_BYTES - bytes.len());
            bytes.extend(&self.bytes[start..end]);
            bytes.resize(PACKET_BYTES, STUFF_BYTE);
            let overlaps = |&index: &usize| self.frames[index].start < end && start < self.frames[index].end;
            packets.push(SentPacket { bytes, frames: (0..self.frames.len()).filter(overlaps).collect() });
            start = end;
        }
        packets
    }
}
