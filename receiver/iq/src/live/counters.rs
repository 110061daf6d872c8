//! The counters of a live feed.

use std::sync::atomic::{AtomicU64, Ordering};

/// What has gone wrong with a feed so far. Other threads may read it.
#[derive(Debug, Default)]
pub struct FeedCounters {
    pub gaps: AtomicU64,
    pub missing_samples: AtomicU64,
    pub discarded_packets: AtomicU64,
    /// How often the sender has reconnected, its clock has jumped, or it has lost samples without saying how many.
    pub restarts: AtomicU64,
    /// The bytes of samples that could not be read straight into their block. Samples that are converted do not count.
    pub copied_bytes: AtomicU64,
}

impl FeedCounters {
    pub(super) fn count_gap(&self, missing_samples: u64) {
        self.gaps.fetch_add(1, Ordering::Relaxed);
        self.missing_samples.fetch_add(missing_samples, Ordering::Relaxed);
    }

    pub(super) fn count_discarded(&self, packets: usize) {
        self.discarded_packets.fetch_add(packets as u64, Ordering::Relaxed);
    }

    pub(super) fn count_copied(&self, bytes: usize) {
        self.copied_bytes.fetch_add(bytes as u64, Ordering::Relaxed);
    }

    pub(super) fn count_restart(&self) {
        self.restarts.fetch_add(1, Ordering::Relaxed);
    }
}
