//! Removes the image that a direct-conversion recorder's I/Q imbalance makes, before either backend sees the samples:
//!
//! ```text
//! y − ε y* = (1 − |ε|²) x,   for y = x + ε x*
//! ```
//!
//! This file decides which samples are measured, and whether ε is real. A feed with no image is left untouched.
//!
//! In: a complex feed's samples. Out: the same, corrected in place.

mod encoding;
mod estimator;

use headwater_phy::{Complex32, Encoding, SampleFormat};

use self::encoding::{read_samples, subtract_image};
use self::estimator::{ImbalanceEstimate, ImbalanceEstimator, SEGMENT_SAMPLES};

/// The feed's first segments are measured with half of each overlapping the next, so that even its first batch can be
/// corrected.
const DENSE_SEGMENTS: usize = 192;
/// If an image is found, that goes on for this many.
const DENSE_SEGMENTS_WITH_IMAGE: usize = 2048;
/// After that, this many samples are skipped before each segment. An imbalance changes only as a recorder warms up.
const SKIPPED_SAMPLES: usize = 1 << 18;
/// Only this many are skipped while there is no estimate, as on a feed with few bursts.
const SKIPPED_SAMPLES_WITHOUT_ESTIMATE: usize = 1 << 13;
/// After a gap of this many samples the recorder may be another, so measuring starts again.
const RESTART_GAP_SAMPLES: i64 = 1 << 18;
/// The segments between two estimates, at the least.
const SEGMENTS_PER_ESTIMATE: usize = 16;
/// Correcting starts if ε lies this many standard errors from 0, and goes on while it lies half as many.
const MIN_STANDARD_ERRORS: f64 = 5.5;
/// Likewise, it must be above this: an image of −40 dB.
const MIN_IMAGE_GAIN: f64 = 0.01;
/// An image above −10 dB is no imbalance. A real signal in a complex feed has an ε of 0.5 here.
const MAX_IMAGE_GAIN: f64 = 0.3;

/// A channel within this fraction of the sample rate from the feed's centre is its own mirror, to the estimator.
pub(crate) const CENTRED_FRACTION: f64 = 1.0 / SEGMENT_SAMPLES as f64;

pub(crate) struct ImageCanceller {
    encoding: Encoding,
    bytes_per_sample: usize,
    estimator: ImbalanceEstimator,
    /// The segment that is being gathered.
    segment: Vec<Complex32>,
    samples_to_skip: usize,
    /// Segments since the feed began, or since an image was found.
    segment_count: usize,
    segments_since_estimate: usize,
    has_estimate: bool,
    /// The feed sample that follows the last one taken.
    end_sample: i64,
    /// ε, while it is being corrected.
    image_gain: Option<Complex32>,
}

impl ImageCanceller {
    /// Returns `None` for a feed that can have no image: a real one, or one of several lines.
    pub fn new(format: SampleFormat, lines: usize) -> Option<Self> {
        (format.complex && lines == 1).then(|| Self {
            encoding: format.encoding,
            bytes_per_sample: format.bytes_per_sample(),
            estimator: ImbalanceEstimator::new(),
            segment: Vec::with_capacity(SEGMENT_SAMPLES),
            samples_to_skip: 0,
            segment_count: 0,
            segments_since_estimate: 0,
            has_estimate: false,
            end_sample: 0,
            image_gain: None,
        })
    }

    /// The level of the image that is being removed, relative to the signal.
    pub fn image_db(&self) -> Option<f32> {
        self.image_gain.map(|gain| 10.0 * gain.norm_sqr().log10())
    }

    /// Takes the feed's next samples, which are all finite.
    pub fn cancel(&mut self, first_sample: i64, bytes: &mut [u8]) {
        if bytes.is_empty() {
            return;
        }
        if first_sample.saturating_sub(self.end_sample) >= RESTART_GAP_SAMPLES {
            self.restart();
        }
        self.end_sample = first_sample + (bytes.len() / self.bytes_per_sample) as i64;
        self.measure(bytes);
        if self.segments_since_estimate >= SEGMENTS_PER_ESTIMATE {
            self.segments_since_estimate = 0;
            if let Some(estimate) = self.estimator.estimate() {
                self.has_estimate = true;
                self.adopt(&estimate);
            }
        }
        if let Some(image_gain) = self.image_gain {
            subtract_image(self.encoding, bytes, image_gain);
        }
    }

    /// Takes the place of [`Self::cancel`] while an S-CDMA channel lies at the feed's centre. Its codes are real and its
    /// carriers are locked, so it looks like an image of up to −20 dB.
    pub fn suspend(&mut self) {
        if self.has_estimate {
            self.restart();
        }
        self.image_gain = None;
    }

    /// The correction stays as it is until the next estimate.
    fn restart(&mut self) {
        self.estimator = ImbalanceEstimator::new();
        self.segment.clear();
        self.samples_to_skip = 0;
        self.segment_count = 0;
        self.has_estimate = false;
    }

    fn measure(&mut self, mut bytes: &[u8]) {
        while bytes.len() >= self.bytes_per_sample {
            let available = bytes.len() / self.bytes_per_sample;
            let skipped = self.samples_to_skip.min(available);
            let taken = (SEGMENT_SAMPLES - self.segment.len()).min(available - skipped);
            let (used, rest) = bytes.split_at((skipped + taken) * self.bytes_per_sample);
            read_samples(self.encoding, &used[skipped * self.bytes_per_sample..], &mut self.segment);
            self.samples_to_skip -= skipped;
            bytes = rest;
            if self.segment.len() == SEGMENT_SAMPLES {
                self.end_segment();
            }
        }
    }

    fn end_segment(&mut self) {
        self.estimator.add_segment(&self.segment);
        self.segment_count = self.segment_count.saturating_add(1);
        self.segments_since_estimate += 1;
        let dense_segments = if self.image_gain.is_some() { DENSE_SEGMENTS_WITH_IMAGE } else { DENSE_SEGMENTS };
        if self.segment_count < dense_segments {
            self.segment.drain(..SEGMENT_SAMPLES / 2);
        } else {
            self.segment.clear();
            self.samples_to_skip = if self.has_estimate { SKIPPED_SAMPLES } else { SKIPPED_SAMPLES_WITHOUT_ESTIMATE };
        }
    }

    fn adopt(&mut self, estimate: &ImbalanceEstimate) {
        let gain = estimate.image_gain;
        let hysteresis = if self.image_gain.is_some() { 0.5 } else { 1.0 };
        let min_gain = hysteresis * MIN_IMAGE_GAIN.max(MIN_STANDARD_ERRORS * estimate.standard_error);
        let is_real = (min_gain..MAX_IMAGE_GAIN).contains(&gain.norm());
        if is_real && self.image_gain.is_none() {
            self.segment_count = 0;
            self.samples_to_skip = 0;
        }
        // The estimator reads ε / (1 + |ε|²).
        let gain = gain * (1.0 + gain.norm_sqr());
        self.image_gain = is_real.then(|| Complex32::new(gain.re as f32, gain.im as f32));
    }
}
