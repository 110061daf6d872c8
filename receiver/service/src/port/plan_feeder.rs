//! Gives a port its plan a little ahead of the samples, so that a long plan takes little memory.

use std::cmp::Reverse;
use std::collections::{BinaryHeap, HashMap, VecDeque};
use std::fmt::Display;
use std::mem::{Discriminant, discriminant};

use anyhow::{Context, Result, bail};
use headwater_engine::docsis::Message;
use headwater_engine::{Accepted, Port, Refusal, Ucd};
use headwater_plans::PlanReader;

use super::shared_bands::clashing_channels;

/// This much of the plan is kept ahead of the feed, so that its records need be only roughly in order of time.
const READ_AHEAD_BYTES: usize = 2 << 20;
/// Every channel's MAPs reach at least this far beyond the feed, for bands to open and settle.
const READ_AHEAD_S: f64 = 0.05;
/// A plan that is captured live cannot be read far ahead. Its MAPs are awaited only until they reach this far.
const LIVE_READ_AHEAD_S: f64 = 0.005;
/// After a new channel, the channels are checked for clashes again once so many more MAPs have come.
const MAPS_BEFORE_CLASH_CHECK: u64 = 256;
/// A capture may start long before a channel's UCD is next sent. This much of its MAPs is kept until then.
const MAX_EARLY_MAP_BYTES: usize = 4 << 20;
/// Further problems of one kind are only counted.
const MAX_WARNINGS_PER_KIND: u64 = 3;
/// The limit on the UCDs that are kept in case the plan has no MAPs.
const MAX_UCDS_WITHOUT_MAPS: usize = 1024;

/// One MAC frame of the plan, with its number in the pcap file.
struct PlanRecord {
    number: u64,
    frame: Vec<u8>,
}

/// A MAP that came before its channel's first UCD.
struct EarlyMap {
    channel_id: u8,
    record: PlanRecord,
}

/// A MAP that the port has accepted, and whose end the feed has not reached. These sort by their end.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct PendingMap {
    end_sample: i64,
    size_bytes: usize,
}

#[derive(PartialEq, Eq, Hash)]
enum ProblemKind {
    /// The port accepted a MAP, but left out an illegal interval of it.
    IllegalInterval,
    Refused(Discriminant<Refusal>),
}

/// Reads a plan, and gives its UCDs and MAPs to a port as the feed advances.
pub struct PlanFeeder {
    reader: PlanReader,
    has_ended: bool,
    /// MAPs before this record are skipped.
    first_map_record: u64,
    /// Records to offer the port again, before any more are read.
    records_to_resubmit: VecDeque<PlanRecord>,
    early_maps: Vec<EarlyMap>,
    early_map_bytes: usize,
    /// The MAP that ends first is on top.
    pending_maps: BinaryHeap<Reverse<PendingMap>>,
    pending_map_bytes: usize,
    /// Whether the port had no anchor when it was last given MAPs.
    has_unanchored_maps: bool,
    accepted_maps: u64,
    /// The UCDs that the port accepted before its first MAP.
    initial_ucds: Vec<Ucd>,
    /// The port's first refusal of a channel. It is the error if no channel is left.
    first_channel_refusal: Option<Refusal>,
    problem_counts: HashMap<ProblemKind, u64>,
    /// The problems of the records up to this one have been logged, as the plan is being read again.
    logged_until_record: Option<u64>,
    has_logged_final_warnings: bool,
    is_live: bool,
    /// The value of `accepted_maps` at which the channels are next checked for clashes.
    clash_check_at_maps: Option<u64>,
    has_warned_of_clash: bool,
}

impl PlanFeeder {
    pub fn new(reader: PlanReader) -> Self {
        Self {
            reader,
            has_ended: false,
            first_map_record: 0,
            records_to_resubmit: VecDeque::new(),
            early_maps: Vec::new(),
            early_map_bytes: 0,
            pending_maps: BinaryHeap::new(),
            pending_map_bytes: 0,
            has_unanchored_maps: false,
            accepted_maps: 0,
            initial_ucds: Vec::new(),
            first_channel_refusal: None,
            problem_counts: HashMap::new(),
            logged_until_record: None,
            has_logged_final_warnings: false,
            is_live: false,
            clash_check_at_maps: None,
            has_warned_of_clash: false,
        }
    }

    /// Starts again with a new `reader` of the same plan, for a new port. No warning is repeated.
    pub fn rewind(&mut self, reader: PlanReader) {
        *self = Self {
            problem_counts: std::mem::take(&mut self.problem_counts),
            logged_until_record: self.logged_until_record.max(Some(self.reader.record())),
            has_logged_final_warnings: self.has_logged_final_warnings,
            has_warned_of_clash: self.has_warned_of_clash,
            ..Self::new(reader)
        };
    }

    /// Says that the plan is a pipe from a capture that goes on beside the feed, so that reading ahead means waiting.
    pub fn set_live(&mut self) {
        self.is_live = true;
    }

    /// Skips the MAPs before a record. Those far older than the recording would seem later, as the timestamp wraps.
    pub fn skip_maps_before(&mut self, record_number: u64) {
        self.first_map_record = record_number;
    }

    /// Gives the port the plan's TOML channels and flows, and its first records. Fails if that leaves the port with no channel.
    pub(super) fn start(&mut self, port: &mut Port) -> Result<()> {
        // A channel that does not fit the feed or the port's memory is only a warning, as long as another fits.
        let mut left_out = Vec::new();
        for planned in self.reader.planned() {
            match port.handle_planned(planned.clone()) {
                Err(refusal @ (Refusal::PlanOutsideFeed { .. } | Refusal::OverCapacity { .. })) => {
                    left_out.push(refusal)
                }
                outcome => outcome.with_context(|| self.name().to_owned())?,
            }
        }
        port.assign_sids(&port.bonding().assignments_for(self.reader.flows()))
            .with_context(|| self.name().to_owned())?;
        self.first_channel_refusal = left_out.first().cloned();
        self.advance(port, port.config().anchor.sample)?;
        self.warn_of_clashes(port);

        let name = self.name();
        if !port.channels().is_empty() {
            for refusal in left_out.iter().filter(|_| self.logged_until_record.is_none()) {
                tracing::warn!("{name}: {refusal}");
            }
            return Ok(());
        }
        match &self.first_channel_refusal {
            Some(refusal @ (Refusal::OutsideFeed { .. } | Refusal::PlanOutsideFeed { .. })) => {
                bail!("{name}: no channel lies inside the feed's band; check --frequency and --sample-rate ({refusal})")
            }
            Some(refusal) => bail!("{name}: no channel can be received ({refusal})"),
            None if !self.reader.unseen_channels().is_empty() => {
                bail!("{name}: it has no channel that --channel names")
            }
            None => bail!("{name}: the plan holds no usable UCD, so no channel is known"),
        }
    }

    pub fn name(&self) -> &str {
        self.reader.name()
    }

    pub fn accepted_maps(&self) -> u64 {
        self.accepted_maps
    }

    /// The UCDs of a plan that has ended with no usable MAP. For any other plan this is empty.
    pub fn ucds_without_maps(&self) -> &[Ucd] {
        if self.has_ended && self.accepted_maps == 0 { &self.initial_ucds } else { &[] }
    }

    /// Reads ahead as far as is needed. Call this before the port gets the samples up to `end_sample`.
    pub fn advance(&mut self, port: &mut Port, end_sample: i64) -> Result<()> {
        if self.has_unanchored_maps && port.is_anchored() {
            // Their ends were unknown when they were counted.
            self.pending_maps.clear();
            self.pending_map_bytes = 0;
        }
        self.has_unanchored_maps = !port.is_anchored();
        while let Some(Reverse(map)) = self.pending_maps.peek()
            && map.end_sample <= end_sample
        {
            self.pending_map_bytes -= map.size_bytes;
            self.pending_maps.pop();
        }
        let (ahead_s, ahead_bytes) =
            if self.is_live { (LIVE_READ_AHEAD_S, 0) } else { (READ_AHEAD_S, READ_AHEAD_BYTES) };
        let needed_until_sample = end_sample.saturating_add((ahead_s * port.config().sample_rate_hz) as i64);
        while self.pending_map_bytes < ahead_bytes
            || port.scheduled_until().is_none_or(|until| until < needed_until_sample)
        {
            if !self.submit_next_record(port)? {
                break;
            }
        }
        if self.clash_check_at_maps.take_if(|maps| *maps <= self.accepted_maps).is_some() {
            self.warn_of_clashes(port);
        }
        Ok(())
    }

    fn warn_of_clashes(&mut self, port: &Port) {
        let channel_ids = Vec::from_iter(clashing_channels(port));
        if !channel_ids.is_empty() && !self.has_warned_of_clash {
            self.has_warned_of_clash = true;
            tracing::warn!(
                "{}: channels {channel_ids:?} are granted the same frequencies at the same time, so they belong to different \
                 nodes, and bursts may be reported under several of them; choose those of your node with --channel",
                self.name()
            );
        }
    }

    /// Gives the port one more record. Returns false if there is none, or if the port's schedule is full for now.
    pub fn submit_next_record(&mut self, port: &mut Port) -> Result<bool> {
        let Some(record) = self.next_record()? else { return Ok(false) };
        if record.number < self.first_map_record && matches!(Message::parse(&record.frame), Ok(Message::Map(_))) {
            return Ok(true);
        }
        match port.handle_frame(&record.frame) {
            Ok(Accepted::Map { channel_id, end_sample, skipped, .. }) => {
                self.accepted_maps += 1;
                self.pending_maps.push(Reverse(PendingMap { end_sample, size_bytes: record.frame.len() }));
                self.pending_map_bytes += record.frame.len();
                if let Some(fault) = skipped {
                    let problem = format_args!("MAP of channel {channel_id}: {fault}");
                    self.warn(ProblemKind::IllegalInterval, &record, &problem);
                }
            }
            Ok(Accepted::Ucd { channel_id, repeated: false }) => self.note_new_ucd(channel_id, &record),
            Ok(Accepted::Ucd { .. } | Accepted::Other) => {}
            Err(refusal @ Refusal::OtherStandard { .. }) => {
                bail!("{}: {refusal}", self.reader.record_name(record.number))
            }
            Err(Refusal::ScheduleFull { .. }) => {
                self.records_to_resubmit.push_front(record);
                return Ok(false);
            }
            Err(Refusal::UnknownChannel { channel_id }) if self.early_map_bytes < MAX_EARLY_MAP_BYTES => {
                self.early_map_bytes += record.frame.len();
                self.early_maps.push(EarlyMap { channel_id, record });
            }
            Err(refusal) => self.note_refusal(refusal, &record),
        }
        Ok(true)
    }

    fn next_record(&mut self) -> Result<Option<PlanRecord>> {
        if self.has_ended || !self.records_to_resubmit.is_empty() {
            return Ok(self.records_to_resubmit.pop_front());
        }
        let frame = self.reader.next_frame()?.map(<[u8]>::to_vec);
        while let Some(warning) = self.reader.take_warning() {
            if !self.has_logged_final_warnings
                && Some(self.reader.record() + u64::from(frame.is_none())) > self.logged_until_record
            {
                tracing::warn!("{}: {warning}", self.name());
            }
        }
        let Some(frame) = frame else {
            self.has_ended = true;
            self.log_final_warnings();
            return Ok(None);
        };
        Ok(Some(PlanRecord { number: self.reader.record(), frame }))
    }

    /// Keeps the UCD in case the plan has no MAPs, and queues the MAPs that were waiting for it.
    fn note_new_ucd(&mut self, channel_id: u8, record: &PlanRecord) {
        self.clash_check_at_maps.get_or_insert(self.accepted_maps + MAPS_BEFORE_CLASH_CHECK);
        if self.accepted_maps == 0
            && self.initial_ucds.len() < MAX_UCDS_WITHOUT_MAPS
            && let Ok(Message::Ucd(ucd)) = Message::parse(&record.frame)
        {
            self.initial_ucds.push(ucd);
        }
        for map in self.early_maps.extract_if(.., |map| map.channel_id == channel_id) {
            self.early_map_bytes -= map.record.frame.len();
            self.records_to_resubmit.push_back(map.record);
        }
    }

    fn note_refusal(&mut self, refusal: Refusal, record: &PlanRecord) {
        self.warn(ProblemKind::Refused(discriminant(&refusal)), record, &refusal);
        if matches!(refusal, Refusal::OutsideFeed { .. } | Refusal::IllegalUcd { .. } | Refusal::LaterDocsis { .. }) {
            self.first_channel_refusal.get_or_insert(refusal);
        }
    }

    fn warn(&mut self, kind: ProblemKind, record: &PlanRecord, problem: &dyn Display) {
        if Some(record.number) <= self.logged_until_record {
            return;
        }
        let count = self.problem_counts.entry(kind).or_default();
        *count += 1;
        if *count <= MAX_WARNINGS_PER_KIND {
            tracing::warn!("{}: {problem}", self.reader.record_name(record.number));
        }
    }

    fn log_final_warnings(&mut self) {
        if std::mem::replace(&mut self.has_logged_final_warnings, true) {
            return;
        }
        let name = self.name();
        let unseen_ids = self.reader.unseen_channels();
        if !unseen_ids.is_empty() {
            tracing::warn!(
                "{name}: --channel names {unseen_ids:?}, which it does not describe; `headwater plan` lists its channels"
            );
        }
        let unlogged: u64 = self.problem_counts.values().map(|count| count.saturating_sub(MAX_WARNINGS_PER_KIND)).sum();
        if unlogged > 0 {
            tracing::warn!("{name}: {unlogged} more records had problems like those above");
        }
        if !self.early_maps.is_empty() {
            let maps = self.early_maps.len();
            tracing::warn!("{name}: {maps} MAPs were left out, as their channels have no usable UCD");
        }
    }
}
