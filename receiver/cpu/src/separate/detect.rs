//! Decides two colliding payloads together, by decision feedback, with a hypothesis of their delays and gains in each lane.
//!
//! A *step* takes one symbol of the early burst, and the symbol of the late burst that follows within a symbol's time. Of
//! their sixteen pairs it takes the one that adds least to |z − L x|². `pulse_pair.rs` in `headwater-phy` explains z and L.
//!
//! The twin is `shared/pair_detect.wgsl`.

use fearless_simd::f32x16;
use fearless_simd::prelude::*;
use headwater_phy::Complex32;
use headwater_phy::params::pulse_pair_tables;
use headwater_phy::params::tuning::*;

use super::hypotheses::{Hypotheses, in_order};
use super::signal::{Arrival, CollisionSignal, Payload, transpose};
use crate::lanes::{LANES, Lanes, SplitComplex, largest, load, splat};

const EARLY: usize = 0;
const LATE: usize = 1;
/// The steps before the data that the feedback reaches.
const HISTORY_STEPS: usize = PAIR_FEEDBACK_TAPS / 2;
/// The most steps of z: to the late burst's end, and a few more that its last symbols depend on.
const MAX_STEPS: usize = MAX_SEPARATED_DATA_SYMBOLS + MAX_SEPARATED_LAG + PAIR_LOOKAHEAD;
// The last step reads no further than the band is oversampled, however late the bursts are.
const _: () =
    assert!(OVERSAMPLED_LEAD + SEPARATED_SYMBOLS + MAX_STEPS + MAX_SEPARATED_DELAY as usize + 1 < OVERSAMPLED_SYMBOLS);
/// A sequence has an entry for each burst in each step, and space for the filters' reach.
const SEQUENCE_LENGTH: usize = 2 * MAX_STEPS + PAIR_FEEDBACK_TAPS;
/// The QPSK symbols, and silence. A modem may fill its opportunity after a request, or may stop.
const CANDIDATES: [Complex32; 5] = [
    Complex32::new(1.0, 1.0),
    Complex32::new(1.0, -1.0),
    Complex32::new(-1.0, 1.0),
    Complex32::new(-1.0, -1.0),
    Complex32::ZERO,
];

/// A complex value for each hypothesis.
#[derive(Clone, Copy, Default)]
#[repr(align(64))]
struct Entry {
    re: [f32; LANES],
    im: [f32; LANES],
}

impl Entry {
    #[inline(always)]
    fn set(&mut self, lane: usize, value: Complex32) {
        self.re[lane] = value.re;
        self.im[lane] = value.im;
    }

    #[inline(always)]
    fn load<S: Simd>(&self, simd: S) -> Lanes<S> {
        Lanes::from_slices(simd, &self.re, &self.im, 0)
    }

    #[inline(always)]
    fn store<S: Simd>(&mut self, values: Lanes<S>) {
        values.store_slices(&mut self.re, &mut self.im, 0);
    }
}

struct Detector {
    /// The two rows of L, each from its diagonal back.
    rows: [[[f32; LANES]; PAIR_FEEDBACK_TAPS + 1]; 2],
    gains: [Entry; 2],
    /// The whole symbols by which the late burst lags.
    lags: [f32; LANES],
    /// For each burst, the delay at which it is sampled.
    delays_symbols: [[f32; LANES]; 2],
    /// For each burst, the step at which the band has faded out.
    fade_ends: [[f32; LANES]; 2],
    /// From the data's first step on: the matched filter's outputs m, which then become z.
    whitened: [Entry; SEQUENCE_LENGTH],
    /// From [`HISTORY_STEPS`] before that: x, which is the symbols times their gains.
    sent: [Entry; SEQUENCE_LENGTH],
}

/// Returns the hypothesis whose decisions leave the least error, and those decisions. The early burst comes first.
#[inline(always)]
pub fn detect<S: Simd>(simd: S, signal: &CollisionSignal<'_>, hypotheses: &Hypotheses) -> ([Arrival; 2], [Payload; 2]) {
    let data_symbols = signal.end - SEPARATED_SYMBOLS;
    let decided_steps = data_symbols + MAX_SEPARATED_LAG;
    let mut detector = Detector {
        rows: [[[0.0; _]; _]; _],
        gains: [Entry::default(); _],
        lags: [0.0; _],
        delays_symbols: [[0.0; _]; _],
        fade_ends: [[0.0; _]; _],
        whitened: [Entry::default(); _],
        sent: [Entry::default(); _],
    };
    for (lane, &hypothesis) in hypotheses.iter().enumerate() {
        detector.set_lane(lane, signal, in_order(hypothesis));
    }
    detector.sample(simd, signal, decided_steps + PAIR_LOOKAHEAD);
    detector.whiten(simd, decided_steps + PAIR_LOOKAHEAD);
    let mut errors = splat(simd, 0.0);
    for step in 0..decided_steps {
        errors += detector.decide(simd, step, data_symbols);
    }
    let (lane, _) = largest(-errors);
    let arrivals = in_order(hypotheses[lane]);
    (arrivals, [EARLY, LATE].map(|burst| detector.payload(lane, burst, arrivals[burst].gain, data_symbols)))
}

impl Detector {
    /// Fills in one hypothesis's L, its delays, and the part of its x that is preamble.
    #[inline(always)]
    fn set_lane(&mut self, lane: usize, signal: &CollisionSignal<'_>, arrivals: [Arrival; 2]) {
        let [early, late] = arrivals;
        let apart_symbols = late.delay_symbols - early.delay_symbols;
        let lag = apart_symbols as usize;
        let fraction = apart_symbols - lag as f32;
        self.lags[lane] = lag as f32;
        let factor = &pulse_pair_tables().factors[(fraction * DELAY_STEPS as f32 + 0.5) as usize];
        for (burst, lag, delay_symbols) in
            [(EARLY, 0, early.delay_symbols), (LATE, lag, early.delay_symbols + fraction)]
        {
            let gain = arrivals[burst].gain;
            self.gains[burst].set(lane, gain);
            let last_step = (signal.end - SEPARATED_SYMBOLS - 1) as f32 + late.delay_symbols - delay_symbols;
            self.fade_ends[burst][lane] = last_step + FADE_END_SYMBOLS;
            for (taps, &tap) in self.rows[burst].iter_mut().zip(&factor[burst]) {
                taps[lane] = tap;
            }
            self.delays_symbols[burst][lane] = delay_symbols;
            let known = &signal.preamble[SEPARATED_SYMBOLS - HISTORY_STEPS - lag..];
            for (step, symbol) in self.sent.as_chunks_mut::<2>().0.iter_mut().zip(known) {
                step[burst].set(lane, symbol * gain);
            }
        }
    }

    /// Fills in m. The band gives a vector of steps for each hypothesis, so squares of those are transposed.
    #[inline(always)]
    fn sample<S: Simd>(&mut self, simd: S, signal: &CollisionSignal<'_>, steps: usize) {
        let outputs = self.whitened[..2 * steps].as_chunks_mut::<2>().0;
        let mut square = [Lanes::zero(simd); LANES];
        for (first, outputs) in (SEPARATED_SYMBOLS..).step_by(LANES).zip(outputs.chunks_mut(LANES)) {
            for burst in [EARLY, LATE] {
                for (row, &delay_symbols) in square.iter_mut().zip(&self.delays_symbols[burst]) {
                    *row = signal.samples(simd, first, delay_symbols);
                }
                transpose(&mut square);
                for (step, &row) in outputs.iter_mut().zip(&square) {
                    step[burst].store(row);
                }
            }
        }
    }

    /// Solves Lᵀ z = m, from the last entry back.
    #[inline(always)]
    fn whiten<S: Simd>(&mut self, simd: S, steps: usize) {
        let one = splat(simd, 1.0);
        let inverse_diagonals = [one / load(simd, &self.rows[EARLY][0], 0), one / load(simd, &self.rows[LATE][0], 0)];
        for step in (0..steps).rev() {
            self.whiten_entry(simd, step, LATE, inverse_diagonals[LATE]);
            self.whiten_entry(simd, step, EARLY, inverse_diagonals[EARLY]);
        }
    }

    #[inline(always)]
    fn whiten_entry<S: Simd>(&mut self, simd: S, step: usize, burst: usize, inverse_diagonal: f32x16<S>) {
        let entries = &mut self.whitened[2 * step + burst..][..PAIR_FEEDBACK_TAPS + 1];
        let steps_left = load(simd, &self.fade_ends[burst], 0) - step as f32;
        let mut value = entries[0].load(simd).scale(smoothstep(steps_left * FADE_SYMBOLS.recip()));
        // The nearest comes last, as it has only just been worked out.
        for lag in (1..PAIR_FEEDBACK_TAPS + 1).rev() {
            value = subtract_scaled(value, entries[lag].load(simd), load(simd, &self.rows[(burst + lag) % 2][lag], 0));
        }
        entries[0].store(value.scale(inverse_diagonal));
    }

    /// One burst's z in a step, less what the earlier steps put there.
    #[inline(always)]
    fn without_feedback<S: Simd>(&self, simd: S, step: usize, burst: usize) -> Lanes<S> {
        let index = 2 * step + burst;
        let earlier = &self.sent[index..index + PAIR_FEEDBACK_TAPS];
        let mut value = self.whitened[index].load(simd);
        for lag in (burst + 1..PAIR_FEEDBACK_TAPS + 1).rev() {
            let sent = earlier[PAIR_FEEDBACK_TAPS - lag].load(simd);
            value = subtract_scaled(value, sent, load(simd, &self.rows[burst][lag], 0));
        }
        value
    }

    /// Decides a step's two symbols, and returns the squared error that they leave. That is 0 after the late burst's data.
    #[inline(always)]
    fn decide<S: Simd>(&mut self, simd: S, step: usize, data_symbols: usize) -> f32x16<S> {
        let early_value = self.without_feedback(simd, step, EARLY);
        let late_value = self.without_feedback(simd, step, LATE);
        let late_gain = self.gains[LATE].load(simd);
        let index = 2 * (HISTORY_STEPS + step);
        let late_symbol = splat(simd, step as f32) - load(simd, &self.lags, 0);
        let is_late_data = late_symbol.simd_ge(0.0);
        let late_known = self.sent[index + LATE].load(simd);

        let mut least_error = splat(simd, f32::INFINITY);
        let mut best_early = Lanes::zero(simd);
        let mut best_late = Lanes::zero(simd);
        let early_symbols = if step < data_symbols { &CANDIDATES[..4] } else { &CANDIDATES[..] };
        for &early_symbol in early_symbols {
            let early = self.gains[EARLY].load(simd) * Lanes::splat(simd, early_symbol);
            let rest = subtract_scaled(late_value, early, load(simd, &self.rows[LATE][1], 0));
            let turned = rest * late_gain.conj();
            let one = splat(simd, 1.0);
            let nearest = SplitComplex { re: one.copysign(turned.re), im: one.copysign(turned.im) };
            let late = choose(is_late_data, nearest * late_gain, late_known);
            let error = subtract_scaled(early_value, early, load(simd, &self.rows[EARLY][0], 0)).norm_sqr()
                + subtract_scaled(rest, late, load(simd, &self.rows[LATE][0], 0)).norm_sqr();
            let is_better = error.simd_lt(least_error);
            least_error = is_better.select(error, least_error);
            best_early = choose(is_better, early, best_early);
            best_late = choose(is_better, late, best_late);
        }
        self.sent[index + EARLY].store(best_early);
        self.sent[index + LATE].store(best_late);
        late_symbol.simd_lt(data_symbols as f32).select(least_error, splat(simd, 0.0))
    }

    #[inline(always)]
    fn payload(&self, lane: usize, burst: usize, gain: Complex32, data_symbols: usize) -> Payload {
        let lag = if burst == LATE { self.lags[lane] as usize } else { 0 };
        let steps = &self.sent.as_chunks::<2>().0[HISTORY_STEPS + lag..][..data_symbols];
        let mut payload = Payload::default();
        for (index, step) in steps.iter().enumerate() {
            let symbol = Complex32::new(step[burst].re[lane], step[burst].im[lane]) * gain.conj();
            payload.real_signs |= u32::from(symbol.re < 0.0) << index;
            payload.imaginary_signs |= u32::from(symbol.im < 0.0) << index;
        }
        payload
    }
}

/// Rises smoothly from 0 to 1 as its argument does.
#[inline(always)]
fn smoothstep<S: Simd>(fraction: f32x16<S>) -> f32x16<S> {
    let clamped = fraction.max(0.0).min(1.0);
    clamped * clamped * clamped.mul_add(-2.0, 3.0)
}

/// value − term × factor.
#[inline(always)]
fn subtract_scaled<S: Simd>(value: Lanes<S>, term: Lanes<S>, factor: f32x16<S>) -> Lanes<S> {
    Lanes { re: (-term.re).mul_add(factor, value.re), im: (-term.im).mul_add(factor, value.im) }
}

#[inline(always)]
fn choose<S: Simd>(holds: fearless_simd::mask32x16<S>, if_so: Lanes<S>, if_not: Lanes<S>) -> Lanes<S> {
    Lanes { re: holds.select(if_so.re, if_not.re), im: holds.select(if_so.im, if_not.im) }
}
