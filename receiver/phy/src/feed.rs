//! The feed of samples, places in it, and the bands that are cut from it.

/// How one component of a sample is stored: little-endian, unless it says otherwise.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Encoding {
    /// Centred on 127.5, with a full scale of 128.
    U8,
    /// Full scale is 128.
    I8,
    /// Full scale is 32768.
    I16,
    /// As `I16`, in the byte order of VITA 49.
    I16BigEndian,
    /// Full scale is 1.
    F32,
}

/// The layout of the feed's samples.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct SampleFormat {
    pub encoding: Encoding,
    /// I then Q if true; one real component if false.
    pub complex: bool,
}

impl SampleFormat {
    pub fn bytes_per_sample(self) -> usize {
        let component_bytes = match self.encoding {
            Encoding::U8 | Encoding::I8 => 1,
            Encoding::I16 | Encoding::I16BigEndian => 2,
            Encoding::F32 => 4,
        };
        if self.complex { 2 * component_bytes } else { component_bytes }
    }

    /// The byte that pads a feed with silence.
    pub fn silent_byte(self) -> u8 {
        if self.encoding == Encoding::U8 { 0x80 } else { 0 }
    }
}

/// What a backend must know of its feed.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct FeedSpec {
    pub sample_rate_hz: f64,
    pub format: SampleFormat,
    /// No batch holds more samples than this.
    pub max_batch_samples: usize,
}

impl FeedSpec {
    /// The whole samples in some time.
    #[inline]
    pub fn samples_in(&self, seconds: f64) -> i64 {
        (seconds * self.sample_rate_hz) as i64
    }
}

/// A moment, in feed samples. The whole part is kept apart, as an `f64` would lose the fraction within days.
#[derive(Clone, Copy, Debug, Default, PartialEq, PartialOrd)]
pub struct Position {
    pub sample: i64,
    /// From 0 to below 1.
    pub fraction: f64,
}

impl Position {
    /// The moment `samples` later.
    #[inline]
    pub fn plus(self, samples: f64) -> Self {
        let sum = self.fraction + samples;
        let whole = sum.floor();
        Self { sample: self.sample.saturating_add(whole as i64), fraction: sum - whole }
    }

    #[inline]
    pub fn samples_since(self, earlier: Self) -> f64 {
        self.sample.saturating_sub(earlier.sample) as f64 + (self.fraction - earlier.fraction)
    }
}

/// Names an open band. The caller picks it, and may use it again once the band is closed.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct BandId(pub u16);

/// A slice of spectrum with its matched filter. Logical channels of one frequency and rate share a band.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct BandSpec {
    /// The band's centre frequency minus the feed's.
    pub offset_hz: f64,
    pub symbol_rate_hz: f64,
    /// The excess bandwidth of the root-raised-cosine pulse, from 0.05 to 0.35.
    pub roll_off: f64,
    /// How far before a batch's first sample its jobs may reach.
    pub history_s: f64,
}
