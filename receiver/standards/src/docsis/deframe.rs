//! A burst's bytes to frames, fragments and requests (8.2), as far as they can be believed.

use std::f32::consts::TAU;
use std::ops::Range;

use headwater_phy::CodewordStatus;

use super::frame::{self, CRC_BYTES, Header};
use super::reassembly::Reassembly;
use crate::report_batch::ListedFrame;
use crate::{Crc, ReportBatch};

/// An encrypted frame with no FEC is delivered only if its MER leaves at most this chance of a wrong bit in it.
const MAX_UNCODED_FRAME_RISK: f32 = 3e-3;
/// The variance on one axis of what a slicer sees in noise alone, if its boundaries lie 1 from its points.
const NOISE_ONLY_VARIANCE: f32 = 1.0 / 3.0;

/// How far some bytes can be believed, from the least.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Trust {
    /// They are believed only in a frame whose HCS and CRC-32 are both good. That includes an uncorrectable codeword's, as
    /// an impulse may have hit only its parity, the fill or another frame.
    Doubtful,
    Sound,
}

/// Where trust in a burst's bytes comes from.
#[derive(Clone, Copy, Debug)]
pub(super) enum Evidence<'a> {
    Whole(Trust),
    /// The burst has no FEC. `trust` holds for what an HCS or a CRC covers.
    Uncoded {
        trust: Trust,
        /// How far its MER, with the gain of any trellis code, is above the MER of noise alone.
        mer_margin_db: f32,
    },
    /// The codewords hold `information_bytes` each, from the batch's byte `first_byte` on.
    Codewords {
        statuses: &'a [CodewordStatus],
        first_byte: usize,
        information_bytes: usize,
    },
}

impl Evidence<'_> {
    pub fn trust(&self, bytes: Range<usize>) -> Trust {
        match *self {
            Self::Whole(trust) | Self::Uncoded { trust, .. } => trust,
            Self::Codewords { statuses, first_byte, information_bytes } => {
                let first_codeword = (bytes.start - first_byte) / information_bytes;
                let end_codeword = (bytes.end - first_byte).div_ceil(information_bytes);
                let touched = statuses.get(first_codeword..end_codeword);
                let trust = |status: &CodewordStatus| match status {
                    CodewordStatus::Clean | CodewordStatus::Corrected => Trust::Sound,
                    CodewordStatus::Guessed | CodewordStatus::Failed => Trust::Doubtful,
                };
                touched.and_then(|statuses| statuses.iter().map(trust).min()).unwrap_or(Trust::Doubtful)
            }
        }
    }

    /// The parts of some bytes that are not sound enough for an encrypted frame, counted from their start.
    pub fn doubtful_parts(&self, bytes: Range<usize>) -> Vec<Range<usize>> {
        let mut parts = Vec::new();
        if let Self::Codewords { statuses, first_byte, information_bytes } = *self {
            for start in (first_byte..).step_by(information_bytes).take(statuses.len()) {
                if self.trust(start..start + 1) == Trust::Doubtful {
                    let end = start + information_bytes;
                    parts.push(start.saturating_sub(bytes.start)..end.saturating_sub(bytes.start));
                }
            }
        } else if self.trust(bytes.clone()) == Trust::Doubtful || !self.vouches_for_unchecked(bytes.len()) {
            parts.push(0..bytes.len());
        }
        parts
    }

    /// Whether so many sound bytes can be believed with no check at all. Without FEC, that is judged as if the noise were
    /// Gaussian. Where a decision boundary lies x standard deviations away, no constellation has more than Q(x) wrong
    /// symbols for each bit, and Q(x) < e^(−x²/2) / √(2π x²).
    fn vouches_for_unchecked(&self, bytes: usize) -> bool {
        let Self::Uncoded { mer_margin_db, .. } = *self else { return true };
        let squared_deviations = 10f32.powf(0.1 * mer_margin_db) / NOISE_ONLY_VARIANCE;
        let risk_per_bit = (-0.5 * squared_deviations).exp() / (TAU * squared_deviations).sqrt();
        (8 * bytes) as f32 * risk_per_bit <= MAX_UNCODED_FRAME_RISK
    }
}

/// Lists in a batch what some of its bytes hold. Each method returns whether nothing was lost.
pub(super) struct Deframer<'a> {
    pub batch: &'a mut ReportBatch,
    pub evidence: Evidence<'a>,
    /// `None` within a reassembled frame, where fragments are illegal.
    pub reassembly: Option<&'a mut Reassembly>,
}

impl Deframer<'_> {
    /// Reads a burst, which is one frame or one concatenation, and then fill.
    pub fn read_burst(&mut self, bytes: Range<usize>) -> bool {
        let Some(header) = Header::parse(&self.batch.bytes[bytes.clone()]) else { return false };
        if header.control != frame::CONCATENATION {
            return self.read_frame(bytes).is_some_and(|(_, whole)| whole);
        }
        let mut at = bytes.start + header.header_bytes;
        let end = bytes.start + header.frame_bytes;
        let mut all_whole = true;
        while at < end {
            // After a bad header there is no telling where a frame starts (8.2.8).
            let Some((length, whole)) = self.read_frame(at..end.min(bytes.end)) else { return false };
            at += length;
            all_whole &= whole;
        }
        all_whole
    }

    /// Also returns the frame's length. `None` if its header is bad or it overruns `available`.
    fn read_frame(&mut self, available: Range<usize>) -> Option<(usize, bool)> {
        let bytes = &self.batch.bytes[available.clone()];
        let header = Header::parse(bytes)?;
        let pdu = bytes.get(header.header_bytes..header.frame_bytes)?;
        let range = available.start..available.start + header.frame_bytes;
        let trust = self.evidence.trust(range.clone());
        let is_sound =
            trust == Trust::Sound && (!header.is_encrypted() || self.evidence.vouches_for_unchecked(pdu.len()));
        let crc = header.check(pdu, is_sound);
        // A good header's requests count even if its payload is bad (8.2.8).
        if crc.is_some() || self.evidence.trust(available.start..available.start + header.header_bytes) == Trust::Sound
        {
            self.batch.requests.extend(header.requests());
            self.batch.queue_requests.extend(header.queue_request());
        }
        let length = header.frame_bytes;
        let whole = match header.control {
            control if frame::is_delivered(control) => {
                if let Some(crc) = crc {
                    self.batch.frames.push(ListedFrame { bytes: range, crc, flow_id: None });
                }
                crc.is_some()
            }
            frame::FRAGMENT => match (crc, header.fragment_control(), &mut self.reassembly) {
                (Some(crc), Some(control), Some(reassembly)) if !pdu.is_empty() => {
                    self.batch.fragments.push(range);
                    let payload = &pdu[..pdu.len() - CRC_BYTES];
                    let completed = if crc == Crc::Good { reassembly.add(control, payload) } else { None };
                    completed.is_none_or(|bytes| self.read_reassembled(&bytes))
                }
                _ => false,
            },
            frame::CONCATENATION => return None,
            // ATM and reserved frames are skipped in silence (8.2.3, 8.2.4).
            _ => trust == Trust::Sound,
        };
        Some((length, whole))
    }

    fn read_reassembled(&mut self, bytes: &[u8]) -> bool {
        let bytes = self.batch.append_bytes(bytes);
        let mut inner = Deframer { batch: self.batch, evidence: Evidence::Whole(Trust::Sound), reassembly: None };
        inner.read_burst(bytes)
    }
}
