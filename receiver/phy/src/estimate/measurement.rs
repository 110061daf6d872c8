//! What the stages measure of a burst and of a carrier, laid out as the shaders write it.

use bytemuck::{Pod, Zeroable};

use crate::params::raised_cosine;
use crate::{BandSpec, BurstSpec, Carrier};

/// Powers count as at least this, so that silence has a finite level in decibels.
pub(super) const MIN_POWER: f32 = 1e-20;
/// A carrier's power is corrected for the matched filter's roll-off by at most 20 dB.
const MIN_FILTER_GAIN: f64 = 1e-2;

#[inline]
pub(super) fn decibels(power: f32) -> f32 {
    10.0 * power.max(MIN_POWER).log10()
}

/// One job's raw measurements. Errors are mean squares in grid units, and powers are relative to full scale.
#[derive(Clone, Copy, Debug, Default, PartialEq, Pod, Zeroable)]
#[repr(C)]
pub struct Measurement {
    /// The bursts that were found: 1, or 2 if a collision was separated. With none, only the powers and moments are set.
    pub found: u32,
    /// 1 if the sender's spectrum is inverted.
    pub mirrored: u32,
    /// The timing error's whole symbols.
    pub offset: i32,
    /// The rest of the timing error, in symbols.
    pub time: f32,
    /// The carrier's frequency error, in radians a symbol.
    pub omega: f32,
    /// The gain that takes the feed's samples to grid units.
    pub gain: f32,
    /// The error against the known preamble. Negative if the burst was locked without it.
    pub preamble_error: f32,
    /// The error against the slicer's decisions, over the data.
    pub data_error: f32,
    /// `data_error` without the impulses: each block's error is clipped, or an S-CDMA interval's is weighted down.
    pub clipped_mse: f32,
    /// The squared, normalized correlation of the unequalized symbols with the decisions. 0 if it was not measured.
    pub unequalized_match: f32,
    /// The mean power at the start of an opportunity with no preamble.
    pub mean_power: f32,
    /// The mean power over the strongest stretch of a wide search window.
    pub peak_power: f32,
    /// E |y|⁴ over the symbols of `mean_power`. It is 0 for a spread burst.
    pub fourth_moment: f32,
    /// What half of that would be for Gaussian noise, from the products of symbols that are a few apart.
    pub lagged_moment: f32,
}

impl Measurement {
    /// The power of a burst that was found: the constellation's mean energy over the square of the gain.
    #[inline]
    pub fn burst_power(&self, spec: &BurstSpec) -> f32 {
        spec.format.constellation.mean_energy() / self.gain.powi(2)
    }

    /// The power in an opportunity in which no burst was found.
    #[inline]
    pub fn opportunity_power(&self) -> f32 {
        self.mean_power.max(self.peak_power)
    }
}

/// A narrowband interferer as the ingress survey measures it, after the matched filter.
#[derive(Clone, Copy, Debug, Default, PartialEq, Pod, Zeroable)]
#[repr(C)]
pub struct Tone {
    /// From the band's centre, in units of the symbol rate.
    pub frequency: f32,
    pub power: f32,
}

impl Tone {
    /// The carrier as it is at the input, before the matched filter.
    pub fn carrier(self, band: &BandSpec) -> Carrier {
        let filter_gain = raised_cosine(self.frequency.into(), band.roll_off).max(MIN_FILTER_GAIN) as f32;
        Carrier {
            offset_hz: self.frequency * band.symbol_rate_hz as f32,
            power_dbfs: decibels(self.power / filter_gain),
            bandwidth_hz: 0.0,
        }
    }
}
