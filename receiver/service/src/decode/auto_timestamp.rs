//! `--timestamp auto` in the course of a run: follows the recorder's clock, and locks again after a loss of samples.

use std::collections::BTreeMap;

use anyhow::Result;
use headwater_engine::{ChannelCounters, MASTER_CLOCK_HZ, Port, PortConfig, ReportBatch};
use headwater_lab::PlanAlignment;

use super::input::{Input, SavedBlock};
use super::locate::{Locator, describe_alignment};
use super::lock_watch::{LockWatch, SuspectedLoss};

/// A search starts up to this long before a missed grant, as a loss makes its burst early.
const SEARCH_LEAD_S: f64 = 50e-6;
/// Two locks differ if they are over a symbol and this much apart, which is twice a modem's tolerance (6.2.19.1).
const SAME_LOCK_S: f64 = 0.5e-6;
/// A recorder may repeat a buffer. A lock that lies further back in the plan than this fits by chance.
const MAX_REPEAT_S: f64 = 0.01;
/// Further new locks are only counted.
const MAX_LOGGED_LOCKS: u64 = 20;

/// What a port is to be made with.
pub(super) struct PortStart {
    pub config: PortConfig,
    /// The MAPs before this record of the plan are too old to be of use.
    pub first_map_record: u64,
}

pub(super) struct AutoTimestamp {
    locator: Locator,
    alignment: PlanAlignment,
    /// The first alignment as it was last known, once another has taken its place.
    first_alignment: Option<PlanAlignment>,
    new_locks: u64,
    /// A search that starts no later than the last one that gave a lock could only repeat it.
    locked_from_sample: i64,
    watch: LockWatch,
    /// The counts of the reports that were polled, from whichever port.
    counters: BTreeMap<u8, ChannelCounters>,
}

impl AutoTimestamp {
    pub fn lock(mut locator: Locator, input: &mut Input) -> Result<(Self, PortStart)> {
        let alignment = locator.locate_start(input)?;
        let first_sample = input.saved_blocks.front().map_or(0, |block| block.first_sample);
        let start = PortStart {
            config: PortConfig { anchor: alignment.anchor_at(first_sample), ..alignment.config },
            first_map_record: locator.first_map_record(alignment.clock_tracker.count_at(first_sample)),
        };
        let auto = Self {
            locator,
            alignment,
            first_alignment: None,
            new_locks: 0,
            locked_from_sample: -1,
            watch: LockWatch::new(input.info.sample_rate_hz * input.info.stride() as f64),
            counters: BTreeMap::new(),
        };
        Ok((auto, start))
    }

    /// Call this once `port` has had the samples of `block`.
    pub fn follow(&mut self, port: &mut Port, block: SavedBlock) -> Result<()> {
        self.watch.add_samples(block);
        let mut batches = Vec::new();
        self.alignment.clock_tracker.follow(port, &mut batches)?;
        for batch in batches {
            self.watch.add_reports(batch);
        }
        Ok(())
    }

    /// Takes the reports that the clock tracker has left in the port, when no more samples are to come for now.
    pub fn take_reports(&mut self, port: &mut Port) {
        while let Some(batch) = port.poll_reports() {
            self.watch.add_reports(batch);
        }
    }

    /// Searches again if bursts are being missed. If that gives a new lock, the input is set back to before the loss, and the
    /// caller must make a new port.
    pub fn check_lock(&mut self, port: &Port, input: &mut Input, is_at_end: bool) -> Result<Option<PortStart>> {
        let Some(loss) = self.watch.suspected_loss(is_at_end) else { return Ok(None) };
        let decoded_blocks = self.put_samples_back(input);
        let found = if loss.first_missed_sample > self.locked_from_sample {
            let lead_samples = (SEARCH_LEAD_S * input.info.sample_rate_hz) as i64;
            let from_sample =
                (loss.search_sample - lead_samples).max(loss.last_found_sample.midpoint(loss.search_sample));
            self.locator.locate_again(input, from_sample, &self.alignment)?
        } else {
            None
        };
        let lost_s = found.as_ref().map_or(0.0, |found| self.time_lost_s(found, loss.search_sample));
        let channel = port.channels().into_iter().find(|channel| channel.channel_id == loss.channel_id);
        let symbol_s = channel.map_or(0.0, |channel| 1.0 / f64::from(channel.symbol_rate_hz));
        let Some(found) = found.filter(|_| lost_s.abs() > symbol_s + SAME_LOCK_S && lost_s > -MAX_REPEAT_S) else {
            for block in input.saved_blocks.drain(..decoded_blocks) {
                self.watch.add_samples(block);
            }
            self.watch.note_fruitless_search();
            return Ok(None);
        };

        self.new_locks += 1;
        self.log_new_lock(input, loss, lost_s);
        if self.new_locks == 1 && port.channels().iter().any(|channel| !port.has_docsis_channel(channel.channel_id)) {
            tracing::warn!(
                "{}: only DOCSIS channels lock again, so the others' slots are wrong from there on",
                input.info.name
            );
        }
        self.locked_from_sample = loss.first_missed_sample;
        self.watch.note_new_lock(loss);
        self.first_alignment.get_or_insert(std::mem::replace(&mut self.alignment, found));

        // The new port must not hear the bursts that have been reported.
        input.drop_saved_before(loss.last_found_sample + 1);
        let first_sample = input.saved_blocks.front().map_or(loss.first_missed_sample, |block| block.first_sample);
        // The opportunities whose samples were dropped are still to be reported.
        let first_count = self.alignment.clock_tracker.count_at(first_sample) - to_counts(lost_s.max(0.0));
        Ok(Some(PortStart {
            config: PortConfig { anchor: self.alignment.anchor_at(first_sample), ..self.alignment.config },
            first_map_record: self.locator.record_shortly_before(first_count),
        }))
    }

    /// Puts the kept samples before the input's next ones. Returns how many blocks they are.
    fn put_samples_back(&mut self, input: &mut Input) -> usize {
        let mut blocks = self.watch.take_samples();
        let count = blocks.len();
        blocks.append(&mut input.saved_blocks);
        input.saved_blocks = blocks;
        count
    }

    /// How much later the master clock is at `sample` by `found` than by the present alignment.
    fn time_lost_s(&self, found: &PlanAlignment, sample: i64) -> f64 {
        let counts = found.clock_tracker.count_at(sample) - self.alignment.clock_tracker.count_at(sample);
        counts as f64 / f64::from(MASTER_CLOCK_HZ)
    }

    fn log_new_lock(&self, input: &Input, loss: SuspectedLoss, lost_s: f64) {
        if self.new_locks > MAX_LOGGED_LOCKS {
            return;
        }
        let rate_hz = input.info.sample_rate_hz;
        let verb = if lost_s > 0.0 { "dropped" } else { "added" };
        tracing::warn!(
            "{}: the recorder {verb} about {:.0} samples, so bursts were missed from sample {} ({:.3} ms); locked again there",
            input.info.name,
            lost_s.abs() * rate_hz,
            loss.first_missed_sample,
            loss.first_missed_sample as f64 / rate_hz * 1e3,
        );
    }

    /// Holds none of the present reports back any longer.
    pub fn release_reports(&mut self) {
        self.watch.release_all();
    }

    /// Takes reports from after the input's end, which nothing can change.
    pub fn add_final_reports(&mut self, batch: ReportBatch) {
        self.watch.add_reports(batch);
        self.watch.release_all();
    }

    pub fn poll_reports(&mut self) -> Option<ReportBatch> {
        let batch = self.watch.poll_reports()?;
        for report in &batch.reports {
            self.counters.entry(report.channel_id).or_default().add_report(report, &batch);
        }
        Some(batch)
    }

    /// A channel's counts, if they are not those of the present port.
    pub fn counters(&self, channel_id: u8) -> Option<ChannelCounters> {
        self.counters.get(&channel_id).copied().filter(|_| self.new_locks > 0)
    }

    /// The summary's lines on what was found.
    pub fn describe(&self, stated_centre_hz: f64) -> String {
        let mut text = describe_alignment(self.first_alignment.as_ref().unwrap_or(&self.alignment), stated_centre_hz);
        if self.new_locks > 0 {
            text += &format!("\nlosses of samples after which it locked again: {}", self.new_locks);
        }
        text
    }
}

fn to_counts(time_s: f64) -> i64 {
    (time_s * f64::from(MASTER_CLOCK_HZ)) as i64
}
