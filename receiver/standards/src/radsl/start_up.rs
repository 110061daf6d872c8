//! Follows the far end from RS1 to RS3 (5.6), by its signals and not by the timers.

use std::sync::LazyLock;

use headwater_phy::Complex32;
use headwater_phy::stream::{FEEDBACK_TAPS, Feedback, Finder, Passband, Training, likeness};

use super::{Constellation, alert_symbols, training_symbols};

/// The scrambler starts from zeros, so its first symbols are far from random, and are left out.
const LEAD: usize = 256;
/// The symbols after those by which RS1 is found, and on which it is trained.
const FOUND_BY: usize = 512;
const TRAINED_ON: usize = 1536;
/// A fit that leaves this much of 16-CAP's energy of 10 was to something else.
const WORST_ERROR: f32 = 4.0;
/// From then on, so many symbols are measured at every stride.
const MEASURED: usize = 64;
const STRIDE: usize = 256;
/// When they are not as expected, a longer look is taken this far on.
const LOOK_AHEAD: usize = LEAD + MEASURED;
const LOOKED_AT: usize = 192;

pub(super) static ALERT: LazyLock<Finder> =
    LazyLock::new(|| Finder::new(&Vec::from_iter(alert_symbols().take(16 * 63))));
static FIRST_SYMBOLS: LazyLock<Vec<Complex32>> = LazyLock::new(|| training_symbols().take(LEAD + TRAINED_ON).collect());
static TRAINING: LazyLock<Finder> = LazyLock::new(|| Finder::new(&FIRST_SYMBOLS[LEAD..][..FOUND_BY]));

/// What a line was heard to carry, at two samples to a symbol, from some sample on.
#[derive(Debug, Default)]
pub(super) struct Heard {
    pub samples: Vec<Complex32>,
    /// Where RS1 was found, while too little of it is in to train on.
    peak: Option<usize>,
}

impl Heard {
    /// Searches all that is in for a finder's symbols, and drops what comes well before them.
    pub fn find(&mut self, finder: &Finder) -> Option<usize> {
        while self.samples.len() >= Training::REACH + finder.window() {
            match finder.find(&self.samples[Training::REACH..]) {
                Some(peak) => return Some(Training::REACH + peak),
                None => drop(self.samples.drain(..finder.hop())),
            }
        }
        None
    }

    /// Trains on RS1, once it has come.
    pub fn train(&mut self, passband: &Passband) -> Option<Follower> {
        loop {
            self.peak = self.peak.or_else(|| self.find(&TRAINING));
            let peak = self.peak.take_if(|peak| self.samples.len() >= *peak + 2 * TRAINED_ON + Training::REACH)?;
            let training = Training::new(passband, &self.samples, peak, &FIRST_SYMBOLS[LEAD - FEEDBACK_TAPS..]);
            if training.error < WORST_ERROR {
                return Some(Follower { training, expected: Expected::from(LEAD + TRAINED_ON) });
            }
            self.samples.drain(..peak);
        }
    }
}

/// The training symbols from [`FEEDBACK_TAPS`] before the present one on.
struct Expected {
    near: Vec<Complex32>,
    rest: Box<dyn Iterator<Item = Complex32> + Send>,
}

impl Expected {
    fn from(present: usize) -> Self {
        let mut rest = training_symbols().skip(present - FEEDBACK_TAPS);
        Self { near: rest.by_ref().take(FEEDBACK_TAPS + LOOK_AHEAD + LOOKED_AT).collect(), rest: Box::new(rest) }
    }

    fn ahead(&self, ahead: usize, count: usize) -> &[Complex32] {
        &self.near[ahead..][..FEEDBACK_TAPS + count]
    }

    fn skip(&mut self, symbols: usize) {
        self.near.extend(self.rest.by_ref().take(symbols));
        self.near.drain(..symbols);
    }
}

/// Keeps a trained line's clock through the rest of RS1 and through RS2, while the far end waits for its taps.
pub(super) struct Follower {
    pub training: Training,
    expected: Expected,
}

impl Follower {
    /// Follows all that is in. Returns whether the known symbols have ended, so that RS3 is next.
    pub fn follow(&mut self, heard: &mut Vec<Complex32>) -> bool {
        let Self { training, expected } = self;
        let spent = (training.place as usize).saturating_sub(Training::REACH).min(heard.len());
        heard.drain(..spent);
        training.place -= spent as f64;
        while training.place as usize + 2 * (LOOK_AHEAD + LOOKED_AT) + Training::REACH <= heard.len() {
            let got = training.equalize(heard, 0, MEASURED);
            if let Some(phase) = training.recognize(&got, &training.expect(expected.ahead(0, MEASURED))) {
                training.follow(phase, STRIDE);
                expected.skip(STRIDE);
                continue;
            }
            let got = training.equalize(heard, LOOK_AHEAD, LOOKED_AT);
            training.skip(LOOK_AHEAD);
            if training.recognize(&got, &training.expect(expected.ahead(LOOK_AHEAD, LOOKED_AT))).is_some() {
                expected.skip(LOOK_AHEAD);
                continue;
            }
            // RS2 starts the same symbols again.
            let restarted = training.expect(&FIRST_SYMBOLS[..2 * (LOOK_AHEAD + STRIDE)]);
            let likenesses = restarted.windows(LOOKED_AT).map(|wanted| likeness(&got, wanted).0).enumerate();
            match likenesses
                .max_by(|a, b| a.1.total_cmp(&b.1))
                .filter(|best| training.recognize(&got, &restarted[best.0..][..LOOKED_AT]).is_some())
            {
                Some((index, _)) => *expected = Expected::from(index + FEEDBACK_TAPS),
                None => return true,
            }
        }
        false
    }

    /// Readies the equalizer for RS3, and moves to the first symbol past all that is in which starts a repetition.
    pub fn hand_over(&mut self, heard: &[Complex32], constellation: Constellation, precoder: &Feedback) {
        let (training, repeats, side) = (&mut self.training, constellation.repeats(), constellation.side() as f32);
        // The precoder's square stays as large as it is for 16-CAP.
        training.precode(precoder, side / 4.0);
        let got = training.equalize(heard, 0, LOOKED_AT);
        let wrapped = |level: f32| (level - 2.0 * side * (0.5 * level / side).round()).powi(2);
        let change = |at: usize| wrapped(got[at].re - got[at - 1].re) + wrapped(got[at].im - got[at - 1].im);
        let changes = |first: usize| (first..LOOKED_AT - repeats + first).step_by(repeats).map(change).sum::<f32>();
        let first = (1..=repeats).max_by(|&a, &b| changes(a).total_cmp(&changes(b))).unwrap_or(0);
        let behind = (0.5 * (heard.len() as f64 - training.place)) as usize + 1;
        training.skip(first + behind.next_multiple_of(repeats));
    }
}
