//! A line's start-up (5.6), followed by its signals and not by the standard's timers.
//!
//! RS0 and RS1 are detected by correlation, and RS1 trains the equalizer and the precoder. From then on, the equalized
//! symbols are compared with the known ones at intervals, and their phase steers the symbol clock. Where they match
//! neither the expected symbols nor the start of RS2, RS3 has begun.
//!
//! In: the line's filtered band, at two samples for each symbol. Out: a [`Training`] that stands at a symbol of RS3.

use std::sync::LazyLock;

use headwater_phy::Complex32;
use headwater_phy::stream::{Correlation, FEEDBACK_TAPS, FeedbackTaps, MatchedFilter, Passband, Training};

use super::constellation::Constellation;
use super::signals::{ALERT_PERIOD_SYMBOLS, alert_symbols, training_symbols};

pub(super) const SAMPLES_PER_SYMBOL: usize = 2;
/// The symbols of RS0 that the detector correlates with.
const ALERT_CORRELATION_SYMBOLS: usize = 16 * ALERT_PERIOD_SYMBOLS;
/// The scrambler starts from zeros, so RS1's first symbols are far from random. This many are left out.
const SKIPPED_SYMBOLS: usize = 256;
/// How many symbols after those the detector of RS1 correlates with.
const RS1_CORRELATION_SYMBOLS: usize = 512;
/// How many symbols after the skipped ones the equalizer is trained on.
const FITTED_SYMBOLS: usize = 1536;
/// A fit that leaves this MSE or more was to some other signal than RS1. The mean energy of 16-CAP is 10.
const MAX_TRAINING_MSE: f32 = 4.0;
/// After training, the clock's phase is measured over this many symbols at the start of each interval.
const PHASE_SYMBOLS: usize = 64;
const PHASE_INTERVAL_SYMBOLS: usize = 256;
/// If those symbols are not the expected ones, a longer check starts this far ahead. Should RS2 have begun, that is
/// past its skipped symbols.
const LOOKAHEAD_SYMBOLS: usize = SKIPPED_SYMBOLS + PHASE_SYMBOLS;
/// The length of that check.
const CHECK_SYMBOLS: usize = 192;
/// How many of RS2's first symbols the check searches.
const RS2_SEARCH_SYMBOLS: usize = 2 * (LOOKAHEAD_SYMBOLS + PHASE_INTERVAL_SYMBOLS);

/// The symbols with which RS1 and RS2 both start.
static FIRST_SYMBOLS: LazyLock<Vec<Complex32>> =
    LazyLock::new(|| training_symbols().take(SKIPPED_SYMBOLS + FITTED_SYMBOLS).collect());
static ALERT_CORRELATOR: LazyLock<MatchedFilter> =
    LazyLock::new(|| MatchedFilter::new(&Vec::from_iter(alert_symbols().take(ALERT_CORRELATION_SYMBOLS))));
static RS1_CORRELATOR: LazyLock<MatchedFilter> =
    LazyLock::new(|| MatchedFilter::new(&FIRST_SYMBOLS[SKIPPED_SYMBOLS..][..RS1_CORRELATION_SYMBOLS]));

/// The latest samples of a line that is starting up, and the search for RS0 and RS1 in them.
#[derive(Debug, Default)]
pub(super) struct StartUpBuffer {
    pub samples: Vec<Complex32>,
    /// The index of RS1's correlation peak, while too few samples follow it for training.
    rs1_peak: Option<usize>,
}

impl StartUpBuffer {
    pub fn detect_alert(&mut self) -> bool {
        self.find_peak(&ALERT_CORRELATOR).is_some()
    }

    /// Returns the index of the first correlation peak. The samples that have been searched in vain are dropped.
    fn find_peak(&mut self, correlator: &MatchedFilter) -> Option<usize> {
        // Training also reads some samples before the peak, so the search leaves a margin for them.
        let margin_samples = Training::MARGIN_SAMPLES;
        while self.samples.len() >= margin_samples + correlator.window() {
            if let Some(peak) = correlator.find(&self.samples[margin_samples..]) {
                return Some(margin_samples + peak);
            }
            self.samples.drain(..correlator.hop());
        }
        None
    }

    /// Trains on RS1. Returns `None` until enough of it has arrived.
    pub fn train(&mut self, passband: &Passband) -> Option<TrainedLine> {
        loop {
            let peak = self.rs1_peak.take().or_else(|| self.find_peak(&RS1_CORRELATOR))?;
            if self.samples.len() < peak + SAMPLES_PER_SYMBOL * FITTED_SYMBOLS + Training::MARGIN_SAMPLES {
                self.rs1_peak = Some(peak);
                return None;
            }
            let symbols = &FIRST_SYMBOLS[SKIPPED_SYMBOLS - FEEDBACK_TAPS..];
            let training = Training::new(passband, &self.samples, peak, symbols);
            if training.mse < MAX_TRAINING_MSE {
                let reference = ReferenceSymbols::starting_at(SKIPPED_SYMBOLS + FITTED_SYMBOLS);
                return Some(TrainedLine { training, reference });
            }
            // The peak was a false alarm.
            self.samples.drain(..peak);
        }
    }
}

/// A sliding window on the known symbols of RS1 or RS2.
struct ReferenceSymbols {
    /// It starts [`FEEDBACK_TAPS`] before the present symbol, and ends with the last one that a check may need.
    window: Vec<Complex32>,
    later: Box<dyn Iterator<Item = Complex32> + Send>,
}

impl ReferenceSymbols {
    fn starting_at(present_symbol: usize) -> Self {
        let mut symbols = training_symbols().skip(present_symbol - FEEDBACK_TAPS);
        let window = symbols.by_ref().take(FEEDBACK_TAPS + LOOKAHEAD_SYMBOLS + CHECK_SYMBOLS).collect();
        Self { window, later: Box::new(symbols) }
    }

    /// `count` symbols from `ahead` after the present one, preceded by the [`FEEDBACK_TAPS`] symbols whose postcursors
    /// reach them.
    fn with_history(&self, ahead: usize, count: usize) -> &[Complex32] {
        &self.window[ahead..][..FEEDBACK_TAPS + count]
    }

    fn skip(&mut self, count: usize) {
        self.window.extend(self.later.by_ref().take(count));
        self.window.drain(..count);
    }
}

/// A trained line, whose clock is tracked through the rest of RS1 and through RS2 while the far end waits for its taps.
pub(super) struct TrainedLine {
    pub training: Training,
    reference: ReferenceSymbols,
}

impl TrainedLine {
    /// Tracks the clock as far as `samples` go, and drops those that it has passed. Returns whether RS3 has begun.
    pub fn track_until_rs3(&mut self, samples: &mut Vec<Complex32>) -> bool {
        let used_samples =
            (self.training.position_samples as usize).saturating_sub(Training::MARGIN_SAMPLES).min(samples.len());
        samples.drain(..used_samples);
        self.training.position_samples -= used_samples as f64;

        let needed_samples = SAMPLES_PER_SYMBOL * (LOOKAHEAD_SYMBOLS + CHECK_SYMBOLS) + Training::MARGIN_SAMPLES;
        while self.training.position_samples as usize + needed_samples <= samples.len() {
            let equalized = self.training.equalize(samples, 0, PHASE_SYMBOLS);
            if let Some(phase) = self.phase_if_expected(&equalized, 0, PHASE_SYMBOLS) {
                self.training.track(phase, PHASE_INTERVAL_SYMBOLS);
                self.reference.skip(PHASE_INTERVAL_SYMBOLS);
                continue;
            }

            // The cause is a brief disturbance, the start of RS2, or the start of RS3. Later symbols tell which.
            let equalized = self.training.equalize(samples, LOOKAHEAD_SYMBOLS, CHECK_SYMBOLS);
            self.training.skip(LOOKAHEAD_SYMBOLS);
            if self.phase_if_expected(&equalized, LOOKAHEAD_SYMBOLS, CHECK_SYMBOLS).is_some() {
                self.reference.skip(LOOKAHEAD_SYMBOLS);
            } else if let Some(present_symbol) = self.find_in_rs2(&equalized) {
                self.reference = ReferenceSymbols::starting_at(present_symbol);
            } else {
                return true;
            }
        }
        false
    }

    /// The phase of equalized symbols, if they are the `count` reference symbols from `ahead` after the present one.
    fn phase_if_expected(&self, equalized: &[Complex32], ahead: usize, count: usize) -> Option<f32> {
        let expected = self.training.ideal_output(self.reference.with_history(ahead, count));
        self.training.recognize(equalized, &expected)
    }

    /// Searches the start of RS2 for a check's equalized symbols, and returns the index in RS2 of their first.
    fn find_in_rs2(&self, equalized: &[Complex32]) -> Option<usize> {
        // This leaves out the first FEEDBACK_TAPS symbols, which only supply postcursors.
        let expected = self.training.ideal_output(&FIRST_SYMBOLS[..RS2_SEARCH_SYMBOLS]);
        let correlations =
            expected.windows(CHECK_SYMBOLS).map(|candidate| Correlation::new(equalized, candidate).squared_magnitude);
        let (best_lag, _) = correlations.enumerate().max_by(|(_, a), (_, b)| a.total_cmp(b))?;
        let is_match = self.training.recognize(equalized, &expected[best_lag..][..CHECK_SYMBOLS]).is_some();
        is_match.then_some(best_lag + FEEDBACK_TAPS)
    }

    /// Fits the equalizer to the far end's precoder, and moves to a symbol after the end of `samples`. If symbols are
    /// repeated, that symbol is the first of its group.
    pub fn prepare_data_mode(&mut self, samples: &[Complex32], constellation: Constellation, precoder: &FeedbackTaps) {
        // Every constellation is sent in a square as large as 16-CAP's, so this gain restores its grid units.
        let gain = constellation.side() as f32 / Constellation::Cap16.side() as f32;
        self.training.refit_for_precoder(precoder, gain);

        let equalized = self.training.equalize(samples, 0, CHECK_SYMBOLS);
        let group_start = find_group_start(&equalized, constellation);
        let samples_left = samples.len() as f64 - self.training.position_samples;
        let symbols_left = (samples_left / SAMPLES_PER_SYMBOL as f64) as usize + 1;
        self.training.skip(group_start + symbols_left.next_multiple_of(constellation.repeats()));
    }
}

/// The index, from 1 to the number of repeats, of a symbol that starts a group of repeats.
///
/// Modulo the precoder's square, the symbols change only where a group starts. So the offset with the most change is
/// taken.
fn find_group_start(equalized: &[Complex32], constellation: Constellation) -> usize {
    let repeats = constellation.repeats();
    let modulus = 2.0 * constellation.side() as f32;
    let wrapped = |level: f32| level - modulus * (level / modulus).round();
    let squared_change = |index: usize| {
        let change = equalized[index] - equalized[index - 1];
        wrapped(change.re).powi(2) + wrapped(change.im).powi(2)
    };
    let total_change = |offset: usize| -> f32 {
        (offset..offset + CHECK_SYMBOLS - repeats).step_by(repeats).map(squared_change).sum()
    };
    (1..=repeats).max_by(|&a, &b| total_change(a).total_cmp(&total_change(b))).unwrap_or(0)
}
