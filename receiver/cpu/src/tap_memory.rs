//! The equalizer taps that a band remembers: each known sender's, and those of the recent ranging bursts.
//!
//! A burst from an unknown sender, as in a request region, can be tried with the recent ranging bursts' taps. Its sender
//! is likely to be one of those modems, or to lie behind the same echoes.

use headwater_phy::estimate::Measurement;
use headwater_phy::params::tuning::{CANDIDATE_EQUALIZERS, CANDIDATE_MATCH, CANDIDATE_POWER_RATIO};
use headwater_phy::{BurstJob, MAX_SENDERS};

use crate::filter::{Equalizer, FLAT, Filter};
use crate::train::TrainingResult;

/// An equalizer's taps, and the same made ready for filtering.
pub struct StoredEqualizer {
    pub taps: Equalizer,
    pub filter: Filter,
}

impl StoredEqualizer {
    fn new(taps: &Equalizer) -> Self {
        Self { taps: *taps, filter: Filter::new(taps) }
    }
}

pub struct TapMemory {
    /// The equalizer that changes nothing.
    pub flat: StoredEqualizer,
    /// By sender ID. `None` stands for flat taps.
    by_sender: Vec<Option<Box<StoredEqualizer>>>,
    /// A circular buffer of the taps of the latest ranging bursts that had strong echoes.
    candidates: Vec<StoredEqualizer>,
    /// How many have ever been put in that buffer.
    candidates_added: usize,
    /// The power of the burst that gave the newest candidate.
    newest_candidate_power: f32,
}

impl Default for TapMemory {
    fn default() -> Self {
        Self {
            flat: StoredEqualizer::new(&FLAT),
            by_sender: std::iter::repeat_with(|| None).take(MAX_SENDERS).collect(),
            candidates: Vec::new(),
            candidates_added: 0,
            newest_candidate_power: 0.0,
        }
    }
}

impl TapMemory {
    /// The stored taps of a job's sender. A ranging job has none, as its sender's pre-equalizer may have changed.
    pub fn of_sender(&self, job: &BurstJob) -> Option<&StoredEqualizer> {
        if job.spec.is_ranging() {
            return None;
        }
        self.by_sender[usize::from(job.spec.sender_id?)].as_deref()
    }

    pub fn forget(&mut self, sender_id: u16) {
        if let Some(stored) = self.by_sender.get_mut(usize::from(sender_id)) {
            *stored = None;
        }
    }

    /// Stores the taps with which a burst decoded.
    pub fn store(&mut self, job: &BurstJob, trained: &TrainingResult, measurement: &Measurement) {
        let is_flat = trained.taps == FLAT;
        if let Some(sender_id) = job.spec.sender_id {
            self.by_sender[usize::from(sender_id)] = (!is_flat).then(|| Box::new(StoredEqualizer::new(&trained.taps)));
        }
        if job.spec.is_ranging() && !is_flat && trained.unequalized_match < CANDIDATE_MATCH {
            let candidate = StoredEqualizer::new(&trained.taps);
            match self.candidates.get_mut(self.candidates_added % CANDIDATE_EQUALIZERS) {
                Some(oldest) => *oldest = candidate,
                None => self.candidates.push(candidate),
            }
            self.candidates_added += 1;
            self.newest_candidate_power = measurement.burst_power(&job.spec);
        }
    }

    /// Whether there are candidates, and the measured opportunity has a burst or enough power to try them on.
    pub fn has_candidates_for(&self, measurement: &Measurement) -> bool {
        let has_power = measurement.opportunity_power() > CANDIDATE_POWER_RATIO * self.newest_candidate_power;
        !self.candidates.is_empty() && (measurement.found != 0 || has_power)
    }

    /// Flat taps, then the candidates.
    pub fn candidates(&self) -> impl Iterator<Item = &Equalizer> {
        std::iter::once(&self.flat).chain(&self.candidates).map(|stored| &stored.taps)
    }
}
