//! Modems at the limits that DOCSIS 2.0 sets on their fidelity (6.2.21) and their level (6.2.22).

use headwater_sim::{Scenario, Step};

use crate::support::*;

pub fn legal_phase_noise_and_jitter_cost_no_frame(backend: NewBackend) {
    assert_all_pass(backend, NO_LOSS, [TestCase::from_catalogue("noisy-modems", 0.008, 1)]);
}

/// Where there is little noise, the error that such jitter leaves in a block passes for an impulse. A clock filter that
/// ignores those blocks loses one frame in six.
pub fn jitter_near_the_rate_of_the_tracking_loop_costs_no_frame(backend: NewBackend) {
    let mut plant = Scenario { es_n0_db: 45.0, ..scenario("noisy-modems", 0.008) };
    plant.channels.truncate(1);
    plant.traffic.steps = vec![Step::Packet];
    plant.modems.timing_jitter.as_mut().unwrap().cycles_per_symbol = 1e-3..=1e-3;
    assert_all_pass(backend, NO_LOSS, [TestCase::simulated(&plant, 1)]);
}

/// S-CDMA modems share their frames, so this also covers one that has more power on each of fewer codes (6.2.11.6).
#[test]
fn bursts_6_db_above_and_below_the_nominal_level_cost_no_frame() {
    let mut plant = Scenario { es_n0_db: 35.0, level_dbfs: -22.0, ..scenario("noisy-modems", 0.02) };
    plant.modems.level_db = 6.0;
    plant.modems.timing_jitter = None;
    plant.traffic.steps = vec![Step::Packet];
    assert_all_pass(CPU, NO_LOSS, (1..=2).map(|seed| TestCase::simulated(&plant, seed)));
}
