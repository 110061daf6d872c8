//! Turns a decoded DOCSIS burst into its report: status, measurements and contents.

use headwater_phy::{Code, CodewordStatus, Estimates};

use super::deframe::{Deframer, Evidence, Trust};
use super::frame::{Header, strip_crc};
use super::reassembly::Reassembly;
use super::{ChannelSid, Iuc, SegmentHeader, Sid};
use crate::bonding::Bonding;
use crate::decoded::finite;
use crate::opportunity::DocsisFraming;
use crate::report_batch::ListedSegment;
use crate::{DecodedBurst, Ranging, Report, ReportBatch, Slot, Status};

/// A burst with no FEC is [`Trust::Sound`] only if it matches its preamble at least this well.
const SOUND_PREAMBLE_MATCH: f32 = 0.5;
/// Its MER must also be this far above the MER of noise alone.
const SOUND_MER_MARGIN_DB: f32 = 2.0;
/// If a contention burst's MER suggests a collision, its data alone needs this margin. Its bits may be a mixture of two
/// requests', and one such mixture in 30,000 passes the HCS. With more, a lone burst behind an echo could be too good for a
/// retry and yet be refused.
const COLLIDED_MER_MARGIN_DB: f32 = 6.5;
/// The trellis code needs this much less MER than its constellation alone, where about one frame in a thousand is wrong.
const TRELLIS_GAIN_DB: f32 = 6.0;

/// Fills in `report`, and lists its frames, fragments and requests in `batch`.
pub(crate) fn report_burst(
    framing: &DocsisFraming,
    slot: &Slot,
    burst: &DecodedBurst<'_>,
    reassembly: &mut Reassembly,
    bonding: &mut Bonding,
    batch: &mut ReportBatch,
    report: &mut Report,
) {
    let Some(estimates) = burst.report_measurements(slot, report) else { return };
    let first_frame = batch.frames.len();
    let first_fragment = batch.fragments.len();
    let first_request = batch.requests.len();
    let first_queue_request = batch.queue_requests.len() as u32;
    let evidence = evidence(framing, slot, burst, &estimates);
    let is_whole = if let Some(header) = segment_header(slot, burst, evidence, bonding, batch) {
        let payload = burst.bytes.start + SegmentHeader::BYTES..burst.bytes.end;
        let doubtful = evidence.doubtful_parts(payload.clone());
        report.segment = Some(batch.segments.len() as u32);
        batch.segments.push(ListedSegment { header, payload, doubtful });
        evidence.trust(burst.bytes.clone()) == Trust::Sound
    } else {
        Deframer { batch, evidence, reassembly: Some(reassembly) }.read_burst(burst.bytes.clone())
    };
    report.queue_requests = first_queue_request..batch.queue_requests.len() as u32;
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
        let ranging = Ranging::new(
            taps,
            framing.equalizer_taps.into(),
            slot.symbol_rate_hz,
            estimates.mer_db,
            unequalized_mer_db,
        );
        report.ranging = ranging.map(Box::new);
    }
}

/// The burst's header, if it is a segment of a bonded flow. Nothing in a MAP says so (MULPI 3.0, 6.3).
#[inline]
fn segment_header(
    slot: &Slot,
    burst: &DecodedBurst<'_>,
    evidence: Evidence<'_>,
    bonding: &mut Bonding,
    batch: &ReportBatch,
) -> Option<SegmentHeader> {
    let sid = Sid::masked(slot.sid);
    // A burst that was found with no MAP has no SID, and nothing shows its segment's length.
    if slot.contention || !sid.is_unicast() || !Iuc::masked(slot.iuc).is_data_grant() {
        return None;
    }
    let bytes = &batch.bytes[burst.bytes.clone()];
    let is_expected = bonding.expects_segment(ChannelSid { channel_id: slot.channel_id, sid });
    let header = SegmentHeader::parse(bytes);
    if header.is_none() && !is_expected {
        return None;
    }
    let frame = Header::parse(bytes);
    // An HCS alone must not make a SID pass for a bonded one.
    let is_sound = || evidence.trust(burst.bytes.start..burst.bytes.start + SegmentHeader::BYTES) == Trust::Sound;
    let header = header.filter(|header| match &frame {
        None => is_expected || is_sound(),
        Some(frame) if bytes.get(frame.header_bytes..frame.frame_bytes).and_then(strip_crc).is_some() => false,
        // With two bytes of extended header, the two forms have one HCS. Such a packet reads as a segment with no pointer.
        Some(frame) if frame.header_bytes == SegmentHeader::BYTES => {
            header.pointer.is_some() && (is_expected || is_sound())
        }
        Some(_) => is_expected,
    });
    if header.is_some() || frame.is_some() {
        bonding.note_form(sid, header.is_some());
    }
    header
}

fn evidence<'a>(framing: &DocsisFraming, slot: &Slot, burst: &DecodedBurst<'a>, estimates: &Estimates) -> Evidence<'a> {
    match framing.code {
        Code::ReedSolomon(code) => Evidence::Codewords {
            statuses: burst.codewords,
            first_byte: burst.bytes.start,
            information_bytes: code.data_bytes.into(),
        },
        Code::Uncoded => {
            let mer_margin_db = estimates.mer_db - framing.noise_mer_db;
            let may_be_mixture = slot.contention
                && burst.noise_floor_dbfs.is_some()
                && burst.suggests_collision(estimates)
                && -10.0 * estimates.data_error_ratio.log10() < framing.noise_mer_db + COLLIDED_MER_MARGIN_DB;
            let is_sound = estimates.preamble_match >= SOUND_PREAMBLE_MATCH
                && mer_margin_db >= SOUND_MER_MARGIN_DB
                && !may_be_mixture;
            Evidence::Uncoded {
                trust: if is_sound { Trust::Sound } else { Trust::Doubtful },
                mer_margin_db: mer_margin_db + if framing.is_trellis_coded { TRELLIS_GAIN_DB } else { 0.0 },
            }
        }
    }
}
