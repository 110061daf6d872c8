//! From a tick's counts to an estimate of its time on a card. No card has checked it.
//!
//! A dispatch takes the time that the busiest resource needs for all its workgroups, then a tail in which its last long
//! workgroups run on a card that is otherwise idle, and then the wait before the next dispatch.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use crate::costs::{SCHEDULERS, SECTOR_WORDS};
use crate::trace::{DispatchTrace, TickTrace, shared_ticks};

pub struct Card {
    pub name: &'static str,
    pub multiprocessors: u64,
    pub clock_hz: f64,
    /// What one multiprocessor holds at once.
    pub resident_threads: u32,
    pub resident_workgroups: u32,
    pub resident_bytes: u32,
    /// From the second-level cache to one multiprocessor.
    pub sectors_per_cycle: u64,
    pub memory_bytes_per_s: f64,
    pub bus_bytes_per_s: f64,
    /// Between two dispatches with a barrier, for each copy, and between two submissions.
    pub dispatch_s: f64,
    pub copy_s: f64,
    pub submission_s: f64,
}

/// The maker's figures, but for these guesses: the three waits, four fifths of the bus's 15.75 GB/s (PCIe 4.0 x8), and
/// 64 registers for each thread, which leave room for 1,024 of a possible 1,536 threads.
pub const RTX_4060: Card = Card {
    name: "RTX 4060",
    multiprocessors: 24,
    clock_hz: 2.5e9,
    resident_threads: 1024,
    resident_workgroups: 24,
    resident_bytes: 100 << 10,
    sectors_per_cycle: 2,
    memory_bytes_per_s: 272e9,
    bus_bytes_per_s: 12.6e9,
    dispatch_s: 3e-6,
    copy_s: 1e-6,
    submission_s: 20e-6,
};

/// Some number of ports on a card. Times are of a tick.
#[derive(Clone, Copy, Debug)]
pub struct Load {
    pub ports: usize,
    pub mean_s: f64,
    pub longest_s: f64,
    /// On average.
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
pub struct Pressure {
    /// Issuing operations.
    pub schedulers_s: f64,
    /// Every workgroup's cycles, over the workgroups that are resident at once.
    pub residency_s: f64,
    pub workgroup_memory_s: f64,
    pub cache_s: f64,
    pub memory_s: f64,
}

impl Pressure {
    pub fn as_array(self) -> [f64; 5] {
        [self.schedulers_s, self.residency_s, self.workgroup_memory_s, self.cache_s, self.memory_s]
    }

    pub fn highest_s(self) -> f64 {
        self.as_array().into_iter().fold(0.0, f64::max)
    }
}

impl Card {
    /// The workgroups that one multiprocessor holds at once.
    fn resident(&self, dispatch: &DispatchTrace) -> u64 {
        let by_memory = self.resident_bytes / dispatch.workgroup_bytes.max(1);
        (self.resident_threads / dispatch.threads).min(by_memory).min(self.resident_workgroups).into()
    }

    /// When the last workgroup ends, if each in turn takes the first place that is free and nothing slows it.
    fn last_end_s(&self, dispatch: &DispatchTrace) -> f64 {
        let mut free_at = BinaryHeap::from(vec![Reverse(0); (self.multiprocessors * self.resident(dispatch)) as usize]);
        for cycles in &dispatch.counts.workgroup_cycles {
            free_at.peek_mut().into_iter().for_each(|mut first| first.0 += cycles);
        }
        free_at.into_iter().map(|Reverse(cycles)| cycles).max().unwrap_or(0) as f64 / self.clock_hz
    }

    pub fn pressure(&self, dispatch: &DispatchTrace) -> Pressure {
        let counts = &dispatch.counts;
        let time_s =
            |count: u64, per_cycle: u64| count as f64 / (per_cycle * self.multiprocessors) as f64 / self.clock_hz;
        let memory_bytes = (counts.distinct_sectors_read + counts.distinct_sectors_written) * 4 * SECTOR_WORDS as u64;
        Pressure {
            schedulers_s: time_s(counts.total.warp_operations, SCHEDULERS),
            residency_s: time_s(counts.total.cycles, self.resident(dispatch)),
            workgroup_memory_s: time_s(counts.total.wavefronts, 1),
            cache_s: time_s(counts.total.sectors, self.sectors_per_cycle),
            memory_s: memory_bytes as f64 / self.memory_bytes_per_s,
        }
    }

    pub fn dispatch_time_s(&self, dispatch: &DispatchTrace) -> f64 {
        let pressure = self.pressure(dispatch);
        pressure.highest_s() + (self.last_end_s(dispatch) - pressure.residency_s) + self.dispatch_s
    }

    /// Without the bus. Each uploaded byte is read and written once in the card's memory.
    pub fn tick_time_s(&self, tick: &TickTrace) -> f64 {
        let copies_s = (tick.port_copies + tick.tick_copies) as f64 * self.copy_s
            + 2.0 * tick.bytes_up as f64 / self.memory_bytes_per_s;
        let dispatches_s: f64 = tick.dispatches.iter().map(|dispatch| self.dispatch_time_s(dispatch)).sum();
        self.submission_s + copies_s + tick.bytes_down as f64 / self.bus_bytes_per_s + dispatches_s
    }

    /// Of ports that each repeat these ticks.
    pub fn load(&self, ticks: &[TickTrace], ports: usize) -> Load {
        let mut load = Load { ports, mean_s: 0.0, longest_s: 0.0, bus_s: 0.0 };
        for shared in shared_ticks(ticks, ports) {
            let time_s = self.tick_time_s(&shared);
            load.mean_s += time_s / ticks.len() as f64;
            load.longest_s = load.longest_s.max(time_s);
            load.bus_s += shared.bytes_up as f64 / self.bus_bytes_per_s / ticks.len() as f64;
        }
        load
    }

    /// The most such ports whose ticks take no more than `tick_s` on average. `None` if one is too many.
    pub fn most_ports(&self, ticks: &[TickTrace], tick_s: f64, upload: Upload) -> Option<Load> {
        let fits = |load: &Load| match upload {
            Upload::Overlapped => load.mean_s.max(load.bus_s) <= tick_s,
            Upload::InTurn => load.mean_s + load.bus_s <= tick_s,
        };
        (1..).map(|ports| self.load(ticks, ports)).take_while(|load| !ticks.is_empty() && fits(load)).last()
    }
}
