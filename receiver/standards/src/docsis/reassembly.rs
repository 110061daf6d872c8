//! Putting fragments together (8.2.7), in bounded memory.

use std::collections::BTreeMap;

use super::Sid;
use super::frame::{FragmentControl, HEADER_BYTES};

/// The longest frame that a header can describe.
const MAX_FRAME_BYTES: usize = HEADER_BYTES + u16::MAX as usize;
/// For each channel. Past either limit, the frame that has waited longest is dropped.
const MAX_OPEN_FRAMES: usize = 1024;
const MAX_HELD_BYTES: usize = 2 << 20;

#[derive(Debug)]
struct Partial {
    bytes: Vec<u8>,
    next_sequence: u8,
    touched: u64,
}

#[derive(Debug, Default)]
pub(crate) struct Reassembly {
    open: BTreeMap<Sid, Partial>,
    held_bytes: usize,
    fragments: u64,
}

impl Reassembly {
    /// Returns the whole frame with its last fragment, unless one was lost.
    pub fn add(&mut self, control: FragmentControl, payload: &[u8]) -> Option<Vec<u8>> {
        let before = self.take(control.sid).filter(|partial| partial.next_sequence == control.sequence);
        let mut bytes = if control.first { Vec::new() } else { before?.bytes };
        if bytes.len() + payload.len() > MAX_FRAME_BYTES {
            return None;
        }
        bytes.extend(payload);
        if control.last {
            return Some(bytes);
        }
        self.fragments += 1;
        self.held_bytes += bytes.len();
        let partial = Partial { bytes, next_sequence: (control.sequence + 1) % 16, touched: self.fragments };
        self.open.insert(control.sid, partial);
        while self.open.len() > MAX_OPEN_FRAMES || self.held_bytes > MAX_HELD_BYTES {
            let (&oldest, _) = self.open.iter().min_by_key(|(_, partial)| partial.touched)?;
            self.take(oldest);
        }
        None
    }

    fn take(&mut self, sid: Sid) -> Option<Partial> {
        self.open.remove(&sid).inspect(|partial| self.held_bytes -= partial.bytes.len())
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
    fn the_oldest_frame_gives_way_at_either_limit() {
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
