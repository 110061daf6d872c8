//! Writes channels as a TOML plan.

use headwater_standards::PlannedChannel;

use super::{dvb_rcc, radsl};

/// The text of a plan that holds these channels.
pub fn write_toml_plan(channels: &[PlannedChannel]) -> String {
    let tables: Vec<String> = channels.iter().map(channel_table).collect();
    tables.join("\n")
}

fn channel_table(channel: &PlannedChannel) -> String {
    let (standard, entries) = match channel {
        PlannedChannel::DvbRcc(plan) => (dvb_rcc::NAME, dvb_rcc::entries(plan)),
        PlannedChannel::Radsl(plan) => (radsl::NAME, radsl::entries(plan)),
    };
    let mut table = format!("[[channel]]\nid = {}\nstandard = {standard:?}\n", channel.id());
    for (key, value) in entries {
        if let Some(value) = value {
            table += &format!("{key} = {value}\n");
        }
    }
    table
}
