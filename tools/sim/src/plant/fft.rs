//! The plant's FFTs, which are RustFFT's.

use headwater_phy::Complex32;
use rustfft::{FftDirection, FftPlanner};

/// The smallest size of the form 2^n or 3 × 2^n that is at least `length`.
pub(super) fn fast_fft_size(length: usize) -> usize {
    let power = length.next_power_of_two();
    if power / 4 * 3 >= length { power / 4 * 3 } else { power }
}

/// Runs FFTs of any size, and keeps their twiddle factors and scratch for the next.
pub(super) struct FftCache {
    planner: FftPlanner<f32>,
    scratch: Vec<Complex32>,
}

impl FftCache {
    pub fn new() -> Self {
        Self { planner: FftPlanner::new(), scratch: Vec::new() }
    }

    /// Transforms in place. Neither direction is scaled.
    pub fn transform(&mut self, samples: &mut [Complex32], direction: FftDirection) {
        let fft = self.planner.plan_fft(samples.len(), direction);
        self.scratch.resize(self.scratch.len().max(fft.get_inplace_scratch_len()), Complex32::ZERO);
        fft.process_with_scratch(samples, &mut self.scratch);
    }
}
