//! Finds the offset between a schedule and the preambles that were seen, by a vote.
//!
//! Neighbouring bursts have the same preamble, so a preamble at time t may belong to any grant g near it. It votes for
//! every offset t − start(g). The true offset gets the vote of every preamble, and others only those of a few. If the
//! grants are evenly spaced, several offsets get all votes, and the smallest is taken.
//!
//! In: the starts of the opportunities and of the preambles, in symbols. Out: how many symbols late the bursts are.

use super::grants::{MIN_SENDERS, Senders};

/// The largest offset that is found, either way.
pub(super) const MAX_OFFSET_SYMBOLS: f64 = 4096.0;
/// A smaller offset than this loses no burst, and is no more than ranged modems may have.
const MIN_OFFSET_SYMBOLS: f64 = 2.5;
/// The errors of ranged modems lie within this much of one another (6.2.19.1), with some to spare for their echoes.
pub(super) const SPREAD_SYMBOLS: f64 = 6.0;
/// The fraction of the preambles that must agree. The others may be those of contention bursts, or of a late modem.
const MIN_AGREEMENT: f64 = 0.75;
/// An offset is taken only if some wrong one is less likely than this to get as many votes.
const MAX_CHANCE: f64 = 1e-3;
/// Evenly spaced grants never meet that, so an offset is also taken if this many preambles or more all agree.
const MIN_UNANIMOUS: u32 = 12;

/// Where an opportunity starts.
#[derive(Clone, Copy, Debug)]
pub(super) struct ScheduledStart {
    pub at_symbols: f64,
    /// `None` if it is not a grant.
    pub sid: Option<u16>,
}

#[derive(Clone, Copy)]
struct Vote {
    offset_symbols: f64,
    /// The index of the preamble that casts it.
    preamble: usize,
    sid: u16,
}

/// Votes that lie close together.
struct Candidate {
    offset_symbols: f64,
    preambles: u32,
    senders: Senders,
}

impl Candidate {
    fn new(votes: &[Vote]) -> Self {
        let mut preambles = 0_u64;
        let mut senders = Senders::default();
        for vote in votes {
            preambles |= 1 << (vote.preamble % u64::BITS as usize);
            senders.insert(vote.sid);
        }
        let offset_symbols = votes.iter().map(|vote| vote.offset_symbols).sum::<f64>() / votes.len() as f64;
        Self { offset_symbols, preambles: preambles.count_ones(), senders }
    }
}

/// Returns `None` if the preambles agree on no offset, or are on time. There are at most 64 of them.
pub(super) fn find_offset(starts: &[ScheduledStart], preambles_at_symbols: &[f64]) -> Option<f64> {
    let mut votes = Vec::new();
    let mut on_time = 0;
    for (preamble, at_symbols) in preambles_at_symbols.iter().enumerate() {
        let mut is_on_time = false;
        for start in starts {
            let offset_symbols = at_symbols - start.at_symbols;
            is_on_time |= offset_symbols.abs() < MIN_OFFSET_SYMBOLS;
            if let Some(sid) = start.sid.filter(|_| offset_symbols.abs() <= MAX_OFFSET_SYMBOLS + SPREAD_SYMBOLS) {
                votes.push(Vote { offset_symbols, preamble, sid });
            }
        }
        on_time += u32::from(is_on_time);
    }
    votes.sort_by(|a, b| a.offset_symbols.total_cmp(&b.offset_symbols));
    let candidates = (0..votes.len()).map(|first| {
        let limit_symbols = votes[first].offset_symbols + SPREAD_SYMBOLS;
        Candidate::new(&votes[first..votes.partition_point(|vote| vote.offset_symbols <= limit_symbols)])
    });
    let best = candidates
        .max_by(|a, b| a.preambles.cmp(&b.preambles).then(b.offset_symbols.abs().total_cmp(&a.offset_symbols.abs())))?;

    let voters = preambles_at_symbols.len() as u32;
    let is_unanimous = best.preambles == voters && voters >= MIN_UNANIMOUS;
    let is_agreed = f64::from(best.preambles) >= MIN_AGREEMENT * f64::from(voters)
        && (is_unanimous || chance_of(&votes, voters, best.preambles) < MAX_CHANCE);
    let is_mistimed = best.preambles > on_time && best.offset_symbols.abs() >= MIN_OFFSET_SYMBOLS;
    (is_agreed && is_mistimed && best.senders.count() >= MIN_SENDERS).then_some(best.offset_symbols)
}

/// A bound on the chance that a wrong offset gets the votes of k = `agreeing` of the n = `voters`: m × C(n, k) × p^k. Here
/// m is the number of other offsets, and p the mean share of the voters that each has. The votes are in order of offset.
fn chance_of(votes: &[Vote], voters: u32, agreeing: u32) -> f64 {
    let other_offsets =
        votes.windows(2).filter(|pair| pair[1].offset_symbols - pair[0].offset_symbols > SPREAD_SYMBOLS);
    let other_offsets = other_offsets.count().max(1) as f64;
    let share = (votes.len() as f64 - f64::from(agreeing)) / (other_offsets * f64::from(voters));
    let ways: f64 = (0..agreeing).map(|taken| f64::from(voters - taken) / f64::from(taken + 1)).product();
    other_offsets * ways * share.powi(agreeing as i32)
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Grants of these lengths, over and over, for two modems in turn.
    fn grants(lengths_symbols: &[f64]) -> Vec<ScheduledStart> {
        let mut at_symbols = 0.0;
        let starts = lengths_symbols.iter().cycle().zip(0..100).map(|(length, index)| {
            at_symbols += length;
            ScheduledStart { at_symbols, sid: Some(1 + index % 2) }
        });
        starts.collect()
    }

    fn offset_of(starts: &[ScheduledStart], late_symbols: f64, step: usize) -> Option<f64> {
        let sent = starts[40..60].iter().step_by(step);
        find_offset(starts, &Vec::from_iter(sent.map(|start| start.at_symbols + late_symbols)))
    }

    #[test]
    fn the_offset_may_be_longer_than_a_burst_unless_all_are_alike() {
        let uneven = grants(&[160.0, 160.0, 928.0, 160.0, 2240.0, 928.0, 160.0, 2240.0, 2240.0]);
        for late_symbols in [3.0, -8.0, 155.0, -1000.0, 4000.0] {
            assert_eq!(offset_of(&uneven, late_symbols, 1), Some(late_symbols));
        }
        assert_eq!(offset_of(&grants(&[160.0]), 330.0, 1), Some(10.0));
    }

    #[test]
    fn bursts_on_time_and_those_of_one_modem_give_no_offset() {
        let starts = grants(&[160.0, 928.0, 2240.0]);
        assert_eq!(offset_of(&starts, 1.5, 1), None);
        assert_eq!(offset_of(&starts, 10.0, 2), None);
    }
}
