//! `--timestamp auto`: finds where a recording lies in its plan.
//!
//! Bursts are found by their preambles alone, and the pattern of their arrival times is matched to the plan's grants.
//! A *count* is a reading of the 10.24 MHz master clock.

use std::collections::VecDeque;

use anyhow::{Context, Result};
use headwater_engine::docsis::Message;
use headwater_engine::{MASTER_CLOCK_HZ, PortConfig, Ucd};
use headwater_iq::{Recording, Source};
use headwater_lab::{AlignmentError, Arrival, BlindReceiver, PlanAligner, PlanAlignment};

use super::args::DecodeArgs;
use crate::cli::is_pipe;

/// A search ends once it has found this many bursts, and has covered [`MIN_SEARCH_S`].
const ENOUGH_BURSTS: usize = 100;
/// The length of signal that is needed to estimate the rate of the recorder's clock.
const MIN_SEARCH_S: f64 = 0.03;
/// A search ends after this much of the recording, however few bursts it has found.
const MAX_SEARCHED_BYTES: usize = 256 << 20;
/// A recording that starts before its plan is searched in up to this many more places.
const MAX_LATER_SEARCHES: usize = 32;
/// Those places are half the plan's length apart, or half of this if the plan is longer.
const MAX_PLAN_LENGTH_COUNTS: i64 = 20 * COUNTS_PER_S;
/// The timestamp wraps in 419 s, so a port can tell past from future only within this time.
const UNAMBIGUOUS_SPAN_S: f64 = 200.0;
/// The limit on the different UCDs whose burst profiles are searched for.
const MAX_UCDS: usize = 1024;
const COUNTS_PER_S: i64 = MASTER_CLOCK_HZ as i64;

/// Samples that were read for the search. They are kept for decoding, as a pipe cannot be read again.
pub(super) struct SavedBlock {
    pub first_sample: i64,
    pub bytes: Vec<u8>,
}

/// Where a recording lies in its plan.
pub(super) struct Location {
    pub alignment: PlanAlignment,
    /// The MAPs before this record of the plan are too old to be of use.
    pub first_map_record: u64,
}

/// A MAP's time, and its place in the plan.
struct PlanIndexEntry {
    count: i64,
    record: u64,
}

/// What one search of the recording found.
struct SearchResult {
    arrivals: Vec<Arrival>,
    /// Where the search stopped. `None` if it reached the end of the recording.
    end_sample: Option<i64>,
}

struct Locator<'a> {
    args: &'a DecodeArgs,
    config: PortConfig,
    aligner: PlanAligner,
    ucds: Vec<Ucd>,
    /// About one entry for each second of the plan.
    plan_index: Vec<PlanIndexEntry>,
}

/// Returns `None` if the plan has no MAPs, so that there is no place to find.
pub(super) fn locate(
    args: &DecodeArgs,
    recording: &mut Recording,
    config: PortConfig,
    saved_blocks: &mut VecDeque<SavedBlock>,
) -> Result<Option<Location>> {
    let mut locator =
        Locator { args, config, aligner: PlanAligner::default(), ucds: Vec::new(), plan_index: Vec::new() };
    let has_maps = locator.read_plan()?;
    if !has_maps {
        return Ok(None);
    }
    let name = recording.info().name.clone();
    let search = locator.find_bursts(recording, 0, Some(saved_blocks))?;
    let alignment = match (locator.aligner.locate(search.arrivals, config), search.end_sample) {
        (Err(cause), Some(end_sample)) if !is_pipe(&args.source) => locator.search_later(end_sample)?.ok_or(cause),
        (outcome, _) => outcome,
    };
    let advice = match alignment {
        Err(AlignmentError::TooFewBursts(0)) if locator.ucds.iter().all(|ucd| ucd.scdma.is_some()) => {
            " (spread S-CDMA bursts cannot be found without it, so give --timestamp its count)"
        }
        Err(AlignmentError::TooFewBursts(0)) => " (check --frequency, --sample-rate, --format and --swap-iq)",
        _ => "",
    };
    let alignment =
        alignment.with_context(|| format!("{name}: --timestamp auto found no place in the plan{advice}"))?;
    if alignment.ambiguous {
        tracing::warn!("{name}: the bursts may fit the plan in more than one place, so the SIDs may be wrong");
    }
    let oldest_count = alignment.clock_tracker.count_at(0) - (UNAMBIGUOUS_SPAN_S / 2.0) as i64 * COUNTS_PER_S;
    let first_useful = locator.plan_index.iter().find(|entry| entry.count >= oldest_count);
    Ok(Some(Location { alignment, first_map_record: first_useful.map_or(0, |entry| entry.record) }))
}

impl Locator<'_> {
    /// Fills the aligner, and returns whether the plan has MAPs. Faulty records are reported later, when decoding.
    fn read_plan(&mut self) -> Result<bool> {
        let mut has_maps = false;
        // A MAP is of use only once its UCD is known, and a capture may start long before a channel's UCD is next sent.
        // So the plan is read twice, the first time for UCDs alone.
        for takes_maps in [false, true] {
            let mut reader = self.args.open_plan()?;
            while !self.aligner.is_full()
                && let Some(frame) = reader.next_frame()?
            {
                match Message::parse(frame) {
                    Ok(Message::Ucd(ucd)) => self.add_ucd(ucd),
                    Ok(Message::Map(map)) if takes_maps => {
                        has_maps = true;
                        self.aligner.add_map(&map);
                        self.index_latest_map(reader.record());
                    }
                    _ => {}
                }
            }
        }
        Ok(has_maps)
    }

    fn add_ucd(&mut self, ucd: Ucd) {
        let is_accepted = self.aligner.add_ucd(&ucd, self.config.standard);
        if is_accepted && self.ucds.len() < MAX_UCDS && !self.ucds.contains(&ucd) {
            self.ucds.push(ucd);
        }
    }

    /// Adds the aligner's latest MAP to the index, if it is at least a second after the last entry.
    fn index_latest_map(&mut self, record: u64) {
        if let Some(counts) = self.aligner.counts()
            && self.plan_index.last().is_none_or(|last| counts.end - last.count >= COUNTS_PER_S)
        {
            self.plan_index.push(PlanIndexEntry { count: counts.end, record });
        }
    }

    /// Finds the first bursts from `from_sample` on. The samples searched are added to `saved_blocks`, if it is given.
    fn find_bursts(
        &self,
        recording: &mut Recording,
        from_sample: i64,
        mut saved_blocks: Option<&mut VecDeque<SavedBlock>>,
    ) -> Result<SearchResult> {
        let stride = recording.info().stride();
        let feed = self.config.feed_spec().with_context(|| recording.info().name.clone())?;
        let mut blind_receiver = BlindReceiver::new(self.config, self.args.backend.create(feed)?, &self.ucds)?;
        let min_bytes = (MIN_SEARCH_S * self.config.sample_rate_hz) as usize * stride;
        let mut searched_bytes = 0;
        let mut result = SearchResult { arrivals: Vec::new(), end_sample: None };
        while let Some(block) = recording.read()? {
            let end_sample = block.first_sample + (block.bytes.len() / stride) as i64;
            if end_sample <= from_sample {
                continue;
            }
            blind_receiver.handle_samples(block.first_sample, block.bytes)?;
            searched_bytes += block.bytes.len();
            if let Some(saved) = &mut saved_blocks {
                saved.push_back(SavedBlock { first_sample: block.first_sample, bytes: block.bytes.to_vec() });
            }
            take_arrivals(&mut blind_receiver, &mut result.arrivals);
            let has_enough = result.arrivals.len() >= ENOUGH_BURSTS && searched_bytes >= min_bytes;
            if has_enough || searched_bytes >= MAX_SEARCHED_BYTES {
                result.end_sample = Some(end_sample);
                break;
            }
        }
        blind_receiver.finish()?;
        take_arrivals(&mut blind_receiver, &mut result.arrivals);
        Ok(result)
    }

    /// Searches the rest of a recording that may start before its plan, in steps of half the plan's length.
    fn search_later(&mut self, mut searched_until: i64) -> Result<Option<PlanAlignment>> {
        let Some(plan_counts) = self.aligner.counts() else { return Ok(None) };
        let config = self.config;
        let to_samples = |counts: i64| (counts as f64 / COUNTS_PER_S as f64 * config.sample_rate_hz) as i64;
        let step_samples = to_samples((plan_counts.end - plan_counts.start).min(MAX_PLAN_LENGTH_COUNTS)) / 2;
        let mut recording = self.args.open_recording()?;
        let mut from_sample = 0;
        for _ in 0..MAX_LATER_SEARCHES {
            from_sample = searched_until.max(from_sample + step_samples);
            if from_sample as f64 > UNAMBIGUOUS_SPAN_S * config.sample_rate_hz {
                break;
            }
            let search = self.find_bursts(&mut recording, from_sample, None)?;
            if let Ok(coarse_alignment) = self.aligner.locate(search.arrivals, config)
                && !coarse_alignment.ambiguous
            {
                // The clock must be known best where the decoding begins, so search again at the plan's start.
                let plan_start_sample = to_samples(plan_counts.start - coarse_alignment.clock_tracker.count_at(0));
                let search = self.find_bursts(&mut self.args.open_recording()?, plan_start_sample, None)?;
                let fine_alignment =
                    self.aligner.locate(search.arrivals, config).ok().filter(|alignment| !alignment.ambiguous);
                return Ok(Some(fine_alignment.unwrap_or(coarse_alignment)));
            }
            let Some(end_sample) = search.end_sample else { break };
            searched_until = end_sample;
        }
        Ok(None)
    }
}

fn take_arrivals(blind_receiver: &mut BlindReceiver, arrivals: &mut Vec<Arrival>) {
    while let Some((_reports, arrival)) = blind_receiver.poll() {
        if let Some(arrival) = arrival {
            arrivals.push(arrival);
        }
    }
}

/// The summary's line on what was found. The clock's rate is the latest estimate, from the end of the recording.
pub(super) fn describe_alignment(alignment: &PlanAlignment, stated_centre_hz: f64) -> String {
    let caveat = if alignment.clock_tracker.knows_rate() { "" } else { " (a guess, from so short a time)" };
    format!(
        "found --timestamp {} from {} bursts; the recorder's tuning is {:+.0} Hz off, and its clock {:+.1} ppm{caveat}",
        alignment.config.anchor.timestamp.wrapping_add(alignment.config.anchor.fraction.round() as u32),
        alignment.matched,
        alignment.config.centre_hz - stated_centre_hz,
        alignment.clock_tracker.rate_error_ppm(),
    )
}
