//! Time spent in each stage, for benchmarks.

use std::time::{Duration, Instant};

#[derive(Clone, Copy)]
pub enum Stage {
    Transform,
    Extract,
    Clean,
    Despread,
    Acquire,
    Train,
    Equalize,
    Demap,
    Decode,
}

pub const STAGE_NAMES: [&str; 9] = {
    use headwater_phy::stage_name::*;
    [
        WIDEBAND_FFT,
        CHANNEL_FILTERS,
        INGRESS,
        DESPREADING,
        BURST_SEARCH,
        EQUALIZER_TRAINING,
        EQUALIZER,
        DEMAPPING,
        ERROR_CORRECTION,
    ]
};

/// Reads no clock unless it is enabled.
#[derive(Clone, Debug)]
pub struct Stopwatch {
    last: Option<Instant>,
    pub totals: [Duration; STAGE_NAMES.len()],
}

impl Stopwatch {
    pub fn new(enabled: bool) -> Self {
        Self { last: enabled.then(Instant::now), totals: Default::default() }
    }

    pub fn start(&mut self) {
        self.last = self.last.map(|_| Instant::now());
    }

    /// Charges the time since the last lap or start to a stage.
    pub fn lap(&mut self, stage: Stage) {
        if let Some(last) = &mut self.last {
            let now = Instant::now();
            self.totals[stage as usize] += now - std::mem::replace(last, now);
        }
    }
}
