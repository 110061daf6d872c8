//! The keys of a RADSL line.

use headwater_phy::Complex32;
use headwater_standards::radsl::Plan;
use headwater_standards::{Fault, Planned};
use toml::de::DeValue;

use super::table::{Table, id, list, name, number, rate};

pub(super) const NAME: &str = "radsl";
pub(super) const KEYS: &[&str] =
    &["symbol_rate", "constellation", "start_frequency_hz", "downstream_symbol_rate", "precoder"];

fn tap(value: &DeValue<'_>) -> Result<Complex32, String> {
    match list(value, number).as_deref() {
        Ok(&[re, im]) => Ok(Complex32::new(re as f32, im as f32)),
        _ => Err("[real, imaginary]".into()),
    }
}

pub(super) fn read(table: &Table<'_>) -> Result<Planned, String> {
    let constellation = table.require("constellation", name)?.replace("cap", "").replace("uncoded", "uc");
    let constellation = constellation.parse().map_err(|fault: Fault| fault.to_string())?;
    let plain = Plan::new(table.require("id", id)?, table.require("symbol_rate", rate)?, constellation);
    Ok(Planned::Radsl(Plan {
        start_frequency_hz: table.get("start_frequency_hz", rate)?.unwrap_or(plain.start_frequency_hz),
        downstream_symbol_rate: table.get("downstream_symbol_rate", rate)?.unwrap_or(plain.downstream_symbol_rate),
        precoder: table.get("precoder", |value| list(value, tap))?,
        ..plain
    }))
}

pub(super) fn values(plan: &Plan) -> Vec<(&'static str, String)> {
    let pairs = |taps: &Vec<Complex32>| format!("{:?}", Vec::from_iter(taps.iter().map(|tap| [tap.re, tap.im])));
    let values = [
        Some(plan.symbol_rate.to_string()),
        Some(format!("\"{}\"", plan.constellation)),
        Some(plan.start_frequency_hz.to_string()),
        Some(plan.downstream_symbol_rate.to_string()),
        plan.precoder.as_ref().map(pairs),
    ];
    KEYS.iter().zip(values).filter_map(|(&key, value)| Some((key, value?))).collect()
}
