//! Writes the tables of a TOML plan.

use std::fmt::Display;

use headwater_standards::docsis::{ChannelSid, Ucd};
use headwater_standards::{PlannedChannel, Standard};

use super::{burst, docsis, dvb_rcc, radsl};
use crate::printable::printable;

/// Keys, each with its value as TOML, or with `None` if it is to be left out.
pub(super) type Entries = Vec<(&'static str, Option<String>)>;

pub(super) fn entry(key: &'static str, value: impl Display) -> (&'static str, Option<String>) {
    (key, Some(value.to_string()))
}

/// The text of a plan that holds these channels.
pub fn write_toml_plan(channels: &[PlannedChannel]) -> String {
    let tables: Vec<String> = channels.iter().map(planned_table).collect();
    tables.join("\n")
}

/// One line of comment, whatever the text holds.
pub(crate) fn comment(text: &str) -> String {
    format!("# {}\n", printable(text))
}

pub(crate) fn planned_table(channel: &PlannedChannel) -> String {
    match channel {
        PlannedChannel::DvbRcc(plan) => channel_table(plan.id, dvb_rcc::NAME, dvb_rcc::entries(plan)),
        PlannedChannel::Radsl(plan) => channel_table(plan.id, radsl::NAME, radsl::entries(plan)),
    }
}

/// A channel's table and those of its bursts, with nothing left to a default.
pub(crate) fn ucd_table(ucd: &Ucd, standard: Standard) -> String {
    let mut text = channel_table(ucd.channel_id, standard, docsis::entries(ucd));
    for descriptor in &ucd.bursts {
        text += "\n[[channel.burst]]\n";
        text += &lines(burst::entries(descriptor, ucd.scdma.is_some()));
    }
    text
}

pub(crate) fn flow_table(flow_id: u32, places: &[ChannelSid]) -> String {
    let pairs = Vec::from_iter(places.iter().map(|place| [place.channel_id.into(), place.sid.get()]));
    format!("[[flow]]\nid = {flow_id}\nsids = {pairs:?}\n")
}

pub(super) fn channel_table(id: u8, standard: impl Display, entries: Entries) -> String {
    format!("[[channel]]\nid = {id}\nstandard = \"{standard}\"\n{}", lines(entries))
}

fn lines(entries: Entries) -> String {
    let mut text = String::new();
    for (key, value) in entries {
        if let Some(value) = value {
            text += &format!("{key} = {value}\n");
        }
    }
    text
}
