//! One batch's reports in the history, and their encoding as protobuf.
//!
//! Each report is encoded as one element of `SubscribeResponse.reports`. Protobuf merges fields that follow one
//! another, so any selection of these byte ranges makes a valid response, with no further encoding or copying.

use std::ops::Range;

use headwater_engine::ReportBatch;
use headwater_proto::v1;
use prost::bytes::Bytes;

use super::filter::{FilterKey, ReportFilter};
use crate::port::Calibration;
use crate::wire::{self, ReportDetail};

/// The field number of `reports`, in `SubscribeResponse` and in `WatchFailedBurstsResponse`.
const REPORTS_FIELD: u32 = 2;

/// Where one report lies in its batch's bytes, with each [`ReportDetail`]. A detail that it lacks has the usual range.
struct EncodedReport {
    key: FilterKey,
    usual: Range<usize>,
    with_symbols: Range<usize>,
    with_failed_bytes: Range<usize>,
}

struct EncodedBatch {
    reports: Vec<EncodedReport>,
    /// Every report in its usual form, and then further copies of those that have symbols or failed bursts.
    bytes: Bytes,
}

impl EncodedBatch {
    fn new(batch: &ReportBatch, first_sequence: u64, calibration: Calibration) -> Self {
        let mut bytes = Vec::with_capacity(batch.size_bytes());
        let mut message = v1::Report::default();
        let mut encode = |index: usize, detail: ReportDetail| {
            let sequence = first_sequence + index as u64;
            wire::fill_report(&mut message, sequence, batch, &batch.reports[index], detail, calibration);
            let start = bytes.len();
            prost::encoding::message::encode(REPORTS_FIELD, &message, &mut bytes);
            start..bytes.len()
        };
        let mut reports = Vec::from_iter(batch.reports.iter().enumerate().map(|(index, report)| {
            let usual = encode(index, ReportDetail::Usual);
            let key = FilterKey::of(report, batch);
            EncodedReport { key, with_symbols: usual.clone(), with_failed_bytes: usual.clone(), usual }
        }));
        for (index, report) in batch.reports.iter().enumerate() {
            if batch.bursts(report).any(|burst| !batch.symbols(burst).is_empty()) {
                reports[index].with_symbols = encode(index, ReportDetail::Symbols);
            }
            if batch.bursts(report).any(|burst| batch.failed_burst(burst).is_some()) {
                reports[index].with_failed_bytes = encode(index, ReportDetail::FailedBytes);
            }
        }
        // The boxed slice gives back the vector's spare capacity.
        Self { reports, bytes: bytes.into_boxed_slice().into() }
    }
}

enum BatchContent {
    /// No subscriber has wanted any of the reports so far.
    Unencoded(Box<ReportBatch>),
    Encoded(EncodedBatch),
}

/// A response that is being gathered for one subscriber.
pub struct ResponseBuilder {
    /// The encoded reports, as slices of their batches' bytes.
    pub pieces: Vec<Bytes>,
    /// The first report that has not been examined.
    pub next_sequence: u64,
    /// How many more bytes of reports may be examined. Reports that the filter rejects count too, which bounds the time
    /// taken.
    pub budget_bytes: usize,
}

pub struct StoredBatch {
    pub first_sequence: u64,
    report_count: usize,
    /// The total size of all earlier batches, including those that have been evicted.
    pub offset_bytes: u64,
    calibration: Calibration,
    content: BatchContent,
}

impl StoredBatch {
    pub fn new(batch: ReportBatch, first_sequence: u64, offset_bytes: u64, calibration: Calibration) -> Self {
        Self {
            first_sequence,
            report_count: batch.reports.len(),
            offset_bytes,
            calibration,
            content: BatchContent::Unencoded(Box::new(batch)),
        }
    }

    pub fn end_sequence(&self) -> u64 {
        self.first_sequence + self.report_count as u64
    }

    pub fn size_bytes(&self) -> usize {
        let content_bytes = match &self.content {
            BatchContent::Unencoded(batch) => batch.size_bytes(),
            BatchContent::Encoded(encoded) => encoded.bytes.len() + size_of_val(&encoded.reports[..]),
        };
        size_of::<Self>() + content_bytes
    }

    #[cfg(test)]
    pub fn is_encoded(&self) -> bool {
        matches!(self.content, BatchContent::Encoded(_))
    }

    /// Encodes the reports, unless that has been done.
    pub fn encode(&mut self) {
        if let BatchContent::Unencoded(batch) = &self.content {
            self.content = BatchContent::Encoded(EncodedBatch::new(batch, self.first_sequence, self.calibration));
        }
    }

    /// Adds the reports that pass `filter`, from the response's position until the batch ends or the budget is spent.
    pub fn read_into(&mut self, response: &mut ResponseBuilder, filter: &ReportFilter) {
        if matches!(&self.content, BatchContent::Unencoded(batch) if filter.passes_any(batch)) {
            self.encode();
        }
        let BatchContent::Encoded(EncodedBatch { reports, bytes }) = &self.content else {
            // No report passes the filter, so the whole batch is skipped.
            response.budget_bytes = response.budget_bytes.saturating_sub(self.size_bytes());
            response.next_sequence = self.end_sequence();
            return;
        };
        let mut ranges = Vec::<Range<usize>>::new();
        for report in &reports[(response.next_sequence - self.first_sequence) as usize..] {
            if response.budget_bytes == 0 {
                break;
            }
            let range = match filter.detail {
                ReportDetail::Usual => &report.usual,
                ReportDetail::Symbols => &report.with_symbols,
                ReportDetail::FailedBytes => &report.with_failed_bytes,
            };
            response.budget_bytes = response.budget_bytes.saturating_sub(range.len());
            response.next_sequence += 1;
            if filter.passes(report.key) {
                // Reports that lie side by side make one piece.
                match ranges.last_mut() {
                    Some(last) if last.end == range.start => last.end = range.end,
                    _ => ranges.push(range.clone()),
                }
            }
        }
        response.pieces.extend(ranges.into_iter().map(|range| bytes.slice(range)));
    }
}
