//! Estimates a tick's time on a graphics card from its counts. Its delays are fitted to timings of an H100.
//!
//! A dispatch takes the time that the busiest resource needs for all its workgroups, then a tail in which its last long
//! workgroups run on a card that is otherwise idle, and then the wait before the next dispatch.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use crate::costs::{SCHEDULERS, SECTOR_BYTES};
use crate::trace::{DispatchTrace, TickTrace, shared_ticks};

pub struct Card {
    pub name: &'static str,
    pub multiprocessors: u64,
    pub clock_hz: f64,
    /// The cycles that a workgroup really takes for each that the model counts.
    pub cycles_per_counted_cycle: f64,
    /// The most threads that one multiprocessor holds at once.
    pub resident_threads: u32,
    /// The most workgroups that one multiprocessor holds at once.
    pub resident_workgroups: u32,
    /// The workgroup memory of one multiprocessor.
    pub resident_bytes: u32,
    /// The bandwidth from the second-level cache to one multiprocessor.
    pub sectors_per_cycle: u64,
    pub memory_bytes_per_s: f64,
    pub bus_bytes_per_s: f64,
    /// The fixed delay between two dispatches that have a barrier between them.
    pub dispatch_s: f64,
    /// The fixed delay of each copy.
    pub copy_s: f64,
    /// The fixed delay between two submissions.
    pub submission_s: f64,
}

/// The card that was timed. Its compiler gives the equalizer 81 registers a thread, so 640 of a possible 2,048 threads fit.
pub const H100: Card = Card {
    name: "H100",
    multiprocessors: 132,
    clock_hz: 1.98e9,
    cycles_per_counted_cycle: 2.0,
    resident_threads: 640,
    resident_workgroups: 32,
    resident_bytes: 228 << 10,
    sectors_per_cycle: 2,
    memory_bytes_per_s: 3.35e12,
    bus_bytes_per_s: 50e9,
    dispatch_s: 7e-6,
    copy_s: 1e-6,
    submission_s: 20e-6,
};

/// These are the maker's figures, with a guess that the bus reaches four fifths of its 15.75 GB/s (PCIe 4.0 x8). The delays
/// and the registers are taken to be the H100's.
pub const RTX_4060: Card = Card {
    name: "RTX 4060",
    multiprocessors: 24,
    clock_hz: 2.5e9,
    resident_workgroups: 24,
    resident_bytes: 100 << 10,
    memory_bytes_per_s: 272e9,
    bus_bytes_per_s: 12.6e9,
    ..H100
};

/// The estimated time of a tick, with some number of ports on a card.
#[derive(Clone, Copy, Debug)]
pub struct TickEstimate {
    pub ports: usize,
    pub mean_s: f64,
    pub longest_s: f64,
    /// The mean time that a tick's uploads take on the bus, which the other two times leave out.
    pub bus_s: f64,
}

/// Whether the feed crosses the bus while the card computes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Upload {
    /// The host writes straight to the card's memory, which needs a resizable BAR.
    Overlapped,
    /// The tick begins with the transfer.
    InTurn,
}

/// How long each of a card's resources would need for a dispatch, were it the only limit.
#[derive(Clone, Copy, Debug, Default)]
pub struct ResourceTimes {
    /// The time that the warp schedulers take to issue the operations.
    pub schedulers_s: f64,
    /// The sum of the workgroups' times, divided by the number of workgroups that the card holds at once.
    pub residency_s: f64,
    pub workgroup_memory_s: f64,
    pub cache_s: f64,
    pub memory_s: f64,
}

impl ResourceTimes {
    pub fn as_array(self) -> [f64; 5] {
        [self.schedulers_s, self.residency_s, self.workgroup_memory_s, self.cache_s, self.memory_s]
    }

    pub fn highest_s(self) -> f64 {
        self.as_array().into_iter().fold(0.0, f64::max)
    }
}

impl Card {
    /// How many of a dispatch's workgroups one multiprocessor holds at once.
    fn workgroups_per_multiprocessor(&self, dispatch: &DispatchTrace) -> u64 {
        let by_memory = self.resident_bytes / dispatch.workgroup_bytes.max(1);
        (self.resident_threads / dispatch.threads).min(by_memory).min(self.resident_workgroups).into()
    }

    /// When the last workgroup ends, if each in turn takes the first slot that is free and nothing slows it.
    fn last_end_s(&self, dispatch: &DispatchTrace) -> f64 {
        let slots = (self.multiprocessors * self.workgroups_per_multiprocessor(dispatch)) as usize;
        // A min-heap of the cycles at which the slots become free.
        let mut free_at = BinaryHeap::from(vec![Reverse(0); slots]);
        for cycles in &dispatch.counts.workgroup_cycles {
            if let Some(mut earliest) = free_at.peek_mut() {
                let Reverse(start_cycle) = *earliest;
                *earliest = Reverse(start_cycle + cycles);
            }
        }
        let last_end_cycle = free_at.into_iter().map(|Reverse(cycle)| cycle).max().unwrap_or(0);
        self.cycles_per_counted_cycle * last_end_cycle as f64 / self.clock_hz
    }

    pub fn resource_times(&self, dispatch: &DispatchTrace) -> ResourceTimes {
        let counts = &dispatch.counts;
        let time_s =
            |count: u64, per_cycle: u64| count as f64 / (per_cycle * self.multiprocessors) as f64 / self.clock_hz;
        let memory_bytes = (counts.distinct_sectors_read + counts.distinct_sectors_written) * SECTOR_BYTES;
        ResourceTimes {
            schedulers_s: time_s(counts.total.warp_operations, SCHEDULERS),
            residency_s: self.cycles_per_counted_cycle
                * time_s(counts.total.cycles, self.workgroups_per_multiprocessor(dispatch)),
            workgroup_memory_s: time_s(counts.total.wavefronts, 1),
            cache_s: time_s(counts.total.sectors, self.sectors_per_cycle),
            memory_s: memory_bytes as f64 / self.memory_bytes_per_s,
        }
    }

    pub fn dispatch_time_s(&self, dispatch: &DispatchTrace) -> f64 {
        let times = self.resource_times(dispatch);
        let tail_s = self.last_end_s(dispatch) - times.residency_s;
        times.highest_s() + tail_s + self.dispatch_s
    }

    /// A tick's time, without its uploads' time on the bus. Each uploaded byte is read and written once in the card's
    /// memory.
    pub fn tick_time_s(&self, tick: &TickTrace) -> f64 {
        let copies_s = (tick.port_copies + tick.tick_copies) as f64 * self.copy_s
            + 2.0 * tick.bytes_up as f64 / self.memory_bytes_per_s;
        let dispatches_s: f64 = tick.dispatches.iter().map(|dispatch| self.dispatch_time_s(dispatch)).sum();
        let download_s = tick.bytes_down as f64 / self.bus_bytes_per_s;
        self.submission_s + copies_s + download_s + dispatches_s
    }

    /// The estimate for so many ports, each of which repeats these ticks.
    pub fn estimate(&self, ticks: &[TickTrace], ports: usize) -> TickEstimate {
        let mut estimate = TickEstimate { ports, mean_s: 0.0, longest_s: 0.0, bus_s: 0.0 };
        for shared in shared_ticks(ticks, ports) {
            let time_s = self.tick_time_s(&shared);
            estimate.mean_s += time_s / ticks.len() as f64;
            estimate.longest_s = estimate.longest_s.max(time_s);
            estimate.bus_s += shared.bytes_up as f64 / self.bus_bytes_per_s / ticks.len() as f64;
        }
        estimate
    }

    /// The estimate for the most ports whose ticks take no more than `tick_s` on average. Returns `None` if even one
    /// port is too many.
    pub fn most_ports(&self, ticks: &[TickTrace], tick_s: f64, upload: Upload) -> Option<TickEstimate> {
        if ticks.is_empty() {
            return None;
        }
        let fits = |estimate: &TickEstimate| match upload {
            Upload::Overlapped => estimate.mean_s.max(estimate.bus_s) <= tick_s,
            Upload::InTurn => estimate.mean_s + estimate.bus_s <= tick_s,
        };
        (1..).map(|ports| self.estimate(ticks, ports)).take_while(fits).last()
    }
}
