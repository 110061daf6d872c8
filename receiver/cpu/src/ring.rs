//! A band's *ring*: a circular buffer of its recent baseband samples. `extract` writes it, and every later stage reads it.
//!
//! Samples are numbered by a `u32` that wraps. A *ring time* is such a number with 32 more bits of fraction, in a `u64`.
//! The twin is `shared/rings.wgsl`.

use std::ops::Range;

use headwater_phy::params::tuning::{INTERPOLATOR_PHASES, INTERPOLATOR_TAPS};
use headwater_phy::{BackendError, Complex32};
use memmap2::MmapMut;

/// One sample, in ring time.
pub const SAMPLE_TIME: u64 = 1 << 32;
/// The step from one of the interpolator's phases to the next, in ring time.
pub const PHASE_TIME: u64 = SAMPLE_TIME / INTERPOLATOR_PHASES as u64;

/// A *window time* is a `u32` with this many bits of fraction. Time 0 is a [`Window`]'s fourth sample.
pub const WINDOW_FRACTION_BITS: u32 = 22;
/// The samples that a window time can span: 1024. So an index made from one needs no bounds check.
pub const WINDOW_SPAN: usize = 1 << (u32::BITS - WINDOW_FRACTION_BITS);
/// The interpolator reads this many samples before the one that a time falls on.
const SAMPLES_BEFORE: u32 = INTERPOLATOR_TAPS as u32 / 2 - 1;

/// The ring's first samples are repeated after its end, so that a window or a block never has to wrap.
const REPEATED_SAMPLES: usize = 2048;
const HUGE_PAGE_BYTES: usize = 2 << 20;

/// Consecutive samples: all that the interpolator can read at any window time.
pub type Window = [Complex32; WINDOW_SPAN + 2 * INTERPOLATOR_TAPS];

pub struct Ring {
    memory: MmapMut,
    /// Where the samples lie in `memory`. They start on a huge page.
    bytes: Range<usize>,
    /// The samples that it holds, a power of two.
    capacity: usize,
    /// One past the newest sample.
    pub end: u32,
}

impl Ring {
    pub fn new(capacity: usize) -> Result<Self, BackendError> {
        let ring_bytes = capacity * size_of::<Complex32>();
        let all_bytes = ring_bytes + REPEATED_SAMPLES * size_of::<Complex32>();
        let no_memory = |_| BackendError::NoMemory { bytes: ring_bytes };
        let memory = MmapMut::map_anon(all_bytes + HUGE_PAGE_BYTES).map_err(no_memory)?;
        let address = memory.as_ptr().addr();
        let start = address.next_multiple_of(HUGE_PAGE_BYTES) - address;
        // A live port's rings are far larger than the TLB covers in small pages, and each would begin with a page fault
        // every 50 µs. A system that refuses huge pages is only slower, so the result is ignored.
        #[cfg(target_os = "linux")]
        let _ = memory.advise_range(memmap2::Advice::HugePage, start, ring_bytes);
        Ok(Self { memory, bytes: start..start + all_bytes, capacity, end: 0 })
    }

    pub fn capacity(&self) -> usize {
        self.capacity
    }

    /// Takes all of the ring's page faults at once, so that none is left for when samples arrive.
    pub fn prefault(&mut self) {
        std::hint::black_box(self.samples_mut()).fill(Complex32::ZERO);
    }

    #[inline(always)]
    fn samples(&self) -> &[Complex32] {
        bytemuck::cast_slice(&self.memory[self.bytes.clone()])
    }

    #[inline(always)]
    fn samples_mut(&mut self) -> &mut [Complex32] {
        bytemuck::cast_slice_mut(&mut self.memory[self.bytes.clone()])
    }

    /// A sample's number, modulo the capacity.
    #[inline(always)]
    fn index_of(&self, sample: u32) -> usize {
        sample as usize & (self.capacity - 1)
    }

    /// Where to write `count` samples from `first` on, at most [`REPEATED_SAMPLES`]. [`Self::commit`] must follow.
    #[inline(always)]
    pub fn writable(&mut self, first: u32, count: usize) -> &mut [Complex32] {
        let start = self.index_of(first);
        &mut self.samples_mut()[start..start + count]
    }

    /// Makes the samples just written the ring's newest, and keeps its start and the copy after its end the same.
    #[inline(always)]
    pub fn commit(&mut self, first: u32, count: usize) {
        let capacity = self.capacity;
        let start = self.index_of(first);
        let end = start + count;
        if end > capacity {
            self.samples_mut().copy_within(capacity..end, 0);
        } else if start < REPEATED_SAMPLES {
            self.samples_mut().copy_within(start..end.min(REPEATED_SAMPLES), capacity + start);
        }
        self.end = first.wrapping_add(count as u32);
    }

    /// The samples from `first` on.
    #[inline(always)]
    pub fn window(&self, first: u32) -> &Window {
        let window = self.samples()[self.index_of(first)..].first_chunk();
        window.expect("the repeated part is longer than a window")
    }

    /// The window for interpolating from a ring time on, and that time as a window time.
    ///
    /// Half a phase is added, so that truncating the window time gives the interpolator's nearest phase.
    #[inline(always)]
    pub fn window_at(&self, time: u64) -> (&Window, u32) {
        let rounded = time.wrapping_add(PHASE_TIME / 2);
        let sample = (rounded / SAMPLE_TIME) as u32;
        (self.window(sample.wrapping_sub(SAMPLES_BEFORE)), to_window_time(rounded % SAMPLE_TIME))
    }
}

/// A duration in ring time, as one in window time.
#[inline(always)]
pub fn to_window_time(ring_time: u64) -> u32 {
    (ring_time >> (SAMPLE_TIME.ilog2() - WINDOW_FRACTION_BITS)) as u32
}

/// A window time in whole phases of the interpolator.
#[inline(always)]
pub fn to_phases(window_time: u32) -> usize {
    (window_time >> (WINDOW_FRACTION_BITS - INTERPOLATOR_PHASES.ilog2())) as usize
}
