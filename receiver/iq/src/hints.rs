//! What is said of a source's samples, by the user or by the source itself, and the check that it is enough.

use std::num::NonZeroU8;

use crate::datatype::Datatype;
use crate::error::Fault;
use crate::rates::SAMPLE_RATES_HZ;

/// A partial description of a source. The user's hints override those that come from the source itself.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Hints {
    pub sample_rate_hz: Option<f64>,
    /// The centre frequency.
    pub frequency_hz: Option<f64>,
    pub datatype: Option<Datatype>,
    /// The master clock's count at position 0.
    pub timestamp: Option<u32>,
    pub swap_iq: bool,
    /// How many signals are interleaved sample by sample.
    pub lines: Option<NonZeroU8>,
}

/// The three things that must be known of any source.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct SignalDescription {
    pub datatype: Datatype,
    pub sample_rate_hz: f64,
    pub frequency_hz: f64,
}

impl Hints {
    /// Takes what these hints leave open from `fallback`.
    pub(crate) fn or(self, fallback: Self) -> Self {
        Self {
            sample_rate_hz: self.sample_rate_hz.or(fallback.sample_rate_hz),
            frequency_hz: self.frequency_hz.or(fallback.frequency_hz),
            datatype: self.datatype.or(fallback.datatype),
            timestamp: self.timestamp.or(fallback.timestamp),
            swap_iq: self.swap_iq,
            lines: self.lines.or(fallback.lines),
        }
    }

    pub(crate) fn lines_or(&self, fallback: usize) -> usize {
        self.lines.map_or(fallback, |lines| lines.get().into())
    }

    /// Fails if the hints leave something out or cannot be true. Real samples are at baseband unless the hints say otherwise.
    pub(crate) fn signal(&self) -> Result<SignalDescription, Fault> {
        let unknown = |what, flag| Fault::Unknown { what, flag };
        let datatype = self.datatype.ok_or(unknown("sample format", "--format, such as cu8, cs16 or cf32"))?;
        let sample_rate_hz = self.sample_rate_hz.ok_or(unknown("sample rate", "--sample-rate"))?;
        if !SAMPLE_RATES_HZ.contains(&sample_rate_hz) {
            return Err(Fault::SampleRate(sample_rate_hz));
        }
        if self.swap_iq && !datatype.is_complex && self.lines_or(1) > 1 {
            return Err(Fault::Unsupported("--swap-iq cannot invert interleaved lines of real samples".to_owned()));
        }
        let default_frequency_hz = if datatype.is_complex { None } else { Some(0.0) };
        let frequency_hz =
            self.frequency_hz.or(default_frequency_hz).ok_or(unknown("centre frequency", "--frequency"))?;
        Ok(SignalDescription { datatype, sample_rate_hz, frequency_hz })
    }
}
