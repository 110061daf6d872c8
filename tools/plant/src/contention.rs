//! The record of bandwidth requests that were made by contention, and the statistics of their delays and collisions.

use std::collections::BTreeMap;

/// One request, from the start of its backoff to its grant. Times are those of the signal.
pub struct ContentionRequest {
    pub channel_id: u8,
    /// The start of the first request region in which the modem could have sent it.
    pub start_s: f64,
    /// The start of the data grant that answered it, or `None` until there is one.
    pub grant_s: Option<f64>,
    /// The minislots in which it was sent. A modem retries only after a loss, so only the last can have been heard.
    pub attempt_minislots: Vec<u32>,
}

/// What became of the requests that were sent in one opportunity.
#[derive(Default)]
struct OpportunityTally {
    sent: usize,
    granted: usize,
    /// Whether any of them is among the requests that are measured.
    is_measured: bool,
}

#[derive(Debug, PartialEq)]
pub struct ContentionStatistics {
    pub requests: usize,
    pub retries: usize,
    pub mean_delay_s: f64,
    pub percentile_99_delay_s: f64,
    /// How many opportunities held exactly two requests, indexed by how many of the two were granted.
    pub pairs_by_grants: [usize; 3],
    /// How many opportunities held three requests or more.
    pub larger_collisions: usize,
}

impl ContentionStatistics {
    /// Measures the requests that started at `from_s` or later and were granted. `None` if there are none.
    pub fn measure<'a>(requests: impl IntoIterator<Item = &'a ContentionRequest>, from_s: f64) -> Option<Self> {
        let mut delays_s = Vec::new();
        let mut retries = 0;
        let mut opportunities = BTreeMap::<_, OpportunityTally>::new();
        for request in requests {
            let Some(grant_s) = request.grant_s else { continue };
            let is_measured = request.start_s >= from_s;
            if is_measured {
                delays_s.push(grant_s - request.start_s);
                retries += request.attempt_minislots.len().saturating_sub(1);
            }
            // An earlier request is tallied too, because it may have collided with one that is measured.
            for minislot in &request.attempt_minislots {
                let tally = opportunities.entry((request.channel_id, *minislot)).or_default();
                tally.sent += 1;
                tally.granted += usize::from(request.attempt_minislots.last() == Some(minislot));
                tally.is_measured |= is_measured;
            }
        }
        if delays_s.is_empty() {
            return None;
        }
        delays_s.sort_by(f64::total_cmp);
        // The percentile is the least delay that 99% of the requests do not exceed.
        let percentile_99_rank = (99 * delays_s.len()).div_ceil(100);

        let mut pairs_by_grants = [0; 3];
        let mut larger_collisions = 0;
        for tally in opportunities.values().filter(|tally| tally.is_measured) {
            match tally.sent {
                2 => pairs_by_grants[tally.granted] += 1,
                3.. => larger_collisions += 1,
                _ => {}
            }
        }
        Some(Self {
            requests: delays_s.len(),
            retries,
            mean_delay_s: delays_s.iter().sum::<f64>() / delays_s.len() as f64,
            percentile_99_delay_s: delays_s[percentile_99_rank - 1],
            pairs_by_grants,
            larger_collisions,
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn request(start_s: f64, delay_s: f64, attempt_minislots: &[u32]) -> ContentionRequest {
        let grant_s = Some(start_s + delay_s);
        ContentionRequest { channel_id: 1, start_s, grant_s, attempt_minislots: attempt_minislots.to_vec() }
    }

    #[test]
    fn delays_are_those_of_the_granted_requests_that_started_in_time() {
        let mut requests: Vec<_> = (1..=200).rev().map(|index| request(10.0, index.into(), &[index])).collect();
        requests.push(request(9.0, 1000.0, &[300, 301]));
        requests.push(ContentionRequest { grant_s: None, ..request(10.0, 0.0, &[302, 303]) });
        let statistics = ContentionStatistics::measure(&requests, 10.0).unwrap();
        assert_eq!((statistics.requests, statistics.retries), (200, 0));
        assert_eq!((statistics.mean_delay_s, statistics.percentile_99_delay_s), (100.5, 198.0));
        assert_eq!(ContentionStatistics::measure(&requests, 11.0), None);
    }

    #[test]
    fn collisions_are_counted_by_their_size_and_their_grants() {
        // Minislot 1 holds three requests. Minislots 2, 3 and 4 hold two each, of which none, one and two are granted.
        let requests = [
            request(1.0, 1.0, &[1, 2, 3]),
            request(1.0, 1.0, &[1, 2, 3, 4]),
            request(0.0, 1.0, &[1, 4]),
            ContentionRequest { channel_id: 2, ..request(1.0, 1.0, &[4]) },
        ];
        let statistics = ContentionStatistics::measure(&requests, 1.0).unwrap();
        assert_eq!((statistics.retries, statistics.pairs_by_grants, statistics.larger_collisions), (5, [1, 1, 1], 1));
    }
}
