//! A backend's outcome to a slot's report.

use headwater_phy::{BandId, BatchOutput, BurstOutcome, CodewordStatus};

use super::MAC_CIRCUIT;
use crate::atm::{HEADER_BYTES, Header, Reassembly};
use crate::detection::{falls_short, take_estimates};
use crate::{Report, ReportBatch, Slot, Status};

/// Nothing but the code covers a cell's payload, and it miscorrects one in 500 of the words that it cannot mend. Below
/// this MER that is likelier than a word with three errors or fewer.
const SOUND_MER_DB: f32 = 7.0;

/// What the controller tells the terminals about a slot.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Feedback {
    /// A cell was received (5.3.1.3).
    pub reception_indicator: bool,
    /// The Time_Offset_Value of 5.5.4.3, in 100 ns. Positive moves the terminal earlier.
    pub time_offset: Option<i16>,
    /// The Power_Control_Setting of 5.5.4.3, in 0.5 dB. Positive raises the terminal's level.
    pub power_control: Option<i8>,
}

/// Reads one channel's slots, in order.
#[derive(Debug, Default)]
pub struct Receiver {
    reassembly: Reassembly,
}

impl Receiver {
    /// Fills in `report`. `batch` has taken over the bytes and symbols of `output`.
    pub fn read(
        &mut self,
        (slot, band): (&Slot, BandId),
        target_power_dbfs: f32,
        outcome: &BurstOutcome,
        output: &BatchOutput,
        batch: &mut ReportBatch,
        report: &mut Report,
    ) {
        report.feedback = Some(Feedback::default());
        let Some(estimates) = take_estimates(slot, outcome, output, report) else { return };
        let (cell, fate) = (&batch.bytes[outcome.bytes.clone()], output.codewords[outcome.codewords.start]);
        let believed = Header::checked(cell).filter(|&header| match fate {
            CodewordStatus::Clean => true,
            CodewordStatus::Corrected if estimates.mer_db >= SOUND_MER_DB => true,
            CodewordStatus::Corrected | CodewordStatus::Guessed => {
                self.reassembly.would_complete(header, &cell[HEADER_BYTES..])
            }
            CodewordStatus::Failed => false,
        });
        let Some(header) = believed else {
            report.status = match fate {
                _ if falls_short(&estimates, output, band) => Status::Collision,
                CodewordStatus::Failed | CodewordStatus::Guessed => Status::FecFailed,
                CodewordStatus::Clean | CodewordStatus::Corrected => Status::CheckFailed,
            };
            return;
        };
        batch.deliver_cell(report, outcome.bytes.clone(), header, &mut self.reassembly);
        report.mac = header.circuit() == MAC_CIRCUIT;
        report.feedback = Some(Feedback {
            reception_indicator: true,
            time_offset: report.timing_error_ns.map(|late_ns| (late_ns / 100.0).round() as i16),
            power_control: report.power_dbfs.map(|power_dbfs| (2.0 * (target_power_dbfs - power_dbfs)).round() as i8),
        });
    }
}
