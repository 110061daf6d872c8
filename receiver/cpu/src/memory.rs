//! The equalizer taps that a band remembers.

use crate::filter::{Equalizer, FLAT, Filter};
use crate::train::Trained;
use headwater_phy::assess::Measurement;
use headwater_phy::params::tuning::{CANDIDATE_EQUALIZERS, CANDIDATE_MATCH, CANDIDATE_POWER_SHARE};
use headwater_phy::{BurstJob, MAX_SENDERS};

/// Taps, and their filter.
pub struct Remembered {
    pub taps: Equalizer,
    pub filter: Filter,
}

impl Remembered {
    fn new(taps: &Equalizer) -> Self {
        Self { taps: *taps, filter: Filter::new(taps) }
    }
}

pub struct Memory {
    pub flat: Remembered,
    /// By memory slot; `None` if flat.
    senders: Vec<Option<Box<Remembered>>>,
    /// The latest ranging bursts with strong echoes. An unknown sender is one of them, or like one.
    gallery: Vec<Remembered>,
    hung: usize,
    /// The last one's.
    gallery_power: f32,
}

impl Default for Memory {
    fn default() -> Self {
        let senders = std::iter::repeat_with(|| None).take(MAX_SENDERS).collect();
        Self { flat: Remembered::new(&FLAT), senders, gallery: Vec::new(), hung: 0, gallery_power: 0.0 }
    }
}

impl Memory {
    /// A job that trains starts afresh, as its sender's pre-equalizer may have changed.
    pub fn own(&self, job: &BurstJob) -> Option<&Remembered> {
        job.spec
            .sender_id
            .filter(|_| !job.spec.is_ranging())
            .and_then(|slot| self.senders[usize::from(slot)].as_deref())
    }

    pub fn remember(&mut self, job: &BurstJob, trained: &Trained, measurement: &Measurement) {
        if let Some(slot) = job.spec.sender_id {
            self.senders[usize::from(slot)] = (trained.taps != FLAT).then(|| Box::new(Remembered::new(&trained.taps)));
        }
        if job.spec.is_ranging() && trained.taps != FLAT && trained.unequalized_match < CANDIDATE_MATCH {
            match self.gallery.get_mut(self.hung % CANDIDATE_EQUALIZERS) {
                Some(oldest) => *oldest = Remembered::new(&trained.taps),
                None => self.gallery.push(Remembered::new(&trained.taps)),
            }
            self.hung += 1;
            self.gallery_power = job.spec.format.constellation.mean_energy() / measurement.gain.powi(2);
        }
    }

    /// Whether there is a gallery to try on an opportunity, and something in the opportunity to try it on.
    pub fn is_worth_an_audition(&self, measurement: &Measurement) -> bool {
        let power = measurement.mean_power.max(measurement.peak_power);
        self.hung > 0 && (measurement.found != 0 || power > CANDIDATE_POWER_SHARE * self.gallery_power)
    }

    /// Flat taps, then the gallery.
    pub fn candidates(&self) -> impl Iterator<Item = &Equalizer> {
        std::iter::once(&self.flat).chain(&self.gallery).map(|remembered| &remembered.taps)
    }
}
