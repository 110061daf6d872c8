//! `--timestamp auto`: finds where a recording lies in its plan.
//!
//! Bursts are found by their preambles alone, and the pattern of their arrival times is matched to the plan's grants.
//! A *count* is a reading of the 10.24 MHz master clock.

use anyhow::{Context, Result};
use headwater_engine::docsis::Message;
use headwater_engine::{MASTER_CLOCK_HZ, PortConfig, Ucd};
use headwater_lab::{AlignmentError, Arrival, BlindReceiver, PlanAligner, PlanAlignment};
use tracing::subscriber::{NoSubscriber, with_default};

use super::args::DecodeArgs;
use super::input::{Input, Reading, SavedBlock};
use crate::stop_signal::StopFlag;

/// The first search covers enough signal to estimate the rate of the recorder's clock.
const FIRST_SEARCH: SearchLimits = SearchLimits { bursts: 100, min_s: 0.03, max_bytes: 256 << 20, waits: true };
/// A search after a loss of samples needs only the timestamp, and should end before the next loss.
const LATER_SEARCH: SearchLimits = SearchLimits { bursts: 32, min_s: 0.0, max_bytes: 64 << 20, waits: false };
/// Regular traffic may fit in several places, so such a search is repeated for these numbers of bursts until only one fits.
const MORE_BURSTS: [usize; 2] = [256, 2048];
/// A recording that starts before its plan is searched in up to this many more places.
const MAX_LATER_SEARCHES: usize = 32;
/// Those places are half the plan's length apart, or half of this if the plan is longer.
const MAX_PLAN_LENGTH_COUNTS: i64 = 20 * COUNTS_PER_S;
/// The timestamp wraps in 419 s, so a port can tell past from future only within this time.
const UNAMBIGUOUS_SPAN_S: f64 = 200.0;
/// The limit on the different UCDs whose burst profiles are searched for.
const MAX_UCDS: usize = 1024;
const COUNTS_PER_S: i64 = MASTER_CLOCK_HZ as i64;

/// A search ends once it has found `bursts` and covered `min_s`, or else after `max_bytes`.
#[derive(Clone, Copy)]
struct SearchLimits {
    bursts: usize,
    min_s: f64,
    max_bytes: usize,
    /// Whether it goes on through a silence of a stream.
    waits: bool,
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

pub(super) struct Locator {
    args: DecodeArgs,
    /// The configuration with which bursts are searched for.
    config: PortConfig,
    aligner: PlanAligner,
    ucds: Vec<Ucd>,
    /// About one entry for each second of the plan.
    plan_index: Vec<PlanIndexEntry>,
}

impl Locator {
    /// Returns `None` if the plan has no MAPs, so that there is no place to find.
    pub fn new(args: &DecodeArgs, config: PortConfig) -> Result<Option<Self>> {
        let mut locator = Self {
            args: args.clone(),
            config,
            aligner: PlanAligner::default(),
            ucds: Vec::new(),
            plan_index: Vec::new(),
        };
        Ok(locator.read_plan()?.then_some(locator))
    }

    /// Finds the place of the input's start. The samples that it reads stay in the input, to be decoded.
    pub fn locate_start(&mut self, input: &mut Input) -> Result<PlanAlignment> {
        let name = input.info.name.clone();
        let search = self.find_bursts_ahead(input, 0, FIRST_SEARCH)?;
        let alignment = match (self.aligner.locate(search.arrivals, self.config), search.end_sample) {
            (Err(cause), Some(end_sample)) if !self.args.is_source_stream() => {
                // Logging is off, as each reading of the recording would repeat its warnings.
                with_default(NoSubscriber::new(), || self.search_later(end_sample))?.ok_or(cause)
            }
            (outcome, _) => outcome,
        };
        let advice = match alignment {
            Err(AlignmentError::TooFewBursts(0)) if self.ucds.iter().all(|ucd| ucd.scdma.is_some()) => {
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
        Ok(alignment)
    }

    /// Finds the place of the bursts from `from_sample` on, if they fit in only one. It keeps the tuning of `last`, and
    /// starts from its sample rate.
    pub fn locate_again(
        &mut self,
        input: &mut Input,
        from_sample: i64,
        last: &PlanAlignment,
    ) -> Result<Option<PlanAlignment>> {
        self.config = PortConfig { sample_rate_hz: last.clock_tracker.true_sample_rate_hz(), ..last.config };
        for bursts in std::iter::once(LATER_SEARCH.bursts).chain(MORE_BURSTS) {
            let search = self.find_bursts_ahead(input, from_sample, SearchLimits { bursts, ..LATER_SEARCH })?;
            let can_find_more = search.arrivals.len() >= bursts;
            match self.aligner.locate(search.arrivals, self.config) {
                Ok(mut found) if !found.ambiguous => {
                    found.config.centre_hz = last.config.centre_hz;
                    return Ok(Some(found));
                }
                _ if can_find_more => {}
                _ => break,
            }
        }
        Ok(None)
    }

    /// The record before which MAPs are of no use to a port that starts at `count`. Far older ones would seem to be later,
    /// as the timestamp wraps.
    pub fn first_map_record(&self, count: i64) -> u64 {
        let oldest_count = count - (UNAMBIGUOUS_SPAN_S / 2.0) as i64 * COUNTS_PER_S;
        self.plan_index.iter().find(|entry| entry.count >= oldest_count).map_or(0, |entry| entry.record)
    }

    /// A record that is a second or two before the MAPs at `count`.
    pub fn record_shortly_before(&self, count: i64) -> u64 {
        self.plan_index.iter().rfind(|entry| entry.count < count - COUNTS_PER_S).map_or(0, |entry| entry.record)
    }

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

    /// Searches the input's next samples, and leaves them in it.
    fn find_bursts_ahead(&self, input: &mut Input, from_sample: i64, limits: SearchLimits) -> Result<SearchResult> {
        let stride = input.info.stride();
        let mut blocks_read = 0;
        let next_block = || {
            blocks_read += 1;
            Ok(input.peek(blocks_read - 1, limits.waits)?.cloned())
        };
        self.find_bursts(next_block, stride, from_sample, limits)
    }

    /// Searches a file from `from_sample` on, and uses its samples up.
    fn find_bursts_in_file(&self, input: &mut Input, from_sample: i64) -> Result<SearchResult> {
        let stride = input.info.stride();
        let next_block = || match input.read()? {
            Reading::Samples(part) => Ok(Some(SavedBlock::of(&part))),
            Reading::Silence | Reading::End => Ok(None),
        };
        self.find_bursts(next_block, stride, from_sample, FIRST_SEARCH)
    }

    fn find_bursts(
        &self,
        mut next_block: impl FnMut() -> Result<Option<SavedBlock>>,
        stride: usize,
        from_sample: i64,
        limits: SearchLimits,
    ) -> Result<SearchResult> {
        let backend = self.args.backend.create(self.config.feed_spec()?)?;
        let mut blind_receiver = BlindReceiver::new(self.config, backend, &self.ucds)?;
        let min_bytes = (limits.min_s * self.config.sample_rate_hz) as usize * stride;
        let mut searched_bytes = 0;
        let mut result = SearchResult { arrivals: Vec::new(), end_sample: None };
        while let Some(block) = next_block()? {
            let end_sample = block.first_sample + (block.bytes.len() / stride) as i64;
            if end_sample <= from_sample {
                continue;
            }
            let first_sample = block.first_sample.max(from_sample);
            blind_receiver
                .handle_samples(first_sample, &block.bytes[(first_sample - block.first_sample) as usize * stride..])?;
            searched_bytes += block.bytes.len();
            take_arrivals(&mut blind_receiver, &mut result.arrivals);
            let has_enough = result.arrivals.len() >= limits.bursts && searched_bytes >= min_bytes;
            if has_enough || searched_bytes >= limits.max_bytes {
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
        let mut recording = Input::open(&self.args, StopFlag::default())?;
        let mut from_sample = 0;
        for _ in 0..MAX_LATER_SEARCHES {
            from_sample = searched_until.max(from_sample + step_samples);
            if from_sample as f64 > UNAMBIGUOUS_SPAN_S * config.sample_rate_hz {
                break;
            }
            let search = self.find_bursts_in_file(&mut recording, from_sample)?;
            if let Ok(coarse_alignment) = self.aligner.locate(search.arrivals, config)
                && !coarse_alignment.ambiguous
            {
                // The clock must be known best where the decoding begins, so search again at the plan's start.
                let plan_start_sample = to_samples(plan_counts.start - coarse_alignment.clock_tracker.count_at(0));
                let mut recording = Input::open(&self.args, StopFlag::default())?;
                let search = self.find_bursts_in_file(&mut recording, plan_start_sample)?;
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
