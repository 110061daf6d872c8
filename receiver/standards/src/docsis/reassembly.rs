//! Putting fragments together (8.2.7), in bounded memory.

use std::collections::BTreeMap;

use super::frame::{FragmentControl, HEADER_BYTES};
use super::ids::Sid;

/// The longest frame that a header can describe.
const MAX_FRAME_BYTES: usize = HEADER_BYTES + u16::MAX as usize;
/// The limits on one channel's unfinished frames. Past either of them, the frame that has waited longest is dropped.
const MAX_OPEN_FRAMES: usize = 1024;
const MAX_HELD_BYTES: usize = 2 << 20;
const SEQUENCE_MODULUS: u8 = 16;

/// A frame whose last fragment has not come yet.
#[derive(Debug)]
struct OpenFrame {
    bytes: Vec<u8>,
    next_sequence: u8,
    /// The channel's `fragment_count` when this frame last grew.
    updated_at: u64,
}

/// One channel's unfinished frames.
#[derive(Debug, Default)]
pub(crate) struct Reassembly {
    open: BTreeMap<Sid, OpenFrame>,
    held_bytes: usize,
    fragment_count: u64,
}

impl Reassembly {
    /// Takes a fragment. If it is the last, and none before it was lost, this returns the whole frame.
    pub fn add(&mut self, control: FragmentControl, payload: &[u8]) -> Option<Vec<u8>> {
        let continued = self.take(control.sid).filter(|frame| frame.next_sequence == control.sequence);
        let mut bytes = if control.first { Vec::new() } else { continued?.bytes };
        if bytes.len() + payload.len() > MAX_FRAME_BYTES {
            return None;
        }
        bytes.extend(payload);
        if control.last {
            return Some(bytes);
        }
        self.fragment_count += 1;
        self.held_bytes += bytes.len();
        let frame = OpenFrame {
            bytes,
            next_sequence: (control.sequence + 1) % SEQUENCE_MODULUS,
            updated_at: self.fragment_count,
        };
        self.open.insert(control.sid, frame);
        while self.open.len() > MAX_OPEN_FRAMES || self.held_bytes > MAX_HELD_BYTES {
            let (&oldest, _) = self.open.iter().min_by_key(|(_, frame)| frame.updated_at)?;
            self.take(oldest);
        }
        None
    }

    pub fn forget(&mut self, sid: Sid) {
        self.take(sid);
    }

    fn take(&mut self, sid: Sid) -> Option<OpenFrame> {
        let frame = self.open.remove(&sid)?;
        self.held_bytes -= frame.bytes.len();
        Some(frame)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn control(sid: usize, first: bool, last: bool, sequence: u8) -> FragmentControl {
        FragmentControl { sid: Sid::masked(sid as u16), first, last, sequence }
    }

    #[test]
    fn a_lost_fragment_costs_its_frame_only() {
        let mut reassembly = Reassembly::default();
        assert_eq!(reassembly.add(control(1, true, false, 3), b"ab"), None);
        assert_eq!(reassembly.add(control(2, true, false, 15), b"wx"), None);
        assert_eq!(reassembly.add(control(1, false, true, 5), b"ef"), None);
        assert_eq!(reassembly.add(control(2, false, true, 0), b"yz"), Some(b"wxyz".to_vec()));
        assert_eq!(reassembly.held_bytes, 0);
    }

    #[test]
    fn the_oldest_frame_is_dropped_at_either_limit() {
        for (frames, bytes) in [(MAX_OPEN_FRAMES, 1), (MAX_HELD_BYTES / 4096, 4096)] {
            let mut reassembly = Reassembly::default();
            for sid in 0..=frames {
                reassembly.add(control(sid, true, false, 0), &vec![0; bytes]);
            }
            assert_eq!(reassembly.add(control(0, false, true, 1), &[]), None);
            assert_eq!(reassembly.add(control(1, false, true, 1), &[]), Some(vec![0; bytes]));
        }
    }

    #[test]
    fn a_frame_is_no_longer_than_a_header_can_say() {
        for (last_bytes, whole) in [(1, true), (2, false)] {
            let mut reassembly = Reassembly::default();
            reassembly.add(control(1, true, false, 0), &vec![0; MAX_FRAME_BYTES - 1]);
            assert_eq!(reassembly.add(control(1, false, true, 1), &vec![0; last_bytes]).is_some(), whole);
        }
    }
}
