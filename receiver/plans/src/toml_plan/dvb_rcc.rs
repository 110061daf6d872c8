//! The keys of a DVB-RCC channel.

use headwater_standards::PlannedChannel;
use headwater_standards::dvb_rcc::{DEFAULT_TARGET_POWER_DBFS, Grade, Plan};

use super::table::Table;
use super::value::{channel_id, list, number, rate, seconds, unsigned};
use super::write::Entries;

pub(super) const NAME: &str = "dvb-rcc";
pub(super) const KEYS: &[&str] =
    &["frequency_hz", "bit_rate", "first_slot_s", "slots", "ranging_slots", "ranging_period", "target_power_dbfs"];

pub(super) fn read(table: &Table<'_>) -> Result<PlannedChannel, String> {
    let mut ranging_slots = table.get("ranging_slots", |value| list(value, unsigned))?.unwrap_or_default();
    ranging_slots.sort_unstable();
    Ok(PlannedChannel::DvbRcc(Plan {
        id: table.require("id", channel_id)?,
        frequency_hz: table.require("frequency_hz", rate)?,
        grade: Grade::from_bit_rate(table.require("bit_rate", rate)?).map_err(|error| error.to_string())?,
        first_slot_s: table.get("first_slot_s", seconds)?.unwrap_or(0.0),
        slots: table.get("slots", unsigned)?,
        ranging_slots,
        ranging_period: table.get("ranging_period", unsigned)?,
        target_power_dbfs: table
            .get("target_power_dbfs", number)?
            .map_or(DEFAULT_TARGET_POWER_DBFS, |dbfs| dbfs as f32),
    }))
}

pub(super) fn entries(plan: &Plan) -> Entries {
    vec![
        ("frequency_hz", Some(plan.frequency_hz.to_string())),
        ("bit_rate", Some(plan.grade.bit_rate().to_string())),
        ("first_slot_s", Some(format!("{:?}", plan.first_slot_s))),
        ("slots", plan.slots.map(|slots| slots.to_string())),
        ("ranging_slots", Some(format!("{:?}", plan.ranging_slots))),
        ("ranging_period", plan.ranging_period.map(|period| period.to_string())),
        ("target_power_dbfs", Some(format!("{:?}", plan.target_power_dbfs))),
    ]
}
