//! Aligns received bursts with a plan's grants, by their spacing and their sizes.
//!
//! One burst, the pivot, is assumed to lie in one grant of its size. From there each neighbouring burst must lie in a grant
//! too, within the modems' timing tolerance and the recorder's drift. The hypothesis that matches the most bursts wins.

use super::clock::{MAX_RATE_ERROR, counts_to_seconds, seconds_to_counts, tdma_tolerance_s};
use super::grant_index::GrantIndex;
use crate::blind::Arrival;

/// At most so many bursts serve as pivots. Each is tried in every grant of its size.
const MAX_PIVOTS: usize = 12;
/// A hypothesis needs so many matches, unless there are fewer bursts. With fewer, it counts as ambiguous.
const MIN_MATCHES: usize = 3;
const MIN_MATCHES_PER_MISS: usize = 2;
/// A hypothesis must match at least one burst in so many.
const MAX_BURSTS_PER_MATCH: usize = 8;
/// A hypothesis is given up once its misses outnumber its matches by more than this.
const MAX_EXCESS_MISSES: usize = 4;
/// Traffic that repeats fits everywhere, so the search ends once all hypotheses together have so many matches.
const MAX_TOTAL_MATCHES: usize = 1 << 23;
/// The spacing of two bursts may be off by this many times the sum of their modems' tolerances.
const TOLERANCE_MARGIN: f64 = 1.5;
/// Hypotheses that put the recording's start no further apart than this are the same.
const SAME_ALIGNMENT_S: f64 = 1e-5;
/// The first bursts are believed against the rest if those are no more than this, and fewer than the first.
const MAX_UNJUDGED_BURSTS: usize = 6;
/// They are also believed if most of the rest fit at most this much later in the plan.
const MAX_LOSS_S: f64 = 10.0;
/// They are also believed if [`MIN_MATCHES_BETWEEN_LOSSES`] of the next fit at most this much later. Later bursts may always
/// fit this much earlier, as a recorder may repeat a buffer.
const MAX_SHORT_LOSS_S: f64 = 1e-3;
/// Fewer bursts often fit somewhere by chance.
const MIN_MATCHES_BETWEEN_LOSSES: usize = 32;
/// A loss that is too short to break a hypothesis shows as so many matches in a row that are out of their tolerance.
const MATCHES_AFTER_STEP: usize = 6;
/// At least so many before them must be within it.
const MATCHES_BEFORE_STEP: usize = 8;

/// A burst, and the grant in which it lies.
#[derive(Clone, Copy)]
pub(super) struct GrantMatch<'a> {
    pub arrival: &'a Arrival,
    /// The master clock's count at the grant's start, not wrapped.
    pub start_count: i64,
}

impl GrantMatch<'_> {
    /// The master clock's time at the recording's sample 0, by this match.
    fn recording_start_s(&self) -> f64 {
        counts_to_seconds(self.start_count) - self.arrival.time_s
    }
}

pub(super) struct Alignment<'a> {
    /// The matches of the best hypothesis, its pivot first.
    pub matches: Vec<GrantMatch<'a>>,
    /// Whether another place in the plan may fit as well, or too few bursts support this one.
    pub is_ambiguous: bool,
}

/// What a hypothesis makes of one burst.
enum GrantLookup {
    /// Exactly one grant of the burst's size starts at its time.
    Match { start_count: i64 },
    /// The plan covers the burst's time, and no grant starts there.
    Miss,
    /// The burst is no evidence either way. A grant may be longer than its burst shows, and the plan may not cover all of
    /// the recording.
    Inconclusive,
}

/// Aligns all the bursts, or only the first ones if the rest do not fit with them, as after a loss of samples.
pub(super) fn align_first_stretch<'a>(grants: &GrantIndex, arrivals: &'a [Arrival]) -> Option<Alignment<'a>> {
    let mut alignment = align_whole_or_head(grants, arrivals)?;
    if let Some(step_s) = find_step_s(&alignment.matches) {
        alignment.matches.retain(|matched| matched.arrival.time_s < step_s);
    }
    Some(alignment)
}

/// The time from which the matches disagree with the earlier ones by more than the modems' tolerances and the drift allow.
fn find_step_s(matches: &[GrantMatch]) -> Option<f64> {
    let mut matches = matches.to_vec();
    matches.sort_by(|a, b| a.arrival.time_s.total_cmp(&b.arrival.time_s));
    // What the matches so far allow as the master clock's time at sample 0.
    let (mut earliest_s, mut latest_s) = (f64::MIN, f64::MAX);
    let mut last_time_s = 0.0;
    let mut agreeing = 0;
    let mut outliers = Vec::<&Arrival>::new();
    for matched in &matches {
        let Arrival { time_s, symbol_rate_hz, .. } = *matched.arrival;
        let drift_s = MAX_RATE_ERROR * (time_s - std::mem::replace(&mut last_time_s, time_s)).abs();
        (earliest_s, latest_s) = (earliest_s - drift_s, latest_s + drift_s);
        let (start_s, tolerance_s) = (matched.recording_start_s(), tdma_tolerance_s(symbol_rate_hz));
        if start_s + tolerance_s >= earliest_s && start_s - tolerance_s <= latest_s {
            // A slower channel's tolerance may hide the step.
            if outliers.first().is_none_or(|first| symbol_rate_hz >= first.symbol_rate_hz) {
                (earliest_s, latest_s) = (earliest_s.max(start_s - tolerance_s), latest_s.min(start_s + tolerance_s));
                agreeing += 1;
                outliers.clear();
            }
            continue;
        }
        outliers.push(matched.arrival);
        if outliers.len() >= MATCHES_AFTER_STEP {
            return (agreeing >= MATCHES_BEFORE_STEP).then_some(outliers[0].time_s);
        }
    }
    None
}

fn align_whole_or_head<'a>(grants: &GrantIndex, arrivals: &'a [Arrival]) -> Option<Alignment<'a>> {
    let whole = align(grants, arrivals);
    if whole.as_ref().is_some_and(|whole| whole.is_ambiguous || starts_with_first_bursts(whole, arrivals)) {
        return whole;
    }
    let is_before_loss = |head: &Alignment| {
        let last_matched_s = head.matches.iter().map(|matched| matched.arrival.time_s).fold(f64::MIN, f64::max);
        let rest = &arrivals[arrivals.partition_point(|arrival| arrival.time_s <= last_matched_s)..];
        let is_later_by = |next: Option<Alignment>, max_loss_s: f64| {
            let loss_s = next.map(|next| next.matches[0].recording_start_s() - head.matches[0].recording_start_s());
            loss_s.is_some_and(|loss_s| (-MAX_SHORT_LOSS_S..max_loss_s).contains(&loss_s))
        };
        // Bursts that a hypothesis puts beyond the plan's end do not count against it.
        let has_most = |next: &Alignment| 2 * next.matches.len() >= rest.len();
        let is_long = |next: &Alignment| next.matches.len() >= MIN_MATCHES_BETWEEN_LOSSES;
        (rest.len() <= MAX_UNJUDGED_BURSTS && head.matches.len() > rest.len())
            || is_later_by(align_surely(grants, rest).filter(has_most), MAX_LOSS_S)
            || is_later_by(align_head(grants, rest).filter(is_long), MAX_SHORT_LOSS_S)
    };
    align_head(grants, arrivals).filter(is_before_loss).or(whole)
}

/// The alignment with the most matches among those of the first 4, 6, 9 and so on of the bursts.
fn align_head<'a>(grants: &GrantIndex, arrivals: &'a [Arrival]) -> Option<Alignment<'a>> {
    let lengths = std::iter::successors(Some(MIN_MATCHES + 1), |length| Some(length * 3 / 2));
    let heads = lengths.map_while(|length| arrivals.get(..length)).filter_map(|head| align_surely(grants, head));
    heads.filter(|head| starts_with_first_bursts(head, arrivals)).max_by_key(|head| head.matches.len())
}

fn align_surely<'a>(grants: &GrantIndex, arrivals: &'a [Arrival]) -> Option<Alignment<'a>> {
    (arrivals.len() >= MIN_MATCHES).then(|| align(grants, arrivals))?.filter(|alignment| !alignment.is_ambiguous)
}

/// Whether any of the first few bursts is matched.
fn starts_with_first_bursts(alignment: &Alignment, arrivals: &[Arrival]) -> bool {
    let end_s = arrivals.get(MIN_MATCHES).map_or(f64::MAX, |arrival| arrival.time_s);
    alignment.matches.iter().any(|matched| matched.arrival.time_s < end_s)
}

/// The grants and the arrivals must both be in order of time. Returns `None` if the bursts fit nowhere.
pub(super) fn align<'a>(grants: &GrantIndex, arrivals: &'a [Arrival]) -> Option<Alignment<'a>> {
    let grants_of_its_size = |pivot: usize| {
        let arrival = &arrivals[pivot];
        grants.in_band_of(arrival).iter().filter(move |grant| grant.has_size_of(arrival))
    };
    let mut pivots = choose_pivots(arrivals);
    pivots.sort_by_cached_key(|&pivot| grants_of_its_size(pivot).count());

    let mut best = Vec::<GrantMatch>::new();
    let mut is_ambiguous = false;
    let mut total_matches = 0;
    'search: for pivot in pivots {
        let rarer_pivot_fits = !best.is_empty();
        for grant in grants_of_its_size(pivot) {
            let Some(matches) = test_hypothesis(grants, arrivals, pivot, grant.start_count) else { continue };
            total_matches += matches.len();
            if matches.len() > best.len() {
                best = matches;
                is_ambiguous = false;
            } else if matches.len() == best.len() {
                is_ambiguous |= (matches[0].recording_start_s() - best[0].recording_start_s()).abs() > SAME_ALIGNMENT_S;
            }
            if total_matches > MAX_TOTAL_MATCHES {
                is_ambiguous |= !rarer_pivot_fits;
                break 'search;
            }
        }
    }
    is_ambiguous |= best.len() < MIN_MATCHES;
    (!best.is_empty()).then_some(Alignment { matches: best, is_ambiguous })
}

/// Cuts the bursts into equal groups, and returns the index of each group's longest, whose size is likely the rarest.
fn choose_pivots(arrivals: &[Arrival]) -> Vec<usize> {
    let indices = Vec::from_iter(0..arrivals.len());
    let groups = indices.chunks(arrivals.len().div_ceil(MAX_PIVOTS));
    groups.filter_map(|group| group.iter().copied().max_by_key(|&index| arrivals[index].coded_bytes)).collect()
}

/// Puts the pivot in the grant at `start_count`, and matches the other bursts from there outwards. Returns `None` unless most
/// of those that the plan covers match.
fn test_hypothesis<'a>(
    grants: &GrantIndex,
    arrivals: &'a [Arrival],
    pivot: usize,
    start_count: i64,
) -> Option<Vec<GrantMatch<'a>>> {
    let pivot_match = GrantMatch { arrival: &arrivals[pivot], start_count };
    let mut matches = vec![pivot_match];
    let mut misses = 0;
    let mut later = arrivals[pivot + 1..].iter();
    let mut earlier = arrivals[..pivot].iter().rev();
    let directions: [&mut dyn Iterator<Item = &'a Arrival>; 2] = [&mut later, &mut earlier];
    for direction in directions {
        let mut last_match = pivot_match;
        for arrival in direction {
            match look_up_grant(grants, arrival, last_match) {
                GrantLookup::Match { start_count } => {
                    last_match = GrantMatch { arrival, start_count };
                    matches.push(last_match);
                }
                GrantLookup::Miss => misses += 1,
                GrantLookup::Inconclusive => {}
            }
            if misses > matches.len() + MAX_EXCESS_MISSES {
                return None;
            }
        }
    }
    let is_supported = matches.len() >= MIN_MATCHES.min(arrivals.len())
        && matches.len() >= MIN_MATCHES_PER_MISS * misses
        && matches.len() >= arrivals.len() / MAX_BURSTS_PER_MATCH;
    is_supported.then_some(matches)
}

/// Looks for a burst's grant at the time that its distance from a `reference` burst predicts.
fn look_up_grant(grants: &GrantIndex, arrival: &Arrival, reference: GrantMatch<'_>) -> GrantLookup {
    let spacing_s = arrival.time_s - reference.arrival.time_s;
    let tolerances_s = tdma_tolerance_s(arrival.symbol_rate_hz) + tdma_tolerance_s(reference.arrival.symbol_rate_hz);
    let uncertainty_s = TOLERANCE_MARGIN * tolerances_s + MAX_RATE_ERROR * spacing_s.abs();
    let earliest_count = reference.start_count + seconds_to_counts(spacing_s - uncertainty_s);
    let latest_count = reference.start_count + seconds_to_counts(spacing_s + uncertainty_s);

    let band = grants.in_band_of(arrival);
    let first = band.partition_point(|grant| grant.start_count < earliest_count);
    let mut on_time = band[first..].iter().take_while(|grant| grant.start_count <= latest_count).peekable();
    if on_time.peek().is_none() {
        let is_within_plan = 0 < first && first < band.len();
        return if is_within_plan { GrantLookup::Miss } else { GrantLookup::Inconclusive };
    }
    let mut of_its_size = on_time.filter(|grant| grant.has_size_of(arrival));
    match of_its_size.next() {
        Some(grant) if of_its_size.next().is_none() => GrantLookup::Match { start_count: grant.start_count },
        _ => GrantLookup::Inconclusive,
    }
}
