//! What a backend makes of a batch.

use std::ops::Range;

use num_complex::Complex32;

use crate::{BandId, BurstJob, EQUALIZER_TAPS, MAIN_TAP};

/// Equalizer taps: output k is the sum over i of `taps[i]` × input (k + [`MAIN_TAP`](crate::MAIN_TAP) − i).
pub type Taps = [Complex32; EQUALIZER_TAPS];

/// Measurements of a burst that was found.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Estimates {
    /// Arrival less the job's start.
    pub timing_error_symbols: f32,
    /// The received carrier less the band's centre; not a number if it cannot be told.
    pub frequency_error_hz: f32,
    /// The data constellation's mean power at the input; a full-scale tone is 0.
    pub power_dbfs: f32,
    pub mer_db: f32,
    /// With the equalizer left out. Measured only on jobs that train.
    pub unequalized_mer_db: Option<f32>,
    /// The squared, normalized correlation with the preamble, from 0 to 1.
    pub preamble_match: f32,
    /// The sender's spectrum is mirrored.
    pub spectrum_inverted: bool,
}

/// What an opportunity held.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Detection {
    /// Nothing above the band's noise floor.
    Silence,
    /// Energy, but no preamble.
    Energy {
        power_dbfs: f32,
    },
    Burst(Estimates),
}

/// The fate of one Reed-Solomon codeword.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Codeword {
    Clean,
    /// Corrected within the code's bound, or with erasures at a risk below 1e-6 of being wrong.
    Corrected,
    /// Corrected with so many erasures or second choices that only a CRC can vouch for its bytes.
    Guessed,
    /// Its bytes are left as they arrived.
    Failed,
}

/// The result of one job. The ranges index the [`BatchOutput`], and are empty unless a burst was found.
#[derive(Clone, Debug, PartialEq)]
pub struct BurstOutcome {
    pub detection: Detection,
    /// The information bytes, parity removed.
    pub bytes: Range<usize>,
    pub codewords: Range<usize>,
    /// For a job that trains: its taps, scaled so that the main tap is near 1.
    pub taps: Option<usize>,
    /// For a job that keeps them: the equalized data symbols, scaled to a mean energy of 1.
    pub symbols: Range<usize>,
}

/// A narrowband interferer.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Carrier {
    /// From the band's centre.
    pub offset_hz: f32,
    pub power_dbfs: f32,
}

/// What is known of a band apart from its bursts.
#[derive(Clone, Debug, PartialEq)]
pub struct BandState {
    pub band: BandId,
    /// Noise power in a bandwidth of the symbol rate, once measured.
    pub noise_floor_dbfs: Option<f32>,
    /// The ingress being cancelled.
    pub ingress: Vec<Carrier>,
}

/// The results of one batch.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct BatchOutput {
    /// One for each job, in the batch's order.
    pub bursts: Vec<BurstOutcome>,
    pub bytes: Vec<u8>,
    pub codewords: Vec<Codeword>,
    pub taps: Vec<Taps>,
    pub symbols: Vec<Complex32>,
    /// One for each open band.
    pub bands: Vec<BandState>,
    /// Failed bursts that were tried again with more effort.
    pub retries: u32,
    /// Failed bursts that were not, because the batch's budget was spent.
    pub retries_skipped: u32,
}

impl BatchOutput {
    /// For backends: an output with room for every job's bytes, codewords and symbols, end to end.
    pub fn with_room_for<'a>(jobs: impl IntoIterator<Item = &'a BurstJob>) -> Self {
        let mut ends = [0; 3];
        let bursts = jobs.into_iter().map(|job| {
            let layout = job.format.code.layout(job.coded_bytes as usize);
            let lengths =
                [layout.data_bytes, layout.codewords, if job.keep_symbols { job.data_symbols as usize } else { 0 }];
            let [bytes, codewords, symbols] = std::array::from_fn(|kind| {
                ends[kind] += lengths[kind];
                ends[kind] - lengths[kind]..ends[kind]
            });
            BurstOutcome { detection: Detection::Silence, bytes, codewords, taps: None, symbols }
        });
        Self {
            bursts: bursts.collect(),
            bytes: vec![0; ends[0]],
            codewords: vec![Codeword::Failed; ends[1]],
            symbols: vec![Complex32::ZERO; ends[2]],
            ..Self::default()
        }
    }

    /// The output of a batch of so many `jobs`, from its parts and the indices of each part's jobs.
    pub(crate) fn join(jobs: usize, parts: &[(&Self, &[usize])]) -> Self {
        let silence =
            BurstOutcome { detection: Detection::Silence, bytes: 0..0, codewords: 0..0, taps: None, symbols: 0..0 };
        let mut whole = Self { bursts: vec![silence; jobs], ..Self::default() };
        whole.bytes.reserve_exact(parts.iter().map(|(part, _)| part.bytes.len()).sum());
        let after =
            |range: &Range<usize>, first| if range.is_empty() { 0..0 } else { first + range.start..first + range.end };
        for &(part, indices) in parts {
            for (outcome, &index) in part.bursts.iter().zip(indices) {
                whole.bursts[index] = BurstOutcome {
                    detection: outcome.detection,
                    bytes: after(&outcome.bytes, whole.bytes.len()),
                    codewords: after(&outcome.codewords, whole.codewords.len()),
                    taps: outcome.taps.map(|taps| whole.taps.len() + taps),
                    symbols: after(&outcome.symbols, whole.symbols.len()),
                };
            }
            whole.bytes.extend_from_slice(&part.bytes);
            whole.codewords.extend_from_slice(&part.codewords);
            whole.taps.extend_from_slice(&part.taps);
            whole.symbols.extend_from_slice(&part.symbols);
            whole.bands.extend_from_slice(&part.bands);
            whole.retries += part.retries;
            whole.retries_skipped += part.retries_skipped;
        }
        whole
    }

    /// For backends: records what job `index` held.
    pub fn settle(&mut self, index: usize, detection: Detection, taps: Option<&Taps>) {
        let outcome = &mut self.bursts[index];
        outcome.detection = detection;
        if !matches!(detection, Detection::Burst(_)) {
            (outcome.bytes, outcome.codewords, outcome.symbols) = (0..0, 0..0, 0..0);
        } else if let Some(taps) = taps {
            let main = if taps[MAIN_TAP].norm_sqr() > 1e-6 { taps[MAIN_TAP] } else { Complex32::ONE };
            outcome.taps = Some(self.taps.len());
            self.taps.push(taps.map(|tap| tap / main));
        }
    }
}
