//! A decoded DOCSIS burst to its report: status, measurements and contents.

use headwater_phy::{Code, CodewordStatus, Estimates};

use super::deframe::{Deframer, Evidence, Trust};
use super::reassembly::Reassembly;
use crate::decoded::finite;
use crate::{DecodedBurst, Ranging, Report, ReportBatch, Slot, Status};

/// With no FEC, bytes that no CRC-32 covers need this match with the preamble,
const SOUND_PREAMBLE_MATCH: f32 = 0.5;
/// and a MER this far above that of noise.
const SOUND_MER_MARGIN_DB: f32 = 2.0;

/// What reading a burst needs to know of its profile.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Framing {
    pub code: Code,
    /// The MER that slicing noise would show.
    pub noise_mer_db: f32,
    /// The length of the sender's pre-equalizer.
    pub equalizer_taps: u8,
}

impl Framing {
    /// Fills in `report`, and lists its frames, fragments and requests in `batch`.
    pub fn read(
        &self,
        slot: &Slot,
        burst: &DecodedBurst<'_>,
        reassembly: &mut Reassembly,
        batch: &mut ReportBatch,
        report: &mut Report,
    ) {
        let Some(estimates) = burst.measure(slot, report) else { return };
        let first_frame = batch.frames.len();
        let first_fragment = batch.fragments.len();
        let first_request = batch.requests.len();
        let evidence = self.evidence(burst, &estimates);
        let is_whole = Deframer { batch, evidence, reassembly: Some(reassembly) }.burst(burst.bytes.clone());
        report.frames = first_frame..batch.frames.len();
        report.fragments = first_fragment..batch.fragments.len();
        report.requests = first_request..batch.requests.len();

        let is_unsure = |status: &CodewordStatus| matches!(status, CodewordStatus::Failed | CodewordStatus::Guessed);
        report.status = if is_whole {
            Status::Ok
        } else if slot.contention && burst.suggests_collision(&estimates) {
            Status::Collision
        } else if burst.codewords.iter().any(is_unsure) {
            Status::FecFailed
        } else {
            Status::CheckFailed
        };
        if is_whole && let Some(taps) = burst.taps {
            let unequalized_mer_db = estimates.unequalized_mer_db.and_then(finite);
            let ranging = Ranging::new(taps, self.equalizer_taps.into(), slot.symbol_rate_hz, unequalized_mer_db);
            report.ranging = ranging.map(Box::new);
        }
    }

    fn evidence<'a>(&self, burst: &DecodedBurst<'a>, estimates: &Estimates) -> Evidence<'a> {
        match self.code {
            Code::ReedSolomon(code) => Evidence::Codewords {
                statuses: burst.codewords,
                origin: burst.bytes.start,
                width: code.data_bytes.into(),
            },
            Code::Uncoded => {
                let is_sound = estimates.preamble_match >= SOUND_PREAMBLE_MATCH
                    && estimates.mer_db >= self.noise_mer_db + SOUND_MER_MARGIN_DB;
                Evidence::Whole(if is_sound { Trust::Sound } else { Trust::Doubtful })
            }
        }
    }
}
