//! Keeps track of when one channel's periodic steps of traffic are due.

use crate::scenario::{Periodic, Step};

struct PeriodicTimer {
    periodic: Periodic,
    first_due_s: f64,
    steps_taken: usize,
}

impl PeriodicTimer {
    fn due_s(&self) -> f64 {
        self.first_due_s + self.steps_taken as f64 * self.periodic.period_s
    }
}

pub(super) struct DueStep {
    pub step: Step,
    /// A count that rises by one with each step of the same timer, so that modems can take turns.
    pub turn: usize,
}

pub(super) struct PeriodicTimers {
    channel_index: usize,
    timers: Vec<PeriodicTimer>,
}

impl PeriodicTimers {
    /// The timers of the scenario's channel number `channel_index`, whose schedule starts at `start_s`.
    pub fn new(periodic: &[Periodic], channel_index: usize, start_s: f64) -> Self {
        let timer = |periodic: &Periodic| PeriodicTimer {
            periodic: periodic.clone(),
            first_due_s: start_s + (channel_index as f64 * periodic.stagger_s).rem_euclid(periodic.period_s),
            steps_taken: 0,
        };
        Self { channel_index, timers: periodic.iter().map(timer).collect() }
    }

    pub fn next_due_s(&self) -> Option<f64> {
        self.timers.iter().map(PeriodicTimer::due_s).min_by(f64::total_cmp)
    }

    /// Takes the step of the first timer in the list that is due by `now_s`.
    pub fn take_due(&mut self, now_s: f64) -> Option<DueStep> {
        let timer = self.timers.iter_mut().find(|timer| timer.due_s() <= now_s)?;
        let turn = self.channel_index + timer.steps_taken;
        timer.steps_taken += 1;
        let steps = &timer.periodic.steps;
        Some(DueStep { step: steps[turn % steps.len()], turn })
    }
}
