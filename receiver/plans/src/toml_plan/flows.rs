//! Reads `[[flow]]` tables, which give the SIDs of DOCSIS 3.0 bonded flows.

use std::collections::HashSet;

use headwater_standards::bonding::{FlowSids, MAX_NAMED_SIDS};
use headwater_standards::docsis::ChannelSid;
use toml::de::DeValue;

use super::table::Table;
use super::value;

/// Flows that share no ID and no SID.
#[derive(Default)]
pub(crate) struct TomlFlows {
    pub sids: FlowSids,
    taken: HashSet<ChannelSid>,
}

impl TomlFlows {
    pub(super) fn read(&mut self, value: &DeValue<'_>) -> Result<(), String> {
        let table = Table::new(value)?;
        table.allow_just(&["id", "sids"])?;
        self.add(table.require("id", value::unsigned)?, table.require("sids", |sids| value::list(sids, channel_sid))?)
    }

    pub fn append(&mut self, other: Self) -> Result<(), String> {
        other.sids.into_iter().try_for_each(|(flow_id, places)| self.add(flow_id, places))
    }

    fn add(&mut self, flow_id: u32, places: Vec<ChannelSid>) -> Result<(), String> {
        if let Some(ChannelSid { channel_id, sid }) = places.iter().find(|&&place| !self.taken.insert(place)) {
            return Err(format!("SID {} of channel {channel_id} is given twice", sid.get()));
        }
        if self.taken.len() > MAX_NAMED_SIDS {
            return Err(format!("the flows have more than {MAX_NAMED_SIDS} SIDs, which is the limit"));
        }
        match self.sids.insert(flow_id, places) {
            Some(_) => Err(format!("id is {flow_id}, which an earlier flow has too")),
            None => Ok(()),
        }
    }
}

fn channel_sid(value: &DeValue<'_>) -> Result<ChannelSid, String> {
    let place = match value::list(value, value::unsigned).as_deref() {
        Ok(&[channel_id, sid]) => ChannelSid::new(channel_id, sid).ok(),
        _ => None,
    };
    place.ok_or_else(|| "a channel ID of 1 to 255 and a SID of 1 to 15871, as in [[1, 300], [2, 301]]".into())
}
