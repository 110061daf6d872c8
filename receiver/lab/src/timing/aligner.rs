//! Finds a recording's timestamp, sample rate and tuning, from its first bursts and its plan's MAPs.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;

use headwater_engine::{Anchor, PortConfig, Standard, Ucd};
use headwater_standards::docsis::{Map, Profile, Schedule};

use super::alignment::align_first_stretch;
use super::clock::MAX_RATE_ERROR;
use super::clock_tracker::ClockTracker;
use super::grant_index::GrantIndex;
use crate::blind::Arrival;

const MAX_GRANTS: usize = 1 << 23;
pub(super) const MIN_BURSTS: usize = 2;
/// The fraction by which a modem's carrier may be off.
const MODEM_CARRIER_TOLERANCE: f64 = 50e-6;

/// Gathers the grants of a plan in which TDMA modems are on time, and finds where some bursts fit among them.
#[derive(Default)]
pub struct PlanAligner {
    schedules_by_channel: BTreeMap<u8, Schedule>,
    grants: GrantIndex,
    map_start_counts: Option<Range<i64>>,
}

/// Where a recording lies in its plan.
#[derive(Clone, Debug)]
pub struct PlanAlignment {
    /// The configuration for a port that is to receive the recording: the anchor, and the recorder's true rate and tuning.
    pub config: PortConfig,
    pub clock_tracker: ClockTracker,
    /// How many bursts lie in a grant of their size.
    pub matched: usize,
    /// Whether another place in the plan fits as well, or too few bursts support this one.
    pub ambiguous: bool,
}

impl PlanAlignment {
    /// The same anchor as that of `config`, at another sample.
    pub fn anchor_at(&self, sample: i64) -> Anchor {
        self.clock_tracker.anchor(sample, self.config.sample_rate_hz)
    }
}

/// Why a recording could not be aligned with its plan. Each case holds the number of bursts.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum AlignmentError {
    #[error("it takes {MIN_BURSTS} TDMA bursts other than requests, and {0} could be decoded with the plan's UCDs")]
    TooFewBursts(usize),
    #[error("{0} bursts were decoded, but they fit nowhere in the MAPs; were both recorded at the same time?")]
    NoMatch(usize),
    #[error("{0} bursts were decoded, but they are too few or too regular to fit only one place in the MAPs")]
    Ambiguous(usize),
}

impl PlanAligner {
    /// Whether it holds so many grants that further MAPs are ignored.
    pub fn is_full(&self) -> bool {
        self.grants.len() >= MAX_GRANTS
    }

    /// The master clock's counts from the start of the first MAP to that of the latest, not wrapped.
    pub fn counts(&self) -> Option<Range<i64>> {
        self.map_start_counts.clone()
    }

    /// Returns whether the UCD is legal and new.
    pub fn add_ucd(&mut self, ucd: &Ucd, standard: Standard) -> bool {
        if self.schedules_by_channel.get(&ucd.channel_id).is_some_and(|schedule| schedule.knows(ucd)) {
            return false;
        }
        let Ok(profile) = Profile::new(ucd.clone(), standard) else { return false };
        if let Some(schedule) = self.schedules_by_channel.get_mut(&ucd.channel_id) {
            schedule.add_profile(profile);
        } else {
            self.schedules_by_channel.insert(ucd.channel_id, Schedule::new(profile));
        }
        true
    }

    /// A MAP that a port would refuse is ignored.
    pub fn add_map(&mut self, map: &Map) {
        if self.is_full() {
            return;
        }
        let Some(schedule) = self.schedules_by_channel.get_mut(&map.channel_id) else { return };
        let latest_count = self.map_start_counts.as_ref().map_or(0, |counts| counts.end);
        let Ok(queued) = schedule.add_map(map, latest_count) else { return };
        let first_count = self.map_start_counts.as_ref().map_or(queued.counts.start, |counts| counts.start);
        self.map_start_counts = Some(first_count..queued.counts.start);
        self.grants.add_all(schedule);
    }

    /// Aligns bursts with the plan. `config` is the one with which they were received. If the recorder dropped samples among
    /// them, the alignment is that of the bursts before the loss.
    pub fn locate(&mut self, mut arrivals: Vec<Arrival>, config: PortConfig) -> Result<PlanAlignment, AlignmentError> {
        if arrivals.len() < MIN_BURSTS {
            return Err(AlignmentError::TooFewBursts(arrivals.len()));
        }
        arrivals.sort_by(|a, b| a.time_s.total_cmp(&b.time_s));
        self.grants.sort_by_time();
        let alignment = align_first_stretch(&self.grants, &arrivals).ok_or(AlignmentError::NoMatch(arrivals.len()))?;
        let clock = ClockTracker::new(config.sample_rate_hz, &alignment.matches, self.scdma_channel_ids());
        let sample_rate_hz = clock.true_sample_rate_hz();
        let centre_hz = config.centre_hz + tuning_error_hz(&arrivals, config.centre_hz, clock.rate_error_ppm() * 1e-6);
        Ok(PlanAlignment {
            config: PortConfig { sample_rate_hz, centre_hz, anchor: clock.anchor(0, sample_rate_hz), ..config },
            clock_tracker: clock,
            matched: alignment.matches.len(),
            ambiguous: alignment.is_ambiguous,
        })
    }

    fn scdma_channel_ids(&self) -> BTreeSet<u8> {
        let scdma = self.schedules_by_channel.iter().filter(|(_, schedule)| schedule.current().ucd().scdma.is_some());
        scdma.map(|(&channel_id, _)| channel_id).collect()
    }
}

/// How far above its nominal `centre_hz` the recorder is tuned.
///
/// Each burst bounds that error to within its modem's carrier tolerance. The estimate is the middle of the tightest bounds,
/// which is correct if the modems' own errors lie evenly about 0.
fn tuning_error_hz(arrivals: &[Arrival], centre_hz: f64, rate_error: f64) -> f64 {
    // A recorder that samples the line directly has no tuner.
    if centre_hz == 0.0 {
        return 0.0;
    }
    let bounds_hz = arrivals.iter().filter_map(|arrival| {
        let frequency_hz = f64::from(arrival.frequency_hz);
        // The sample rate's error shifts a carrier too, in proportion to its distance from the centre.
        let error_hz = -f64::from(arrival.frequency_error_hz?) - (frequency_hz - centre_hz) * rate_error;
        let tolerance_hz = MODEM_CARRIER_TOLERANCE * frequency_hz;
        Some(error_hz - tolerance_hz..error_hz + tolerance_hz)
    });
    let Some(tightest_hz) = bounds_hz.reduce(|a, b| a.start.max(b.start)..a.end.min(b.end)) else { return 0.0 };
    let max_error_hz = MAX_RATE_ERROR * centre_hz.abs();
    ((tightest_hz.start + tightest_hz.end) / 2.0).clamp(-max_error_hz, max_error_hz)
}
