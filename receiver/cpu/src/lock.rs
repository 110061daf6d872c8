//! A burst's synchronization: what the receiver knows of its timing, carrier and level.

use std::f32::consts::TAU;

/// The timing, carrier and level of a burst, as linear functions of the symbol's index n.
///
/// Symbol n is sampled at n + `offset` + `time` + n × `drift` symbols from the job's start, and multiplied by
/// `gain` × e^(−j (`phase` + n × `omega`)).
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Lock {
    /// The timing offset's whole symbols.
    pub offset: i32,
    /// The rest of the timing offset, in symbols.
    pub time: f32,
    /// The symbol clock's error, in symbols a symbol.
    pub drift: f32,
    /// The carrier's phase, in radians.
    pub phase: f32,
    /// The carrier's frequency error, in radians a symbol.
    pub omega: f32,
    /// Scales the feed's samples to grid units.
    pub gain: f32,
    /// The sender's spectrum is inverted.
    pub mirrored: bool,
}

impl Lock {
    /// A timing offset alone, with no correction of the carrier or the level.
    pub fn plain(offset: i32, time: f32) -> Self {
        Self { offset, time, gain: 1.0, ..Self::default() }
    }

    /// The same lock, with n counted from the symbol that is `symbols` later.
    #[inline(always)]
    pub fn after(self, symbols: i32) -> Self {
        let time = self.time + self.drift * symbols as f32;
        let phase = self.phase + self.omega * symbols as f32;
        let whole_turns = (phase * (1.0 / TAU)) as i32;
        Self { offset: self.offset + symbols, time, phase: phase - TAU * whole_turns as f32, ..self }
    }
}

/// Roughly where the preamble is, if there is one. The default is a burst that is on time and on frequency.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct CoarseEstimate {
    /// The timing offset, in whole symbols.
    pub offset: i32,
    /// The carrier's frequency error, in radians a symbol.
    pub omega: f32,
    /// The mean power over the strongest stretch that is as long as the preamble.
    pub peak_power: f32,
    /// The job shares its window with others, and they have taken all of the search's peaks. It has nothing to receive.
    pub has_no_peak: bool,
}

impl CoarseEstimate {
    pub const NO_PEAK: Self = Self { offset: 0, omega: 0.0, peak_power: 0.0, has_no_peak: true };
}
