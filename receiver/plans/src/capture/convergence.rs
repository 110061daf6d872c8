//! The downstream transmission convergence sublayer (clause 7): cuts MAC frames out of MPEG-TS packets.

use headwater_iq::Warning;
use headwater_standards::docsis::frame::{HEADER_BYTES, Header};

use super::frame_queue::FrameQueue;
use super::ts_packet::{self, COUNTER_MASK, Packet, PacketHeader};

/// It fills the gaps between frames, and no frame starts with it (7.4.1).
const STUFF_BYTE: u8 = 0xFF;
/// The bit of a frame's first byte which says that the second is the length of an extended header (8.2.1.4).
const EXTENDED_HEADER_ON: u8 = 1;

/// Counts of what was wrong with a transport stream.
#[derive(Clone, Copy, Default)]
pub(super) struct Damage {
    /// DOCSIS packets that the continuity counter skipped. It counts modulo 16, so there may have been more.
    pub missing_packets: u64,
    /// Packets on any PID that had the transport error indicator set.
    pub errored_packets: u64,
    pub sync_losses: u64,
    /// Frames with a wrong HCS, or at odds with a pointer field.
    pub broken_frames: u64,
}

impl Damage {
    pub fn total(&self) -> u64 {
        self.missing_packets + self.errored_packets + self.sync_losses + self.broken_frames
    }

    pub fn warning(self, first_record: u64) -> Warning {
        let Self { missing_packets, errored_packets, sync_losses, broken_frames } = self;
        Warning::TransportStreamDamaged { first_record, missing_packets, errored_packets, sync_losses, broken_frames }
    }
}

/// Reassembles the frames of one transport stream.
#[derive(Default)]
pub(super) struct Reassembler {
    /// The last good packet on the DOCSIS PID.
    previous: Option<Packet>,
    /// The errored packets since then. They explain as many skipped counts.
    errored_packets: u64,
    /// The start of the frame that is being received. It is `None` until a pointer field shows where frames start.
    unfinished: Option<Vec<u8>>,
}

impl Reassembler {
    /// Takes a packet on any PID, and adds the frames that end in it to `frames`.
    pub fn push(&mut self, packet: &Packet, frames: &mut FrameQueue, damage: &mut Damage) {
        let header = PacketHeader::parse(packet);
        if header.is_errored {
            damage.errored_packets += 1;
            self.errored_packets += 1;
            if header.is_docsis {
                self.unfinished = None;
            }
            return;
        }
        // MPEG-TS allows a packet to be sent twice in a row.
        if !header.is_docsis || self.previous.as_ref() == Some(packet) {
            return;
        }
        let Some(payload) = ts_packet::payload(packet) else { return };
        self.check_continuity(header.counter, damage);
        self.previous = Some(*packet);
        if !header.has_pointer {
            return self.extend(payload, frames, damage);
        }

        // The pointer field counts the bytes that come before the first frame to start in this packet (7.4.2).
        let parts = payload.split_first().and_then(|(&pointer, rest)| rest.split_at_checked(pointer.into()));
        let Some((before_start, from_start)) = parts else {
            damage.broken_frames += 1;
            self.unfinished = None;
            return;
        };
        self.extend(before_start, frames, damage);
        let unfinished = self.unfinished.get_or_insert_default();
        if !unfinished.is_empty() {
            damage.broken_frames += 1;
            unfinished.clear();
        }
        self.extend(from_start, frames, damage);
    }

    fn check_continuity(&mut self, counter: u8, damage: &mut Damage) {
        let errored_packets = std::mem::take(&mut self.errored_packets);
        let Some(previous) = &self.previous else { return };
        let expected = PacketHeader::parse(previous).counter + 1;
        let skipped = counter.wrapping_sub(expected) & COUNTER_MASK;
        if skipped > 0 {
            damage.missing_packets += u64::from(skipped).saturating_sub(errored_packets);
            self.unfinished = None;
        }
    }

    /// Adds payload bytes, and passes on each frame that they complete.
    fn extend(&mut self, bytes: &[u8], frames: &mut FrameQueue, damage: &mut Damage) {
        let Some(unfinished) = &mut self.unfinished else { return };
        unfinished.extend_from_slice(bytes);
        let mut rest = &unfinished[..];
        loop {
            while let [STUFF_BYTE, after @ ..] = rest {
                rest = after;
            }
            if !has_whole_header(rest) {
                break;
            }
            let Some(header) = Header::parse(rest) else {
                damage.broken_frames += 1;
                self.unfinished = None;
                return;
            };
            let Some(frame) = rest.split_off(..header.frame_bytes) else { break };
            frames.push(frame);
        }
        let used_bytes = unfinished.len() - rest.len();
        unfinished.drain(..used_bytes);
    }
}

fn has_whole_header(bytes: &[u8]) -> bool {
    let &[frame_control, mac_parm, ..] = bytes else { return false };
    let extension_bytes = if frame_control & EXTENDED_HEADER_ON != 0 { usize::from(mac_parm) } else { 0 };
    bytes.len() >= HEADER_BYTES + extension_bytes
}
