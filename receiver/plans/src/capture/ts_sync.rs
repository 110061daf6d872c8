//! Finds the packets of a raw MPEG-TS, which may start anywhere and may have lost bytes.
//!
//! Sync is taken only from a packet on the DOCSIS PID. The sync byte alone is weak evidence, as a field that repeats from
//! packet to packet may have the same value, and packets on other PIDs are of no use anyway.

use headwater_iq::Fault;

use super::ts_packet::{HEADER_BYTES, PACKET_BYTES, Packet, STRIDES_BYTES, SYNC_BYTE, starts_docsis_packet};
use crate::input::Input;

/// A stream's first DOCSIS packet must start within this. A CMTS sends a SYNC message at least every 200 ms (Annex B),
/// which is 1.3 MB of the fastest downstream.
pub const MAX_SYNC_SEARCH_BYTES: usize = 4 << 20;
/// The stride is judged by the sync bytes of this many packets.
const JUDGED_PACKETS: usize = 8;
const MAX_STRIDE_BYTES: usize = STRIDES_BYTES[STRIDES_BYTES.len() - 1];

pub(crate) struct PacketSync {
    stride_bytes: usize,
    /// The bytes to pass over before the next packet.
    gap_bytes: usize,
}

/// What comes next in the stream.
pub(super) enum Next {
    Packet(Packet),
    /// No packet was where it should be. The bytes up to the next DOCSIS packet have been skipped.
    SyncLost,
    /// What is left of the input is less than a packet.
    End,
}

impl PacketSync {
    /// Looks for the first DOCSIS packet, and consumes nothing.
    pub(super) fn acquire(input: &mut Input) -> Result<Option<Self>, Fault> {
        for offset in 0..MAX_SYNC_SEARCH_BYTES {
            if !input.fill(offset + PACKET_BYTES)? {
                break;
            }
            if starts_docsis_packet(&input.bytes()[offset..]) {
                input.fill(offset + JUDGED_PACKETS * MAX_STRIDE_BYTES + 1)?;
                if let Some(stride_bytes) = likeliest_stride(&input.bytes()[offset..]) {
                    return Ok(Some(Self { stride_bytes, gap_bytes: offset }));
                }
            }
        }
        Ok(None)
    }

    /// Before the first packet is read: how many whole packets come before it.
    pub(super) fn skipped_packets(&self) -> u64 {
        (self.gap_bytes / self.stride_bytes) as u64
    }

    /// Before the first packet is read: the packet that the previous file began with `head` and this one ends, if the
    /// packets of the two files line up.
    pub(super) fn straddling_packet(&self, head: &[u8], input: &Input) -> Option<Packet> {
        if !(head.len() + self.gap_bytes).is_multiple_of(self.stride_bytes) {
            return None;
        }
        let tail = input.bytes().get(..PACKET_BYTES.checked_sub(head.len())?)?;
        [head, tail].concat().try_into().ok()
    }

    pub(super) fn next(&mut self, input: &mut Input) -> Result<Next, Fault> {
        input.fill(self.gap_bytes + PACKET_BYTES)?;
        input.consume(self.gap_bytes.min(input.bytes().len()));
        self.gap_bytes = 0;
        match input.bytes().first_chunk::<PACKET_BYTES>() {
            Some(&packet) if packet[0] == SYNC_BYTE => {
                input.consume(PACKET_BYTES);
                self.gap_bytes = self.stride_bytes - PACKET_BYTES;
                Ok(Next::Packet(packet))
            }
            Some(_) => {
                skip_to_docsis_packet(input)?;
                Ok(Next::SyncLost)
            }
            None => Ok(Next::End),
        }
    }
}

fn skip_to_docsis_packet(input: &mut Input) -> Result<(), Fault> {
    while input.fill(HEADER_BYTES)? {
        if starts_docsis_packet(input.bytes()) {
            return Ok(());
        }
        input.consume(1);
    }
    input.consume(input.bytes().len());
    Ok(())
}

/// The bytes that should be the sync bytes of the packets after the one at the start.
fn later_sync_bytes(bytes: &[u8], stride_bytes: usize) -> impl Iterator<Item = u8> {
    bytes.iter().copied().step_by(stride_bytes).skip(1).take(JUDGED_PACKETS)
}

/// The stride that finds the most sync bytes, unless even that one misses over half of them.
fn likeliest_stride(bytes: &[u8]) -> Option<usize> {
    let hits = |stride| later_sync_bytes(bytes, stride).filter(|&byte| byte == SYNC_BYTE).count();
    let is_plausible = |&stride: &usize| 2 * hits(stride) >= later_sync_bytes(bytes, stride).count();
    // Of equals, `max_by_key` takes the last.
    STRIDES_BYTES.into_iter().rev().filter(is_plausible).max_by_key(|&stride| hits(stride))
}

/// Whether the bytes seem to be MPEG-TS of any kind. A run of the letter G, which is the sync byte, does not.
pub(crate) fn is_transport_stream(bytes: &[u8]) -> bool {
    let starts_packets = |start: &[u8]| {
        let hits = |stride| later_sync_bytes(start, stride).filter(|&byte| byte == SYNC_BYTE).count();
        matches!(start, [SYNC_BYTE, second, ..] if *second != SYNC_BYTE)
            && STRIDES_BYTES.into_iter().any(|stride| hits(stride) == JUDGED_PACKETS)
    };
    (0..bytes.len().min(MAX_STRIDE_BYTES)).any(|offset| starts_packets(&bytes[offset..]))
}
