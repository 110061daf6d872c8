//! Contention resolution by truncated binary exponential backoff (9.4.1).
//!
//! A modem lets a random number of opportunities pass, from 0 to 2^min(start + failures, end) − 1, and sends in the next.

use rand::Rng;

use crate::random::Random;

const MAX_WINDOW_EXPONENT: u8 = 15;

#[derive(Default)]
pub struct Backoff {
    failed_attempts: u8,
    /// How many more opportunities to let pass. `None` until that is drawn.
    opportunities_to_skip: Option<u32>,
    /// The minislot of the attempt that awaits its answer.
    attempt_minislot: Option<u32>,
}

impl Backoff {
    /// The state after a request that was piggybacked on the burst at `minislot`.
    pub fn awaiting_answer(minislot: u32) -> Self {
        Self { attempt_minislot: Some(minislot), ..Self::default() }
    }

    pub fn awaits_answer(&self) -> bool {
        self.attempt_minislot.is_some()
    }

    /// Counts one opportunity, and returns whether to send in it. `window_exponents` is the MAP's backoff start and end.
    pub fn try_opportunity(&mut self, minislot: u32, window_exponents: [u8; 2], random: &mut Random) -> bool {
        if self.awaits_answer() {
            return false;
        }
        let [start, end] = window_exponents;
        let exponent = start.saturating_add(self.failed_attempts).min(end).min(MAX_WINDOW_EXPONENT);
        let to_skip = self.opportunities_to_skip.take().unwrap_or_else(|| random.random_range(0..1 << exponent));
        if to_skip > 0 {
            self.opportunities_to_skip = Some(to_skip - 1);
            return false;
        }
        self.attempt_minislot = Some(minislot);
        true
    }

    /// Takes the ack time of a MAP that brought no answer. If that is past the attempt, the attempt has failed: it is
    /// counted, and the result is true.
    pub fn detect_failure(&mut self, ack_minislot: u32) -> bool {
        // Minislots wrap, so their difference is read as a signed number.
        let has_failed = self.attempt_minislot.is_some_and(|sent| ack_minislot.wrapping_sub(sent) as i32 > 0);
        if has_failed {
            self.attempt_minislot = None;
            self.failed_attempts = self.failed_attempts.saturating_add(1);
        }
        has_failed
    }
}

#[cfg(test)]
mod tests {
    use rand::SeedableRng;

    use super::*;

    #[test]
    fn the_window_doubles_with_each_loss_up_to_its_end() {
        let mut random = Random::seed_from_u64(1);
        let mut longest_wait_by_attempt = [0; 4];
        for _ in 0..200 {
            let mut backoff = Backoff::default();
            for longest_wait in &mut longest_wait_by_attempt {
                let minislot = (0..).find(|&minislot| backoff.try_opportunity(minislot, [1, 3], &mut random)).unwrap();
                assert!(!backoff.detect_failure(minislot));
                assert!(backoff.detect_failure(minislot + 1));
                *longest_wait = minislot.max(*longest_wait);
            }
        }
        assert_eq!(longest_wait_by_attempt, [1, 3, 7, 7]);
    }
}
