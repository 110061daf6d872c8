//! Allocates the buffers that outlive a tick. All of a device's ports share them, and each holds leases on its parts.
//!
//! This only keeps the accounts. The driver grows a buffer when a tick needs more of it.

use std::ops::Range;
use std::sync::Arc;

use offset_allocator::{Allocation, Allocator};
use parking_lot::Mutex;

use crate::driver::{Buffer, Command, Limits};

/// A buffer is copied when it grows, so for a moment a card must hold both the old one and the larger new one.
const MAX_RING_BANK_BYTES: u64 = 1 << 30;
/// The limit of any buffer's entries, so that a sum of two offsets fits 32 bits.
const MAX_ENTRIES: u64 = 1 << 30;
const MIB: u64 = 1 << 20;

/// A buffer has no free part of the size that was asked for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct OutOfMemory {
    pub buffer: Buffer,
    /// What was asked for beyond what could be had.
    pub needed_bytes: u64,
    pub limit_bytes: u64,
}

impl std::fmt::Display for OutOfMemory {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let (what, advice) = match self.buffer {
            Buffer::RingBank(_) => ("a band's history", "hold less, or receive fewer channels"),
            Buffer::Feeds | Buffer::Tables | Buffer::BandStates => ("a port", "receive fewer ports or channels"),
            _ => ("a batch", "shorten it"),
        };
        let needed_mib = self.needed_bytes.div_ceil(MIB);
        let limit_mib = self.limit_bytes / MIB;
        write!(out, "{what} needs {needed_mib} MiB more, and the limit is {limit_mib} MiB; {advice}")
    }
}

/// The allocator of one buffer.
struct Arena {
    buffer: Buffer,
    limit_bytes: u64,
    state: Mutex<ArenaState>,
}

struct ArenaState {
    allocator: Allocator,
    /// One past the last entry that has ever been leased.
    high_water_mark: u32,
}

/// Some entries of a buffer, which are given back when this is dropped.
///
/// Ticks run in order, so it may be dropped as soon as the last tick that uses it has been submitted.
pub struct Lease {
    arena: Arc<Arena>,
    /// `None` for a lease of no entries.
    allocation: Option<Allocation>,
    /// The index of its first entry.
    pub start: u32,
    entries: u32,
}

impl Arena {
    fn new(buffer: Buffer, limit_bytes: u64) -> Self {
        let allocator = Allocator::with_max_allocs(capacity_entries(buffer, limit_bytes), max_parts(buffer));
        Self { buffer, limit_bytes, state: Mutex::new(ArenaState { allocator, high_water_mark: 0 }) }
    }

    fn lease(self: &Arc<Self>, entries: u64) -> Result<Lease, OutOfMemory> {
        if entries == 0 {
            return Ok(Lease { arena: self.clone(), allocation: None, start: 0, entries: 0 });
        }
        let shortage = OutOfMemory {
            buffer: self.buffer,
            needed_bytes: self.buffer.byte_of(entries),
            limit_bytes: self.limit_bytes,
        };
        if entries > capacity_entries(self.buffer, self.limit_bytes).into() {
            return Err(shortage);
        }
        let entries = entries as u32;
        let mut state = self.state.lock();
        let allocation = state.allocator.allocate(entries).ok_or(shortage)?;
        state.high_water_mark = state.high_water_mark.max(allocation.offset + entries);
        Ok(Lease { arena: self.clone(), allocation: Some(allocation), start: allocation.offset, entries })
    }
}

fn capacity_entries(buffer: Buffer, limit_bytes: u64) -> u32 {
    buffer.entries_in(limit_bytes).min(MAX_ENTRIES) as u32
}

/// The most parts, in use or free, into which a buffer can be cut. Each takes 32 bytes of the host's memory.
fn max_parts(buffer: Buffer) -> u32 {
    match buffer {
        // A ring takes at least 128 KiB, and a port leases `feeds` only for its feed and its stream jobs.
        Buffer::RingBank(_) | Buffer::Feeds => 1 << 14,
        // Each band has a filter, some formats, and pages of senders' taps.
        Buffer::Tables | Buffer::Work => 1 << 17,
        _ => 1 << 15,
    }
}

impl Lease {
    pub fn buffer(&self) -> Buffer {
        self.arena.buffer
    }

    /// Its bytes in its buffer.
    pub fn bytes(&self) -> Range<u64> {
        self.same_entries_of(self.buffer())
    }

    /// The bytes that entries with the same indices take in any buffer.
    pub fn same_entries_of(&self, buffer: Buffer) -> Range<u64> {
        buffer.byte_of(self.start.into())..buffer.byte_of((self.start + self.entries).into())
    }

    pub fn clear(&self) -> Command {
        Command::Clear { buffer: self.buffer(), range: self.bytes() }
    }

    pub fn discard(&self) -> Command {
        Command::Discard { buffer: self.buffer(), range: self.bytes() }
    }
}

impl Drop for Lease {
    fn drop(&mut self) {
        if let Some(allocation) = self.allocation {
            self.arena.state.lock().allocator.free(allocation);
        }
    }
}

pub struct DeviceMemory {
    /// They are in the order of their bindings, so the ring banks come last.
    arenas: Vec<Arc<Arena>>,
}

impl DeviceMemory {
    pub fn new(limits: Limits) -> Self {
        let has_arena = |buffer: &Buffer| match buffer {
            Buffer::RingBank(bank) => usize::from(*bank) < limits.variant.ring_banks,
            // A frame's state has the same index as the frame, so it needs no lease of its own.
            other => other.lasts() && *other != Buffer::FrameStates,
        };
        let arenas = Buffer::all().map(|(_, buffer)| buffer).filter(has_arena).map(|buffer| {
            let is_ring = matches!(buffer, Buffer::RingBank(_));
            let limit_bytes = if is_ring { limits.buffer_bytes.min(MAX_RING_BANK_BYTES) } else { limits.buffer_bytes };
            Arc::new(Arena::new(buffer, limit_bytes))
        });
        Self { arenas: arenas.collect() }
    }

    pub fn lease(&self, buffer: Buffer, entries: u64) -> Result<Lease, OutOfMemory> {
        let arena = self.arenas.iter().find(|arena| arena.buffer == buffer);
        let arena = arena.ok_or(OutOfMemory { buffer, needed_bytes: buffer.byte_of(entries), limit_bytes: 0 })?;
        arena.lease(entries)
    }

    /// Leases a band's ring in the first bank that can hold it.
    pub fn lease_ring(&self, samples: u64) -> Result<Lease, OutOfMemory> {
        let buffer = Buffer::RingBank(0);
        let mut shortage = OutOfMemory { buffer, needed_bytes: buffer.byte_of(samples), limit_bytes: 0 };
        for bank in self.arenas.iter().filter(|arena| matches!(arena.buffer, Buffer::RingBank(_))) {
            match bank.lease(samples) {
                Ok(lease) => return Ok(lease),
                Err(_) => shortage.limit_bytes += bank.limit_bytes,
            }
        }
        Err(shortage)
    }

    /// The bytes that each buffer must have, to hold all leases so far.
    pub fn buffer_sizes(&self) -> Vec<(Buffer, u64)> {
        let mut sizes = Vec::with_capacity(Buffer::all().count());
        for arena in &self.arenas {
            let entries = arena.state.lock().high_water_mark.into();
            sizes.push((arena.buffer, arena.buffer.byte_of(entries)));
            if arena.buffer == Buffer::Frames {
                sizes.push((Buffer::FrameStates, Buffer::FrameStates.byte_of(entries)));
            }
        }
        sizes
    }
}

/// Gives out consecutive offsets from 0, before the memory for them all is leased.
#[derive(Clone, Copy, Default)]
pub struct BumpAllocator {
    total: u64,
}

impl BumpAllocator {
    /// Returns the offset of the first of the entries. It can wrap only if the total is too large to be leased.
    pub fn allocate(&mut self, entries: u32) -> u32 {
        let offset = self.total as u32;
        self.total += u64::from(entries);
        offset
    }

    /// The entries that have been given out.
    pub fn total(&self) -> u64 {
        self.total
    }
}

#[cfg(test)]
mod tests {
    use headwater_shaders::Variant;

    use super::*;

    #[test]
    fn rings_fill_one_bank_after_the_other_and_a_dropped_one_is_reused() {
        let variant = Variant { subgroups: false, ring_banks: 2 };
        let memory = DeviceMemory::new(Limits { buffer_bytes: 4 << 20, variant, writes_to_host: false });
        let mut rings = Vec::from_iter((0..4).map(|_| memory.lease_ring(1 << 18).unwrap()));
        let starts = Vec::from_iter(rings.iter().map(|ring| (ring.buffer(), ring.start)));
        assert_eq!(starts, [(0, 0), (0, 1 << 18), (1, 0), (1, 1 << 18)].map(|(bank, at)| (Buffer::RingBank(bank), at)));
        let refusal = memory.lease_ring(1 << 18).err().unwrap().to_string();
        assert!(refusal.starts_with("a band's history needs 2 MiB more, and the limit is 8 MiB"), "{refusal}");
        rings.remove(2);
        assert_eq!(memory.lease_ring(1 << 18).unwrap().buffer(), Buffer::RingBank(1));
        assert!(memory.buffer_sizes().contains(&(Buffer::RingBank(1), 4 << 20)));
    }
}
