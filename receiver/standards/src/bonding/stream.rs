//! Cuts a flow's frames out of its segments' payloads, once those are in order (7.2.4).

use std::ops::Range;

use super::BondingCounters;
use crate::ReportBatch;
use crate::docsis::frame::{self, Header};
use crate::report_batch::ListedFrame;

/// The longest frame that is put together from several segments. A packet of 2000 bytes has under 2300.
const MAX_FRAME_BYTES: usize = 4096;
/// Where a frame would start, this byte ends the segment.
const PADDING: u8 = 0xFF;

/// A segment's payload, in the bytes of a batch.
pub(super) struct Payload<'a> {
    pub bytes: Range<usize>,
    pub pointer: Option<u16>,
    /// The parts that only a CRC can vouch for, counted from the payload's start.
    pub doubtful: &'a [Range<usize>],
}

impl Payload<'_> {
    fn is_sound(&self, part: Range<usize>) -> bool {
        self.doubtful.iter().all(|doubtful| doubtful.end <= part.start || part.end <= doubtful.start)
    }
}

/// What some bytes start with.
enum Start {
    /// A whole frame of this length.
    Frame(usize),
    /// A part of a frame, or of its header.
    Unfinished,
    BadHeader,
}

fn start_of(bytes: &[u8]) -> Start {
    match Header::parse(bytes) {
        Some(header) if header.frame_bytes <= bytes.len() => Start::Frame(header.frame_bytes),
        None if bytes.len() >= Header::length(bytes) => Start::BadHeader,
        _ => Start::Unfinished,
    }
}

#[derive(Debug)]
pub(super) struct FrameStream {
    flow_id: u32,
    /// The start of the frame that the last segment ended in.
    unfinished: Vec<u8>,
    is_unfinished_sound: bool,
}

impl FrameStream {
    pub fn new(flow_id: u32) -> Self {
        Self { flow_id, unfinished: Vec::new(), is_unfinished_sound: true }
    }

    pub fn drop_unfinished(&mut self, counters: &mut BondingCounters) {
        counters.dropped_frames += u64::from(!self.unfinished.is_empty());
        self.unfinished.clear();
    }

    /// Lists in the batch the frames that end in the next payload.
    pub fn read(&mut self, payload: Payload<'_>, batch: &mut ReportBatch, counters: &mut BondingCounters) {
        let length = payload.bytes.len();
        let mut at = payload.pointer.map_or(length, |pointer| length.min(pointer.into()));
        if !self.unfinished.is_empty() {
            self.continue_frame(&payload, at, batch, counters);
        }
        while at < length && batch.bytes[payload.bytes.start + at] != PADDING {
            let rest = payload.bytes.start + at..payload.bytes.end;
            match start_of(&batch.bytes[rest.clone()]) {
                Start::Frame(frame_bytes) => {
                    let is_sound = payload.is_sound(at..at + frame_bytes);
                    self.deliver(rest.start..rest.start + frame_bytes, is_sound, batch, counters);
                    at += frame_bytes;
                }
                Start::Unfinished if rest.len() <= MAX_FRAME_BYTES => {
                    self.unfinished.extend(&batch.bytes[rest]);
                    self.is_unfinished_sound = payload.is_sound(at..length);
                    return;
                }
                // Only the next pointer can tell where a frame starts.
                _ => {
                    counters.dropped_frames += 1;
                    return;
                }
            }
        }
    }

    /// Adds to the unfinished frame the `count` bytes that come before the payload's pointer.
    fn continue_frame(
        &mut self,
        payload: &Payload<'_>,
        count: usize,
        batch: &mut ReportBatch,
        counters: &mut BondingCounters,
    ) {
        let earlier_bytes = self.unfinished.len();
        let taken = count.min(MAX_FRAME_BYTES - earlier_bytes);
        self.unfinished.extend(&batch.bytes[payload.bytes.start..][..taken]);
        match start_of(&self.unfinished) {
            Start::Frame(frame_bytes) => {
                let is_sound = self.is_unfinished_sound && payload.is_sound(0..frame_bytes - earlier_bytes);
                // Only padding may follow it. Anything else shows that these segments do not belong together.
                if self.unfinished.get(frame_bytes).is_some_and(|&next| next != PADDING) {
                    return self.drop_unfinished(counters);
                }
                let bytes = batch.append_bytes(&self.unfinished[..frame_bytes]);
                self.deliver(bytes, is_sound, batch, counters);
                self.unfinished.clear();
            }
            Start::Unfinished if payload.pointer.is_none() && taken == count => {
                self.is_unfinished_sound &= payload.is_sound(0..count);
            }
            _ => self.drop_unfinished(counters),
        }
    }

    fn deliver(&self, bytes: Range<usize>, is_sound: bool, batch: &mut ReportBatch, counters: &mut BondingCounters) {
        let frame = &batch.bytes[bytes.clone()];
        let Some(header) = Header::parse(frame).filter(|header| frame::is_delivered(header.control)) else { return };
        match header.check(&frame[header.header_bytes..], is_sound) {
            Some(crc) => batch.frames.push(ListedFrame { bytes, crc, flow_id: Some(self.flow_id) }),
            None => counters.dropped_frames += 1,
        }
    }
}
