//! When one channel's periodic steps are due.

use crate::{Periodic, Step};

struct Timer {
    periodic: Periodic,
    first_due_s: f64,
    /// How many times it has fallen due and been taken.
    taken: usize,
}

impl Timer {
    fn due_s(&self) -> f64 {
        self.first_due_s + self.taken as f64 * self.periodic.period_s
    }
}

pub(crate) struct Timers {
    channel_index: usize,
    timers: Vec<Timer>,
}

impl Timers {
    /// For the channel of this index, whose schedule starts at `start_s`.
    pub fn new(periodic: &[Periodic], channel_index: usize, start_s: f64) -> Self {
        let timer = |periodic: &Periodic| Timer {
            periodic: periodic.clone(),
            first_due_s: start_s + (channel_index as f64 * periodic.stagger_s).rem_euclid(periodic.period_s),
            taken: 0,
        };
        Self { channel_index, timers: periodic.iter().map(timer).collect() }
    }

    pub fn next_due_s(&self) -> Option<f64> {
        self.timers.iter().map(Timer::due_s).min_by(f64::total_cmp)
    }

    /// The first step in the list that is due by `now_s`, and a count that goes up each time that it is taken.
    pub fn take_due(&mut self, now_s: f64) -> Option<(Step, usize)> {
        let timer = self.timers.iter_mut().find(|timer| timer.due_s() <= now_s)?;
        let turn = self.channel_index + timer.taken;
        timer.taken += 1;
        let steps = &timer.periodic.steps;
        Some((steps[turn % steps.len()], turn))
    }
}
