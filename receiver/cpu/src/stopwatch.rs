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
    Separate,
    Demap,
    Decode,
}

/// The name of each [`Stage`], in order.
pub const STAGE_NAMES: [&str; 10] = {
    use headwater_phy::stage_name::*;
    [
        WIDEBAND_FFT,
        CHANNEL_FILTERS,
        INGRESS,
        DESPREADING,
        BURST_SEARCH,
        EQUALIZER_TRAINING,
        EQUALIZER,
        SEPARATION,
        DEMAPPING,
        ERROR_CORRECTION,
    ]
};

/// Reads no clock unless it is enabled.
#[derive(Clone, Debug)]
pub struct Stopwatch {
    /// When the last lap ended. `None` if the stopwatch is disabled.
    last_lap: Option<Instant>,
    pub totals: [Duration; STAGE_NAMES.len()],
}

impl Stopwatch {
    pub fn new(enabled: bool) -> Self {
        Self { last_lap: enabled.then(Instant::now), totals: Default::default() }
    }

    pub fn start(&mut self) {
        if let Some(last_lap) = &mut self.last_lap {
            *last_lap = Instant::now();
        }
    }

    /// Adds another stopwatch's totals.
    pub fn add(&mut self, times: &[Duration; STAGE_NAMES.len()]) {
        for (total, time) in self.totals.iter_mut().zip(times) {
            *total += *time;
        }
    }

    /// Charges the time since the last lap or start to a stage.
    pub fn lap(&mut self, stage: Stage) {
        if let Some(last_lap) = &mut self.last_lap {
            let now = Instant::now();
            self.totals[stage as usize] += now - *last_lap;
            *last_lap = now;
        }
    }
}
