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
    /// The count that the receiver last gave, and when that came.
    known_count: i64,
    known_at: Instant,
    runs_free: bool,
}

impl MasterClock {
    pub fn starting_at(timestamp: u32) -> Self {
        Self { known_count: timestamp.into(), known_at: Instant::now(), runs_free: false }
    }

    pub fn now_count(&self) -> i64 {
        let free_s = if self.runs_free { self.known_at.elapsed().as_secs_f64() } else { 0.0 };
        self.known_count + (free_s * MASTER_CLOCK_HZ as f64) as i64
    }

    pub fn follow(&mut self, timestamp: u32) {
        let known_count = unwrap_timestamp(timestamp, self.now_count());
        *self = Self { known_count, known_at: Instant::now(), runs_free: false };
    }

    /// Goes on from the receiver's last time, however long ago that was.
    pub fn run_free(&mut self) {
        self.runs_free = true;
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::*;

    #[test]
    fn a_clock_that_runs_free_makes_up_the_time_before_the_outage_was_noticed() {
        let mut clock = MasterClock::starting_at(1000);
        clock.known_at -= Duration::from_secs(3);
        assert_eq!(clock.now_count(), 1000);
        clock.run_free();
        assert!(clock.now_count() >= 1000 + 3 * MASTER_CLOCK_HZ);
    }
}
