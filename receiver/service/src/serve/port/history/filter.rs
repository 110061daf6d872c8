//! Which reports a subscriber wants.

use std::ops::RangeInclusive;

use headwater_engine::{Report, ReportBatch, Status};
use headwater_proto::v1;

use crate::wire::{MAX_IUC, MAX_SID, ReportDetail, burst_status};

/// The fields of a report that a filter looks at.
#[derive(Clone, Copy, Debug)]
pub struct FilterKey {
    channel_id: u8,
    sid: u16,
    iuc: u8,
    /// The statuses of the report's bursts, as [`status_bit`] gives them.
    status_bits: u8,
}

/// A status's bit is the one that its number in the API gives.
fn status_bit(status: Status) -> u8 {
    1 << burst_status(status) as u8
}

impl FilterKey {
    pub fn of(report: &Report, batch: &ReportBatch) -> Self {
        let status_bits = batch.bursts(report).fold(0, |bits, burst| bits | status_bit(burst.status));
        Self { channel_id: report.channel_id, sid: report.sid, iuc: report.iuc, status_bits }
    }
}

/// The values of one field that pass.
#[derive(Clone, Debug, Default)]
struct AllowedValues {
    /// Indexed by value. If it is empty, the subscriber has named no values, and all pass.
    is_allowed: Vec<bool>,
}

impl AllowedValues {
    fn new(field: &str, values: &[impl Copy + Into<i64>], legal: RangeInclusive<i64>) -> Result<Self, String> {
        let mut is_allowed = Vec::new();
        for &value in values {
            let value = value.into();
            if !legal.contains(&value) {
                return Err(format!("{field} has {value}, outside {} to {}", legal.start(), legal.end()));
            }
            is_allowed.resize(*legal.end() as usize + 1, false);
            is_allowed[value as usize] = true;
        }
        Ok(Self { is_allowed })
    }

    fn passes(&self, value: impl Into<usize>) -> bool {
        self.is_allowed.is_empty() || self.is_allowed.get(value.into()) == Some(&true)
    }

    /// Whether any of the values whose bits are set passes.
    fn passes_any_of(&self, bits: u8) -> bool {
        self.is_allowed.is_empty() || (0..u8::BITS as u8).any(|value| bits & (1 << value) != 0 && self.passes(value))
    }
}

/// The default filter passes every report, without its symbols.
#[derive(Clone, Debug, Default)]
pub struct ReportFilter {
    channel_ids: AllowedValues,
    sids: AllowedValues,
    iucs: AllowedValues,
    statuses: AllowedValues,
    pub detail: ReportDetail,
}

impl ReportFilter {
    pub fn new(request: &v1::SubscribeRequest) -> Result<Self, String> {
        Ok(Self {
            channel_ids: AllowedValues::new("channel_ids", &request.channel_ids, 0..=u8::MAX.into())?,
            sids: AllowedValues::new("sids", &request.sids, 0..=MAX_SID.into())?,
            iucs: AllowedValues::new("iucs", &request.iucs, 0..=MAX_IUC.into())?,
            // Status 0 is protobuf's "unspecified".
            statuses: AllowedValues::new("statuses", &request.statuses, 1..=Status::ALL.len() as i64)?,
            detail: if request.include_symbols { ReportDetail::Symbols } else { ReportDetail::Usual },
        })
    }

    /// Passes the reports in which a burst was demodulated and failed, with its bytes.
    pub fn for_failed_bursts(request: v1::WatchFailedBurstsRequest) -> Result<Self, String> {
        let v1::WatchFailedBurstsRequest { channel_ids, sids, iucs, .. } = request;
        let statuses =
            [Status::FecFailed, Status::CheckFailed, Status::Collision].map(|status| burst_status(status).into());
        let request =
            v1::SubscribeRequest { channel_ids, sids, iucs, statuses: statuses.to_vec(), ..Default::default() };
        Ok(Self { detail: ReportDetail::FailedBytes, ..Self::new(&request)? })
    }

    pub fn passes_channel(&self, channel_id: u8) -> bool {
        self.channel_ids.passes(channel_id)
    }

    pub fn passes_sid(&self, sid: u16) -> bool {
        self.sids.passes(sid)
    }

    pub fn passes(&self, FilterKey { channel_id, sid, iuc, status_bits }: FilterKey) -> bool {
        self.passes_channel(channel_id)
            && self.sids.passes(sid)
            && self.iucs.passes(iuc)
            && self.statuses.passes_any_of(status_bits)
    }

    pub fn passes_any(&self, batch: &ReportBatch) -> bool {
        batch.reports.iter().any(|report| self.passes(FilterKey::of(report, batch)))
    }
}
