//! Turns one run of symbols into the real samples that arrive. CAP has no carrier: the pulse itself lies in the band.

use headwater_phy::Complex32;

/// The symbols that a pulse lasts, those of them before it is sent, and the times within each.
pub(super) const SPAN: usize = 48;
pub(super) const LEAD: usize = 14;
pub(super) const PHASES: usize = 1024;

pub(super) fn dot<const N: usize>(weights: &[f32; N], values: &[f32]) -> f32 {
    let mut lanes = [0.0; 16];
    for (weights, values) in weights.as_chunks::<16>().0.iter().zip(values[..N].as_chunks::<16>().0) {
        lanes = std::array::from_fn(|lane| lanes[lane] + weights[lane] * values[lane]);
    }
    (0..4).map(|lane| (lanes[lane] + lanes[lane + 4]) + (lanes[lane + 8] + lanes[lane + 12])).sum()
}

pub(super) struct Voice {
    /// For each phase, the weights of the last symbols' parts, oldest first.
    weights: Vec<[f32; 2 * SPAN]>,
    symbols_per_sample: f64,
    start_sample: f64,
    /// Real and imaginary parts in turn. Silence comes before the first symbol.
    parts: Vec<f32>,
    dropped_symbols: usize,
    /// The symbols that are not the silence after the last.
    sent_symbols: usize,
}

impl Voice {
    pub fn new(pulse: Vec<Complex32>, symbols_per_sample: f64, start_sample: f64) -> Self {
        let weight = |phase: usize, part: usize| {
            let value = pulse[(SPAN - 1 - part / 2) * PHASES + phase];
            [value.re, -value.im][part % 2]
        };
        let weights = (0..PHASES).map(|phase| std::array::from_fn(|part| weight(phase, part))).collect();
        Self {
            weights,
            symbols_per_sample,
            start_sample,
            parts: vec![0.0; 2 * (SPAN - 1)],
            dropped_symbols: 0,
            sent_symbols: 0,
        }
    }

    pub fn push(&mut self, symbol: Complex32) {
        self.parts.extend([symbol.re, symbol.im]);
        self.sent_symbols += 1;
    }

    /// Adds to the samples from number `first` on, and takes from `next` the symbols that they need.
    pub fn add_to(&mut self, out: &mut [f32], first: usize, mut next: impl FnMut() -> Option<Complex32>) {
        if self.dropped_symbols > self.sent_symbols + SPAN {
            return;
        }
        let mut oldest = 0;
        for (out, sample) in out.iter_mut().zip(first..).skip((self.start_sample.ceil() as usize).saturating_sub(first))
        {
            let time = ((sample as f64 - self.start_sample) * self.symbols_per_sample * PHASES as f64) as i64 as usize;
            oldest = time / PHASES - self.dropped_symbols;
            while self.parts.len() < 2 * (oldest + SPAN) {
                match next() {
                    Some(symbol) => self.push(symbol),
                    None => self.parts.extend([0.0; 2]),
                }
            }
            *out += dot(&self.weights[time % PHASES], &self.parts[2 * oldest..]);
        }
        self.parts.drain(..2 * oldest);
        self.dropped_symbols += oldest;
    }
}
