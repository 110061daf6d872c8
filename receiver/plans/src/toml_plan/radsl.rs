//! The keys of a RADSL line.

use headwater_phy::Complex32;
use headwater_standards::PlannedChannel;
use headwater_standards::radsl::{Constellation, Plan};
use toml::de::DeValue;

use super::table::Table;
use super::value::{channel_id, list, name, number, rate};
use super::write::Entries;

pub(super) const NAME: &str = "radsl";
pub(super) const KEYS: &[&str] =
    &["symbol_rate", "constellation", "start_frequency_hz", "downstream_symbol_rate", "precoder"];

fn tap(value: &DeValue<'_>) -> Result<Complex32, String> {
    match list(value, number).as_deref() {
        Ok(&[re, im]) => Ok(Complex32::new(re as f32, im as f32)),
        _ => Err("[real, imaginary]".into()),
    }
}

pub(super) fn read(table: &Table<'_>) -> Result<PlannedChannel, String> {
    // "CAP 256 uncoded" is read as "256uc".
    let short_name = table.require("constellation", name)?.replace("cap", "").replace("uncoded", "uc");
    let constellation = short_name.parse::<Constellation>().map_err(|error| error.to_string())?;
    let defaults = Plan::new(table.require("id", channel_id)?, table.require("symbol_rate", rate)?, constellation);
    Ok(PlannedChannel::Radsl(Plan {
        start_frequency_hz: table.get("start_frequency_hz", rate)?.unwrap_or(defaults.start_frequency_hz),
        downstream_symbol_rate: table.get("downstream_symbol_rate", rate)?.unwrap_or(defaults.downstream_symbol_rate),
        precoder: table.get("precoder", |value| list(value, tap))?,
        ..defaults
    }))
}

pub(super) fn entries(plan: &Plan) -> Entries {
    let list_of_pairs = |taps: &[Complex32]| format!("{:?}", Vec::from_iter(taps.iter().map(|tap| [tap.re, tap.im])));
    vec![
        ("symbol_rate", Some(plan.symbol_rate.to_string())),
        ("constellation", Some(format!("\"{}\"", plan.constellation))),
        ("start_frequency_hz", Some(plan.start_frequency_hz.to_string())),
        ("downstream_symbol_rate", Some(plan.downstream_symbol_rate.to_string())),
        ("precoder", plan.precoder.as_deref().map(list_of_pairs)),
    ]
}
