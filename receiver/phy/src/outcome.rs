//! What a backend gives back for a batch.

use std::ops::Range;

use num_complex::Complex32;

use crate::stream::StreamOutcome;
use crate::{BandId, BurstJob, EQUALIZER_TAPS, MAIN_TAP};

/// Equalizer taps: output k is the sum over i of `taps[i]` × input (k + [`MAIN_TAP`](crate::MAIN_TAP) − i).
pub type Taps = [Complex32; EQUALIZER_TAPS];

/// Measurements of a burst that was found.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Estimates {
    /// The arrival time minus the job's start. Positive is late.
    pub timing_error_symbols: f32,
    /// The received carrier minus the band's centre. NaN if the burst is too short to tell.
    pub frequency_error_hz: f32,
    /// The data constellation's mean power at the input; a full-scale tone is 0.
    pub power_dbfs: f32,
    /// The modulation error ratio after the equalizer.
    pub mer_db: f32,
    /// The data's squared error against the slicer's decisions, as a fraction of its energy.
    pub data_error_ratio: f32,
    /// The MER with the equalizer left out. Only ranging jobs measure it.
    pub unequalized_mer_db: Option<f32>,
    /// The squared, normalized correlation with the preamble, from 0 to 1.
    pub preamble_match: f32,
    /// The sender's spectrum is inverted.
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

/// The status of one Reed-Solomon codeword.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum CodewordStatus {
    Clean,
    /// Corrected plausibly within the code's bound, or with erasures at a risk of about 1e-7 or less. A weak code still
    /// passes up to one in 500 of its uncorrectable words as corrected: see "Wrong frames" in `docs/plant.md`.
    Corrected,
    /// Corrected implausibly, by Chase decoding, or with many erasures. Its bytes need a CRC to confirm them.
    Guessed,
    /// Uncorrectable. Its bytes are left as they arrived.
    Failed,
}

/// The result of one job, or one of the two bursts that it separated. The ranges index the [`BatchOutput`], and
/// are empty unless a burst was found.
#[derive(Clone, Debug, PartialEq)]
pub struct BurstOutcome {
    /// The job's number: see [`Batch::first_job`](crate::Batch::first_job).
    pub job: u64,
    pub detection: Detection,
    /// The information bytes, parity removed.
    pub bytes: Range<usize>,
    pub codewords: Range<usize>,
    /// For a ranging job: the index of its taps, which are scaled so that the main tap is 1.
    pub taps: Option<usize>,
    /// For a job that keeps them: the equalized data symbols, scaled to a mean energy of 1.
    pub symbols: Range<usize>,
}

/// An interferer: a narrowband carrier, or wide noise.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Carrier {
    /// Its frequency minus the band's centre.
    pub offset_hz: f32,
    pub power_dbfs: f32,
    /// The width of wide noise, or 0 for a carrier.
    pub bandwidth_hz: f32,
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
    /// In the order of their jobs' numbers. Each job of the batch has one or two, unless the backend defers it.
    pub bursts: Vec<BurstOutcome>,
    /// The data of all those outcomes, which their ranges index.
    pub bytes: Vec<u8>,
    pub codewords: Vec<CodewordStatus>,
    pub taps: Vec<Taps>,
    pub symbols: Vec<Complex32>,
    /// One for each stream job, in order.
    pub streams: Vec<StreamOutcome>,
    /// One for each open band.
    pub bands: Vec<BandState>,
    /// The retries that were run. One burst may take several.
    pub retries: u32,
    /// The retries, and on the CPU also the searches, that were refused because their band's budget was spent.
    pub retries_skipped: u32,
}

impl BatchOutput {
    /// Empties it, and gives each job an outcome with space for its bytes, codewords and symbols, end to end.
    pub fn reset_for<'a>(&mut self, jobs: impl IntoIterator<Item = &'a BurstJob>) {
        /// Takes the next `length` entries of a list that so far has `total`.
        fn allot(total: &mut usize, length: usize) -> Range<usize> {
            *total += length;
            *total - length..*total
        }

        let mut total_bytes = 0;
        let mut total_codewords = 0;
        let mut total_symbols = 0;
        self.bursts.clear();
        self.bursts.extend(jobs.into_iter().map(|job| {
            let layout = job.spec.code_layout();
            let kept_symbols = if job.keep_symbols { job.spec.data_symbols as usize } else { 0 };
            BurstOutcome {
                bytes: allot(&mut total_bytes, layout.data_bytes),
                codewords: allot(&mut total_codewords, layout.codewords),
                symbols: allot(&mut total_symbols, kept_symbols),
                ..BurstOutcome::empty(0, Detection::Silence)
            }
        }));
        refill(&mut self.bytes, total_bytes, 0);
        refill(&mut self.codewords, total_codewords, CodewordStatus::Failed);
        refill(&mut self.symbols, total_symbols, Complex32::ZERO);
        if self.symbols.is_empty() {
            // Symbols take much memory, and are seldom wanted for long.
            self.symbols.shrink_to_fit();
        }
        self.taps.clear();
        self.bands.clear();
    }

    /// Joins the outputs of a batch's bands. Each part comes with the indices of its jobs among the batch's `jobs`, which are
    /// numbered from `first_job`. After an outcome for each of those, a part may have further ones that bear their job's number.
    pub fn join(first_job: u64, jobs: usize, parts: &[(&Self, &[usize])]) -> Self {
        let mut whole = Self { bursts: vec![BurstOutcome::empty(0, Detection::Silence); jobs], ..Self::default() };
        whole.bytes.reserve_exact(parts.iter().map(|(part, _)| part.bytes.len()).sum());
        whole.codewords.reserve_exact(parts.iter().map(|(part, _)| part.codewords.len()).sum());
        whole.bands.reserve_exact(parts.len());
        for &(part, indices) in parts {
            for (outcome, &index) in part.bursts.iter().zip(indices) {
                whole.bursts[index] = BurstOutcome { job: first_job + index as u64, ..whole.copy_of(outcome, part) };
            }
            for further in &part.bursts[indices.len()..] {
                whole.push_copy(further, part);
            }
            whole.bands.extend_from_slice(&part.bands);
            whole.retries += part.retries;
            whole.retries_skipped += part.retries_skipped;
        }
        if whole.bursts.len() > jobs {
            whole.bursts.sort_by_key(|outcome| outcome.job);
        }
        whole
    }

    /// Copies the data of an outcome of `other`, and returns the outcome with ranges that index the copy.
    fn copy_of(&mut self, outcome: &BurstOutcome, other: &Self) -> BurstOutcome {
        fn copy<T: Copy>(to: &mut Vec<T>, from: &[T]) -> Range<usize> {
            to.extend_from_slice(from);
            if from.is_empty() { 0..0 } else { to.len() - from.len()..to.len() }
        }
        BurstOutcome {
            job: outcome.job,
            detection: outcome.detection,
            bytes: copy(&mut self.bytes, &other.bytes[outcome.bytes.clone()]),
            codewords: copy(&mut self.codewords, &other.codewords[outcome.codewords.clone()]),
            taps: outcome.taps.map(|at| copy(&mut self.taps, &other.taps[at..=at]).start),
            symbols: copy(&mut self.symbols, &other.symbols[outcome.symbols.clone()]),
        }
    }

    /// Adds an outcome of `other` after the last.
    pub fn push_copy(&mut self, outcome: &BurstOutcome, other: &Self) {
        let copy = self.copy_of(outcome, other);
        self.bursts.push(copy);
    }

    /// Adds those outcomes of `other` that are wanted, and keeps all in the order of their jobs.
    pub fn merge(&mut self, other: &Self, is_wanted: impl Fn(&BurstOutcome) -> bool) {
        for outcome in other.bursts.iter().filter(|outcome| is_wanted(outcome)) {
            self.push_copy(outcome, other);
        }
        self.bursts.sort_by_key(|outcome| outcome.job);
    }

    /// Records what job `index` held. With no burst, its outcome's ranges become empty.
    pub fn set_detection(&mut self, index: usize, detection: Detection, taps: Option<&Taps>) {
        if let Detection::Burst(_) = detection {
            self.bursts[index].detection = detection;
            self.bursts[index].taps = taps.map(|taps| self.add_taps(taps));
        } else {
            self.bursts[index] = BurstOutcome::empty(0, detection);
        }
    }

    /// For backends: keeps a job's taps, scaled so that the main one is 1. Returns their index.
    pub fn add_taps(&mut self, taps: &Taps) -> usize {
        /// A main tap with less energy than this is degenerate, and the taps are left as they are.
        const MIN_MAIN_ENERGY: f32 = 1e-6;

        let main = if taps[MAIN_TAP].norm_sqr() > MIN_MAIN_ENERGY { taps[MAIN_TAP] } else { Complex32::ONE };
        self.taps.push(taps.map(|tap| tap / main));
        self.taps.len() - 1
    }
}

/// Leaves `count` copies of `value`, in the memory that `items` already has.
pub fn refill<T: Clone>(items: &mut Vec<T>, count: usize, value: T) {
    items.clear();
    items.resize(count, value);
}

impl BurstOutcome {
    /// An outcome with no bytes, codewords, taps or symbols.
    pub fn empty(job: u64, detection: Detection) -> Self {
        Self { job, detection, bytes: 0..0, codewords: 0..0, taps: None, symbols: 0..0 }
    }
}
