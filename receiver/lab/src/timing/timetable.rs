//! Finds where in a plan some bursts were sent, by their spacing and their sizes.

use std::collections::BTreeMap;
use std::ops::Range;

use headwater_engine::{MASTER_CLOCK_HZ, PortConfig, Standard, Ucd};
use headwater_standards::docsis::{Iuc, Map, Profile, Schedule};

use super::{Follower, MAX_RATE_ERROR, seconds, tolerance_s};
use crate::Arrival;

const MAX_OPPORTUNITIES: usize = 1 << 23;
/// So many of the bursts are each tried in every opportunity of their size.
const PIVOTS: usize = 12;
const LEAST_BURSTS: usize = 2;
/// Unless there are fewer bursts.
const LEAST_MATCHES: usize = 3;
/// A trial ends once this many more bursts have missed than matched.
const PATIENCE: usize = 4;
/// Traffic that repeats fits everywhere, so the search ends once so many bursts have matched in all.
const MAX_MATCHES: usize = 1 << 23;

#[derive(Clone, Copy, Debug)]
struct Entry {
    count: i64,
    coded_bytes: u32,
    preamble_symbols: u16,
}

impl Entry {
    fn suits(&self, arrival: &Arrival) -> bool {
        (self.coded_bytes, usize::from(self.preamble_symbols)) == (arrival.coded_bytes, arrival.preamble_symbols)
    }
}

/// The opportunities of a plan in which modems are on time. Requests are left out, as they would fit anywhere.
#[derive(Default)]
pub struct Timetable {
    schedules: BTreeMap<u8, Schedule>,
    /// By frequency and symbol rate.
    bands: BTreeMap<(u32, u32), Vec<Entry>>,
    entries: usize,
    /// From the first MAP's start to the latest one's.
    counts: Option<Range<i64>>,
}

/// Where a recording lies in its plan.
#[derive(Clone, Debug)]
pub struct Fix {
    /// For a port that is to receive it: the anchor, and the recorder's true rate and tuning.
    pub config: PortConfig,
    pub follower: Follower,
    /// The bursts that lie in an opportunity of their size.
    pub matched: usize,
    /// Another place in the plan fits as well, or too few bursts vouch for this one.
    pub ambiguous: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum NoFix {
    #[error("it takes {LEAST_BURSTS} TDMA bursts other than requests, and {0} could be decoded with the plan's UCDs")]
    TooFewBursts(usize),
    #[error("{0} bursts were decoded, but they fit nowhere in the MAPs; were both recorded at the same time?")]
    NoMatch(usize),
}

/// For each burst that matched, its index and its opportunity's count.
type Matches = Vec<(usize, i64)>;

impl Timetable {
    /// Once it is, further MAPs are not looked at.
    pub fn is_full(&self) -> bool {
        self.entries >= MAX_OPPORTUNITIES
    }

    /// From the start of the first MAP to that of the latest, not wrapped.
    pub fn counts(&self) -> Option<Range<i64>> {
        self.counts.clone()
    }

    /// Returns whether the UCD is legal and new.
    pub fn add_ucd(&mut self, ucd: &Ucd, standard: Standard) -> bool {
        let known = self.schedules.get(&ucd.channel_id).is_some_and(|schedule| schedule.knows(ucd));
        let Some(profile) = (!known).then(|| Profile::new(ucd.clone(), standard).ok()).flatten() else { return false };
        match self.schedules.get_mut(&ucd.channel_id) {
            Some(schedule) => schedule.add_profile(profile),
            None => _ = self.schedules.insert(ucd.channel_id, Schedule::new(profile)),
        }
        true
    }

    /// A MAP that a port would refuse is passed over.
    pub fn add_map(&mut self, map: &Map) {
        let full = self.is_full();
        let Some(schedule) = self.schedules.get_mut(&map.channel_id).filter(|_| !full) else { return };
        let Ok(queued) = schedule.add_map(map, self.counts.as_ref().map_or(0, |counts| counts.end)) else { return };
        self.counts.get_or_insert(queued.counts.clone()).end = queued.counts.start;
        while let Some(next) = schedule.peek() {
            schedule.advance();
            let (count, preamble_symbols) = (next.slot.start_count, next.burst.format.preamble.len() as u16);
            if !next.slot.joining && next.slot.iuc != Iuc::REQUEST.get() && !next.burst.is_spread() {
                let band = self.bands.entry((next.tuning.frequency_hz, next.tuning.symbol_rate_hz)).or_default();
                band.push(Entry { count, coded_bytes: next.burst.coded_bytes, preamble_symbols });
                self.entries += 1;
            }
        }
    }

    /// Places the bursts that a hunter found with `config`.
    pub fn locate(&mut self, mut arrivals: Vec<Arrival>, config: PortConfig) -> Result<Fix, NoFix> {
        if arrivals.len() < LEAST_BURSTS {
            return Err(NoFix::TooFewBursts(arrivals.len()));
        }
        arrivals.sort_by(|a, b| a.time_s.total_cmp(&b.time_s));
        self.bands.values_mut().for_each(|band| band.sort_by_key(|entry| entry.count));
        let (best, ambiguous) = self.search(&arrivals);
        if best.is_empty() {
            return Err(NoFix::NoMatch(arrivals.len()));
        }
        let bursts = best.iter().map(|&(index, count)| (count, arrivals[index].time_s, arrivals[index].symbol_rate_hz));
        let scdma = self.schedules.iter().filter(|(_, schedule)| schedule.current().ucd().scdma.is_some());
        let follower = Follower::new(config.sample_rate_hz, &Vec::from_iter(bursts), scdma.map(|it| *it.0).collect());
        let sample_rate_hz = follower.true_sample_rate_hz();
        let centre_hz = config.centre_hz + tuning_error_hz(&arrivals, &config, follower.rate_error_ppm() * 1e-6);
        let config = PortConfig { sample_rate_hz, centre_hz, anchor: follower.anchor(0, sample_rate_hz), ..config };
        Ok(Fix { config, follower, matched: best.len(), ambiguous: ambiguous || best.len() < LEAST_MATCHES })
    }

    /// The best place's matches, and whether another place may fit as well.
    fn search(&self, arrivals: &[Arrival]) -> (Matches, bool) {
        let places = |pivot: usize| self.band(&arrivals[pivot]).iter().filter(move |it| it.suits(&arrivals[pivot]));
        // The longest burst of each part has the rarest size.
        let longest = |part: &[usize]| part.iter().copied().max_by_key(|&index| arrivals[index].coded_bytes);
        let indices = Vec::from_iter(0..arrivals.len());
        let mut pivots = Vec::from_iter(indices.chunks(arrivals.len().div_ceil(PIVOTS)).filter_map(longest));
        pivots.sort_by_cached_key(|&pivot| places(pivot).count());

        let start_s = |matches: &Matches| seconds(matches[0].1) - arrivals[matches[0].0].time_s;
        let (mut best, mut ambiguous, mut all_matches) = (Matches::new(), false, 0);
        for pivot in pivots {
            let rarer_pivot_fits = !best.is_empty();
            for matches in places(pivot).filter_map(|entry| self.trial(arrivals, pivot, entry.count)) {
                all_matches += matches.len();
                if matches.len() > best.len() {
                    (best, ambiguous) = (matches, false);
                } else if matches.len() == best.len() {
                    ambiguous |= (start_s(&matches) - start_s(&best)).abs() > 1e-5;
                }
                if all_matches > MAX_MATCHES {
                    return (best, ambiguous || !rarer_pivot_fits);
                }
            }
        }
        (best, ambiguous)
    }

    fn band(&self, arrival: &Arrival) -> &[Entry] {
        self.bands.get(&(arrival.frequency_hz, arrival.symbol_rate_hz)).map_or(&[], Vec::as_slice)
    }

    /// Puts one burst at `count`, and walks from it to either end. `None` unless most of those in the plan match.
    fn trial(&self, arrivals: &[Arrival], pivot: usize, count: i64) -> Option<Matches> {
        let (mut matches, mut misses) = (vec![(pivot, count)], 0);
        let walks: [&mut dyn Iterator<Item = usize>; 2] = [&mut (pivot + 1..arrivals.len()), &mut (0..pivot).rev()];
        for walk in walks {
            let (mut last, mut last_count) = (&arrivals[pivot], count);
            for index in walk {
                let (arrival, band) = (&arrivals[index], self.band(&arrivals[index]));
                let since_s = arrival.time_s - last.time_s;
                let slack_s = 1.5 * (tolerance_s(arrival.symbol_rate_hz) + tolerance_s(last.symbol_rate_hz))
                    + MAX_RATE_ERROR * since_s.abs();
                let [earliest, latest] = [since_s - slack_s, since_s + slack_s]
                    .map(|time_s| last_count + (time_s * f64::from(MASTER_CLOCK_HZ)).round() as i64);
                let first = band.partition_point(|entry| entry.count < earliest);
                let mut near = band[first..].iter().take_while(|entry| entry.count <= latest).peekable();
                let has_opportunity = near.peek().is_some();
                match (near.find(|entry| entry.suits(arrival)), near.any(|entry| entry.suits(arrival))) {
                    (Some(entry), false) => {
                        (last, last_count) = (arrival, entry.count);
                        matches.push((index, entry.count));
                    }
                    // A grant may be longer than its burst shows, and the plan may not cover all of the recording.
                    _ => misses += usize::from(!has_opportunity && (1..band.len()).contains(&first)),
                }
                if misses > matches.len() + PATIENCE {
                    return None;
                }
            }
        }
        (matches.len() >= LEAST_MATCHES.min(arrivals.len()).max(2 * misses).max(arrivals.len() / 8)).then_some(matches)
    }
}

/// How much higher than it says the recorder is tuned, if the modems' errors lie evenly about 0.
fn tuning_error_hz(arrivals: &[Arrival], config: &PortConfig, rate_error: f64) -> f64 {
    let bounds = arrivals.iter().filter_map(|arrival| {
        let frequency_hz = f64::from(arrival.frequency_hz);
        let error_hz = -f64::from(arrival.frequency_error_hz?) - (frequency_hz - config.centre_hz) * rate_error;
        Some((error_hz - 50e-6 * frequency_hz, error_hz + 50e-6 * frequency_hz))
    });
    let corridor = bounds.reduce(|a, b| (a.0.max(b.0), a.1.min(b.1))).filter(|_| config.centre_hz != 0.0);
    let most_hz = MAX_RATE_ERROR * config.centre_hz.abs();
    corridor.map_or(0.0, |(low, high)| ((low + high) / 2.0).clamp(-most_hz, most_hz))
}
