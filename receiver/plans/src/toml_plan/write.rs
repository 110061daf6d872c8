//! Writes channels as a TOML plan.

use headwater_standards::Planned;

use super::{dvb_rcc, radsl};

/// The text of a plan that holds these channels.
pub fn write_toml_plan(channels: &[Planned]) -> String {
    let tables: Vec<String> = channels.iter().map(channel_table).collect();
    tables.join("\n")
}

fn channel_table(channel: &Planned) -> String {
    let (standard, entries) = match channel {
        Planned::DvbRcc(plan) => (dvb_rcc::NAME, dvb_rcc::entries(plan)),
        Planned::Radsl(plan) => (radsl::NAME, radsl::entries(plan)),
    };
    let mut table = format!("[[channel]]\nid = {}\nstandard = {standard:?}\n", channel.id());
    for (key, value) in entries {
        if let Some(value) = value {
            table += &format!("{key} = {value}\n");
        }
    }
    table
}
