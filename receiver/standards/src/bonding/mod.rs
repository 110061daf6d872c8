//! DOCSIS 3.0 upstream bonding: puts each service flow's segments in order, and cuts its frames out of them. Clause numbers
//! are those of MULPI 3.0.
//!
//! ```text
//! reports with segments ─► which flow ─► order (`flow`) ─► frames (`stream`) ─► the flow's reports
//! ```
//!
//! A flow's frames always come with one of its own reports. A missing segment is waited for only while a grant that could
//! hold it is still to be reported, so that report is there to take the frames if the wait is in vain.

mod flow;
mod stream;

// Every segment is looked up several times, and the standard hasher would cost more than the rest of its reassembly.
use foldhash::{HashMap, HashMapExt};

use self::flow::Flow;
use crate::docsis::{ChannelSid, Iuc, Sid, SidAssignment};
use crate::{IllegalValue, ReportBatch};

/// The SIDs that a port's named flows may have in all.
pub const MAX_NAMED_SIDS: usize = 32_768;
/// The bytes of segments that all of a port's flows may hold while they wait for earlier ones.
const MAX_HELD_BYTES: usize = 16 << 20;
/// A modem fills its grants only roughly in the order of their starts (8.3.2). A grant that starts this much later than
/// another is taken to hold a later segment.
pub const ORDER_TOLERANCE_S: f64 = 2e-3;

/// The SIDs of some flows, by flow ID.
pub type FlowSids = std::collections::HashMap<u32, Vec<ChannelSid>>;

/// What reassembly could not deliver.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct BondingCounters {
    /// Sequence numbers that were passed over, as their segments never came, and segments that a flow held when it was forgotten.
    pub lost_segments: u64,
    /// Segments that were dropped, as they came twice or after their number was passed over.
    pub late_segments: u64,
    /// Frames whose start was received, but which lacked a segment, failed a check or were too long.
    pub dropped_frames: u64,
}

/// An opportunity that has not been reported yet.
#[derive(Clone, Copy, Debug)]
pub struct Upcoming {
    pub channel_id: u8,
    pub sid: u16,
    pub iuc: u8,
    pub start_sample: i64,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
enum FlowKey {
    /// The controller or the downstream has given its SIDs.
    Named(u32),
    /// The segments of one SID that no named flow has, on any channel.
    Unnamed(Sid),
}

impl FlowKey {
    fn id(self) -> u32 {
        match self {
            Self::Named(flow_id) => flow_id,
            Self::Unnamed(sid) => sid.get().into(),
        }
    }
}

/// A port's bonded flows.
#[derive(Debug, Default)]
pub struct Bonding {
    named: HashMap<ChannelSid, u32>,
    /// How many of those each named flow has.
    sid_counts: HashMap<u32, usize>,
    /// By SID: whether its last grant that could be read held a segment. It is empty until one has.
    sent_segment_last: Vec<bool>,
    /// The flows that have had a segment.
    flows: HashMap<FlowKey, Flow>,
    held_bytes: usize,
    is_off: bool,
    counters: BondingCounters,
}

impl Bonding {
    pub fn counters(&self) -> BondingCounters {
        self.counters
    }

    /// While it is off, segments are still reported, but no frame is cut from them.
    pub fn set_reassembly(&mut self, is_on: bool) {
        self.is_off = !is_on;
        if self.is_off {
            for (_, flow) in self.flows.drain() {
                flow.discard(&mut self.counters);
            }
            self.held_bytes = 0;
        }
    }

    fn forget(&mut self, key: FlowKey) {
        if let Some(flow) = self.flows.remove(&key) {
            self.held_bytes -= flow.held_bytes();
            flow.discard(&mut self.counters);
        }
    }

    /// The assignments that leave each of these flows with just the given SIDs.
    pub fn assignments_for(&self, flows: &FlowSids) -> Vec<SidAssignment> {
        let present = self.named.iter().filter(|(_, flow_id)| flows.contains_key(flow_id));
        let deleted = present.map(|(&place, &flow_id)| SidAssignment { flow_id, place, is_deleted: true });
        let added = flows.iter().flat_map(|(&flow_id, places)| {
            places.iter().map(move |&place| SidAssignment { flow_id, place, is_deleted: false })
        });
        deleted.chain(added).collect()
    }

    /// Applies all the assignments, or none if the flows could then have too many SIDs. A SID that is added leaves any other
    /// flow that had it, and a flow that is left with no SID is forgotten.
    pub fn assign(&mut self, assignments: &[SidAssignment]) -> Result<(), IllegalValue> {
        self.check(assignments)?;
        self.apply(assignments);
        Ok(())
    }

    /// The named flow that has a SID.
    pub fn flow_of(&self, place: ChannelSid) -> Option<u32> {
        self.named.get(&place).copied()
    }

    /// Takes a SID out of its named flow. If it is in none, the flow that goes by that SID is forgotten.
    pub(crate) fn release_sid(&mut self, place: ChannelSid) {
        self.note_form(place.sid, false);
        match self.flow_of(place) {
            Some(flow_id) => self.apply(&[SidAssignment { flow_id, place, is_deleted: true }]),
            None => self.forget(FlowKey::Unnamed(place.sid)),
        }
    }

    fn apply(&mut self, assignments: &[SidAssignment]) {
        let mut shrunk = Vec::new();
        for &SidAssignment { flow_id, place, is_deleted } in assignments {
            let former_owner = if !is_deleted {
                self.forget(FlowKey::Unnamed(place.sid));
                *self.sid_counts.entry(flow_id).or_default() += 1;
                self.named.insert(place, flow_id)
            } else if self.named.get(&place) == Some(&flow_id) {
                self.named.remove(&place)
            } else {
                None
            };
            if let Some(owner) = former_owner {
                self.sid_counts.entry(owner).and_modify(|count| *count -= 1);
                shrunk.push(owner);
            }
        }
        for flow_id in shrunk {
            if self.sid_counts.get(&flow_id) == Some(&0) {
                self.sid_counts.remove(&flow_id);
                self.forget(FlowKey::Named(flow_id));
            }
        }
    }

    /// Whether [`Self::assign`] would take these.
    pub fn check(&self, assignments: &[SidAssignment]) -> Result<(), IllegalValue> {
        let added = assignments.iter().filter(|change| !change.is_deleted && !self.named.contains_key(&change.place));
        IllegalValue::within("the number of SIDs in all flows", self.named.len() + added.count(), 0..=MAX_NAMED_SIDS)
    }

    /// Whether a grant is taken for a segment where its own bytes leave its form in doubt. A modem changes its form when it
    /// registers.
    #[inline]
    pub(crate) fn expects_segment(&self, place: ChannelSid) -> bool {
        self.sent_segment_last.get(usize::from(place.sid.get())) == Some(&true)
            || (!self.named.is_empty() && self.named.contains_key(&place))
    }

    /// Notes the form in which a SID's grant was read.
    #[inline]
    pub(crate) fn note_form(&mut self, sid: Sid, is_segment: bool) {
        if is_segment {
            self.sent_segment_last.resize(usize::from(Sid::BROADCAST.get()) + 1, false);
        }
        if let Some(sent_segment) = self.sent_segment_last.get_mut(usize::from(sid.get())) {
            *sent_segment = is_segment;
        }
    }

    /// The flow whose segment an opportunity could hold.
    fn key_of(&self, channel_id: u8, sid: u16, iuc: u8) -> Option<FlowKey> {
        let sid = Sid::new(sid).filter(|sid| sid.is_unicast() && Iuc::masked(iuc).is_data_grant())?;
        Some(self.named.get(&ChannelSid { channel_id, sid }).map_or(FlowKey::Unnamed(sid), |&id| FlowKey::Named(id)))
    }

    /// Takes the segments of a batch, and adds the frames that they complete to its reports. Batches must come in the order
    /// in which they are put out.
    ///
    /// `upcoming` lists the opportunities of later batches, at least those that start before the sample that it is given.
    /// `tolerance_samples` is [`ORDER_TOLERANCE_S`]. Returns whether it may have added frames.
    pub fn reassemble<I: Iterator<Item = Upcoming>>(
        &mut self,
        batch: &mut ReportBatch,
        tolerance_samples: i64,
        upcoming: impl FnOnce(i64) -> I,
    ) -> bool {
        if self.is_off || (self.flows.is_empty() && batch.segments.is_empty()) {
            return false;
        }
        // For each flow that has held segments: its last report so far.
        let mut waiting = HashMap::new();
        for index in 0..batch.reports.len() {
            let report = &batch.reports[index];
            let Some(key) = self.key_of(report.channel_id, report.sid, report.iuc) else { continue };
            if report.segment.is_some() {
                self.flows.entry(key).or_insert_with(|| Flow::new(key.id()));
            }
            let Some(flow) = self.flows.get_mut(&key) else { continue };
            self.held_bytes -= flow.held_bytes();
            flow.add(batch, index, tolerance_samples, &mut self.counters);
            self.held_bytes += flow.held_bytes();
            if flow.is_waiting() {
                waiting.insert(key, WaitingFlow { last_report: index, next_start_sample: i64::MAX });
            }
        }
        self.end_vain_waits(batch, waiting, tolerance_samples, upcoming);
        true
    }

    /// Passes over each missing segment that no upcoming grant could hold.
    fn end_vain_waits<I: Iterator<Item = Upcoming>>(
        &mut self,
        batch: &mut ReportBatch,
        mut waiting: HashMap<FlowKey, WaitingFlow>,
        tolerance_samples: i64,
        upcoming: impl FnOnce(i64) -> I,
    ) {
        let last_held_sample = waiting.keys().filter_map(|key| self.flows[key].last_held_sample()).max();
        let Some(last_held_sample) = last_held_sample else { return };
        for grant in upcoming(last_held_sample.saturating_add(tolerance_samples)) {
            if let Some(flow) =
                self.key_of(grant.channel_id, grant.sid, grant.iuc).and_then(|key| waiting.get_mut(&key))
            {
                flow.next_start_sample = flow.next_start_sample.min(grant.start_sample);
            }
        }
        // The order makes the batch's bytes the same in every run.
        let mut waiting = Vec::from_iter(waiting);
        waiting.sort_unstable_by_key(|&(key, _)| key);
        for (key, WaitingFlow { last_report, next_start_sample }) in waiting {
            let Some(flow) = self.flows.get_mut(&key) else { continue };
            self.held_bytes -= flow.held_bytes();
            flow.stop_waiting(
                next_start_sample.saturating_sub(tolerance_samples),
                batch,
                last_report,
                &mut self.counters,
            );
            // The limits apply only now, as a batch lists one channel after another and so may end a wait itself.
            flow.keep_within_limits(batch, last_report, &mut self.counters);
            if self.held_bytes + flow.held_bytes() > MAX_HELD_BYTES {
                flow.stop_waiting(i64::MAX, batch, last_report, &mut self.counters);
            }
            self.held_bytes += flow.held_bytes();
        }
    }
}

struct WaitingFlow {
    /// The index of its last report in the batch.
    last_report: usize,
    /// The start of its earliest grant that is still to be reported, or `i64::MAX`.
    next_start_sample: i64,
}
