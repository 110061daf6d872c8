//! The DOCSIS master clock. Times in this program are counts of it, held in 64 bits so that they never wrap.

use std::time::Instant;

pub const MASTER_CLOCK_HZ: i64 = 10_240_000;
pub const COUNTS_PER_MS: i64 = MASTER_CLOCK_HZ / 1000;
/// A timebase tick is 6.25 µs.
pub const COUNTS_PER_TIMEBASE_TICK: u32 = 64;

/// Extends a 32-bit timestamp to the count that is nearest to `near_count`.
pub fn unwrap_timestamp(timestamp: u32, near_count: i64) -> i64 {
    // Read as signed, the difference modulo 2^32 is the shorter way round the wrap.
    let difference_counts = timestamp.wrapping_sub(near_count as u32) as i32;
    near_count + i64::from(difference_counts)
}

/// The controller's copy of the master clock. It follows the receiver while that knows the time, and otherwise the wall clock.
pub struct MasterClock {
    /// The count that the receiver last gave.
    known_count: i64,
    /// Present while the clock runs free.
    free_since: Option<Instant>,
}

impl MasterClock {
    pub fn starting_at(timestamp: u32) -> Self {
        Self { known_count: timestamp.into(), free_since: None }
    }

    pub fn now_count(&self) -> i64 {
        let free_s = self.free_since.map_or(0.0, |since| since.elapsed().as_secs_f64());
        self.known_count + (free_s * MASTER_CLOCK_HZ as f64) as i64
    }

    pub fn follow(&mut self, timestamp: u32) {
        *self = Self { known_count: unwrap_timestamp(timestamp, self.now_count()), free_since: None };
    }

    pub fn run_free(&mut self) {
        self.free_since.get_or_insert_with(Instant::now);
    }
}
