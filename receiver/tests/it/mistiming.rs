//! Tests of a feed whose timestamp is wrong, and of what else must and must not move the noise floor.

use headwater_cpu::CpuOptions;
use headwater_engine::{Anchor, MissedBursts, Port, Status};
use headwater_sim::{LateModem, Scenario, Step};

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
    let channel = busy_channel(0.012);
    let case = TestCase::simulated(&channel, 1);
    let mut port = case.port(backend);
    feed_part(&case, &mut port, 0.0, 0.3);
    port.set_anchor(slipped(case.config.anchor, 17)).unwrap();
    let statuses = feed_part(&case, &mut port, 0.3, 1.0);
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

/// A port that has been fed a whole simulation, whose bursts all seem to come `counts` late.
fn mistimed_port(backend: NewBackend, scenario: &Scenario, counts: i32) -> Port {
    let mut case = TestCase::simulated(scenario, 1);
    case.config.anchor = slipped(case.config.anchor, counts);
    let mut port = case.fed_port(backend);
    port.collect_all().unwrap();
    port
}

fn missed_bursts(port: &Port) -> Option<MissedBursts> {
    port.missed_bursts().next().map(|(_, missed)| missed)
}

fn correction(port: &Port) -> Option<i32> {
    missed_bursts(port).and_then(MissedBursts::timestamp_correction)
}

#[track_caller]
fn assert_corrects(port: &Port, slip_counts: i32) {
    // The modems' own errors are up to 3.6 counts.
    let is_right = correction(port).is_some_and(|counts| (counts + slip_counts).abs() <= 2);
    assert!(is_right, "{:?} for a slip of {slip_counts}", missed_bursts(port));
}

#[test]
fn a_feed_that_is_mistimed_from_its_start_is_no_preamble_and_gives_its_offset() {
    [CPU, GPU].into_iter().for_each(assert_mistimed_from_start);
}

fn assert_mistimed_from_start(backend: NewBackend) {
    let channel = busy_channel(0.012);
    let mut port = mistimed_port(backend, &channel, -17);
    let statuses = Vec::from_iter(reports_in(&poll_all(&mut port)).map(|report| report.status));
    let shares = [Status::NoPreamble, Status::NoEnergy].map(|status| share_of(&statuses, status));
    assert!(shares[0] > 0.9 && shares[1] < 0.03, "{shares:?}");
    assert_eq!(floor_error_db(&port, &channel), None);
    assert_corrects(&port, -17);
}

#[test]
fn small_and_large_slips_are_found_on_busy_and_on_quiet_channels() {
    let busy = busy_channel(0.02);
    let mut quiet = busy_channel(0.1);
    quiet.traffic.steps = vec![Step::Packet, Step::Idle(80)];
    for (channel, slip_counts) in [(&busy, 12), (&busy, 700), (&busy, -8000), (&quiet, -3000), (&quiet, 16)] {
        assert_corrects(&mistimed_port(CPU, channel, slip_counts), slip_counts);
    }
    let beyond_reach = mistimed_port(CPU, &busy, 20_011);
    assert_eq!(missed_bursts(&beyond_reach), Some(MissedBursts { timing_error_s: None }));
}

#[test]
fn the_correction_brings_the_bursts_back_and_ends_the_trouble() {
    let case = TestCase::simulated(&busy_channel(0.03), 1);
    let mut port = case.port(CPU);
    let wrong_anchor = slipped(case.config.anchor, -41);
    port.set_anchor(wrong_anchor).unwrap();
    feed_part(&case, &mut port, 0.0, 0.5);
    port.set_anchor(slipped(wrong_anchor, correction(&port).unwrap())).unwrap();
    assert_eq!(missed_bursts(&port), None, "a controller would apply the correction twice");
    let statuses = feed_part(&case, &mut port, 0.5, 1.0);
    assert!(share_of(&statuses, Status::Ok) > 0.95, "{statuses:?}");
    assert_eq!(missed_bursts(&port), None);
}

#[test]
fn unused_grants_and_one_late_modem_are_no_missed_bursts() {
    let mut unused = busy_channel(0.04);
    unused.traffic.steps = vec![Step::EmptyGrant, Step::Requests, Step::EmptyGrant];
    let mut one_late = busy_channel(0.02);
    one_late.traffic.modems = 2;
    one_late.channels[0].late_modem = Some(LateModem { modem: 1, late_s: 1.5e-6 });
    let mut late_and_unused = one_late.clone();
    late_and_unused.traffic.steps = vec![Step::Packet, Step::EmptyGrant];
    for channel in [unused, one_late, late_and_unused] {
        let case = TestCase::simulated(&channel, 1);
        let mut port = case.port(CPU);
        for batch in 0..case.sample_count().div_ceil(case.batch_samples()) {
            case.feed_batch(&mut port, batch);
            assert_eq!(missed_bursts(&port), None, "{:?}", channel.traffic);
        }
    }
}

/// The port hears bursts, and then only noise that is as strong as they were.
#[test]
fn noise_at_the_level_of_bursts_becomes_the_floor() {
    let channel = busy_channel(0.11);
    let mut noise = Scenario { es_n0_db: 0.0, ..channel.clone() };
    noise.channels[0].active = 0.0..0.0;
    let case = TestCase::simulated(&channel, 1);
    let mut port = case.port(CPU);
    feed_part(&case, &mut port, 0.0, 0.1);
    let noise_case = TestCase::simulated(&noise, 1);
    feed_part(&noise_case, &mut port, 0.1, 0.85);
    assert_eq!(share_of(&feed_part(&noise_case, &mut port, 0.85, 1.0), Status::NoEnergy), 1.0);
    assert!(floor_error_db(&port, &noise).unwrap().abs() < 0.5);
}

#[test]
fn probes_leave_the_reports_independent_of_when_they_are_collected() {
    let mut case = TestCase::simulated(&busy_channel(0.015), 1);
    // Some bursts are still found with so small a slip.
    case.config.anchor = slipped(case.config.anchor, 8);
    let [eager, lazy] = [true, false].map(|collects_at_once| {
        let mut port = case.port(|feed| cpu_backend(feed, CpuOptions { threads: 2, ..CpuOptions::default() }));
        for batch in 0..case.sample_count().div_ceil(case.batch_samples()) {
            case.feed_batch(&mut port, batch);
            if collects_at_once {
                port.collect_in_flight().unwrap();
            }
        }
        let reports = Vec::from_iter(reports_in(&finish(&mut port)).cloned());
        assert_corrects(&port, 8);
        (reports, port.counters())
    });
    assert!(eager == lazy);
}

/// Such echoes make the bursts look like noise, until a probe has found one.
#[test]
fn mistimed_bursts_behind_the_worst_echoes_do_not_stay_the_floor() {
    let mut case = TestCase::from_catalogue("plant-echoes", 0.03, 1);
    case.config.anchor = slipped(case.config.anchor, 90);
    let mut port = case.port(CPU);
    feed_part(&case, &mut port, 0.0, 0.4);
    let statuses = feed_part(&case, &mut port, 0.4, 1.0);
    assert!(share_of(&statuses, Status::NoPreamble) > 0.95, "{statuses:?}");
    assert_corrects(&port, 90);
}

#[test]
fn bursts_are_no_longer_missed_once_the_grants_go_unused() {
    let busy = busy_channel(0.04);
    let mut silent = busy.clone();
    silent.channels[0].active = 0.0..0.0;
    let mut case = TestCase::simulated(&busy, 1);
    let mut port = case.port(CPU);
    feed_part(&case, &mut port, 0.0, 0.1);
    // No offset is found for so large a slip.
    port.set_anchor(slipped(case.config.anchor, 20_011)).unwrap();
    feed_part(&case, &mut port, 0.1, 0.7);
    assert_eq!(missed_bursts(&port), Some(MissedBursts { timing_error_s: None }));
    case.capture.samples = TestCase::simulated(&silent, 1).capture.samples;
    feed_part(&case, &mut port, 0.7, 1.0);
    assert_eq!(missed_bursts(&port), None);
}

#[test]
fn probes_do_not_depend_on_when_the_batches_before_a_gap_are_collected() {
    const GAP_BATCHES: usize = 3;

    let mut case = TestCase::simulated(&busy_channel(0.012), 1);
    case.config.anchor = slipped(case.config.anchor, 40);
    for first_lost in 2..6 {
        let [eager, lazy] = [true, false].map(|collects_at_once| {
            let (sender, job_counts) = std::sync::mpsc::channel();
            let mut port = case.port(|feed| {
                let backend = cpu_backend(feed, CpuOptions { threads: 2, ..CpuOptions::default() });
                spy_on(backend, move |batch| sender.send(batch.bursts.len()).unwrap())
            });
            let batches = 0..case.sample_count().div_ceil(case.batch_samples());
            for batch in batches.filter(|batch| !(first_lost..first_lost + GAP_BATCHES).contains(batch)) {
                case.feed_batch(&mut port, batch);
                if collects_at_once {
                    port.collect_in_flight().unwrap();
                }
            }
            Vec::from_iter(job_counts.try_iter())
        });
        assert_eq!(eager, lazy, "with a gap from batch {first_lost}");
    }
}
