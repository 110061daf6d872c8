//! Proposes delays and gains for two colliding bursts, sixteen pairs at a time.
//!
//! With the preamble p, its correlation with the band is c(τ) = Σ p*[k] y(k + τ), and that between its two copies is
//! r(δ) = Σ p*[k] Σ p[i] h(k − i − δ), where δ = τ₂ − τ₁. The least-squares gains then solve
//!
//! ```text
//! r(0) g₁ + r(δ) g₂ = c(τ₁),   r*(δ) g₁ + r(0) g₂ = c(τ₂)
//! ```
//!
//! and explain the energy Re (g₁* c(τ₁) + g₂* c(τ₂)). As δ shrinks, this tells less and less of g₂ / g₁.
//!
//! The twin is `shared/pair_hypotheses.wgsl`.

use std::f32::consts::PI;

use fearless_simd::prelude::*;
use headwater_phy::Complex32;
use headwater_phy::params::pulse_pair_tables;
use headwater_phy::params::tuning::*;

use super::signal::{Arrival, CollisionSignal, bounded_delay, pulse};
use crate::lanes::{LANES, Lanes, load, splat};

/// The early burst and the late one, under each hypothesis.
pub type Hypotheses = [[Arrival; 2]; LANES];

/// c is taken from this many symbols early on.
const EARLIEST_SYMBOLS: usize = 2;
/// It is taken over this many symbols.
const CORRELATION_SYMBOLS: usize = MAX_SEPARATED_LAG + 1;
/// r(0) is raised by this factor, which keeps the equations solvable where δ is 0.
const LOADING: f32 = 1.0003;
/// −h″(0), for each symbol squared.
const PULSE_CURVATURE: f32 = 3.4;
/// The largest phase between the gains that is tried. At π they cancel.
const MAX_PHASE: f32 = 0.94 * PI;
/// The ratios of the gains' amplitudes that are tried, in turn.
const AMPLITUDE_RATIOS: [f32; 3] = [1.0, 0.88, 1.13];
/// The largest δ for which the bursts are taken as one pulse with a complex delay.
const MAX_CLOSE_DELAY_SYMBOLS: f32 = 0.5;
/// The largest change that is tried to a fitted gain, relative to it.
const GAIN_SPREAD: f32 = 0.15;
/// The change that is tried to each fitted delay.
const DELAY_SPREAD_SYMBOLS: f32 = 0.03;
/// Points that are this far apart in angle fill a disc evenly.
const GOLDEN_ANGLE: f32 = 2.4;

/// c and r, both divided by r(0), in steps of 1 / [`DELAY_STEPS`] symbols.
pub struct PreambleSums {
    with_band: Sums<{ CORRELATION_SYMBOLS * DELAY_STEPS }>,
    with_itself: Sums<{ MAX_SEPARATED_LAG * DELAY_STEPS }>,
}

struct Sums<const N: usize> {
    re: [f32; N],
    im: [f32; N],
}

impl<const N: usize> Sums<N> {
    const ZERO: Self = Self { re: [0.0; N], im: [0.0; N] };

    #[inline(always)]
    fn get(&self, step: usize) -> Complex32 {
        Complex32::new(self.re[step], self.im[step])
    }

    /// By linear interpolation.
    #[inline(always)]
    fn at(&self, symbols: f32) -> Complex32 {
        let steps = (symbols * DELAY_STEPS as f32).clamp(0.0, (N - 2) as f32);
        let before = self.get(steps as usize);
        before + (self.get(steps as usize + 1) - before) * (steps - steps.floor())
    }
}

/// The delay at a step of c.
#[inline(always)]
fn delay_of(step: f32) -> f32 {
    step / DELAY_STEPS as f32 - EARLIEST_SYMBOLS as f32
}

impl PreambleSums {
    #[inline(always)]
    pub fn new<S: Simd>(simd: S, signal: &CollisionSignal<'_>) -> Self {
        let preamble = &signal.preamble;
        let scale = splat(simd, preamble.iter().map(Complex32::norm_sqr).sum::<f32>().recip());
        let mut sums = Self { with_band: Sums::ZERO, with_itself: Sums::ZERO };
        for symbol in 0..CORRELATION_SYMBOLS {
            let mut sum = Lanes::zero(simd);
            for (at, sent) in (symbol + OVERSAMPLED_LEAD - EARLIEST_SYMBOLS..).zip(preamble) {
                sum = signal
                    .oversampled
                    .in_order
                    .load(simd, at * DELAY_STEPS)
                    .mul_add(Lanes::splat(simd, sent.conj()), sum);
            }
            sum.scale(scale).store_slices(&mut sums.with_band.re, &mut sums.with_band.im, symbol * DELAY_STEPS);
        }

        let at_lag: [Complex32; MAX_SEPARATED_LAG + PULSE_REACH] = std::array::from_fn(|lag| {
            preamble[lag..].iter().zip(preamble).map(|(later, earlier)| later.conj() * earlier).sum()
        });
        let pulse = &pulse_pair_tables().pulse;
        for whole_symbols in 0..MAX_SEPARATED_LAG {
            let mut sum = Lanes::zero(simd);
            for pulse_symbol in 0..2 * PULSE_REACH {
                let lag = (whole_symbols + PULSE_REACH) as isize - pulse_symbol as isize;
                let value = if lag < 0 { at_lag[lag.unsigned_abs()].conj() } else { at_lag[lag as usize] };
                sum = sum + Lanes::splat(simd, value).scale(load(simd, pulse, pulse_symbol * DELAY_STEPS));
            }
            let Sums { re, im } = &mut sums.with_itself;
            sum.scale(scale).store_slices(re, im, whole_symbols * DELAY_STEPS);
        }
        sums
    }

    /// For bursts that are well apart. Each hypothesis has its own fraction of δ, with the rest that explains the most.
    #[inline(always)]
    pub fn by_delay<S: Simd>(&self, simd: S) -> Hypotheses {
        let Self { with_band, with_itself } = self;
        let mut best_energy = splat(simd, -1.0);
        let mut best_early_step = splat(simd, 0.0);
        let mut best_whole_steps = splat(simd, 0.0);
        for whole_steps in (0..with_itself.re.len()).step_by(DELAY_STEPS) {
            let cross = Lanes::from_slices(simd, &with_itself.re, &with_itself.im, whole_steps);
            let inverse_determinant = splat(simd, 1.0) / (splat(simd, LOADING * LOADING) - cross.norm_sqr());
            for early_step in 0..=with_band.re.len() - DELAY_STEPS - whole_steps {
                let early = Lanes::splat(simd, with_band.get(early_step));
                let late = Lanes::from_slices(simd, &with_band.re, &with_band.im, early_step + whole_steps);
                let shared = (cross * late).dot_add(early, splat(simd, 0.0));
                let energy = ((early.norm_sqr() + late.norm_sqr()) * LOADING - shared * 2.0) * inverse_determinant;
                let is_better = energy.simd_gt(best_energy);
                best_energy = is_better.select(energy, best_energy);
                best_early_step = is_better.select(splat(simd, early_step as f32), best_early_step);
                best_whole_steps = is_better.select(splat(simd, whole_steps as f32), best_whole_steps);
            }
        }
        std::array::from_fn(|lane| {
            let early_step = best_early_step[lane] as usize;
            let steps_apart = best_whole_steps[lane] as usize + lane;
            let cross = with_itself.get(steps_apart);
            let arrival = |step: usize, other_step: usize, cross: Complex32| Arrival {
                delay_symbols: delay_of(step as f32),
                gain: (with_band.get(step) * LOADING - cross * with_band.get(other_step))
                    / (LOADING * LOADING - cross.norm_sqr()),
            };
            let late_step = early_step + steps_apart;
            [arrival(early_step, late_step, cross), arrival(late_step, early_step, cross.conj())]
        })
    }

    /// For bursts that are close. Each hypothesis has its own g₂ / g₁.
    ///
    /// The preamble then looks like one pulse with the complex delay (g₁ τ₁ + g₂ τ₂) / (g₁ + g₂), which gives both delays.
    #[inline(always)]
    pub fn by_phase(&self) -> Hypotheses {
        let Self { with_band, with_itself } = self;
        let power = |&step: &usize| with_band.get(step).norm_sqr();
        let peak = (1..=with_itself.re.len()).max_by(|a, b| power(a).total_cmp(&power(b))).unwrap_or(1);
        // The slope of c at its peak, less the part that the preamble's own correlation has there.
        let difference = (with_band.get(peak + 1) - with_band.get(peak - 1)) / with_band.get(peak);
        let slope = (difference * 0.5 + Complex32::I * with_itself.get(1).im) * DELAY_STEPS as f32;
        let centroid = delay_of(peak as f32) + slope / PULSE_CURVATURE;
        std::array::from_fn(|lane| {
            let phase = (MAX_PHASE * (lane as f32 + 0.5) / LANES as f32).copysign(centroid.im);
            let ratio = Complex32::from_polar(AMPLITUDE_RATIOS[lane % AMPLITUDE_RATIOS.len()], phase);
            let late_share = ratio / (1.0 + ratio);
            let apart_symbols = (centroid.im / late_share.im).min(MAX_CLOSE_DELAY_SYMBOLS);
            let early_symbols = centroid.re - late_share.re * apart_symbols;
            let correlation = |delay_symbols: f32| with_band.at(delay_symbols + EARLIEST_SYMBOLS as f32);
            let gain = (correlation(early_symbols) + ratio.conj() * correlation(early_symbols + apart_symbols))
                / (1.0 + ratio.norm_sqr() + 2.0 * (ratio * with_itself.at(apart_symbols)).re);
            [
                Arrival { delay_symbols: early_symbols, gain },
                Arrival { delay_symbols: early_symbols + apart_symbols, gain: gain * ratio },
            ]
        })
    }
}

/// Small changes to a fit that leave its preamble much as it is. The first hypothesis has none.
#[inline(always)]
pub fn around([one, other]: [Arrival; 2]) -> Hypotheses {
    let overlap = pulse(other.delay_symbols - one.delay_symbols);
    std::array::from_fn(|lane| {
        let radius = GAIN_SPREAD * (lane as f32 / (LANES - 1) as f32).sqrt();
        let gain_change = one.gain * Complex32::from_polar(radius, GOLDEN_ANGLE * lane as f32);
        let delay_change = [0.0, DELAY_SPREAD_SYMBOLS, -DELAY_SPREAD_SYMBOLS][lane % 3];
        [
            Arrival { delay_symbols: one.delay_symbols + delay_change, gain: one.gain + gain_change },
            Arrival { delay_symbols: other.delay_symbols - delay_change, gain: other.gain - gain_change * overlap },
        ]
    })
}

/// A hypothesis with its early burst first, and with delays that [`super::detect`] can take.
#[inline(always)]
pub fn in_order(arrivals: [Arrival; 2]) -> [Arrival; 2] {
    let [one, other] =
        arrivals.map(|arrival| Arrival { delay_symbols: bounded_delay(arrival.delay_symbols), ..arrival });
    let (early, late) = if one.delay_symbols <= other.delay_symbols { (one, other) } else { (other, one) };
    let latest_symbols = early.delay_symbols + MAX_SEPARATED_LAG as f32;
    [early, Arrival { delay_symbols: late.delay_symbols.min(latest_symbols), ..late }]
}
