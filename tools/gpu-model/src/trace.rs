//! The record of each tick's dispatches and copies.

use std::collections::BTreeSet;

use headwater_gpu::driver::Buffer;
use headwater_shaders::Stage;

use crate::counts::DispatchCounts;
use crate::faults::Faults;

#[derive(Clone, Debug)]
pub struct DispatchTrace {
    pub stage: Stage,
    /// The number of threads in each workgroup.
    pub threads: u32,
    pub workgroup_bytes: u32,
    pub counts: DispatchCounts,
}

#[derive(Clone, Debug, Default)]
pub struct TickTrace {
    pub dispatches: Vec<DispatchTrace>,
    /// The uploads, clears and downloads of buffers that outlive a tick. Each port needs its own.
    pub port_copies: u64,
    /// The uploads, clears and downloads of the other buffers. Their number does not grow with the ports.
    pub tick_copies: u64,
    pub bytes_up: u64,
    pub bytes_down: u64,
}

#[derive(Clone, Debug, Default)]
pub struct Trace {
    pub ticks: Vec<TickTrace>,
    pub faults: Faults,
    /// The names of the passes that some burst has taken as far as demapping.
    pub passes: BTreeSet<&'static str>,
}

impl TickTrace {
    fn sum(&self, count: impl Fn(&DispatchCounts) -> u64) -> u64 {
        self.dispatches.iter().map(|dispatch| count(&dispatch.counts)).sum()
    }

    /// The tick's critical path: the longest workgroup of each dispatch, end to end. A card with unlimited
    /// multiprocessors would take this long.
    pub fn chain_cycles(&self) -> u64 {
        self.sum(|counts| counts.longest.cycles)
    }

    pub(crate) fn count_copy(&mut self, buffer: Buffer) {
        if buffer.lasts() {
            self.port_copies += 1;
        } else {
            self.tick_copies += 1;
        }
    }

    /// The barriers on the tick's critical path.
    pub fn chain_barriers(&self) -> u64 {
        self.sum(|counts| counts.longest.barriers)
    }

    pub fn lane_operations(&self) -> u64 {
        self.sum(|counts| counts.total.lane_operations)
    }

    /// The 32-byte sectors that the tick's loads and stores ask for.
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
            match self.dispatches.iter_mut().find(|own| own.stage == added.stage) {
                Some(own) => merge_dispatch(&mut own.counts, &added.counts),
                None => self.dispatches.push(added.clone()),
            }
        }
    }
}

/// Adds the workgroups of another dispatch of the same stage. The profile is left as it is.
fn merge_dispatch(counts: &mut DispatchCounts, added: &DispatchCounts) {
    counts.workgroups += added.workgroups;
    counts.workgroup_cycles = interleave(&counts.workgroup_cycles, &added.workgroup_cycles);
    counts.total += added.total;
    counts.distinct_sectors_read += added.distinct_sectors_read;
    counts.distinct_sectors_written += added.distinct_sectors_written;
    if added.longest.cycles > counts.longest.cycles {
        counts.longest = added.longest;
    }
}

/// The ticks of a device whose ports each repeat these ticks, evenly out of step with each other.
pub fn shared_ticks(ticks: &[TickTrace], ports: usize) -> impl Iterator<Item = TickTrace> {
    (0..ticks.len()).map(move |first| {
        let mut shared = TickTrace::default();
        for port in 0..ports {
            let lead_ticks = port * ticks.len() / ports;
            shared.overlay(&ticks[(first + lead_ticks) % ticks.len()]);
        }
        shared
    })
}

/// Merges two queues evenly, because the bands of two ports fill a shared queue at the same time.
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
