//! Ingress that the periodograms cannot see under the signal: wide noise, and many weak stations.

use headwater_engine::{Ingress, Status};
use headwater_sim::{Scenario, Step};

use crate::support::*;

fn ingress_of(case: &TestCase, backend: NewBackend) -> Vec<Ingress> {
    let mut port = case.fed_port(backend);
    finish(&mut port);
    port.channels().remove(0).ingress
}

pub fn wide_noise_and_weak_stations_are_cancelled(backend: NewBackend) {
    assert_all_pass(backend, NO_LOSS, [TestCase::reference("noise-hump")]);
    for name in ["noise-hump", "short-wave"] {
        let loss = loss_over_seeds(backend, &scenario(name, 0.04), 6);
        assert!(loss < 0.01, "{name} loses {loss}");
    }
}

/// The channel is never idle and nobody ranges again, so at first only the failed bursts' preambles show the noise.
#[test]
fn wide_noise_that_begins_under_full_load_is_learnt_from_preambles() {
    const START_S: f64 = 0.01;
    const LEARNING_S: f64 = 0.01;

    let mut plant = scenario("noise-hump", 0.035);
    plant.impairments.wide_noise[0].start_s = START_S;
    let batches = TestCase::simulated(&plant, 1).receive(CPU);
    let learnt_sample = ((START_S + LEARNING_S) * plant.feed.sample_rate_hz) as i64;
    let later = Vec::from_iter(reports_in(&batches).filter(|report| report.sample > learnt_sample));
    assert!(later.len() > 80);
    assert!(later.iter().all(|report| report.status == Status::Ok));
}

#[test]
fn both_backends_report_wide_noise_with_its_frequencies_and_level() {
    // The first snapshots are of preambles alone, and make the noise look wider.
    let plant = scenario("noise-hump", 0.016);
    let sent = plant.impairments.wide_noise[0];
    let centre_hz = f64::from(plant.channels[0].ucd.frequency_hz) + sent.offset_hz;
    for backend in [CPU, GPU] {
        let ingress = ingress_of(&TestCase::simulated(&plant, 1), backend);
        let [found] = ingress[..] else { panic!("{ingress:?}") };
        assert!((found.frequency_hz - centre_hz).abs() < 50e3, "{found:?}");
        assert!((f64::from(found.bandwidth_hz) - sent.bandwidth_hz).abs() < 80e3, "{found:?}");
        assert!((f64::from(found.power_dbfs) - plant.level_dbfs - sent.level_db).abs() < 2.5, "{found:?}");
    }
}

/// With nothing but ranging bursts, one in each batch, both backends take their snapshots of the same symbols.
#[test]
fn snapshots_agree() {
    let mut plant = scenario("noise-hump", 0.005);
    plant.traffic.modems = 2;
    plant.traffic.steps = vec![Step::Idle(80), Step::StationMaintenance];
    let case = TestCase::simulated(&plant, 1);
    let [cpu, gpu] = [CPU, GPU].map(|backend| ingress_of(&case, backend));
    assert!(cpu.len() == 1 && gpu.len() == 1 && cpu[0].bandwidth_hz > 0.0, "{cpu:?} against {gpu:?}");
    assert!((cpu[0].frequency_hz - gpu[0].frequency_hz).abs() < 5e3, "{cpu:?} against {gpu:?}");
    assert!((cpu[0].bandwidth_hz - gpu[0].bandwidth_hz).abs() < 11e3, "{cpu:?} against {gpu:?}");
    assert!((cpu[0].power_dbfs - gpu[0].power_dbfs).abs() < 0.1, "{cpu:?} against {gpu:?}");
}

#[test]
fn white_noise_echoes_and_alternating_preambles_are_no_ingress() {
    let weak = Scenario { es_n0_db: 21.0, ..scenario("qam64-atdma", 0.02) };
    let strong = Scenario { es_n0_db: 60.0, ..scenario("qam64-atdma", 0.02) };
    for plant in [weak, strong, scenario("plant-echoes", 0.02), scenario("qpsk-classic", 0.02)] {
        assert_eq!(ingress_of(&TestCase::simulated(&plant, 1), CPU), [], "{}", plant.description);
    }
}

/// With this seed, impulses destroy four preambles while a weak carrier is being cancelled.
#[test]
fn a_weak_carrier_does_not_spoil_blind_recovery() {
    assert_all_pass(CPU, NO_LOSS, [TestCase::from_catalogue("plant-docsis10", 0.1, 7)]);
}
