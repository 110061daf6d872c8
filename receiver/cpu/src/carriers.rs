//! Detection of narrowband carriers: a threshold on a band's running spectrum, relative to that spectrum's floor.
//!
//! ```text
//! steady:   log2_power[k] > floor's log2_power + STEADY_EXCESS_LOG2
//! sudden:   power[k]      > floor's power × SUDDEN_EXCESS_RATIO
//! ```
//!
//! The *floor* is the mean over the band's flat part, so it includes the bursts themselves. A bin that passes either test
//! belongs to a carrier, and so do the [`CARRIER_SKIRT_BINS`] on either side. Each run of such bins is one carrier.
//!
//! In: the running spectrum. Out: each carrier's power above the floor, bin by bin. The twin is `shared/carriers.wgsl`.

use std::ops::Range;

use headwater_phy::params::tuning::*;

use crate::lanes::LANES;
use crate::periodogram::{CENTRE_BIN, RunningSpectrum};

/// The floor is measured within this fraction of the symbol rate from the centre, where the matched filter is about flat.
const FLAT_HALF_WIDTH: f32 = 0.4;
/// Carriers are looked for within this fraction of the symbol rate from the centre, which takes in the roll-off.
const BAND_HALF_WIDTH: f32 = 0.62;
/// A mean of few periodograms is noisy. With D of them, the steady threshold is higher by this
/// × (1 / D − 1 / SURVEY_DEPTH).
const STARTUP_EXCESS_LOG2: f32 = 3.0;
/// The least excess of a carrier's bin. An excess of 0 marks a bin with no carrier.
const MIN_EXCESS_POWER: f32 = 1e-30;

/// For each bin, a carrier's power above the floor, or 0 if the bin belongs to none.
pub type ExcessPowers = [f32; SURVEY_BINS];

/// The two running means of one bin, or of the floor.
#[derive(Clone, Copy)]
struct Bin {
    power: f32,
    log2_power: f32,
}

/// A spectrum, with its floor and its thresholds.
pub struct CarrierDetector<'a> {
    spectrum: &'a RunningSpectrum,
    bins_per_symbol_rate: f32,
    floor: Bin,
    steady_excess_log2: f32,
}

impl<'a> CarrierDetector<'a> {
    #[inline(always)]
    pub fn new(spectrum: &'a RunningSpectrum, bins_per_symbol_rate: f32) -> Self {
        let flat_half_bins = (FLAT_HALF_WIDTH * bins_per_symbol_rate) as usize / LANES * LANES;
        let flat_bins = CENTRE_BIN - flat_half_bins..CENTRE_BIN + flat_half_bins;
        let log2_powers = &spectrum.log2_power[flat_bins.clone()];
        // A carrier hardly moves the mean of the logarithms. It would dominate the mean power, so it is left out of that.
        let log2_power = mean_below(log2_powers, log2_powers, f32::MAX);
        let power = mean_below(&spectrum.power[flat_bins], log2_powers, log2_power + STEADY_EXCESS_LOG2);
        let startup = 1.0 / spectrum.periodograms as f32 - 1.0 / SURVEY_DEPTH as f32;
        Self {
            spectrum,
            bins_per_symbol_rate,
            floor: Bin { power, log2_power },
            steady_excess_log2: STEADY_EXCESS_LOG2 + STARTUP_EXCESS_LOG2 * startup,
        }
    }

    /// The floor's power in a bandwidth of the symbol rate.
    #[inline(always)]
    pub fn wideband_power(&self) -> f32 {
        self.floor.power * self.bins_per_symbol_rate
    }

    #[inline(always)]
    fn bin(&self, bin: usize) -> Bin {
        Bin { power: self.spectrum.power[bin], log2_power: self.spectrum.log2_power[bin] }
    }

    #[inline(always)]
    fn is_steadily_above(&self, bin: usize, reference: Bin) -> bool {
        self.spectrum.log2_power[bin] > reference.log2_power + self.steady_excess_log2
    }

    /// Whether a bin passes either test against a `reference`. `|` does not branch, so a loop over this is vectorized.
    #[inline(always)]
    fn is_above(&self, bin: usize, reference: Bin) -> bool {
        self.is_steadily_above(bin, reference) | (self.spectrum.power[bin] > SUDDEN_EXCESS_RATIO * reference.power)
    }

    /// Fills in the carriers' bins of `excess`, which starts as zeros. Returns the range from the lowest to the highest.
    ///
    /// Returns `None` if there is no carrier, or if they cover too much of the band to be narrowband ingress.
    #[inline(always)]
    pub fn mark_carriers(&self, excess: &mut ExcessPowers) -> Option<Range<usize>> {
        let half_bins = (BAND_HALF_WIDTH * self.bins_per_symbol_rate) as usize;
        let band = CENTRE_BIN - half_bins..CENTRE_BIN + half_bins;
        let symbol_rate_bins = self.bins_per_symbol_rate.round() as usize;
        let bins_above_floor = || band.clone().filter(|&bin| self.is_above(bin, self.floor));
        // Counting them is vectorized, and lets the scalar loop stop at the last. As a rule there is none.
        let count_above_floor = bins_above_floor().count();

        let mut marked_range = SURVEY_BINS..SURVEY_BINS;
        let mut marked_count = 0;
        for bin in bins_above_floor().take(count_above_floor) {
            // An alternating preamble has a line at each edge of the band, one symbol rate apart. So a carrier must also
            // stand above its alias, the bin that far away.
            let alias = if bin < CENTRE_BIN { bin + symbol_rate_bins } else { bin.wrapping_sub(symbol_rate_bins) };
            if !band.contains(&alias) || self.is_above(bin, self.bin(alias)) {
                let skirt = bin - CARRIER_SKIRT_BINS..bin + CARRIER_SKIRT_BINS + 1;
                marked_range = marked_range.start.min(skirt.start)..skirt.end;
                for (excess, power) in excess[skirt.clone()].iter_mut().zip(&self.spectrum.power[skirt]) {
                    marked_count += usize::from(*excess == 0.0);
                    *excess = (power - self.floor.power).max(MIN_EXCESS_POWER);
                }
            }
        }
        let is_narrowband = marked_count as f32 <= MAX_INGRESS_WIDTH * self.bins_per_symbol_rate;
        (marked_count > 0 && is_narrowband).then_some(marked_range)
    }

    /// Whether the carriers in `bins` are too strong to be anything but ingress.
    #[inline(always)]
    pub fn is_strong(&self, excess: &ExcessPowers, bins: Range<usize>) -> bool {
        // A burst's constant padding gives a brief line at the band's centre, so there only a steady carrier counts.
        let cannot_be_padding = |&bin: &usize| {
            bin.abs_diff(CENTRE_BIN) as f32 > PADDING_LINE_WIDTH * self.bins_per_symbol_rate
                || (self.spectrum.periodograms == SURVEY_DEPTH && self.is_steadily_above(bin, self.floor))
        };
        let power: f32 = bins.filter(cannot_be_padding).map(|bin| excess[bin]).sum();
        power > STRONG_INGRESS_RATIO * self.wideband_power()
    }
}

/// The mean of `values` over the bins whose `log2_powers` are at most the limit. A sum for each lane lets it vectorize.
#[inline(always)]
fn mean_below(values: &[f32], log2_powers: &[f32], limit_log2: f32) -> f32 {
    let mut sums = [0.0; LANES];
    let mut counts = [0.0; LANES];
    for (values, log2_powers) in values.chunks_exact(LANES).zip(log2_powers.chunks_exact(LANES)) {
        for lane in 0..LANES {
            let weight = if log2_powers[lane] <= limit_log2 { 1.0 } else { 0.0 };
            sums[lane] += weight * values[lane];
            counts[lane] += weight;
        }
    }
    sums.iter().sum::<f32>() / counts.iter().sum::<f32>().max(1.0)
}

/// The consecutive bins that hold one carrier, and their moments.
pub struct CarrierBins<'a> {
    /// Each bin's power above the floor.
    pub excess: &'a [f32],
    first_bin: usize,
    /// The sum of `excess`.
    pub power: f32,
    /// The centroid, in bins from the first.
    pub centroid: f32,
    /// The spectral variance about the centroid, in bins squared.
    pub variance: f32,
}

impl<'a> CarrierBins<'a> {
    fn new(excess: &'a [f32], first_bin: usize) -> Self {
        let power: f32 = excess.iter().sum();
        let fractions = || excess.iter().enumerate().map(|(bin, excess)| (bin as f32, excess / power));
        let centroid: f32 = fractions().map(|(bin, fraction)| fraction * bin).sum();
        let variance = fractions().map(|(bin, fraction)| fraction * (bin - centroid).powi(2)).sum();
        Self { excess, first_bin, power, centroid, variance }
    }

    /// The centroid, in bins from the band's centre.
    pub fn centre(&self) -> f32 {
        self.first_bin as f32 - CENTRE_BIN as f32 + self.centroid
    }
}

/// The carriers within `bins`, from the lowest frequency up.
pub fn list_carriers(excess: &ExcessPowers, bins: Range<usize>) -> impl Iterator<Item = CarrierBins<'_>> + Clone {
    let mut next_bin = bins.start;
    // The runs are carriers and the gaps between them.
    let runs = excess[bins].chunk_by(|lower, upper| (*lower > 0.0) == (*upper > 0.0));
    runs.filter_map(move |run| {
        let first_bin = next_bin;
        next_bin += run.len();
        (run[0] > 0.0).then(|| CarrierBins::new(run, first_bin))
    })
}
