//! Converts samples that a backend cannot take as they are to floats. On the way it undoes what a recorder did to them: a DC
//! offset, an inverted spectrum, and retuning.

use std::f64::consts::TAU;

use num_complex::Complex32;

use crate::datatype::{ComplexBytes, Datatype, complex_from_bytes, complex_to_bytes};
use crate::dc_offset::DcCanceller;

pub(crate) struct FloatConverter {
    datatype: Datatype,
    swaps_iq: bool,
    dc_canceller: Option<DcCanceller>,
}

impl FloatConverter {
    pub fn new(datatype: Datatype, swaps_iq: bool, dc_canceller: Option<DcCanceller>) -> Self {
        Self { datatype, swaps_iq, dc_canceller }
    }

    /// How many stored bytes become so many bytes of floats.
    pub fn stored_bytes(&self, float_bytes: usize) -> usize {
        float_bytes / size_of::<f32>() * self.datatype.bytes_per_component()
    }

    /// Writes `stored` as little-endian floats to the start of `destination`, which must be long enough. Returns how many
    /// bytes it wrote.
    ///
    /// A complex sample at position n is multiplied by exp(j2π × `shift_cycles_per_sample` × n).
    pub fn convert(
        &mut self,
        stored: &[u8],
        destination: &mut [u8],
        first_sample: i64,
        shift_cycles_per_sample: f64,
    ) -> usize {
        let (floats, _) = destination.as_chunks_mut();
        let floats = &mut floats[..stored.len() / self.datatype.bytes_per_component()];
        self.datatype.write_floats(stored, floats);
        if self.datatype.is_complex {
            let (samples, _): (&mut [ComplexBytes], _) = floats.as_chunks_mut();
            if let Some(dc_canceller) = &mut self.dc_canceller {
                dc_canceller.remove_offset(samples);
            }
            if self.swaps_iq {
                for sample in samples.iter_mut() {
                    sample.swap(0, 1);
                }
            }
            if shift_cycles_per_sample != 0.0 {
                for (position, sample) in (first_sample..).zip(samples) {
                    let phase = (shift_cycles_per_sample * position as f64).fract() * TAU;
                    *sample = complex_to_bytes(complex_from_bytes(sample) * Complex32::cis(phase as f32));
                }
            }
        } else if self.swaps_iq {
            // Negating every other real sample mirrors the band about a quarter of the sample rate.
            for float in floats.iter_mut().skip(usize::from(first_sample % 2 == 0)).step_by(2) {
                *float = (-f32::from_le_bytes(*float)).to_le_bytes();
            }
        }
        size_of_val(floats)
    }
}
