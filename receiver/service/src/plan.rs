//! Gives a port its plan a little ahead of the samples, so that a long plan takes little memory.

use std::cmp::Reverse;
use std::collections::{BinaryHeap, HashMap, VecDeque};
use std::mem::{Discriminant, discriminant};

use anyhow::{Context, Result, bail};
use headwater_engine::docsis::Message;
use headwater_engine::{Accepted, Port, Refusal, Ucd};
use headwater_plans::PlanReader;

/// This much of the plan is kept ahead of the feed, so that its records need be only roughly in order of time.
const AHEAD_BYTES: usize = 2 << 20;
/// Every channel's MAPs reach at least this far beyond the feed, for bands to open and settle.
const AHEAD_S: f64 = 0.05;
/// A capture may start long before a channel's UCD comes round. This much of its MAPs is kept until then.
const ORPHAN_BYTES: usize = 4 << 20;
/// Further refusals of one kind are only counted.
const WARNINGS_OF_A_KIND: u64 = 3;
const MAX_UCDS_WITHOUT_MAPS: usize = 1024;

struct Record {
    number: u64,
    frame: Vec<u8>,
}

pub struct Plan {
    reader: PlanReader,
    ended: bool,
    /// MAPs before this record are passed over.
    first_map_record: u64,
    /// To be given to the port before any more are read.
    again: VecDeque<Record>,
    /// MAPs that came before their channel's first UCD, by channel.
    orphans: Vec<(u8, Record)>,
    orphan_bytes: usize,
    /// The end and the size of each MAP that the feed has not passed.
    ahead: BinaryHeap<Reverse<(i64, usize)>>,
    ahead_bytes: usize,
    maps: u64,
    /// Those that the port took before its first MAP.
    ucds: Vec<Ucd>,
    first_refused_ucd: Option<Refusal>,
    /// `None` stands for the illegal intervals of MAPs that were taken.
    problems: HashMap<Option<Discriminant<Refusal>>, u64>,
}

impl Plan {
    /// Reads the start of a plan. Fails if that leaves the port with no channel.
    pub fn start(reader: PlanReader, port: &mut Port) -> Result<Self> {
        Self::start_at(reader, port, 0)
    }

    /// Passes over the MAPs before a record, which the wrapping clock would make look like later ones.
    pub fn start_at(reader: PlanReader, port: &mut Port, first_map_record: u64) -> Result<Self> {
        let mut outside = Vec::new();
        for planned in reader.planned() {
            match port.handle_planned(planned.clone()) {
                Err(refusal @ (Refusal::PlanOutsideFeed { .. } | Refusal::NoRoom { .. })) => outside.push(refusal),
                outcome => outcome.with_context(|| reader.name().to_owned())?,
            }
        }
        let mut plan = Self {
            reader,
            ended: false,
            first_map_record,
            again: VecDeque::new(),
            orphans: Vec::new(),
            orphan_bytes: 0,
            ahead: BinaryHeap::new(),
            ahead_bytes: 0,
            maps: 0,
            ucds: Vec::new(),
            first_refused_ucd: outside.first().cloned(),
            problems: HashMap::new(),
        };
        plan.advance(port, 0)?;
        let name = plan.reader.name();
        match &plan.first_refused_ucd {
            _ if !port.channels().is_empty() => {
                outside.iter().for_each(|refusal| tracing::warn!("{name}: {refusal}"));
                Ok(plan)
            }
            Some(refusal @ (Refusal::OutsideFeed { .. } | Refusal::PlanOutsideFeed { .. })) => {
                bail!("{name}: no channel lies inside the feed's band; check --frequency and --sample-rate ({refusal})")
            }
            Some(refusal) => bail!("{name}: no channel can be received ({refusal})"),
            None => bail!("{name}: the plan holds no usable UCD, so no channel is known"),
        }
    }

    pub fn name(&self) -> &str {
        self.reader.name()
    }

    /// The MAPs that the port has taken.
    pub fn maps(&self) -> u64 {
        self.maps
    }

    /// The UCDs of a plan that has ended with no usable MAP.
    pub fn ucds_without_maps(&self) -> &[Ucd] {
        if self.ended && self.maps == 0 { &self.ucds } else { &[] }
    }

    /// Call this before the port gets the samples up to `end_sample`.
    pub fn advance(&mut self, port: &mut Port, end_sample: i64) -> Result<()> {
        while let Some(&Reverse((end, bytes))) = self.ahead.peek()
            && end <= end_sample
        {
            self.ahead.pop();
            self.ahead_bytes -= bytes;
        }
        let needed = end_sample.saturating_add((AHEAD_S * port.config().sample_rate_hz) as i64);
        while (self.ahead_bytes < AHEAD_BYTES || port.scheduled_until().is_none_or(|until| until < needed))
            && self.step(port)?
        {}
        Ok(())
    }

    /// Gives the port one more frame. False if there is none, or if the port has no room for it yet.
    pub fn step(&mut self, port: &mut Port) -> Result<bool> {
        let Some(record) = self.next_record()? else { return Ok(false) };
        if record.number < self.first_map_record && matches!(Message::parse(&record.frame), Ok(Message::Map(_))) {
            return Ok(true);
        }
        match port.handle_frame(&record.frame) {
            Ok(Accepted::Map { channel_id, end_sample, skipped, .. }) => {
                self.maps += 1;
                self.ahead.push(Reverse((end_sample, record.frame.len())));
                self.ahead_bytes += record.frame.len();
                if let Some(fault) = skipped {
                    self.warn(None, &record, &format_args!("MAP of channel {channel_id}: {fault}"));
                }
            }
            Ok(Accepted::Ucd { channel_id, repeated: false }) => {
                if self.maps == 0
                    && self.ucds.len() < MAX_UCDS_WITHOUT_MAPS
                    && let Ok(Message::Ucd(ucd)) = Message::parse(&record.frame)
                {
                    self.ucds.push(ucd);
                }
                for (_, orphan) in self.orphans.extract_if(.., |orphan| orphan.0 == channel_id) {
                    self.orphan_bytes -= orphan.frame.len();
                    self.again.push_back(orphan);
                }
            }
            Ok(Accepted::Ucd { .. } | Accepted::Other) => {}
            Err(refusal @ Refusal::OtherStandard { .. }) => {
                bail!("{}: record {}: {refusal}", self.name(), record.number)
            }
            Err(Refusal::ScheduleFull { .. }) => {
                self.again.push_front(record);
                return Ok(false);
            }
            Err(Refusal::UnknownChannel { channel_id }) if self.orphan_bytes < ORPHAN_BYTES => {
                self.orphan_bytes += record.frame.len();
                self.orphans.push((channel_id, record));
            }
            Err(refusal) => {
                self.warn(Some(discriminant(&refusal)), &record, &refusal);
                if matches!(
                    refusal,
                    Refusal::OutsideFeed { .. } | Refusal::IllegalUcd { .. } | Refusal::LaterDocsis { .. }
                ) {
                    self.first_refused_ucd.get_or_insert(refusal);
                }
            }
        }
        Ok(true)
    }

    fn next_record(&mut self) -> Result<Option<Record>> {
        if self.ended || !self.again.is_empty() {
            return Ok(self.again.pop_front());
        }
        let frame = self.reader.next_frame()?.map(<[u8]>::to_vec);
        if frame.is_none() {
            self.end();
        }
        Ok(frame.map(|frame| Record { number: self.reader.record(), frame }))
    }

    fn warn(&mut self, kind: Option<Discriminant<Refusal>>, record: &Record, problem: &dyn std::fmt::Display) {
        let count = self.problems.entry(kind).or_default();
        *count += 1;
        if *count <= WARNINGS_OF_A_KIND {
            tracing::warn!("{}: record {}: {problem}", self.reader.name(), record.number);
        }
    }

    fn end(&mut self) {
        self.ended = true;
        if let Some(warning) = self.reader.take_warning() {
            tracing::warn!("{}: {warning}", self.name());
        }
        let untold: u64 = self.problems.values().map(|count| count.saturating_sub(WARNINGS_OF_A_KIND)).sum();
        if untold > 0 {
            tracing::warn!("{}: {untold} more records had problems like those above", self.name());
        }
        if !self.orphans.is_empty() {
            tracing::warn!(
                "{}: {} MAPs were left out, as their channels have no usable UCD",
                self.name(),
                self.orphans.len()
            );
        }
    }
}
