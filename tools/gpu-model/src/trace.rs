//! What the model saw of each tick.

use std::collections::BTreeSet;

use headwater_gpu::driver::Buffer;
use headwater_shaders::Stage;

use crate::{DispatchCounts, Faults};

#[derive(Clone, Debug)]
pub struct DispatchTrace {
    pub stage: Stage,
    /// Of each workgroup.
    pub threads: u32,
    pub workgroup_bytes: u32,
    pub counts: DispatchCounts,
}

#[derive(Clone, Debug, Default)]
pub struct TickTrace {
    pub dispatches: Vec<DispatchTrace>,
    /// Uploads, clears and downloads: those for its ports' lasting memory, and those that any tick has.
    pub port_copies: u64,
    pub tick_copies: u64,
    pub bytes_up: u64,
    pub bytes_down: u64,
}

#[derive(Clone, Debug, Default)]
pub struct Trace {
    pub ticks: Vec<TickTrace>,
    pub faults: Faults,
    /// Those of the table that some burst has taken as far as demapping.
    pub passes: BTreeSet<&'static str>,
}

impl TickTrace {
    fn sum(&self, count: impl Fn(&DispatchCounts) -> u64) -> u64 {
        self.dispatches.iter().map(|dispatch| count(&dispatch.counts)).sum()
    }

    /// The longest workgroups of all its dispatches, end to end: its time on a card of endless width.
    pub fn chain_cycles(&self) -> u64 {
        self.sum(|counts| counts.longest.cycles)
    }

    pub(crate) fn count_copy(&mut self, buffer: Buffer) {
        *if buffer.lasts() { &mut self.port_copies } else { &mut self.tick_copies } += 1;
    }

    pub fn chain_barriers(&self) -> u64 {
        self.sum(|counts| counts.longest.barriers)
    }

    pub fn lane_operations(&self) -> u64 {
        self.sum(|counts| counts.total.lane_operations)
    }

    /// The 32-byte sectors that its loads and stores ask for.
    pub fn sectors(&self) -> u64 {
        self.sum(|counts| counts.total.sectors)
    }

    /// Adds another port's tick, as if the two ports had shared one.
    pub fn overlay(&mut self, other: &Self) {
        self.port_copies += other.port_copies;
        self.tick_copies = self.tick_copies.max(other.tick_copies);
        self.bytes_up += other.bytes_up;
        self.bytes_down += other.bytes_down;
        for added in &other.dispatches {
            let Some(DispatchTrace { counts, .. }) = self.dispatches.iter_mut().find(|own| own.stage == added.stage)
            else {
                self.dispatches.push(added.clone());
                continue;
            };
            counts.workgroups += added.counts.workgroups;
            counts.workgroup_cycles = interleave(&counts.workgroup_cycles, &added.counts.workgroup_cycles);
            counts.total += added.counts.total;
            counts.distinct_sectors_read += added.counts.distinct_sectors_read;
            counts.distinct_sectors_written += added.counts.distinct_sectors_written;
            if added.counts.longest.cycles > counts.longest.cycles {
                counts.longest = added.counts.longest;
            }
        }
    }
}

/// The ticks of a device whose ports each repeat these ticks, evenly out of step with each other.
pub fn shared_ticks(ticks: &[TickTrace], ports: usize) -> impl Iterator<Item = TickTrace> {
    (0..ticks.len()).map(move |first| {
        let mut shared = TickTrace::default();
        (0..ports).for_each(|port| shared.overlay(&ticks[(first + port * ticks.len() / ports) % ticks.len()]));
        shared
    })
}

/// Merges two queues evenly, as the bands of two ports fill one at the same time.
fn interleave(first: &[u64], second: &[u64]) -> Vec<u64> {
    let mut merged = Vec::with_capacity(first.len() + second.len());
    let mut taken = 0;
    for (index, &entry) in second.iter().enumerate() {
        let due = index * first.len() / second.len();
        merged.extend_from_slice(&first[taken..due]);
        merged.push(entry);
        taken = due;
    }
    merged.extend_from_slice(&first[taken..]);
    merged
}
