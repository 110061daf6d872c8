//! The strongest echo in a modem's path, by a least-squares fit to the logarithm of the channel's response (its cepstrum).
//!
//! The equalizer's response W is the inverse of the channel's H, except near the band's edges, which alias onto each other.
//! With an echo of amplitude a and delay τ, and with f in symbol rates and τ in symbols:
//!
//! ```text
//! ln H(f) = −ln W(f) ≈ (gain + tilt × f) + j (phase + delay × f + group delay × f²) + a e^(−j2πfτ)
//! ```
//!
//! The polynomials are projected out of the last term once, for each τ of a grid. The fit is then a correlation, and the τ
//! that explains the most is the echo's. The real and the imaginary part of a are fitted apart, as their shapes have
//! opposite symmetries in f and so are orthogonal.
//!
//! In: a ranging burst's symbol-spaced taps, and its MER. Out: the echo, if one stands out of the noise.

use std::array;
use std::f32::consts::TAU;
use std::sync::LazyLock;

use headwater_phy::{Complex32, EQUALIZER_TAPS, MAIN_TAP, Taps};

/// The speed of a signal in hard-line coaxial cable: 87% of light's.
const CABLE_M_PER_S: f32 = 0.87 * 299_792_458.0;
/// The frequencies at which the response is sampled.
const FREQUENCIES: usize = 24;
/// They reach this many symbol rates from the centre. Beyond that, the other edge's alias is too strong.
const HALF_WIDTH: f32 = 0.42;
/// A frequency's weight in the fit falls as a parabola, from 1 at the centre to this at `HALF_WIDTH`.
const EDGE_WEIGHT: f32 = 0.1;
/// The delays that are tried in each symbol.
const STEPS_PER_SYMBOL: i16 = 8;
/// They start this many symbols before the main path.
const EARLIEST_SYMBOLS: i16 = 4;
/// They end where the equalizer does.
const LATEST_SYMBOLS: i16 = (EQUALIZER_TAPS - 1 - MAIN_TAP) as i16;
/// Delays this near to the main path are not tried, as the polynomials leave next to nothing of them.
const NEAREST_SYMBOLS: f32 = 0.5;
/// A shorter echo than this is too like tilt and group delay for its level to be measured, and is not reported.
const RESOLUTION_SYMBOLS: f32 = 1.0;
/// An echo must explain this much. The equalizer's finite length leaves a weaker ripple behind the worst group delay.
const MIN_RIPPLE_DB: f32 = -33.0;
/// It may also lie at most this far below the burst's noise.
const MAX_BELOW_NOISE_DB: f32 = 8.0;
/// The floor of the response's power, which keeps its logarithm finite.
const MIN_RESPONSE_POWER: f32 = 1e-10;

/// The strongest micro-reflection after the main path.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Echo {
    /// Its level relative to the main path.
    pub level_db: f32,
    /// Its delay, in steps of an eighth of a symbol.
    pub delay_ns: f32,
    /// The length of cable between the two impedance mismatches that reflected it.
    pub distance_m: f32,
}

/// The logarithm of a response: its real parts at each frequency and then its imaginary parts, each times its `weight`.
type LogResponse = [f32; 2 * FREQUENCIES];

/// Frequency number `index`, in symbol rates.
fn frequency(index: usize) -> f32 {
    HALF_WIDTH * ((2 * index + 1) as f32 / FREQUENCIES as f32 - 1.0)
}

/// The square root of that frequency's weight in the fit. The weights add up to 1.
fn weight(index: usize) -> f32 {
    let mean_weight = (2.0 + EDGE_WEIGHT) / 3.0;
    let parabola = 1.0 - (1.0 - EDGE_WEIGHT) * (frequency(index) / HALF_WIDTH).powi(2);
    (parabola / (mean_weight * FREQUENCIES as f32)).sqrt()
}

fn weighted(logarithm: [Complex32; FREQUENCIES]) -> LogResponse {
    let mut response = [0.0; 2 * FREQUENCIES];
    for (index, value) in logarithm.iter().enumerate() {
        let value = value * weight(index);
        response[index] = value.re;
        response[FREQUENCIES + index] = value.im;
    }
    response
}

/// It keeps eight partial sums, so that the compiler can vectorize it.
fn dot(first: &LogResponse, second: &LogResponse) -> f32 {
    let mut sums = [0.0; 8];
    for (first, second) in first.as_chunks::<8>().0.iter().zip(second.as_chunks::<8>().0) {
        for lane in 0..8 {
            sums[lane] += first[lane] * second[lane];
        }
    }
    sums.iter().sum()
}

/// One real term of the model, at an amplitude of 1.
struct Shape {
    values: LogResponse,
    energy: f32,
}

impl Shape {
    /// The part of a term that is orthogonal to the `earlier` shapes, which must be orthogonal to each other.
    fn new(term: impl Fn(f32) -> Complex32, earlier: &[Self]) -> Self {
        let mut values = weighted(array::from_fn(|index| term(frequency(index))));
        for shape in earlier {
            shape.remove_from(&mut values);
        }
        Self { values, energy: dot(&values, &values) }
    }

    /// Its least-squares amplitude in a response.
    fn amplitude_in(&self, response: &LogResponse) -> f32 {
        dot(&self.values, response) / self.energy
    }

    fn remove_from(&self, response: &mut LogResponse) {
        let amplitude = self.amplitude_in(response);
        for (value, own) in response.iter_mut().zip(&self.values) {
            *value -= amplitude * own;
        }
    }
}

/// A delay that is tried.
struct Path {
    delay_symbols: f32,
    /// What the polynomials leave of e^(−j2πfτ), and of j times that.
    shapes: [Shape; 2],
}

/// How well a path fits a response.
struct PathFit<'a> {
    path: &'a Path,
    /// |a|².
    power: f32,
    /// The mean square of the ripple that it explains, and the polynomials do not.
    ripple_power: f32,
}

impl Path {
    fn fit(&self, response: &LogResponse) -> PathFit<'_> {
        let mut fit = PathFit { path: self, power: 0.0, ripple_power: 0.0 };
        for shape in &self.shapes {
            let power = shape.amplitude_in(response).powi(2);
            fit.power += power;
            fit.ripple_power += power * shape.energy;
        }
        fit
    }

    fn is_reportable(&self) -> bool {
        self.delay_symbols >= RESOLUTION_SYMBOLS
    }
}

fn best_fit<'a>(paths: impl Iterator<Item = &'a Path>, response: &LogResponse) -> Option<PathFit<'a>> {
    paths.map(|path| path.fit(response)).max_by(|a, b| a.ripple_power.total_cmp(&b.ripple_power))
}

fn delay_response(frequency: f32, delay_symbols: f32) -> Complex32 {
    Complex32::cis(-TAU * frequency * delay_symbols)
}

static PATHS: LazyLock<Vec<Path>> = LazyLock::new(|| {
    let mut polynomials = Vec::new();
    for (part, degree) in [(Complex32::ONE, 1), (Complex32::I, 2)] {
        for power in 0..=degree {
            polynomials.push(Shape::new(|frequency| part * frequency.powi(power), &polynomials));
        }
    }
    let path = |delay_symbols: f32| {
        let shape =
            |part: Complex32| Shape::new(|frequency| part * delay_response(frequency, delay_symbols), &polynomials);
        Path { delay_symbols, shapes: [Complex32::ONE, Complex32::I].map(shape) }
    };
    let steps = -EARLIEST_SYMBOLS * STEPS_PER_SYMBOL..=LATEST_SYMBOLS * STEPS_PER_SYMBOL;
    let delays = steps.map(|step| f32::from(step) / f32::from(STEPS_PER_SYMBOL));
    delays.filter(|delay| delay.abs() >= NEAREST_SYMBOLS).map(path).collect()
});

/// Each tap's response at each frequency.
static TAP_RESPONSES: LazyLock<[[Complex32; FREQUENCIES]; EQUALIZER_TAPS]> = LazyLock::new(|| {
    array::from_fn(|tap| array::from_fn(|index| delay_response(frequency(index), tap as f32 - MAIN_TAP as f32)))
});

/// ln H = −ln W, with its phase unwrapped.
fn log_channel_response(taps: &Taps) -> LogResponse {
    let mut equalizer = [Complex32::ZERO; FREQUENCIES];
    for (tap, responses) in taps.iter().zip(TAP_RESPONSES.iter()) {
        for (sum, response) in equalizer.iter_mut().zip(responses) {
            *sum += tap * response;
        }
    }
    let mut phase = 0.0;
    let mut previous = equalizer[0];
    weighted(equalizer.map(|value| {
        phase += (value * previous.conj()).arg();
        previous = value;
        -Complex32::new(0.5 * value.norm_sqr().max(MIN_RESPONSE_POWER).ln(), phase)
    }))
}

impl Echo {
    /// The taps must be finite.
    pub(super) fn strongest(taps: &Taps, mer_db: f32, symbol_rate_hz: u32) -> Option<Self> {
        // Training drops the taps that noise could explain, so a flat path leaves only the main one.
        if taps.iter().filter(|&&tap| tap != Complex32::ZERO).count() <= 1 {
            return None;
        }
        let mut response = log_channel_response(taps);
        let mut min_ripple_power = 10f32.powf(0.1 * MIN_RIPPLE_DB.max(-mer_db - MAX_BELOW_NOISE_DB));
        let mut fit = best_fit(PATHS.iter(), &response)?;
        if !fit.path.is_reportable() {
            // An early or a very short path would leak into the later delays, so it is taken out. As ln(1 + x) is
            // x − x²/2 + …, it also leaves a false echo of |a|⁴/4, and a true one must have twice that power.
            for shape in &fit.path.shapes {
                shape.remove_from(&mut response);
            }
            min_ripple_power = min_ripple_power.max(0.5 * fit.power * fit.power);
            fit = best_fit(PATHS.iter().filter(|path| path.is_reportable()), &response)?;
        }
        let delay_s = fit.path.delay_symbols / symbol_rate_hz as f32;
        (fit.ripple_power > min_ripple_power).then(|| Self {
            level_db: 10.0 * fit.power.log10(),
            delay_ns: delay_s * 1e9,
            // The echo covers the distance twice.
            distance_m: delay_s * CABLE_M_PER_S / 2.0,
        })
    }
}
