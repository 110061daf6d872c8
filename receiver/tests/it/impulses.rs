//! The measurement of impulse noise, and what a burst that it has spoilt shows.

use headwater_engine::Status;
use headwater_phy::CodewordStatus;
use headwater_sim::{Impulses, Scenario};

use crate::support::*;

fn measuring(mut case: TestCase) -> TestCase {
    case.config.measures_impulses = true;
    case
}

fn plant_with(impulses: Impulses, duration_s: f64) -> Scenario {
    let mut plant = scenario("plant-impulses", duration_s);
    plant.impairments.impulses = Some(impulses);
    plant
}

pub fn impulses_are_measured_and_change_no_report(backend: NewBackend) {
    for (rate_hz, length_s, level_db) in [(2e3, 5e-6, -10.0), (1e3, 20e-6, 0.0), (2e3, 10e-6, 10.0)] {
        let plant = plant_with(Impulses { rate_hz, length_s, level_db, jitter: 0.5 }, 0.04);
        let case = TestCase::simulated(&plant, 1);
        let unmeasured = observed(&case.receive(backend));
        let mut port = measuring(case).fed_port(backend);
        let measured = port.channels()[0].impulses.unwrap();
        println!("{rate_hz} Hz, {length_s} s, {} dBFS: {measured:?}", plant.level_dbfs + level_db);
        assert!((measured.rate_hz / rate_hz - 1.0).abs() < 0.2);
        assert!((measured.mean_length_s.unwrap() / length_s - 1.0).abs() < 0.2);
        assert!((f64::from(measured.power_dbfs.unwrap()) - plant.level_dbfs - level_db).abs() < 2.0);

        let batches = finish(&mut port);
        assert!(observed(&batches) == unmeasured);
        assert!(batches.iter().all(|batch| batch.reports.iter().all(|report| batch.symbols(report).is_empty())));
    }
}

pub fn other_impairments_are_not_taken_for_impulses(backend: NewBackend) {
    for name in ["qam64-atdma", "qpsk-classic", "plant-echoes", "plant-ingress", "bonded", "noise-hump"] {
        let case = measuring(TestCase::from_catalogue(name, 0.015, 1));
        let readings = Vec::from_iter(case.fed_port(backend).channels().iter().filter_map(|channel| channel.impulses));
        println!("{name}: {readings:?}");
        assert!(name == "noise-hump" || !readings.is_empty());
        assert!(readings.iter().all(|reading| reading.count == 0 && reading.power_dbfs.is_none()));
    }
    // Phase noise and collisions make runs of errors too.
    for name in ["noisy-modems", "dvb-rcc"] {
        let channels = measuring(TestCase::from_catalogue(name, 0.08, 1)).fed_port(backend).channels();
        let readings = Vec::from_iter(channels.iter().filter_map(|channel| channel.impulses));
        assert!(readings.iter().any(|reading| reading.observed_s > 0.005), "{name}: {readings:?}");
        assert!(readings.iter().map(|reading| reading.count).sum::<u64>() <= 2, "{name}: {readings:?}");
    }
}

pub fn a_failed_burst_has_its_bytes_and_its_codewords(backend: NewBackend) {
    let mut plant = plant_with(Impulses { rate_hz: 1e3, length_s: 15e-6, level_db: 0.0, jitter: 0.5 }, 0.01);
    for burst in &mut plant.channels[0].ucd.bursts {
        burst.interleaver_depth = 1;
    }
    plant.traffic.starts_with_ranging = false;
    let case = TestCase::simulated(&plant, 1);
    let mut failures = 0;
    for batch in case.receive(backend) {
        for report in &batch.reports {
            let Some(failed) = batch.failed_burst(report) else {
                assert!(!matches!(report.status, Status::FecFailed | Status::CheckFailed));
                continue;
            };
            failures += 1;
            let expected = case.capture.expected.iter().find(|want| want.minislot == report.minislot).unwrap();
            let sent = frames_sent(expected).concat();
            let mut end = 0;
            let mut wrong_codewords = 0;
            for (bytes, status) in failed.codewords() {
                assert_eq!(bytes.start, end);
                end = bytes.end;
                let in_frame = bytes.start.min(sent.len())..bytes.end.min(sent.len());
                let is_right = failed.data[in_frame.clone()] == sent[in_frame];
                assert!(is_right || matches!(status, CodewordStatus::Guessed | CodewordStatus::Failed));
                wrong_codewords += usize::from(!is_right);
            }
            assert!(end == failed.data.len() && (1..=2).contains(&wrong_codewords));
        }
    }
    assert!(failures >= 5);
}
