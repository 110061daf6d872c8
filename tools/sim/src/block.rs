//! The unit in which a simulation delivers its output.

use crate::expected::Expected;

/// Consecutive samples of the feed, with the schedule and the expected reports that were drawn along with them.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Block {
    /// UCDs and MAPs, as whole downstream MAC frames. All UCDs are in the first block, and each MAP comes ahead of its
    /// samples.
    pub plan: Vec<Vec<u8>>,
    /// The reports to expect for the opportunities that were scheduled in this block.
    pub expected: Vec<Expected>,
    pub first_sample: i64,
    /// The samples, encoded in the feed's format.
    pub samples: Vec<u8>,
}
