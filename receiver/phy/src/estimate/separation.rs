//! The two bursts that a stage has separated from a collision, and the outcomes that they make.

use bytemuck::{Pod, Zeroable};

use super::{BandEstimator, Measurement};
use crate::{BatchOutput, BurstFormat, BurstJob, BurstOutcome, Complex32, differential_bits};

/// [`Measurement::found`] for a collision that was separated.
pub const TWO_BURSTS: u32 = 2;

/// One of the two, laid out as the shaders write it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Pod, Zeroable)]
#[repr(C)]
pub struct SeparatedBurst {
    /// The timing error, in symbols.
    pub time: f32,
    /// The carrier's frequency error, in radians a symbol.
    pub omega: f32,
    /// The gain that takes the feed's samples to grid units.
    pub gain: f32,
    /// Its mean squared error once the other burst is taken out, in grid units.
    pub mse: f32,
    /// Bit n is set if data symbol n has a negative real part.
    pub real_signs: u32,
    /// The same for the imaginary parts.
    pub imaginary_signs: u32,
}

pub type Separation = [SeparatedBurst; 2];

impl SeparatedBurst {
    pub fn measurement(&self) -> Measurement {
        Measurement {
            found: TWO_BURSTS,
            time: self.time,
            omega: self.omega,
            gain: self.gain,
            preamble_error: self.mse,
            data_error: self.mse,
            clipped_mse: self.mse,
            ..Measurement::default()
        }
    }

    fn symbol(&self, index: usize) -> Complex32 {
        let level = |signs: u32| if signs >> index & 1 == 0 { 1.0 } else { -1.0 };
        Complex32::new(level(self.real_signs), level(self.imaginary_signs))
    }

    /// The two bits of a data symbol.
    fn label(&self, format: &BurstFormat, index: usize) -> u8 {
        let symbol = self.symbol(index);
        if !format.differential {
            let cell = 2 * usize::from(symbol.re > 0.0) + usize::from(symbol.im > 0.0);
            return format.constellation.labels()[cell];
        }
        let previous = match index.checked_sub(1) {
            Some(earlier) => self.symbol(earlier),
            None => format.preamble.last().copied().unwrap_or_default(),
        };
        differential_bits(previous, symbol)
    }

    /// The information byte at `place`.
    fn byte(&self, format: &BurstFormat, place: usize) -> u8 {
        let received = (4 * place..4 * place + 4).fold(0, |byte, index| byte << 2 | self.label(format, index));
        let scrambler = place.checked_rem(format.scrambler.len()).map_or(0, |index| format.scrambler[index]);
        if format.reflect_bytes { (received ^ scrambler).reverse_bits() } else { received ^ scrambler }
    }
}

/// The two outcomes of the job with this number. Their bytes are added to `output`, and so are their `symbols`, which are the
/// first burst's and then the second's.
pub fn separated_outcomes(
    job: &BurstJob,
    number: u64,
    bursts: &Separation,
    symbols: &[Complex32],
    band: &BandEstimator,
    output: &mut BatchOutput,
) -> [BurstOutcome; 2] {
    let (first_symbols, second_symbols) = symbols.split_at(symbols.len() / 2);
    [(&bursts[0], first_symbols), (&bursts[1], second_symbols)].map(|(burst, symbols)| {
        let mut outcome = BurstOutcome::empty(number, band.detection(job, &burst.measurement()));
        let byte_count = job.spec.coded_bytes as usize;
        outcome.bytes = output.bytes.len()..output.bytes.len() + byte_count;
        output.bytes.extend((0..byte_count).map(|place| burst.byte(&job.spec.format, place)));
        outcome.symbols = output.symbols.len()..output.symbols.len() + symbols.len();
        output.symbols.extend_from_slice(symbols);
        outcome
    })
}
