//! Carrierless amplitude and phase (CAP) modulation, by a polyphase filter.
//!
//! ```text
//! r(t) = Re Σ a_n · g(t − n)
//! ```
//!
//! t is in symbols. There is no carrier: the complex pulse g itself lies in the line's band. Here g includes the pair's
//! response, so r is the signal as it arrives.
//!
//! In: the pulse, and symbols as they are needed. Out: real samples at the feed's rate.

use headwater_phy::Complex32;

/// The length of a pulse.
pub(super) const SPAN_SYMBOLS: usize = 48;
/// The part of a pulse's span that comes before the centre of the transmitted pulse.
pub(super) const LEAD_SYMBOLS: usize = 14;
/// The times within a symbol at which a pulse is tabulated.
pub(super) const PHASES: usize = 1024;

/// The dot product with the first of `values`, for an `N` that is a multiple of 16. It keeps 16 partial sums, so that the
/// compiler can vectorize it.
pub(super) fn dot<const N: usize>(weights: &[f32; N], values: &[f32]) -> f32 {
    let (weight_chunks, _) = weights.as_chunks::<16>();
    let (value_chunks, _) = values[..N].as_chunks::<16>();
    let mut sums = [0.0; 16];
    for (weights, values) in weight_chunks.iter().zip(value_chunks) {
        sums = std::array::from_fn(|lane| sums[lane] + weights[lane] * values[lane]);
    }
    (0..4).map(|lane| (sums[lane] + sums[lane + 4]) + (sums[lane + 8] + sums[lane + 12])).sum()
}

pub(super) struct CapModulator {
    /// For each phase, the weights of the `components` that overlap one sample.
    weights: Vec<[f32; 2 * SPAN_SYMBOLS]>,
    symbols_per_sample: f64,
    /// The time at which the first symbol's pulse starts.
    start_sample: f64,
    /// The real and imaginary parts of the symbols still needed, the oldest first. Zeros come before the first symbol.
    components: Vec<f32>,
    /// How many symbols have been dropped from the front of `components`.
    dropped_symbols: usize,
    /// How many symbols have been pushed. The zeros after the last one do not count.
    pushed_symbols: usize,
}

impl CapModulator {
    /// `pulse` has [`PHASES`] values for each of at least [`SPAN_SYMBOLS`] symbols.
    pub fn new(pulse: Vec<Complex32>, symbols_per_sample: f64, start_sample: f64) -> Self {
        let weight = |phase: usize, component: usize| {
            let age_symbols = SPAN_SYMBOLS - 1 - component / 2;
            let value = pulse[age_symbols * PHASES + phase];
            // Re(a·g) = Re a · Re g − Im a · Im g.
            if component.is_multiple_of(2) { value.re } else { -value.im }
        };
        Self {
            weights: (0..PHASES).map(|phase| std::array::from_fn(|component| weight(phase, component))).collect(),
            symbols_per_sample,
            start_sample,
            components: vec![0.0; 2 * (SPAN_SYMBOLS - 1)],
            dropped_symbols: 0,
            pushed_symbols: 0,
        }
    }

    pub fn push(&mut self, symbol: Complex32) {
        self.components.extend([symbol.re, symbol.im]);
        self.pushed_symbols += 1;
    }

    /// Adds the signal to `out`, which starts at `first_sample`. Once the pushed symbols run out, it takes more from
    /// `next_symbol`, where `None` is silence.
    pub fn add_to(&mut self, out: &mut [f32], first_sample: usize, mut next_symbol: impl FnMut() -> Option<Complex32>) {
        let has_ended = self.dropped_symbols > self.pushed_symbols + SPAN_SYMBOLS;
        if has_ended {
            return;
        }
        let samples_before_start = (self.start_sample.ceil() as usize).saturating_sub(first_sample);
        let mut oldest_symbol = 0;
        for (sum, sample) in out.iter_mut().zip(first_sample..).skip(samples_before_start) {
            let time_symbols = (sample as f64 - self.start_sample) * self.symbols_per_sample;
            let time_phases = (time_symbols * PHASES as f64) as i64 as usize;
            oldest_symbol = time_phases / PHASES - self.dropped_symbols;
            while self.components.len() < 2 * (oldest_symbol + SPAN_SYMBOLS) {
                match next_symbol() {
                    Some(symbol) => self.push(symbol),
                    None => self.components.extend([0.0; 2]),
                }
            }
            *sum += dot(&self.weights[time_phases % PHASES], &self.components[2 * oldest_symbol..]);
        }
        self.components.drain(..2 * oldest_symbol);
        self.dropped_symbols += oldest_symbol;
    }
}
