//! The budget on retries, over runs that are long enough to spend its reserve.

use crate::harness::{CPU, Case, assert_all_pass, scenario};

fn case(name: &str, duration_s: f64, seed: u64) -> [(String, Case); 1] {
    [(format!("{name}, seed {seed}"), Case::simulated(&scenario(name, duration_s), seed))]
}

#[test]
fn a_plant_on_which_most_bursts_need_erasures_or_retries_keeps_getting_them() {
    assert_all_pass(CPU, 0.003, case("plant-impulses", 1.5, 1));
    assert_all_pass(CPU, 0.03, case("scdma-ingress", 0.4, 1));
}

#[test]
fn a_late_modem_leaves_retries_for_the_bursts_that_it_runs_into() {
    assert_all_pass(CPU, 0.0, case("working-port", 0.1, 11));
}
