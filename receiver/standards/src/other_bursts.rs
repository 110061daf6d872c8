//! Makes one report of the several bursts that were found in one opportunity.
//!
//! The report's own fields describe the first burst to arrive that is `ok`, or the first of all if none is. So a controller
//! that reads nothing else still gets a burst whenever there is one to get.

use crate::{Report, Slot, Status};

/// Bursts count as overlapping if they do so by more than this. Their arrival times are estimates.
const OVERLAP_TOLERANCE_SYMBOLS: u32 = 2;

/// Takes the bursts in `list` from `start` on, of which there is at least one. Returns the opportunity's report, and leaves
/// its other bursts there, in order of arrival.
pub(crate) fn join(slot: &Slot, list: &mut Vec<Report>, start: usize) -> Report {
    let overlap_symbols = slot.burst_symbols.saturating_sub(OVERLAP_TOLERANCE_SYMBOLS);
    let overlap_ns = f64::from(overlap_symbols) * 1e9 / f64::from(slot.symbol_rate_hz);
    list[start..].sort_unstable_by(|one, other| arrival_ns(one).total_cmp(&arrival_ns(other)));
    if slot.is_initial_ranging {
        remove_false_peaks(list, start, overlap_ns);
    }
    let bursts = &mut list[start..];
    mark_collisions(bursts, overlap_ns);

    let own_index = bursts.iter().position(|burst| burst.status == Status::Ok).unwrap_or(0);
    let mut report = list.remove(start + own_index);
    report.other_bursts = start as u32..list.len() as u32;
    report
}

fn arrival_ns(burst: &Report) -> f64 {
    burst.timing_error_ns.unwrap_or(0.0)
}

/// Removes each failed burst that starts within one that is `ok`. A search of a wide window can take a burst's data for a
/// short preamble, and a real preamble that strong would have damaged the data.
fn remove_false_peaks(list: &mut Vec<Report>, start: usize, overlap_ns: f64) {
    let mut occupied_until_ns = f64::NEG_INFINITY;
    let is_false = |burst: &mut Report| {
        if burst.status == Status::Ok {
            occupied_until_ns = arrival_ns(burst) + overlap_ns;
            return false;
        }
        arrival_ns(burst) < occupied_until_ns
    };
    list.extract_if(start.., is_false).for_each(drop);
}

/// A burst that failed while another overlapped it is a collision, whatever its MER.
fn mark_collisions(bursts: &mut [Report], overlap_ns: f64) {
    for later in 1..bursts.len() {
        let pair = &mut bursts[later - 1..=later];
        if arrival_ns(&pair[1]) - arrival_ns(&pair[0]) < overlap_ns {
            for burst in pair.iter_mut().filter(|burst| burst.status != Status::Ok) {
                burst.status = Status::Collision;
            }
        }
    }
}
