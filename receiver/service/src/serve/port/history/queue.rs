//! The bounded queue of a port's reports, and each subscriber's position in it.

use std::collections::{HashMap, VecDeque};

use headwater_engine::ReportBatch;
use headwater_proto::v1;
use parking_lot::Mutex;
use prost::bytes::Bytes;
use tonic::Status;

use super::filter::ReportFilter;
use super::stored_batch::{ResponseBuilder, StoredBatch};
use crate::port::Calibration;
use crate::wire::ReportDetail;

/// Beyond this size, the oldest batches are evicted.
const MAX_HELD_BYTES: u64 = 32 << 20;
/// A lossless port waits while a subscriber is this far behind.
const MAX_UNREAD_BYTES: u64 = 4 << 20;
/// A response ends with the report that takes it past this size. The largest report is just over 1 MiB.
const RESPONSE_BYTES: usize = 512 << 10;
/// A stalled subscriber's connection holds a response or two in memory. So a response is also limited to this size
/// divided by the number of subscribers.
const ALL_RESPONSES_BYTES: usize = 2 << 20;
const MAX_SUBSCRIBERS: usize = 256;

pub type SubscriberId = u64;

struct Subscriber {
    /// The first report that the subscriber has not yet read.
    next_sequence: u64,
    filter: ReportFilter,
}

#[derive(Default)]
struct HistoryState {
    batches: VecDeque<StoredBatch>,
    /// The sequence number of the next report to be added, which is also the number of reports so far.
    next_sequence: u64,
    /// The size of all batches so far, including those that have been evicted.
    total_bytes: u64,
    subscribers: HashMap<SubscriberId, Subscriber>,
    next_subscriber_id: SubscriberId,
    /// Reports that were evicted before a subscriber had read them, summed over all subscribers.
    missed_reports: u64,
    /// How the subscribers' streams end. It is set once there will be no more reports.
    outcome: Option<Result<(), Status>>,
}

impl HistoryState {
    fn oldest_sequence(&self) -> u64 {
        self.batches.front().map_or(self.next_sequence, |batch| batch.first_sequence)
    }

    /// The position of the subscriber that is furthest behind.
    fn slowest_sequence(&self) -> Option<u64> {
        self.subscribers.values().map(|subscriber| subscriber.next_sequence).min()
    }

    /// The size of the batch at `index` and all later ones.
    fn bytes_from(&self, index: usize) -> u64 {
        self.batches.get(index).map_or(0, |batch| self.total_bytes - batch.offset_bytes)
    }
}

/// One response's worth of a subscriber's reports.
#[derive(Default)]
pub struct ReportSpan {
    /// The encoded reports that pass the subscriber's filter. There may be none.
    pub pieces: Vec<Bytes>,
    /// The reports before these that were evicted before the subscriber could read them.
    pub missed_reports: u64,
    /// The subscriber's position after these reports.
    pub next_sequence: u64,
}

/// The result of [`ReportHistory::read`].
pub enum HistoryRead {
    Reports(ReportSpan),
    /// The subscriber has read every report so far, and more may come.
    UpToDate,
    /// The subscriber has read the last report, and its stream is to end with this result.
    Ended(Result<(), Status>),
}

pub struct ReportHistory {
    /// Whether reports are kept until every subscriber has read them.
    is_lossless: bool,
    calibration: Calibration,
    state: Mutex<HistoryState>,
}

impl ReportHistory {
    pub fn new(is_lossless: bool, calibration: Calibration) -> Self {
        Self { is_lossless, calibration, state: Mutex::default() }
    }

    /// Appends a batch's reports, and evicts old ones. Only the port thread may call this.
    pub fn add(&self, reports: ReportBatch) {
        let state = self.state.lock();
        let first_sequence = state.next_sequence;
        let is_wanted = state.subscribers.values().any(|subscriber| subscriber.filter.passes_any(&reports));
        let mut batch = StoredBatch::new(reports, first_sequence, state.total_bytes, self.calibration);
        // Encoding is slow, so the lock is released for it. No other thread adds reports meanwhile.
        drop(state);
        if is_wanted {
            batch.encode();
        }

        let mut state = self.state.lock();
        state.next_sequence = batch.end_sequence();
        state.total_bytes += batch.size_bytes() as u64;
        state.batches.push_back(batch);
        // The new batch is always kept, and so is all that a lossless port's subscribers have yet to read.
        let first_kept_sequence = match state.slowest_sequence() {
            Some(slowest) if self.is_lossless => slowest,
            _ => first_sequence,
        };
        while state.bytes_from(0) > MAX_HELD_BYTES && state.batches[0].end_sequence() <= first_kept_sequence {
            state.batches.pop_front();
        }
    }

    /// Says that no more reports will come. Later calls have no effect.
    pub fn end(&self, outcome: Result<(), Status>) {
        self.state.lock().outcome.get_or_insert(outcome);
    }

    /// Whether the port should make more reports now. A lossless port needs a subscriber, and none may be far behind.
    pub fn wants_more(&self) -> bool {
        let state = self.state.lock();
        let keeps_up = |sequence| state.bytes_from(batch_index(&state.batches, sequence)) < MAX_UNREAD_BYTES;
        !self.is_lossless || state.slowest_sequence().is_some_and(keeps_up)
    }

    /// The IDs of the channels whose symbols some subscriber wants.
    pub fn symbol_channels(&self) -> Vec<u8> {
        let state = self.state.lock();
        let filters = state.subscribers.values().map(|subscriber| &subscriber.filter);
        let filters = Vec::from_iter(filters.filter(|filter| filter.detail == ReportDetail::Symbols));
        if filters.is_empty() {
            return Vec::new();
        }
        (0..=u8::MAX).filter(|&id| filters.iter().any(|filter| filter.passes_channel(id))).collect()
    }

    /// Fills in the counts of reports and subscribers.
    pub fn fill_counts(&self, status: &mut v1::PortStatus) {
        let state = self.state.lock();
        status.reports = state.next_sequence;
        status.missed_reports = state.missed_reports;
        status.subscribers = state.subscribers.len() as u32;
    }

    /// Adds a subscriber, and returns its ID and the sequence number at which it starts.
    ///
    /// Unless it resumes, it starts at a lossless port's first report, or at a live port's next.
    pub fn subscribe(&self, filter: ReportFilter, resume_at: Option<u64>) -> Result<(SubscriberId, u64), Status> {
        let mut state = self.state.lock();
        if state.subscribers.len() >= MAX_SUBSCRIBERS {
            return Err(Status::resource_exhausted(format!("the port has its limit of {MAX_SUBSCRIBERS} subscribers")));
        }
        let report_count = state.next_sequence;
        let next_sequence = resume_at.unwrap_or(if self.is_lossless { 0 } else { report_count });
        if next_sequence > report_count {
            let why =
                format!("resume.next_sequence is {next_sequence}, but there have been only {report_count} reports");
            return Err(Status::out_of_range(why));
        }
        let id = state.next_subscriber_id;
        state.next_subscriber_id += 1;
        state.subscribers.insert(id, Subscriber { next_sequence, filter });
        Ok((id, next_sequence))
    }

    pub fn unsubscribe(&self, id: SubscriberId) {
        self.state.lock().subscribers.remove(&id);
    }

    /// Moves a subscriber on by at most one response.
    pub fn read(&self, id: SubscriberId) -> HistoryRead {
        let state = &mut *self.state.lock();
        let oldest_sequence = state.oldest_sequence();
        let subscriber_count = state.subscribers.len();
        let Some(subscriber) = state.subscribers.get_mut(&id) else { return HistoryRead::Ended(Ok(())) };
        let position = subscriber.next_sequence;
        if position == state.next_sequence {
            return state.outcome.clone().map_or(HistoryRead::UpToDate, HistoryRead::Ended);
        }
        let missed_reports = oldest_sequence.saturating_sub(position);
        state.missed_reports += missed_reports;

        let mut response = ResponseBuilder {
            pieces: Vec::new(),
            next_sequence: position + missed_reports,
            budget_bytes: RESPONSE_BYTES.min(ALL_RESPONSES_BYTES / subscriber_count),
        };
        let first_unread = batch_index(&state.batches, position);
        for batch in state.batches.range_mut(first_unread..) {
            batch.read_into(&mut response, &subscriber.filter);
            if response.budget_bytes == 0 {
                break;
            }
        }
        subscriber.next_sequence = response.next_sequence;
        HistoryRead::Reports(ReportSpan {
            pieces: response.pieces,
            missed_reports,
            next_sequence: response.next_sequence,
        })
    }
}

/// The index of the first batch that holds the report with this sequence number, or a later one.
fn batch_index(batches: &VecDeque<StoredBatch>, sequence: u64) -> usize {
    batches.partition_point(|batch| batch.end_sequence() <= sequence)
}

#[cfg(test)]
mod tests {
    use headwater_sim::{Capture, Scenario};
    use prost::Message;

    use super::*;
    use crate::backend::BackendArgs;
    use crate::port::{self, PortOptions};

    /// The reports of a port that gets MAPs and no samples.
    fn some_reports() -> ReportBatch {
        let scenario = Scenario::named("qam64-atdma").unwrap();
        let config = PortOptions::for_recording().config(&crate::simulate::source_info("", &scenario));
        let mut port = port::open("", config, |feed| BackendArgs::default().create(feed), None).unwrap().port;
        for frame in &Capture::new(&scenario, 1).unwrap().plan {
            port.handle_frame(frame).unwrap();
        }
        port.finish().unwrap();
        port.poll_reports().unwrap()
    }

    /// Adds about 1.5 times as much as the history holds. Returns the number of reports.
    fn overfill(history: &ReportHistory) -> u64 {
        let batch = some_reports();
        while history.state.lock().total_bytes < MAX_HELD_BYTES * 3 / 2 {
            history.add(batch.clone());
        }
        history.state.lock().next_sequence
    }

    fn subscribe_to_all(history: &ReportHistory) -> Result<SubscriberId, Status> {
        history.subscribe(ReportFilter::default(), None).map(|(id, _)| id)
    }

    fn read_response(history: &ReportHistory, id: SubscriberId) -> Vec<u8> {
        let HistoryRead::Reports(span) = history.read(id) else { panic!("nothing was read") };
        span.pieces.concat()
    }

    /// Reads to the end, checking that the sequence numbers add up. Returns the reports missed and received.
    fn catch_up(history: &ReportHistory, id: SubscriberId) -> (u64, u64) {
        let mut missed = 0;
        let mut received = 0;
        while let HistoryRead::Reports(span) = history.read(id) {
            let bytes = span.pieces.concat();
            assert!(bytes.len() < RESPONSE_BYTES + 100);
            let reports = v1::SubscribeResponse::decode(&bytes[..]).unwrap().reports;
            missed += span.missed_reports;
            assert!(reports.iter().map(|report| report.sequence).eq(missed + received..span.next_sequence));
            received += reports.len() as u64;
        }
        (missed, received)
    }

    #[test]
    fn a_stalled_subscriber_holds_nothing_and_is_told_what_it_missed() {
        let history = ReportHistory::new(false, Calibration::default());
        let id = subscribe_to_all(&history).unwrap();
        let reports = overfill(&history);
        assert!(history.wants_more() && history.state.lock().bytes_from(0) <= MAX_HELD_BYTES);
        let (missed, received) = catch_up(&history, id);
        assert!(missed > reports / 4 && missed + received == reports);
    }

    #[test]
    fn a_recording_waits_for_its_subscribers() {
        let history = ReportHistory::new(true, Calibration::default());
        assert!(!history.wants_more());
        let id = subscribe_to_all(&history).unwrap();
        assert!(history.wants_more());
        let reports = overfill(&history);
        assert!(!history.wants_more());
        assert_eq!(catch_up(&history, id), (0, reports));
        assert!(history.wants_more());
    }

    #[test]
    fn reports_that_nobody_wanted_are_encoded_for_a_later_subscriber() {
        let history = ReportHistory::new(false, Calibration::default());
        let batch = some_reports();
        history.add(batch.clone());
        assert!(!history.state.lock().batches[0].is_encoded());
        let (id, _) = history.subscribe(ReportFilter::default(), Some(2)).unwrap();
        let reports = v1::SubscribeResponse::decode(&read_response(&history, id)[..]).unwrap().reports;
        assert!(
            reports.iter().map(|report| report.minislot).eq(batch.reports[2..].iter().map(|report| report.minislot))
        );
    }

    #[test]
    fn many_subscribers_get_shorter_responses() {
        let history = ReportHistory::new(false, Calibration::default());
        let ids = Vec::from_iter((0..MAX_SUBSCRIBERS).map(|_| subscribe_to_all(&history).unwrap()));
        let batch = some_reports();
        for _ in 0..1000 {
            history.add(batch.clone());
        }
        // Each of 256 subscribers gets 2 MiB / 256, and the rest of the report that passes that.
        assert!((8192..8292).contains(&read_response(&history, ids[0]).len()));
    }

    #[test]
    fn subscribers_are_limited() {
        let history = ReportHistory::new(false, Calibration::default());
        assert!((0..MAX_SUBSCRIBERS).all(|_| subscribe_to_all(&history).is_ok()));
        assert_eq!(subscribe_to_all(&history).unwrap_err().code(), tonic::Code::ResourceExhausted);
        history.unsubscribe(7);
        assert!(subscribe_to_all(&history).is_ok());
    }
}
