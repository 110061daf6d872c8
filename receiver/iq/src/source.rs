//! What every source of samples has in common.

use std::num::NonZeroU8;
use std::ops::RangeInclusive;

use headwater_phy::{BatchCutter, BatchPart, SampleFormat};

use crate::{Datatype, Error, Fault, Warning};

/// The rate of the clock whose counts timestamps are.
pub const MASTER_CLOCK_HZ: f64 = headwater_standards::MASTER_CLOCK_HZ as f64;
pub const SAMPLE_RATES_HZ: RangeInclusive<f64> = 1e3..=2e9;

/// What the user says of a source. Each value overrides the source's own.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Hints {
    pub sample_rate_hz: Option<f64>,
    pub frequency_hz: Option<f64>,
    pub datatype: Option<Datatype>,
    pub timestamp: Option<u32>,
    pub swap_iq: bool,
    /// Signals that are interleaved sample by sample.
    pub lines: Option<NonZeroU8>,
}

/// A source, as its samples are handed on.
#[derive(Clone, Debug, PartialEq)]
pub struct SourceInfo {
    /// For messages.
    pub name: String,
    pub sample_rate_hz: f64,
    pub frequency_hz: f64,
    /// After any conversion.
    pub format: SampleFormat,
    /// Signals that are interleaved sample by sample. Positions count the samples of one.
    pub lines: usize,
    /// The master-clock count at position 0.
    pub timestamp: u32,
    /// How far into that count position 0 lies, from 0 to below 1.
    pub timestamp_fraction: f64,
    /// The position after the last sample, if known.
    pub end_sample: Option<i64>,
}

impl SourceInfo {
    /// The bytes at one position.
    pub fn stride(&self) -> usize {
        self.format.bytes_per_sample() * self.lines
    }
}

/// Consecutive whole samples of a recording, in its format.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Block<'a> {
    /// Beyond the end of the block before, if samples are missing.
    pub first_sample: i64,
    pub bytes: &'a [u8],
}

/// A recording or a live feed.
pub trait Source: Send {
    /// A packet feed knows its timestamp only once it has given samples.
    fn info(&self) -> &SourceInfo;

    /// Writes the next samples into the room of `cutter`, which is made for [`SourceInfo::stride`], and takes them from
    /// it. `None` at the end. It waits only for the first of them, so they may be few.
    fn fill(&mut self, cutter: &mut BatchCutter) -> Result<Option<BatchPart>, Error>;

    /// The flaws found since the last call. Some are known only at the end.
    fn take_warnings(&mut self) -> Vec<Warning> {
        Vec::new()
    }
}

/// The three things that must be known of any source.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Signal {
    pub datatype: Datatype,
    pub sample_rate_hz: f64,
    pub frequency_hz: f64,
}

impl Hints {
    /// Fills what these leave open from `other`.
    pub(crate) fn or(self, other: Self) -> Self {
        Self {
            sample_rate_hz: self.sample_rate_hz.or(other.sample_rate_hz),
            frequency_hz: self.frequency_hz.or(other.frequency_hz),
            datatype: self.datatype.or(other.datatype),
            timestamp: self.timestamp.or(other.timestamp),
            swap_iq: self.swap_iq,
            lines: self.lines.or(other.lines),
        }
    }

    pub(crate) fn lines_or(&self, stated: usize) -> usize {
        self.lines.map_or(stated, |lines| lines.get().into())
    }

    pub(crate) fn signal(&self) -> Result<Signal, Fault> {
        let unknown = |what, flag| Fault::Unknown { what, flag };
        let datatype = self.datatype.ok_or(unknown("sample format", "--format, such as cu8, cs16 or cf32"))?;
        let sample_rate_hz = self.sample_rate_hz.ok_or(unknown("sample rate", "--sample-rate"))?;
        if !SAMPLE_RATES_HZ.contains(&sample_rate_hz) {
            return Err(Fault::SampleRate(sample_rate_hz));
        }
        if self.swap_iq && !datatype.complex {
            return Err(Fault::Unsupported(format!("--swap-iq needs complex samples, and {datatype} is real")));
        }
        let baseband = (!datatype.complex).then_some(0.0);
        let frequency_hz = self.frequency_hz.or(baseband).ok_or(unknown("centre frequency", "--frequency"))?;
        Ok(Signal { datatype, sample_rate_hz, frequency_hz })
    }
}
