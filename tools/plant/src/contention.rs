//! Truncated binary exponential backoff (9.4.1).

use rand::Rng;

use crate::Random;

#[derive(Default)]
pub struct Contention {
    losses: u8,
    /// Opportunities still to let pass, once that is drawn.
    deferring: Option<u32>,
    /// The minislot of the attempt that awaits its answer.
    sent: Option<u32>,
}

impl Contention {
    /// Whether to use this opportunity. `window` is the MAP's first and last, as powers of two.
    pub fn takes(&mut self, minislot: u32, window: [u8; 2], random: &mut Random) -> bool {
        if self.sent.is_some() {
            return false;
        }
        let exponent = window[0].saturating_add(self.losses).min(window[1]).min(15);
        self.deferring = self.deferring.unwrap_or_else(|| random.random_range(0..1 << exponent)).checked_sub(1);
        self.sent = self.deferring.is_none().then_some(minislot);
        self.sent.is_some()
    }

    /// After a request that was piggybacked.
    pub fn awaiting(minislot: u32) -> Self {
        Self { sent: Some(minislot), ..Self::default() }
    }

    /// Takes the ack time of a MAP that brought no answer. True if that shows the attempt to be lost.
    pub fn is_lost(&mut self, ack_minislot: u32) -> bool {
        let lost = self.sent.take_if(|sent| ack_minislot.wrapping_sub(*sent) as i32 > 0).is_some();
        self.losses = self.losses.saturating_add(lost.into());
        lost
    }
}

#[cfg(test)]
mod tests {
    use rand::SeedableRng;

    use super::*;

    #[test]
    fn the_window_doubles_with_each_loss_up_to_its_end() {
        let (mut random, mut longest) = (Random::seed_from_u64(1), [0; 4]);
        for _ in 0..200 {
            let mut contention = Contention::default();
            for longest in &mut longest {
                let minislot = (0..).find(|&minislot| contention.takes(minislot, [1, 3], &mut random)).unwrap();
                assert!(!contention.is_lost(minislot) && contention.is_lost(minislot + 1));
                *longest = minislot.max(*longest);
            }
        }
        assert_eq!(longest, [1, 3, 7, 7]);
    }
}
