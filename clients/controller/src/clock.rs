//! The DOCSIS master clock. Times in this program are counts of it, held in 64 bits so that they never wrap.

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
