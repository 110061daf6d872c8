//! Which reports a subscriber wants.

use headwater_engine::Report;
use headwater_proto::v1;

use super::burst_status;

/// What a report can be chosen by.
#[derive(Clone, Copy, Debug)]
pub struct Subject {
    channel_id: u8,
    sid: u16,
    iuc: u8,
    status: u8,
}

impl Subject {
    pub fn of(report: &Report) -> Self {
        Self {
            channel_id: report.channel_id,
            sid: report.sid,
            iuc: report.iuc,
            status: burst_status(report.status) as u8,
        }
    }
}

/// A flag for each value. With none, every value passes.
#[derive(Clone, Debug, Default)]
struct Set(Vec<bool>);

impl Set {
    fn new(field: &str, values: impl IntoIterator<Item = i64>, least: i64, most: i64) -> Result<Self, String> {
        let mut flags = Vec::new();
        for value in values {
            if !(least..=most).contains(&value) {
                return Err(format!("{field} has {value}, outside {least} to {most}"));
            }
            flags.resize(most as usize + 1, false);
            flags[value as usize] = true;
        }
        Ok(Self(flags))
    }

    fn passes(&self, value: impl Into<usize>) -> bool {
        self.0.is_empty() || self.0.get(value.into()) == Some(&true)
    }
}

#[derive(Clone, Debug, Default)]
pub struct Filter {
    channel_ids: Set,
    sids: Set,
    iucs: Set,
    statuses: Set,
    pub symbols: bool,
}

impl Filter {
    pub fn new(request: &v1::SubscribeRequest) -> Result<Self, String> {
        let set = |field, values: &[u32], most| Set::new(field, values.iter().map(|&value| value.into()), 0, most);
        let statuses = request.statuses.iter().map(|&status| status.into());
        Ok(Self {
            channel_ids: set("channel_ids", &request.channel_ids, 255)?,
            sids: set("sids", &request.sids, 0x3FFF)?,
            iucs: set("iucs", &request.iucs, 15)?,
            statuses: Set::new("statuses", statuses, 1, headwater_engine::Status::ALL.len() as i64)?,
            symbols: request.include_symbols,
        })
    }

    pub fn passes_channel(&self, channel_id: u8) -> bool {
        self.channel_ids.passes(channel_id)
    }

    pub fn passes(&self, Subject { channel_id, sid, iuc, status }: Subject) -> bool {
        self.passes_channel(channel_id)
            && self.sids.passes(sid)
            && self.iucs.passes(iuc)
            && self.statuses.passes(status)
    }
}
