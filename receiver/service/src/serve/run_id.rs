//! The number by which a client can tell that the service has restarted.

use std::hash::{BuildHasher, RandomState};
use std::sync::LazyLock;

/// A random number other than 0, which stays the same while the process runs.
pub fn run_id() -> u64 {
    // Each `RandomState` has random keys, so its hash of anything is a random number.
    static RUN_ID: LazyLock<u64> = LazyLock::new(|| RandomState::new().hash_one(()).max(1));
    *RUN_ID
}
