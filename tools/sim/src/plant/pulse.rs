//! Root-raised-cosine pulse shaping by a polyphase filter, at any sample rate and any fractional delay.
//!
//! ```text
//! s(t) = Σ a_n · p(t − n)
//! p(t) = (sin(π·t·(1 − α)) + 4·α·t · cos(π·t·(1 + α))) / (π·t · (1 − (4·α·t)²))
//! ```
//!
//! t is in symbols, and α is the roll-off. The pulse has an energy of 1, and is cut off 12 symbols from its centre. Time
//! is rounded to one of 512 phases in a symbol.
//!
//! In: a burst's symbols or chips. Out: its complex baseband samples.

use std::f64::consts::PI;
use std::sync::OnceLock;

use headwater_phy::Complex32;

/// The pulse's length on either side of its centre.
pub(super) const HALF_SPAN_SYMBOLS: usize = 12;
const SPAN_SYMBOLS: usize = 2 * HALF_SPAN_SYMBOLS;
/// The filter has 2^`PHASE_BITS` phases.
const PHASE_BITS: u32 = 9;
/// Time is counted in fixed point, in units of 2^−`FRACTION_BITS` symbols, so that its rounding is the same all along.
const FRACTION_BITS: u32 = 32;

/// The weights of the symbols that overlap one sample, the oldest first.
type PhaseWeights = [f32; SPAN_SYMBOLS];

/// p(t). It is 0/0 at t = 0 and at t = ±1/(4α), which the filter's phases never meet.
fn root_raised_cosine(t: f64, alpha: f64) -> f64 {
    let x = 4.0 * alpha * t;
    ((PI * t * (1.0 - alpha)).sin() + x * (PI * t * (1.0 + alpha)).cos()) / (PI * t * (1.0 - x * x))
}

fn polyphase_filter(roll_off_percent: u8) -> &'static [PhaseWeights] {
    static FILTERS: [OnceLock<Vec<PhaseWeights>>; 256] = [const { OnceLock::new() }; 256];
    let alpha = f64::from(roll_off_percent) / 100.0;
    let weights = |phase: u32| {
        // Each phase stands for the middle of its interval.
        let fraction = (f64::from(phase) + 0.5) / f64::from(1 << PHASE_BITS);
        std::array::from_fn(|tap| {
            root_raised_cosine(fraction + HALF_SPAN_SYMBOLS as f64 - 1.0 - tap as f64, alpha) as f32
        })
    };
    FILTERS[usize::from(roll_off_percent)].get_or_init(|| (0..1 << PHASE_BITS).map(weights).collect())
}

/// The dot product with the first of `levels`. It keeps four partial sums, so that the compiler can vectorize it.
fn dot(weights: &PhaseWeights, levels: &[f32]) -> f32 {
    let (weight_chunks, _) = weights.as_chunks::<4>();
    let (level_chunks, _) = levels[..SPAN_SYMBOLS].as_chunks::<4>();
    let mut sums = [0.0; 4];
    for (weights, levels) in weight_chunks.iter().zip(level_chunks) {
        sums = std::array::from_fn(|lane| sums[lane] + weights[lane] * levels[lane]);
    }
    (sums[0] + sums[2]) + (sums[1] + sums[3])
}

/// One axis of a burst's symbols, with a whole pulse's length of zeros at both ends.
fn zero_padded(levels: impl Iterator<Item = f32>) -> Vec<f32> {
    [0.0; SPAN_SYMBOLS].into_iter().chain(levels).chain([0.0; SPAN_SYMBOLS]).collect()
}

/// Appends samples of s(t) to `out`, from t = `start_symbols` until the last pulse has ended.
///
/// The first symbol is centred on t = 0, and `start_symbols` must be at least −[`HALF_SPAN_SYMBOLS`]. `jitter` gives
/// what the symbol clock has gained at each t, which must be less than a symbol either way.
pub(super) fn shape<T: Copy + Into<f32>>(
    symbols: &[(T, T)],
    roll_off_percent: u8,
    start_symbols: f64,
    symbols_per_sample: f64,
    jitter: Option<impl Fn(f64) -> f64>,
    out: &mut Vec<Complex32>,
) {
    let in_phase = zero_padded(symbols.iter().map(|&(i, _)| i.into()));
    let quadrature = zero_padded(symbols.iter().map(|&(_, q)| q.into()));
    let filter = polyphase_filter(roll_off_percent);
    let fixed_point = |symbols: f64| (symbols * (1u64 << FRACTION_BITS) as f64).round() as u64;
    // Time is offset so that its whole part is the index of the oldest padded symbol that overlaps the sample.
    let start = fixed_point(start_symbols + HALF_SPAN_SYMBOLS as f64 + 1.0);
    let end = fixed_point((symbols.len() + SPAN_SYMBOLS) as f64);
    let step = fixed_point(symbols_per_sample);
    out.extend((0..end.saturating_sub(start).div_ceil(step)).map(|index| {
        let mut time = start + index * step;
        if let Some(jitter) = &jitter {
            let gained_symbols = jitter(start_symbols + index as f64 * symbols_per_sample);
            time = time.saturating_add_signed((gained_symbols * (1u64 << FRACTION_BITS) as f64) as i64);
        }
        let oldest = (time >> FRACTION_BITS) as usize;
        // The low 32 bits are the fraction, and its top bits choose the phase.
        let weights = &filter[(time as u32 >> (FRACTION_BITS - PHASE_BITS)) as usize];
        Complex32::new(dot(weights, &in_phase[oldest..]), dot(weights, &quadrature[oldest..]))
    }));
}
