//! Converts a feed's samples to the complex values from which spectra are estimated.

use headwater_engine::WildSampleFilter;
use headwater_iq::Datatype;
use headwater_phy::{Complex32, SampleFormat};

/// Converts samples of any format to complex values at a full scale of 1, and zeroes the wild ones.
///
/// A real sample gets an imaginary part of 0. If the feed interleaves several lines, only the first is converted.
pub struct ComplexConverter {
    format: SampleFormat,
    lines: usize,
    wild_samples: WildSampleFilter,
}

impl ComplexConverter {
    pub fn new(format: SampleFormat, lines: usize, sample_rate_hz: f64) -> Self {
        Self { format, lines: lines.max(1), wild_samples: WildSampleFilter::new(format, lines, sample_rate_hz) }
    }

    /// Converts the feed's next samples. Every value that it returns is finite.
    pub fn convert(&mut self, bytes: &[u8]) -> Vec<Complex32> {
        let mut filtered = bytes.to_vec();
        self.wild_samples.zero_wild(&mut filtered);
        let mut components = Vec::new();
        Datatype::from(self.format).to_floats(&filtered, &mut components);
        if self.format.complex {
            components.chunks_exact(2 * self.lines).map(|position| Complex32::new(position[0], position[1])).collect()
        } else {
            components.chunks_exact(self.lines).map(|position| Complex32::new(position[0], 0.0)).collect()
        }
    }
}
