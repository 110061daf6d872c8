//! Root-raised-cosine pulses at any time and any sample rate.

use std::f64::consts::PI;
use std::sync::OnceLock;

use headwater_phy::Complex32;
use headwater_standards::docsis::ROLL_OFF_PERCENT;

/// Symbols on either side of a pulse's centre.
pub(super) const HALF_SPAN: usize = 12;
const SPAN: usize = 2 * HALF_SPAN;
const PHASE_BITS: u32 = 9;

/// For each fraction of a symbol, the weights of the symbols around it, oldest first.
fn table(roll_off_percent: u8) -> &'static [[f32; SPAN]] {
    static TABLES: [OnceLock<Vec<[f32; SPAN]>>; 256] = [const { OnceLock::new() }; 256];
    let alpha = f64::from(roll_off_percent) / 100.0;
    let fraction = |phase: u32| (f64::from(phase) + 0.5) / f64::from(1 << PHASE_BITS);
    let weights =
        |phase| std::array::from_fn(|tap| pulse(fraction(phase) + HALF_SPAN as f64 - 1.0 - tap as f64, alpha) as f32);
    TABLES[usize::from(roll_off_percent)].get_or_init(|| (0..1 << PHASE_BITS).map(weights).collect())
}

/// With an energy of 1, `t` symbols from its centre. The table's times never meet its removable poles.
fn pulse(t: f64, alpha: f64) -> f64 {
    let x = 4.0 * alpha * t;
    ((PI * t * (1.0 - alpha)).sin() + x * (PI * t * (1.0 + alpha)).cos()) / (PI * t * (1.0 - x * x))
}

fn dot(weights: &[f32; SPAN], levels: &[f32]) -> f32 {
    let mut lanes = [0.0; 4];
    for (weights, levels) in weights.as_chunks::<4>().0.iter().zip(levels[..SPAN].as_chunks::<4>().0) {
        lanes = std::array::from_fn(|lane| lanes[lane] + weights[lane] * levels[lane]);
    }
    (lanes[0] + lanes[2]) + (lanes[1] + lanes[3])
}

/// Appends samples that are `step` symbols apart, from `first` symbols after the first symbol's centre (at least
/// −[`HALF_SPAN`]) until the last pulse has died away.
pub(super) fn shape<T: Copy + Into<f32>>(
    symbols: &[(T, T)],
    roll_off_percent: Option<u8>,
    first: f64,
    step: f64,
    out: &mut Vec<Complex32>,
) {
    let padded = |level: fn(&(T, T)) -> T| -> Vec<f32> {
        [0.0; SPAN].into_iter().chain(symbols.iter().map(|point| level(point).into())).chain([0.0; SPAN]).collect()
    };
    let (i, q, table) =
        (padded(|point| point.0), padded(|point| point.1), table(roll_off_percent.unwrap_or(ROLL_OFF_PERCENT)));
    let fixed = |symbols: f64| (symbols * (1u64 << 32) as f64).round() as u64;
    // The whole part of this time is the oldest padded symbol that counts.
    let (start, end, step) = (fixed(first + HALF_SPAN as f64 + 1.0), fixed((symbols.len() + SPAN) as f64), fixed(step));
    out.extend((0..end.saturating_sub(start).div_ceil(step)).map(|index| {
        let time = start + index * step;
        let (oldest, weights) = ((time >> 32) as usize, &table[(time as u32 >> (32 - PHASE_BITS)) as usize]);
        Complex32::new(dot(weights, &i[oldest..]), dot(weights, &q[oldest..]))
    }));
}
