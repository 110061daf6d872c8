//! Finds the impulses in one burst's equalized symbols, by Page's cumulative sum (CUSUM) of the slicer's errors.
//!
//! In Gaussian noise of power σ², the squared error e is exponential. The log-likelihood ratio of an impulse of power ρσ²
//! against that noise is e (1 − 1/ρ) / σ² − ln ρ. An impulse is a run of symbols whose ratios add up past a threshold.
//! Errors and powers are in the constellation's grid units.

use std::ops::Range;

use headwater_phy::{Complex32, Constellation};

/// ρ.
const IMPULSE_POWER_RATIO: f32 = 8.0;
/// Noise of a known power passes this about once in e^30 symbols.
const THRESHOLD: f32 = 30.0;
/// One symbol adds at most this, so that a few wild symbols are needed.
const MAX_RATIO: f32 = 10.0;
/// An impulse has ended once the sum is this far under its peak.
const END_DROP: f32 = 20.0;
/// The noise power is estimated from up to this many errors.
const NOISE_SAMPLES: usize = 256;
/// The lower quartile of an exponential distribution over its mean: −ln(3/4).
const QUARTILE_OVER_MEAN: f32 = 0.2877;
/// Errors are not noise if one regressor explains this much of their energy, and chance would not.
const MIN_EXPLAINED_FRACTION: f32 = 0.2;
const CHANCE: f32 = 0.005;

/// Each symbol minus the nearest point. The symbols have a mean energy of 1.
pub(super) fn slicer_errors(symbols: &[Complex32], constellation: &Constellation, errors: &mut Vec<Complex32>) {
    let scale = constellation.mean_energy().sqrt();
    let highest_index = constellation.side() as f32 - 1.0;
    // The index of the nearest level, counted from the most negative, and the distance from it.
    let slice = |value: f32| {
        let position = (value * scale + highest_index) / 2.0;
        let index = (position.clamp(0.0, highest_index) + 0.5) as i32;
        (index, 2.0 * (position - index as f32))
    };
    // The distance from the second nearest level.
    let second_choice = |(index, distance): (i32, f32)| {
        let takes_next_higher = index == 0 || (distance > 0.0 && (index as f32) < highest_index);
        if takes_next_higher { distance - 2.0 } else { distance + 2.0 }
    };
    errors.clear();
    errors.extend(symbols.iter().map(|symbol| {
        let in_phase = slice(symbol.re);
        let quadrature = slice(symbol.im);
        match constellation.checkerboard() {
            Some(parity) if (in_phase.0 + quadrature.0) % 2 != i32::from(parity) => {
                let moved_in_phase = Complex32::new(second_choice(in_phase), quadrature.1);
                let moved_quadrature = Complex32::new(in_phase.1, second_choice(quadrature));
                if moved_in_phase.norm_sqr() < moved_quadrature.norm_sqr() { moved_in_phase } else { moved_quadrature }
            }
            _ => Complex32::new(in_phase.1, quadrature.1),
        }
    }));
}

/// Whether the errors of a run of symbols are white and independent of the signal, as those of an impulse are.
///
/// A passing error of phase or gain correlates them with the symbols, one of timing with the symbols' slope, and what is left of
/// an ingress carrier with the error before. In white noise, each squared correlation follows Beta(1, n − 1).
pub(super) fn is_noise_like(symbols: &[Complex32], errors: &[Complex32], run: Range<usize>, scale: f32) -> bool {
    let inner = run.start.max(1)..run.end.min(errors.len() - 1);
    let decision = |index: usize| symbols[index] * scale - errors[index];
    let slope = |index: usize| decision(index + 1) - decision(index - 1);
    let previous_error = |index: usize| errors[index - 1];
    let error_energy: f32 = errors[inner.clone()].iter().map(Complex32::norm_sqr).sum();
    let regressors: [&dyn Fn(usize) -> Complex32; 3] = [&decision, &slope, &previous_error];
    regressors.iter().all(|regressor| {
        let product: Complex32 = inner.clone().map(|index| errors[index] * regressor(index).conj()).sum();
        let energy: f32 = inner.clone().map(|index| regressor(index).norm_sqr()).sum();
        let explained = product.norm_sqr() / (energy * error_energy);
        explained < MIN_EXPLAINED_FRACTION || (1.0 - explained).powi(inner.len() as i32 - 1) > CHANCE
    })
}

/// σ², from the lower quartile of the errors, which impulses hardly move.
pub(super) fn noise_power(errors: &[Complex32]) -> f32 {
    let mut chosen = [0.0; NOISE_SAMPLES];
    let spaced = errors.iter().step_by(errors.len().div_ceil(NOISE_SAMPLES).max(1));
    let count = spaced.len();
    chosen.iter_mut().zip(spaced).for_each(|(slot, error)| *slot = error.norm_sqr());
    let (_, quartile, _) = chosen[..count.max(1)].select_nth_unstable_by(count / 4, f32::total_cmp);
    *quartile / QUARTILE_OVER_MEAN
}

/// The symbols of each impulse. One that had not ended with the burst reaches to the end of `errors`.
pub(super) fn find_impulses(errors: &[Complex32], noise_power: f32) -> Vec<Range<usize>> {
    let slope = (1.0 - 1.0 / IMPULSE_POWER_RATIO) / noise_power;
    let offset = IMPULSE_POWER_RATIO.ln();
    let mut impulses = Vec::new();
    let mut sum = 0.0;
    let mut peak_sum = 0.0;
    // From where the sum last left 0 to its peak since.
    let mut run = 0..0;
    for (index, error) in errors.iter().enumerate() {
        sum += (error.norm_sqr() * slope - offset).min(MAX_RATIO);
        if sum > peak_sum {
            peak_sum = sum;
            run.end = index + 1;
        } else if sum <= 0.0 || sum < peak_sum - END_DROP {
            if peak_sum > THRESHOLD {
                impulses.push(run);
            }
            sum = 0.0;
            peak_sum = 0.0;
            run = index + 1..index + 1;
        }
    }
    if peak_sum > THRESHOLD {
        impulses.push(run.start..errors.len());
    }
    impulses
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_error_is_the_distance_from_the_nearest_point() {
        let square = Vec::from_iter((0..16).map(|cell| (2 * (cell / 4) - 3, 2 * (cell % 4) - 3)));
        let checkerboard = Vec::from_iter(square.iter().copied().filter(|(i, q)| (i + q) % 4 == 0));
        for points in [square, checkerboard] {
            let constellation = Constellation::new(&points).unwrap();
            let grid =
                (0..900).map(|index| Complex32::new((index / 30) as f32 - 14.6, (index % 30) as f32 - 14.3) * 0.37);
            let symbols = Vec::from_iter(grid.clone().map(|value| value / constellation.mean_energy().sqrt()));
            let mut errors = Vec::new();
            slicer_errors(&symbols, &constellation, &mut errors);
            for (value, error) in grid.zip(errors) {
                let distances = points.iter().map(|&(i, q)| (value - Complex32::new(i.into(), q.into())).norm_sqr());
                assert!((distances.fold(f32::MAX, f32::min) - error.norm_sqr()).abs() < 1e-3, "{value}");
            }
        }
    }

    #[test]
    fn each_impulse_is_found_with_its_ends() {
        let mut errors = vec![Complex32::from(0.1); 400];
        for impulse in [50..90, 120..126, 300..302, 390..400] {
            errors[impulse].fill(Complex32::from(0.8));
        }
        assert_eq!(find_impulses(&errors, 0.01), [50..90, 120..126, 390..400]);
    }
}
