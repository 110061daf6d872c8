//! Finds the raised-cosine shapes in a spectrum, by trying every centre at every rate.

use std::f64::consts::PI;

use super::STANDARD_RATES_HZ;
use crate::decibels;
use crate::spectrum::Spectrum;

const ROLL_OFF: f64 = 0.25;
/// The flat top reaches this far from the centre, in symbol rates.
const FLAT: f64 = (1.0 - ROLL_OFF) / 2.0;
/// The top and each slope are compared with the ideal in so many pieces.
const TOP_PIECES: usize = 8;
const SLOPE_PIECES: usize = 5;
const LOWEST_RATE_HZ: f64 = 115e3;
const LEAST_BINS: f64 = 12.0;
const RATE_STEP: f64 = 1.015;
/// Centres that are tried within one symbol rate.
const CENTRE_STEPS: f64 = 400.0;
/// A channel's top lies at least this many times over the noise,
const LEAST_RISE: f64 = 3.0;
/// or this many if it is so narrow that a lump in the spectrum of a few impulses could pass for it,
const NARROW_RISE: f64 = 10.0;
const NARROW_BINS: f64 = 64.0;
/// and it departs from the ideal by no more than this, as a root mean square.
const MOST_MISFIT_DB: f64 = 1.5;
/// Echoes and tilt bend the top, so it counts for less than the slopes.
const TOP_WEIGHT: f64 = 0.3;
/// A top that is far from flat, as when slower logical channels share the band, needs slopes that fit this well,
const MOST_SLOPE_MISFIT_DB: f64 = 1.2;
/// and no valley below this share of its ends.
const DEEPEST_VALLEY: f64 = 0.4;

#[derive(Clone, Copy, PartialEq)]
enum Top {
    Flat,
    Uneven,
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Shape {
    pub frequency_hz: f64,
    pub symbol_rate_hz: f64,
    /// Of the top, noise included.
    pub density: f64,
    misfit_db: f64,
}

struct Fitter<'a> {
    spectrum: &'a Spectrum,
    /// The sum of the bins before each.
    sums: Vec<f64>,
    noise: f64,
    /// The ideal mean of each piece of a slope.
    slope: [f64; SLOPE_PIECES],
}

/// In order of frequency. Of shapes that overlap, the one that fits best is kept.
pub(super) fn find(spectrum: &Spectrum, noise: f64) -> Vec<Shape> {
    let sums = spectrum.density.iter().scan(0.0, |sum, value| {
        *sum += value;
        Some(*sum)
    });
    let area = |piece: usize| (PI * piece as f64 / SLOPE_PIECES as f64).sin() * SLOPE_PIECES as f64 / PI;
    let slope = std::array::from_fn(|piece| 0.5 + 0.5 * (area(piece + 1) - area(piece)));
    let fitter = Fitter { spectrum, sums: [0.0].into_iter().chain(sums).collect(), noise, slope };

    let narrowest = (LOWEST_RATE_HZ / spectrum.bin_hz).max(LEAST_BINS);
    let widths = std::iter::successors(Some(narrowest), |width| Some(width * RATE_STEP));
    let flat = fitter.fits(widths.take_while(|&width| width <= spectrum.density.len() as f64), Top::Flat);
    let widths = STANDARD_RATES_HZ.into_iter().map(|rate_hz| f64::from(rate_hz) / spectrum.bin_hz);
    let uneven = fitter.fits(widths.filter(|&width| width >= NARROW_BINS), Top::Uneven);
    let mut shapes = Vec::<Shape>::new();
    for fit in flat.into_iter().chain(uneven) {
        let apart = |other: &Shape| {
            (fit.frequency_hz - other.frequency_hz).abs() > 0.55 * (fit.symbol_rate_hz + other.symbol_rate_hz)
        };
        if shapes.iter().all(apart) {
            shapes.push(fit);
        }
    }
    shapes.sort_by(|a, b| a.frequency_hz.total_cmp(&b.frequency_hz));
    shapes
}

impl Fitter<'_> {
    /// At every centre, from the best.
    fn fits(&self, widths: impl Iterator<Item = f64>, top: Top) -> Vec<Shape> {
        let (bins, mut fits) = (self.spectrum.density.len() as f64, Vec::new());
        for width in widths.filter(|width| width * (1.0 + ROLL_OFF) <= bins) {
            let (reach, step) = (width * (1.0 + ROLL_OFF) / 2.0, (width / CENTRE_STEPS).max(0.25));
            let centres = (0..=((bins - 2.0 * reach) / step) as usize).map(|index| reach + index as f64 * step);
            fits.extend(centres.filter_map(|centre| self.fit(centre, width, top)));
        }
        fits.sort_by(|a, b| a.misfit_db.total_cmp(&b.misfit_db));
        fits
    }

    /// The mean between two places, which are counted in bins from the first bin's lower edge.
    fn mean(&self, from: f64, to: f64) -> f64 {
        let sum = |at: f64| {
            let bin = (at as usize).min(self.spectrum.density.len() - 1);
            self.sums[bin] + (at - bin as f64) * self.spectrum.density[bin]
        };
        (sum(to) - sum(from)) / (to - from)
    }

    fn fit(&self, centre: f64, width: f64, top: Top) -> Option<Shape> {
        let piece = |from: f64, length: f64| self.mean(centre + from * width, centre + (from + length) * width);
        let (density, step) = (piece(-FLAT, 2.0 * FLAT), ROLL_OFF / SLOPE_PIECES as f64);
        let foot = FLAT + ROLL_OFF - step;
        let rise = if width < NARROW_BINS { NARROW_RISE } else { LEAST_RISE };
        if density < rise * self.noise || piece(foot, step).max(piece(-foot, -step)) > 0.6 * density {
            return None;
        }
        let misfit = |found: f64, ideal: f64| decibels(found / ideal).powi(2);
        let length = 2.0 * FLAT / TOP_PIECES as f64;
        let tops: [f64; TOP_PIECES] = std::array::from_fn(|index| piece(index as f64 * length - FLAT, length));
        let (top_weight, shoulder_length, most_misfit_db) = match top {
            Top::Flat => (TOP_WEIGHT, 2.0 * length, MOST_MISFIT_DB),
            Top::Uneven => (0.0, step, MOST_SLOPE_MISFIT_DB),
        };
        let valley = (DEEPEST_VALLEY * tops[0].min(tops[TOP_PIECES - 1])).max(rise * self.noise);
        if top == Top::Uneven && tops.iter().any(|&level| level < valley) {
            return None;
        }
        let mut total = top_weight * tops.map(|level| misfit(level, density)).iter().sum::<f64>();
        for side in [-1.0, 1.0] {
            let shoulder = (piece(side * FLAT, -side * shoulder_length) - self.noise).max(0.0);
            for (index, share) in self.slope.iter().enumerate() {
                let found = piece(side * (FLAT + index as f64 * step), side * step);
                // The last piece is so low that leakage and neighbours raise it.
                let slack = 0.02 * shoulder;
                total += misfit(found + slack, self.noise + share * shoulder + slack);
            }
        }
        let misfit_db = (total / (top_weight * TOP_PIECES as f64 + 2.0 * SLOPE_PIECES as f64)).sqrt();
        let (frequency_hz, symbol_rate_hz) = (self.spectrum.frequency_hz(centre - 0.5), width * self.spectrum.bin_hz);
        (misfit_db < most_misfit_db).then_some(Shape { frequency_hz, symbol_rate_hz, density, misfit_db })
    }
}
