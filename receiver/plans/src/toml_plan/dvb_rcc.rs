//! The keys of a DVB-RCC channel.

use headwater_standards::Planned;
use headwater_standards::dvb_rcc::{DEFAULT_TARGET_POWER_DBFS, Grade, Plan};

use super::table::{Table, count, id, list, number, rate, seconds};

pub(super) const NAME: &str = "dvb-rcc";
pub(super) const KEYS: &[&str] =
    &["frequency_hz", "bit_rate", "first_slot_s", "slots", "ranging_slots", "ranging_period", "target_power_dbfs"];

pub(super) fn read(table: &Table<'_>) -> Result<Planned, String> {
    let mut ranging_slots = table.get("ranging_slots", |value| list(value, count))?.unwrap_or_default();
    ranging_slots.sort_unstable();
    Ok(Planned::DvbRcc(Plan {
        id: table.require("id", id)?,
        frequency_hz: table.require("frequency_hz", rate)?,
        grade: Grade::from_bit_rate(table.require("bit_rate", rate)?).map_err(|fault| fault.to_string())?,
        first_slot_s: table.get("first_slot_s", seconds)?.unwrap_or(0.0),
        slots: table.get("slots", count)?,
        ranging_slots,
        ranging_period: table.get("ranging_period", count)?,
        target_power_dbfs: table
            .get("target_power_dbfs", number)?
            .map_or(DEFAULT_TARGET_POWER_DBFS, |dbfs| dbfs as f32),
    }))
}

pub(super) fn values(plan: &Plan) -> Vec<(&'static str, String)> {
    let values = [
        Some(plan.frequency_hz.to_string()),
        Some(plan.grade.bit_rate().to_string()),
        Some(format!("{:?}", plan.first_slot_s)),
        plan.slots.map(|slots| slots.to_string()),
        Some(format!("{:?}", plan.ranging_slots)),
        plan.ranging_period.map(|period| period.to_string()),
        Some(format!("{:?}", plan.target_power_dbfs)),
    ];
    KEYS.iter().zip(values).filter_map(|(&key, value)| Some((key, value?))).collect()
}
