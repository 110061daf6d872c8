//! Tests of a feed whose timestamp is wrong, and of what else must and must not move the noise floor.

use headwater_engine::{Anchor, Port, Status};
use headwater_sim::{Scenario, Step};

use crate::support::*;

/// A 64QAM channel at 5.12 Msym/s that carries nothing but packets. A count of the master clock is one of its samples.
fn busy_channel(duration_s: f64) -> Scenario {
    let mut channel = scenario("qam64-atdma", duration_s);
    channel.traffic.steps = vec![Step::Packet];
    channel.traffic.packet_bytes = vec![64, 64, 200, 594];
    channel
}

/// The anchor with which all bursts seem to come `counts` late.
fn slipped(anchor: Anchor, counts: i32) -> Anchor {
    Anchor { timestamp: anchor.timestamp.wrapping_add_signed(counts), ..anchor }
}

/// How far the floor of the port's first channel is above the scenario's noise.
fn floor_error_db(port: &Port, scenario: &Scenario) -> Option<f64> {
    let floor_dbfs = port.channels()[0].noise_floor_dbfs?;
    Some(f64::from(floor_dbfs) - scenario.level_dbfs + scenario.es_n0_db)
}

/// Feeds the part of a capture between two fractions of its length. Returns the statuses that are reported meanwhile.
fn feed_part(case: &TestCase, port: &mut Port, from: f64, to: f64) -> Vec<Status> {
    let sample = |fraction: f64| (fraction * case.sample_count() as f64) as usize;
    case.feed(port, sample(from)..sample(to));
    port.collect_all().unwrap();
    reports_in(&poll_all(port)).map(|report| report.status).collect()
}

fn share_of(statuses: &[Status], wanted: Status) -> f64 {
    statuses.iter().filter(|&&status| status == wanted).count() as f64 / statuses.len() as f64
}

pub fn bursts_after_a_slip_are_no_preamble_and_leave_the_floor(backend: NewBackend) {
    let channel = busy_channel(0.024);
    let case = TestCase::simulated(&channel, 1);
    let mut port = case.port(backend);
    feed_part(&case, &mut port, 0.0, 0.15);
    port.set_anchor(slipped(case.config.anchor, 17)).unwrap();
    let statuses = feed_part(&case, &mut port, 0.15, 1.0);
    assert_eq!(share_of(&statuses, Status::NoEnergy), 0.0);
    assert!(share_of(&statuses, Status::NoPreamble) > 0.95, "{statuses:?}");
    let error_db = floor_error_db(&port, &channel).unwrap();
    assert!(error_db.abs() < 1.0, "{error_db}");
}

/// The second half of each capture is replaced by other samples under the same schedule.
#[test]
fn the_floor_follows_a_rise_of_the_noise_and_not_failed_bursts() {
    let quiet = busy_channel(0.06);
    let noisy = Scenario { es_n0_db: quiet.es_n0_db - 7.0, ..quiet.clone() };
    let hopeless = Scenario { es_n0_db: 10.0, ..quiet.clone() };
    let case = TestCase::simulated(&quiet, 1);
    for (later, expected_rise_db) in [(noisy, 7.0), (hopeless, 0.0)] {
        let mut port = case.port(CPU);
        feed_part(&case, &mut port, 0.0, 0.5);
        feed_part(&TestCase::simulated(&later, 1), &mut port, 0.5, 1.0);
        let rise_db = floor_error_db(&port, &quiet).unwrap();
        assert!((rise_db - expected_rise_db).abs() < 1.0, "{rise_db} for {expected_rise_db}");
    }
}
