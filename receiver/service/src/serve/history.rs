//! A port's recent reports, encoded once, when a subscriber first wants them.
//!
//! A subscriber is only a place in them, so a stalled one costs nothing.

use std::collections::{HashMap, VecDeque};
use std::ops::Range;

use headwater_engine::ReportBatch;
use headwater_proto::v1;
use parking_lot::Mutex;
use prost::bytes::Bytes;
use tonic::Status;

use super::wire::{self, Filter, Subject};

const HELD_BYTES: u64 = 32 << 20;
/// A recording waits while a subscriber is this far behind.
const UNREAD_BYTES: u64 = 4 << 20;
/// A response ends with the report that passes this size. The largest report is just over 1 MiB.
const RESPONSE_BYTES: usize = 512 << 10;
/// A stalled subscriber's connection holds on to a response or two, so with many subscribers they are shorter: together
/// they have this size.
const ALL_RESPONSES_BYTES: usize = 2 << 20;
const MAX_SUBSCRIBERS: usize = 256;
/// The number of `SubscribeResponse.reports`.
const REPORTS_FIELD: u32 = 2;

/// One report, as ranges of its entry's bytes.
struct Key {
    subject: Subject,
    plain: Range<usize>,
    with_symbols: Range<usize>,
}

struct Encoded {
    keys: Vec<Key>,
    bytes: Bytes,
}

impl Encoded {
    fn new(batch: &ReportBatch, first_sequence: u64) -> Self {
        let (mut bytes, mut message) = (Vec::with_capacity(batch.size_bytes()), v1::Report::default());
        let mut append = |index: usize, with_symbols: bool| {
            wire::fill_report(&mut message, first_sequence + index as u64, batch, &batch.reports[index], with_symbols);
            let start = bytes.len();
            prost::encoding::message::encode(REPORTS_FIELD, &message, &mut bytes);
            start..bytes.len()
        };
        let mut keys = Vec::from_iter(batch.reports.iter().enumerate().map(|(index, report)| {
            let plain = append(index, false);
            Key { subject: Subject::of(report), with_symbols: plain.clone(), plain }
        }));
        for (index, report) in batch.reports.iter().enumerate() {
            if !batch.symbols(report).is_empty() {
                keys[index].with_symbols = append(index, true);
            }
        }
        Self { keys, bytes: bytes.into_boxed_slice().into() }
    }
}

enum Content {
    /// No subscriber has wanted any of them so far.
    Plain(ReportBatch),
    Encoded(Encoded),
}

/// The reports of one batch.
struct Entry {
    first_sequence: u64,
    reports: usize,
    /// The size of all entries before, held or not.
    offset_bytes: u64,
    content: Content,
}

fn is_wanted(batch: &ReportBatch, filter: &Filter) -> bool {
    batch.reports.iter().any(|report| filter.passes(Subject::of(report)))
}

impl Entry {
    fn end_sequence(&self) -> u64 {
        self.first_sequence + self.reports as u64
    }

    fn size_bytes(&self) -> usize {
        size_of::<Self>()
            + match &self.content {
                Content::Plain(batch) => batch.size_bytes(),
                Content::Encoded(encoded) => encoded.bytes.len() + size_of_val(&encoded.keys[..]),
            }
    }

    /// Adds the reports from the subscriber's place on, until `room` is spent.
    fn read(&mut self, subscriber: &mut Subscriber, room: &mut usize, pieces: &mut Vec<Bytes>) {
        if let Content::Plain(batch) = &self.content
            && is_wanted(batch, &subscriber.filter)
        {
            self.content = Content::Encoded(Encoded::new(batch, self.first_sequence));
        }
        let Content::Encoded(Encoded { keys, bytes }) = &self.content else {
            *room = room.saturating_sub(self.size_bytes());
            subscriber.next_sequence = self.end_sequence();
            return;
        };
        let mut ranges = Vec::<Range<usize>>::new();
        for key in &keys[(subscriber.next_sequence - self.first_sequence) as usize..] {
            if *room == 0 {
                break;
            }
            let range = if subscriber.filter.symbols { &key.with_symbols } else { &key.plain };
            *room = room.saturating_sub(range.len());
            subscriber.next_sequence += 1;
            match ranges.last_mut() {
                _ if !subscriber.filter.passes(key.subject) => {}
                Some(last) if last.end == range.start => last.end = range.end,
                _ => ranges.push(range.clone()),
            }
        }
        pieces.extend(ranges.into_iter().map(|range| bytes.slice(range)));
    }
}

struct Subscriber {
    next_sequence: u64,
    filter: Filter,
}

#[derive(Default)]
struct State {
    entries: VecDeque<Entry>,
    next_sequence: u64,
    total_bytes: u64,
    subscribers: HashMap<u64, Subscriber>,
    next_id: u64,
    missed: u64,
    /// How the streams end, once there will be no more reports.
    end: Option<Result<(), Status>>,
}

impl State {
    fn oldest_sequence(&self) -> u64 {
        self.entries.front().map_or(self.next_sequence, |entry| entry.first_sequence)
    }

    /// The first entry that holds this report or a later one.
    fn index_of(&self, sequence: u64) -> usize {
        self.entries.partition_point(|entry| entry.end_sequence() <= sequence)
    }

    fn slowest_sequence(&self) -> Option<u64> {
        self.subscribers.values().map(|subscriber| subscriber.next_sequence).min()
    }

    fn bytes_from(&self, index: usize) -> u64 {
        self.entries.get(index).map_or(0, |entry| self.total_bytes - entry.offset_bytes)
    }
}

/// What a subscriber has not seen yet.
pub(super) enum Unread {
    Reports { pieces: Vec<Bytes>, missed: u64, next_sequence: u64 },
    Nothing,
    End(Result<(), Status>),
}

pub(super) struct History {
    /// Reports are kept until every subscriber has had them.
    lossless: bool,
    state: Mutex<State>,
}

impl History {
    pub fn new(lossless: bool) -> Self {
        Self { lossless, state: Mutex::default() }
    }

    /// Only the port's worker adds reports.
    pub fn add(&self, batch: ReportBatch) {
        let state = self.state.lock();
        let (next_sequence, total_bytes) = (state.next_sequence, state.total_bytes);
        let encodes = state.subscribers.values().any(|subscriber| is_wanted(&batch, &subscriber.filter));
        drop(state);
        let reports = batch.reports.len();
        let content =
            if encodes { Content::Encoded(Encoded::new(&batch, next_sequence)) } else { Content::Plain(batch) };
        let entry = Entry { first_sequence: next_sequence, reports, offset_bytes: total_bytes, content };
        let mut state = self.state.lock();
        state.next_sequence = entry.end_sequence();
        state.total_bytes += entry.size_bytes() as u64;
        state.entries.push_back(entry);
        let needed = state.slowest_sequence().filter(|_| self.lossless).unwrap_or(next_sequence);
        while state.bytes_from(0) > HELD_BYTES && state.entries[0].end_sequence() <= needed {
            state.entries.pop_front();
        }
    }

    /// The first end given stands.
    pub fn end(&self, outcome: Result<(), Status>) {
        self.state.lock().end.get_or_insert(outcome);
    }

    /// Whether more reports are wanted now.
    pub fn has_room(&self) -> bool {
        let state = self.state.lock();
        let keeps_up = |sequence| state.bytes_from(state.index_of(sequence)) < UNREAD_BYTES;
        !self.lossless || state.slowest_sequence().is_some_and(keeps_up)
    }

    /// The channels whose symbols some subscriber wants.
    pub fn symbol_channels(&self) -> Vec<u8> {
        let state = self.state.lock();
        let filters = state.subscribers.values().map(|subscriber| &subscriber.filter);
        let filters = Vec::from_iter(filters.filter(|filter| filter.symbols));
        if filters.is_empty() {
            return Vec::new();
        }
        (0..=u8::MAX).filter(|&id| filters.iter().any(|filter| filter.passes_channel(id))).collect()
    }

    /// Fills in the counts of reports and subscribers.
    pub fn count(&self, status: &mut v1::PortStatus) {
        let state = self.state.lock();
        status.reports = state.next_sequence;
        status.missed_reports = state.missed;
        status.subscribers = state.subscribers.len() as u32;
    }

    /// Adds a subscriber. Returns its ID and its first sequence number.
    pub fn join(&self, filter: Filter, resume: Option<u64>) -> Result<(u64, u64), Status> {
        let mut state = self.state.lock();
        if state.subscribers.len() >= MAX_SUBSCRIBERS {
            return Err(Status::resource_exhausted(format!("the port has its limit of {MAX_SUBSCRIBERS} subscribers")));
        }
        let (id, made) = (state.next_id, state.next_sequence);
        let next_sequence = resume.unwrap_or(if self.lossless { 0 } else { made });
        if next_sequence > made {
            let why = format!("resume.next_sequence is {next_sequence}, but there have been only {made} reports");
            return Err(Status::out_of_range(why));
        }
        state.next_id += 1;
        state.subscribers.insert(id, Subscriber { next_sequence, filter });
        Ok((id, next_sequence))
    }

    pub fn leave(&self, id: u64) {
        self.state.lock().subscribers.remove(&id);
    }

    /// Moves a subscriber on by at most one response.
    pub fn read(&self, id: u64) -> Unread {
        let state = &mut *self.state.lock();
        let Some(wanted) = state.subscribers.get(&id).map(|subscriber| subscriber.next_sequence) else {
            return Unread::End(Ok(()));
        };
        if wanted == state.next_sequence {
            return state.end.clone().map_or(Unread::Nothing, Unread::End);
        }
        let (missed, index) = (state.oldest_sequence().saturating_sub(wanted), state.index_of(wanted));
        state.missed += missed;
        let mut room = RESPONSE_BYTES.min(ALL_RESPONSES_BYTES / state.subscribers.len());
        let (mut pieces, mut next_sequence) = (Vec::new(), wanted);
        state.subscribers.entry(id).and_modify(|subscriber| {
            subscriber.next_sequence += missed;
            for entry in state.entries.range_mut(index..) {
                entry.read(subscriber, &mut room, &mut pieces);
                if room == 0 {
                    break;
                }
            }
            next_sequence = subscriber.next_sequence;
        });
        Unread::Reports { pieces, missed, next_sequence }
    }
}

#[cfg(test)]
mod tests {
    use headwater_sim::{Capture, Scenario};
    use prost::Message;

    use super::*;
    use crate::port::{self, PortArgs};

    /// The reports of a plan that has no samples.
    fn unheard() -> ReportBatch {
        let scenario = Scenario::named("qam64-atdma").unwrap();
        let info = crate::simulate::source_info("", &scenario);
        let mut port = port::open(&info, PortArgs::default().config(&info, 1e-3), &Default::default()).unwrap();
        Capture::new(&scenario, 1).unwrap().plan.iter().for_each(|frame| drop(port.handle_frame(frame).unwrap()));
        port.finish().unwrap();
        port.poll_reports().unwrap()
    }

    /// Adds about 1.5 times what is held. Returns the number of reports.
    fn flood(history: &History) -> u64 {
        let batch = unheard();
        while history.state.lock().total_bytes < HELD_BYTES * 3 / 2 {
            history.add(batch.clone());
        }
        history.state.lock().next_sequence
    }

    /// Reads to the end, checking that the sequence numbers add up. Returns the reports missed and received.
    fn catch_up(history: &History, id: u64) -> (u64, u64) {
        let (mut all_missed, mut received) = (0, 0);
        while let Unread::Reports { pieces, missed, next_sequence } = history.read(id) {
            let bytes = pieces.concat();
            assert!(bytes.len() < RESPONSE_BYTES + 100);
            let reports = v1::SubscribeResponse::decode(&bytes[..]).unwrap().reports;
            all_missed += missed;
            assert!(reports.iter().map(|report| report.sequence).eq(all_missed + received..next_sequence));
            received += reports.len() as u64;
        }
        (all_missed, received)
    }

    #[test]
    fn a_stalled_subscriber_holds_nothing_and_is_told_what_it_missed() {
        let history = History::new(false);
        let (id, _) = history.join(Filter::default(), None).unwrap();
        let reports = flood(&history);
        assert!(history.has_room() && history.state.lock().bytes_from(0) <= HELD_BYTES);
        let (missed, received) = catch_up(&history, id);
        assert!(missed > reports / 4 && missed + received == reports);
    }

    #[test]
    fn a_recording_waits_for_its_subscribers() {
        let history = History::new(true);
        assert!(!history.has_room());
        let (id, _) = history.join(Filter::default(), None).unwrap();
        assert!(history.has_room());
        let reports = flood(&history);
        assert!(!history.has_room());
        assert_eq!(catch_up(&history, id), (0, reports));
        assert!(history.has_room());
    }

    #[test]
    fn reports_that_nobody_wanted_are_encoded_for_a_later_subscriber() {
        let (history, batch) = (History::new(false), unheard());
        history.add(batch.clone());
        assert!(matches!(history.state.lock().entries[0].content, Content::Plain(_)));
        let (id, _) = history.join(Filter::default(), Some(2)).unwrap();
        let Unread::Reports { pieces, .. } = history.read(id) else { panic!("nothing was read") };
        let reports = v1::SubscribeResponse::decode(&pieces.concat()[..]).unwrap().reports;
        assert!(
            reports.iter().map(|report| report.minislot).eq(batch.reports[2..].iter().map(|report| report.minislot))
        );
    }

    #[test]
    fn many_subscribers_get_shorter_responses() {
        let history = History::new(false);
        let ids = Vec::from_iter((0..MAX_SUBSCRIBERS).map(|_| history.join(Filter::default(), None).unwrap().0));
        let batch = unheard();
        (0..1000).for_each(|_| history.add(batch.clone()));
        let Unread::Reports { pieces, .. } = history.read(ids[0]) else { panic!("nothing was read") };
        assert!((8192..8292).contains(&pieces.concat().len()));
    }

    #[test]
    fn subscribers_are_limited() {
        let history = History::new(false);
        assert!((0..MAX_SUBSCRIBERS).all(|_| history.join(Filter::default(), None).is_ok()));
        assert_eq!(history.join(Filter::default(), None).unwrap_err().code(), tonic::Code::ResourceExhausted);
        history.leave(7);
        assert!(history.join(Filter::default(), None).is_ok());
    }
}
