//! Notices when a recording's bursts no longer lie where the MAPs put them, as after its recorder has dropped samples.
//!
//! That shows only some grants later. So recent samples are kept, and their reports held back, to be decoded again.

use std::collections::{BTreeMap, VecDeque};

use headwater_engine::{Report, ReportBatch, Status};

use super::input::SavedBlock;
use super::tally::{is_in_place, is_missed_grant};

/// Samples are kept for so long, unless that exceeds [`MAX_HISTORY_BYTES`].
const MAX_HISTORY_S: f64 = 0.5;
const MAX_HISTORY_BYTES: usize = 64 << 20;
/// A search starts once a channel has missed so many grants in a row. Grants may also go unused, so each search that
/// finds nothing new doubles the number for the channels that called for it.
const MISSES_BEFORE_SEARCH: u64 = 4;

#[derive(Default)]
struct ChannelWatch {
    last_found_sample: i64,
    /// The grants that have been missed since then, and the sample of the first.
    misses: u64,
    first_missed_sample: i64,
    last_missed_sample: i64,
    /// The first miss, or the last one before a search that found nothing new.
    unsearched_sample: i64,
    /// The last burst that was found after the misses had called for a search. It may lie in another's grant by chance.
    doubtful_sample: Option<i64>,
    fruitless_searches: u32,
    /// The last report that was released, if there is one.
    last_released: Option<ReportTime>,
    /// Whether the port's reports up to that one are repeats.
    is_repeating: bool,
}

impl ChannelWatch {
    fn calls_for_search(&self, is_at_end: bool) -> bool {
        let needed_misses = MISSES_BEFORE_SEARCH.saturating_mul(2_u64.saturating_pow(self.fruitless_searches));
        self.misses >= if is_at_end { 1 } else { needed_misses }
    }
}

#[derive(Clone, Copy)]
struct ReportTime {
    timestamp: u32,
    sample: i64,
}

impl ReportTime {
    /// A new lock moves a DOCSIS opportunity's sample, and the timestamp of any other, which has an IUC of 0.
    fn is_before(self, report: &Report) -> bool {
        if report.iuc == 0 {
            self.sample < report.sample
        } else {
            report.timestamp.wrapping_sub(self.timestamp) as i32 > 0
        }
    }
}

/// Where a channel's bursts began to be missed.
#[derive(Clone, Copy)]
pub(super) struct SuspectedLoss {
    pub channel_id: u8,
    pub last_found_sample: i64,
    pub first_missed_sample: i64,
    /// A grant from which all channels that miss theirs do so. A search starts there.
    pub search_sample: i64,
}

pub(super) struct LockWatch {
    history: VecDeque<SavedBlock>,
    history_bytes: usize,
    max_history_bytes: usize,
    held: VecDeque<ReportBatch>,
    released: VecDeque<ReportBatch>,
    channels: BTreeMap<u8, ChannelWatch>,
}

impl LockWatch {
    pub fn new(bytes_per_s: f64) -> Self {
        Self {
            history: VecDeque::new(),
            history_bytes: 0,
            max_history_bytes: ((MAX_HISTORY_S * bytes_per_s) as usize).min(MAX_HISTORY_BYTES),
            held: VecDeque::new(),
            released: VecDeque::new(),
            channels: BTreeMap::new(),
        }
    }

    pub fn add_samples(&mut self, block: SavedBlock) {
        self.history_bytes += block.bytes.len();
        self.history.push_back(block);
        while self.history_bytes > self.max_history_bytes
            && let Some(oldest) = self.history.pop_front()
        {
            self.history_bytes -= oldest.bytes.len();
        }
    }

    /// Takes all the samples that are kept, oldest first.
    pub fn take_samples(&mut self) -> VecDeque<SavedBlock> {
        self.history_bytes = 0;
        std::mem::take(&mut self.history)
    }

    pub fn add_reports(&mut self, mut batch: ReportBatch) {
        batch.reports.retain(|report| {
            let channel = self.channels.entry(report.channel_id).or_default();
            channel.is_repeating &= channel.last_released.is_some_and(|last| !last.is_before(report));
            if channel.is_repeating {
                return false;
            }
            // Before any miss, a burst that need not be on time is most likely from before the loss too.
            if is_in_place(report) && channel.calls_for_search(false) {
                channel.doubtful_sample = Some(report.sample);
            } else if is_in_place(report) || (report.status == Status::Ok && channel.misses == 0) {
                channel.last_found_sample = report.sample;
                channel.misses = 0;
            } else if is_missed_grant(report) {
                if channel.misses == 0 {
                    channel.first_missed_sample = report.sample;
                    channel.unsearched_sample = report.sample;
                }
                channel.last_missed_sample = report.sample;
                channel.misses += 1;
            }
            true
        });
        if !batch.reports.is_empty() {
            self.held.push_back(batch);
        }
    }

    /// The next batch that no new lock could change: its channels have found later bursts, or its samples are gone.
    pub fn poll_reports(&mut self) -> Option<ReportBatch> {
        let first_kept_sample = self.history.front().map_or(i64::MAX, |block| block.first_sample);
        let is_settled = |report: &Report| {
            let found_sample = self.channels.get(&report.channel_id).map_or(0, |channel| channel.last_found_sample);
            report.sample <= found_sample.max(first_kept_sample)
        };
        if self.held.front().is_some_and(|oldest| oldest.reports.iter().all(is_settled)) {
            self.release_oldest();
        }
        self.released.pop_front()
    }

    pub fn release_all(&mut self) {
        while !self.held.is_empty() {
            self.release_oldest();
        }
    }

    fn release_oldest(&mut self) {
        let Some(batch) = self.held.pop_front().filter(|batch| !batch.reports.is_empty()) else { return };
        for &Report { channel_id, timestamp, sample, .. } in &batch.reports {
            self.channels.entry(channel_id).or_default().last_released = Some(ReportTime { timestamp, sample });
        }
        self.released.push_back(batch);
    }

    /// The median start of misses among the channels that call for a search. Some may have been idle before the loss, and others
    /// may have found bursts by chance after it.
    pub fn suspected_loss(&self, is_at_end: bool) -> Option<SuspectedLoss> {
        let mut calling =
            Vec::from_iter(self.channels.iter().filter(|(_, channel)| channel.calls_for_search(is_at_end)));
        calling.sort_by_key(|(_, channel)| channel.first_missed_sample);
        let &(&channel_id, channel) = calling.get(calling.len() / 2)?;
        let ChannelWatch { last_found_sample, first_missed_sample, .. } = *channel;
        let search_sample = calling.iter().map(|(_, channel)| channel.unsearched_sample).max()?;
        Some(SuspectedLoss { channel_id, last_found_sample, first_missed_sample, search_sample })
    }

    pub fn note_fruitless_search(&mut self) {
        for channel in self.channels.values_mut() {
            while channel.calls_for_search(false) {
                channel.fruitless_searches += 1;
                channel.unsearched_sample = channel.last_missed_sample;
            }
            if let Some(sample) = channel.doubtful_sample.take() {
                (channel.last_found_sample, channel.misses) = (sample, 0);
            }
        }
    }

    /// Releases the reports from before the loss, and drops the others, as a new port will give them again.
    pub fn note_new_lock(&mut self, loss: SuspectedLoss) {
        for batch in &mut self.held {
            batch.reports.retain(|report| {
                let found_sample = self.channels.get(&report.channel_id).map_or(0, |channel| channel.last_found_sample);
                report.sample <= found_sample.min(loss.first_missed_sample).max(loss.last_found_sample)
            });
        }
        self.release_all();
        for channel in self.channels.values_mut() {
            channel.last_found_sample = channel.last_found_sample.min(loss.first_missed_sample);
            *channel = ChannelWatch {
                misses: 0,
                doubtful_sample: None,
                fruitless_searches: 0,
                is_repeating: true,
                ..*channel
            };
        }
    }
}
