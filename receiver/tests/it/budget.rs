//! The budget for retries, over runs that are long enough to spend its reserve.

use crate::support::*;

#[test]
fn a_plant_on_which_most_bursts_need_erasures_or_retries_keeps_getting_them() {
    assert_all_pass(CPU, 0.003, [TestCase::from_catalogue("plant-impulses", 1.5, 1)]);
    assert_all_pass(CPU, 0.03, [TestCase::from_catalogue("scdma-ingress", 0.4, 1)]);
}

#[test]
fn a_late_modem_leaves_retries_for_the_bursts_that_it_runs_into() {
    assert_all_pass(CPU, NO_LOSS, [TestCase::from_catalogue("working-port", 0.1, 11)]);
}

/// Separating requests must neither use up the budget on the channels with ingress, nor cost the requests that the late
/// modem runs into.
#[test]
fn a_working_port_loses_nothing_to_its_collisions() {
    assert_all_pass(CPU, NO_LOSS, [TestCase::from_catalogue("working-port", 0.5, 1)]);
}
