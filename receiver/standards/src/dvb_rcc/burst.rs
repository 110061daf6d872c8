//! Turns a decoded DVB-RCC burst into its slot's report.

use headwater_phy::CodewordStatus;

use super::feedback::Feedback;
use super::mac::MAC_CIRCUIT;
use crate::atm::{HEADER_BYTES, Header, Reassembly};
use crate::opportunity::DvbRccFraming;
use crate::{DecodedBurst, Report, ReportBatch, Slot, Status};

/// Only the Reed-Solomon code protects a cell's payload, and it miscorrects one in 500 of the words that have too many
/// errors. Below this MER, a miscorrection is likelier than a word with three errors or fewer.
const MIN_TRUSTED_MER_DB: f32 = 7.0;

/// Fills in `report`, and lists its cell in `batch`.
pub(crate) fn report_burst(
    framing: &DvbRccFraming,
    slot: &Slot,
    burst: &DecodedBurst<'_>,
    reassembly: &mut Reassembly,
    batch: &mut ReportBatch,
    report: &mut Report,
) {
    report.feedback = Some(Feedback::default());
    let Some(estimates) = burst.report_measurements(slot, report) else { return };
    let cell = &batch.bytes[burst.bytes.clone()];
    let codeword = burst.codewords[0];
    let is_trusted = |header: &Header| match codeword {
        CodewordStatus::Clean => true,
        CodewordStatus::Corrected if estimates.mer_db >= MIN_TRUSTED_MER_DB => true,
        // A doubtful cell is taken only if an AAL5 message's CRC confirms it.
        CodewordStatus::Corrected | CodewordStatus::Guessed => {
            reassembly.would_complete(*header, &cell[HEADER_BYTES..])
        }
        CodewordStatus::Failed => false,
    };
    let Some(header) = Header::checked(cell).filter(is_trusted) else {
        report.status = match codeword {
            _ if burst.suggests_collision(&estimates) => Status::Collision,
            CodewordStatus::Failed | CodewordStatus::Guessed => Status::FecFailed,
            CodewordStatus::Clean | CodewordStatus::Corrected => Status::CheckFailed,
        };
        return;
    };
    batch.deliver_cell(report, burst.bytes.clone(), header, reassembly);
    report.is_mac_message = header.circuit() == MAC_CIRCUIT;
    report.feedback = Some(Feedback::received(report.timing_error_ns, report.power_dbfs, framing.target_power_dbfs));
}
