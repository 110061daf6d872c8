//! A decoded DVB-RCC burst to its slot's report.

use headwater_phy::CodewordStatus;

use super::MAC_CIRCUIT;
use crate::atm::{HEADER_BYTES, Header, Reassembly};
use crate::{DecodedBurst, Report, ReportBatch, Slot, Status};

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

/// What reading a slot needs to know of its channel.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Framing {
    /// The level that terminals are steered to.
    pub target_power_dbfs: f32,
}

impl Framing {
    /// Fills in `report`, and lists its cell in `batch`.
    pub fn read(
        &self,
        slot: &Slot,
        burst: &DecodedBurst<'_>,
        reassembly: &mut Reassembly,
        batch: &mut ReportBatch,
        report: &mut Report,
    ) {
        report.feedback = Some(Feedback::default());
        let Some(estimates) = burst.measure(slot, report) else { return };
        let cell = &batch.bytes[burst.bytes.clone()];
        let status = burst.codewords[0];
        let believed = Header::checked(cell).filter(|&header| match status {
            CodewordStatus::Clean => true,
            CodewordStatus::Corrected if estimates.mer_db >= SOUND_MER_DB => true,
            CodewordStatus::Corrected | CodewordStatus::Guessed => {
                reassembly.would_complete(header, &cell[HEADER_BYTES..])
            }
            CodewordStatus::Failed => false,
        });
        let Some(header) = believed else {
            report.status = match status {
                _ if burst.suggests_collision(&estimates) => Status::Collision,
                CodewordStatus::Failed | CodewordStatus::Guessed => Status::FecFailed,
                CodewordStatus::Clean | CodewordStatus::Corrected => Status::CheckFailed,
            };
            return;
        };
        batch.deliver_cell(report, burst.bytes.clone(), header, reassembly);
        report.mac = header.circuit() == MAC_CIRCUIT;
        report.feedback = Some(Feedback {
            reception_indicator: true,
            time_offset: report.timing_error_ns.map(|late_ns| (late_ns / 100.0).round() as i16),
            power_control: report
                .power_dbfs
                .map(|power_dbfs| (2.0 * (self.target_power_dbfs - power_dbfs)).round() as i8),
        });
    }
}
