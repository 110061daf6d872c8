//! The lasting buffers, which all of a device's ports share: who has which part of them.

use std::ops::Range;
use std::sync::Arc;

use offset_allocator::{Allocation, Allocator};
use parking_lot::Mutex;

use crate::driver::{Buffer, Command, Limits};

/// A buffer is copied when it grows, so for a moment a card must hold it more than twice.
const MAX_RING_BANK_BYTES: u64 = 1 << 30;

/// A buffer has no part of the size that was asked for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct NoRoom {
    pub buffer: Buffer,
    pub needed_bytes: u64,
    pub limit_bytes: u64,
}

impl std::fmt::Display for NoRoom {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let (what, advice) = match self.buffer {
            Buffer::RingBank(_) => ("a band's history", "hold less, or receive fewer channels"),
            Buffer::Feeds | Buffer::Tables | Buffer::BandStates => ("a port", "receive fewer ports or channels"),
            _ => ("a batch", "shorten it"),
        };
        let needed_mib = self.needed_bytes.div_ceil(1 << 20);
        write!(out, "{what} needs {needed_mib} MiB more, and the limit is {} MiB; {advice}", self.limit_bytes >> 20)
    }
}

struct Arena {
    buffer: Buffer,
    limit_bytes: u64,
    state: Mutex<ArenaState>,
}

struct ArenaState {
    allocator: Allocator,
    /// Entries that have ever been in use.
    end: u32,
}

/// Some entries of a buffer, which are given back when this is dropped.
///
/// Ticks run in order, so it may be dropped as soon as the last tick that uses it has been submitted.
pub struct Lease {
    arena: Arc<Arena>,
    allocation: Option<Allocation>,
    pub at: u32,
    length: u32,
}

impl Arena {
    fn new(buffer: Buffer, limit_bytes: u64) -> Self {
        let allocator = Allocator::with_max_allocs(capacity(buffer, limit_bytes), max_parts(buffer));
        Self { buffer, limit_bytes, state: Mutex::new(ArenaState { allocator, end: 0 }) }
    }

    fn lease(self: &Arc<Self>, entries: u64) -> Result<Lease, NoRoom> {
        let mut lease = Lease { arena: self.clone(), allocation: None, at: 0, length: 0 };
        if entries == 0 {
            return Ok(lease);
        }
        let fits = entries <= capacity(self.buffer, self.limit_bytes).into();
        let mut state = self.state.lock();
        let found = fits.then(|| state.allocator.allocate(entries as u32)).flatten();
        let no_room =
            NoRoom { buffer: self.buffer, needed_bytes: self.buffer.byte_of(entries), limit_bytes: self.limit_bytes };
        let allocation = found.ok_or(no_room)?;
        lease.allocation = Some(allocation);
        lease.at = allocation.offset;
        lease.length = entries as u32;
        state.end = state.end.max(lease.at + lease.length);
        Ok(lease)
    }
}

fn capacity(buffer: Buffer, limit_bytes: u64) -> u32 {
    buffer.entries_in(limit_bytes).min(1 << 30) as u32
}

/// The parts, in use or free, into which a buffer can be cut. Each takes 32 bytes of the host's memory.
fn max_parts(buffer: Buffer) -> u32 {
    match buffer {
        // A ring takes at least 128 KiB, and a port has two feeds at most.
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

    pub fn bytes(&self) -> Range<u64> {
        self.buffer().byte_of(self.at.into())..self.buffer().byte_of((self.at + self.length).into())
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

pub struct Memory {
    /// The ring banks come last.
    arenas: Vec<Arc<Arena>>,
}

impl Memory {
    pub fn new(limits: Limits) -> Self {
        let is_there = |buffer: &Buffer| match buffer {
            Buffer::RingBank(bank) => usize::from(*bank) < limits.variant.ring_banks,
            // Each frame's state has the frame's own index.
            other => other.lasts() && *other != Buffer::FrameStates,
        };
        let arenas = Buffer::all().map(|(_, buffer)| buffer).filter(is_there).map(|buffer| {
            let is_ring = matches!(buffer, Buffer::RingBank(_));
            let limit_bytes = if is_ring { limits.buffer_bytes.min(MAX_RING_BANK_BYTES) } else { limits.buffer_bytes };
            Arc::new(Arena::new(buffer, limit_bytes))
        });
        Self { arenas: arenas.collect() }
    }

    pub fn lease(&self, buffer: Buffer, entries: u64) -> Result<Lease, NoRoom> {
        let arena = self.arenas.iter().find(|arena| arena.buffer == buffer);
        arena.ok_or(NoRoom { buffer, needed_bytes: buffer.byte_of(entries), limit_bytes: 0 })?.lease(entries)
    }

    /// In the first bank that has room.
    pub fn lease_ring(&self, samples: u64) -> Result<Lease, NoRoom> {
        let buffer = Buffer::RingBank(0);
        let mut no_room = NoRoom { buffer, needed_bytes: buffer.byte_of(samples), limit_bytes: 0 };
        for bank in self.arenas.iter().filter(|arena| matches!(arena.buffer, Buffer::RingBank(_))) {
            match bank.lease(samples) {
                Ok(lease) => return Ok(lease),
                Err(_) => no_room.limit_bytes += bank.limit_bytes,
            }
        }
        Err(no_room)
    }

    /// How large the buffers must be for all leases so far.
    pub fn sizes(&self) -> Vec<(Buffer, u64)> {
        let mut sizes = Vec::with_capacity(Buffer::all().count());
        for arena in &self.arenas {
            let end = arena.state.lock().end.into();
            sizes.push((arena.buffer, arena.buffer.byte_of(end)));
            if arena.buffer == Buffer::Frames {
                sizes.push((Buffer::FrameStates, Buffer::FrameStates.byte_of(end)));
            }
        }
        sizes
    }
}

#[cfg(test)]
mod tests {
    use headwater_shaders::Variant;

    use super::*;

    #[test]
    fn rings_fill_one_bank_after_the_other_and_a_dropped_one_makes_room() {
        let variant = Variant { subgroups: false, ring_banks: 2 };
        let memory = Memory::new(Limits { buffer_bytes: 4 << 20, variant, writes_to_host: false });
        let mut rings = Vec::from_iter((0..4).map(|_| memory.lease_ring(1 << 18).unwrap()));
        let places = Vec::from_iter(rings.iter().map(|ring| (ring.buffer(), ring.at)));
        assert_eq!(places, [(0, 0), (0, 1 << 18), (1, 0), (1, 1 << 18)].map(|(bank, at)| (Buffer::RingBank(bank), at)));
        let refusal = memory.lease_ring(1 << 18).err().unwrap().to_string();
        assert!(refusal.starts_with("a band's history needs 2 MiB more, and the limit is 8 MiB"), "{refusal}");
        rings.remove(2);
        assert_eq!(memory.lease_ring(1 << 18).unwrap().buffer(), Buffer::RingBank(1));
        assert!(memory.sizes().contains(&(Buffer::RingBank(1), 4 << 20)));
    }
}
