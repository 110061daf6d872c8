//! Finds the anchor of a feed whose sample clock is locked to the master clock, from excerpts of it and the MAPs.

use headwater_engine::{Anchor, MASTER_CLOCK_HZ, PortConfig, PortError};
use headwater_phy::Backend;
use headwater_standards::docsis::Schedule;

use super::aligner::{AlignmentError, MIN_BURSTS};
use super::alignment::{GrantMatch, align};
use super::grant_index::GrantIndex;
use crate::blind::{Arrival, BlindReceiver};

/// Only this many of the latest bursts are kept, and an excerpt is searched no further once it has given as many.
const MAX_BURSTS: usize = 100;

/// Gathers bursts until they fit one place in the MAPs.
pub struct AnchorSearch {
    config: PortConfig,
    /// In order of time.
    arrivals: Vec<Arrival>,
}

#[derive(Clone, Copy, Debug)]
pub struct FoundAnchor {
    pub anchor: Anchor,
    /// How many bursts lie in a grant of their size.
    pub matched: usize,
}

impl AnchorSearch {
    pub fn new(config: PortConfig) -> Self {
        Self { config, arrivals: Vec::new() }
    }

    /// Finds the bursts in consecutive samples that come after the last excerpt. `backend` is new.
    pub fn add_excerpt(
        &mut self,
        backend: Box<dyn Backend>,
        schedules: &[Schedule],
        first_sample: i64,
        samples: &[u8],
    ) -> Result<(), PortError> {
        let ucds = Vec::from_iter(schedules.iter().flat_map(Schedule::ucds).cloned());
        let mut receiver = BlindReceiver::new(self.config, backend, &ucds)?;
        let batch_samples = self.config.feed_spec()?.max_batch_samples;
        let batches = samples.chunks(batch_samples * self.config.format.bytes_per_sample());
        let mut found = Vec::new();
        let mut take_arrivals = |receiver: &mut BlindReceiver| {
            found.extend(std::iter::from_fn(|| receiver.poll()).filter_map(|(_, arrival)| arrival));
            found.len()
        };
        for (batch, batch_start) in batches.zip((first_sample..).step_by(batch_samples)) {
            receiver.handle_samples(batch_start, batch)?;
            if take_arrivals(&mut receiver) >= MAX_BURSTS {
                break;
            }
        }
        receiver.finish()?;
        take_arrivals(&mut receiver);
        self.arrivals.extend(found);
        self.arrivals.sort_by(|a, b| a.time_s.total_cmp(&b.time_s));
        self.arrivals.drain(..self.arrivals.len().saturating_sub(MAX_BURSTS));
        Ok(())
    }

    /// Aligns the bursts so far with the MAPs that are pending in `schedules`.
    pub fn locate(&self, schedules: Vec<Schedule>) -> Result<FoundAnchor, AlignmentError> {
        let burst_count = self.arrivals.len();
        if burst_count < MIN_BURSTS {
            return Err(AlignmentError::TooFewBursts(burst_count));
        }
        let ucds = schedules.iter().flat_map(Schedule::ucds);
        let scdma_frequencies_hz = Vec::from_iter(ucds.filter(|ucd| ucd.scdma.is_some()).map(|ucd| ucd.frequency_hz));
        let mut grants = GrantIndex::default();
        for mut schedule in schedules {
            grants.add_all(&mut schedule);
        }
        grants.sort_by_time();
        let alignment = align(&grants, &self.arrivals).ok_or(AlignmentError::NoMatch(burst_count))?;
        if alignment.is_ambiguous {
            return Err(AlignmentError::Ambiguous(burst_count));
        }
        let anchor = self.fit_anchor(&alignment.matches, &scdma_frequencies_hz);
        Ok(FoundAnchor { anchor, matched: alignment.matches.len() })
    }

    /// S-CDMA modems are on time to a hundredth of a chip, so their median decides if there are any. Otherwise the anchor lies
    /// midway between the earliest and the latest modem, however much each has sent. There is at least one match.
    fn fit_anchor(&self, matches: &[GrantMatch<'_>], scdma_frequencies_hz: &[u32]) -> Anchor {
        let reference = matches[0];
        let sample = (reference.arrival.time_s * self.config.sample_rate_hz) as i64;
        let sample_s = sample as f64 / self.config.sample_rate_hz;
        // The master clock at that sample by one match, in counts from the reference's grant.
        let counts_by = |grant: &GrantMatch<'_>| {
            let counts_since_sample = (grant.arrival.time_s - sample_s) * f64::from(MASTER_CLOCK_HZ);
            (grant.start_count - reference.start_count) as f64 - counts_since_sample
        };
        let on_scdma = matches.iter().filter(|grant| scdma_frequencies_hz.contains(&grant.arrival.frequency_hz));
        let mut by_scdma = Vec::from_iter(on_scdma.map(counts_by));
        by_scdma.sort_by(f64::total_cmp);
        let counts = by_scdma.get(by_scdma.len() / 2).copied().unwrap_or_else(|| {
            let by_all = matches.iter().map(counts_by);
            (by_all.clone().fold(f64::MAX, f64::min) + by_all.fold(f64::MIN, f64::max)) / 2.0
        });
        let timestamp = (reference.start_count + counts.floor() as i64) as u32;
        Anchor { sample, timestamp, fraction: counts - counts.floor(), rate_error_ppm: 0.0 }
    }
}
