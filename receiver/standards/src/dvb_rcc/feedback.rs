//! What the controller tells the terminals about a slot, in the standard's units.

const TIME_OFFSET_UNIT_NS: f64 = 100.0;
const POWER_STEPS_PER_DB: f32 = 2.0;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Feedback {
    /// Whether a cell was received (5.3.1.3).
    pub reception_indicator: bool,
    /// The Time_Offset_Value of 5.5.4.3, in units of 100 ns. A positive one moves the terminal earlier.
    pub time_offset: Option<i16>,
    /// The Power_Control_Setting of 5.5.4.3, in units of 0.5 dB. A positive one raises the terminal's level.
    pub power_control: Option<i8>,
}

impl Feedback {
    /// The feedback for a cell that was received with this timing error and power.
    pub(super) fn received(timing_error_ns: Option<f64>, power_dbfs: Option<f32>, target_power_dbfs: f32) -> Self {
        let shortfall_db = power_dbfs.map(|power_dbfs| target_power_dbfs - power_dbfs);
        Self {
            reception_indicator: true,
            time_offset: timing_error_ns.map(|late_ns| (late_ns / TIME_OFFSET_UNIT_NS).round() as i16),
            power_control: shortfall_db.map(|shortfall_db| (POWER_STEPS_PER_DB * shortfall_db).round() as i8),
        }
    }
}
