//! Feeds of float samples that are silent, not numbers, or huge. The last two kinds are called wild.

use std::collections::HashMap;

use headwater_engine::Status;
use headwater_engine::radsl::Constellation;
use headwater_iq::Datatype;
use headwater_phy::Encoding;
use headwater_sim::{Hex, Line, Scenario};
use rand::{Rng, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use crate::support::*;

const WILD_VALUES: [f32; 8] = [f32::NAN, f32::INFINITY, f32::NEG_INFINITY, f32::MAX, -1e30, 9e9, -1e4, 30.0];

/// Converts a case's samples to floats, and lets `change` alter them.
fn with_float_samples(mut case: TestCase, change: impl FnOnce(&mut [f32])) -> TestCase {
    let mut floats = Vec::new();
    Datatype::from(case.config.format).to_floats(&case.capture.samples, &mut floats);
    change(&mut floats);
    case.capture.samples = floats.iter().flat_map(|value| value.to_le_bytes()).collect();
    case.config.format.encoding = Encoding::F32;
    case
}

/// From `first_sample` on, replaces 16 samples by wild values and the next 8 by random bits.
fn with_wild_samples(case: TestCase, first_sample: usize) -> TestCase {
    let floats_per_sample = case.config.lines * if case.config.format.complex { 2 } else { 1 };
    with_float_samples(case, |floats| {
        let damaged = &mut floats[first_sample * floats_per_sample..][..24 * floats_per_sample];
        let (wild, garbage) = damaged.split_at_mut(16 * floats_per_sample);
        for (value, wild_value) in wild.iter_mut().zip(WILD_VALUES.iter().cycle()) {
            *value = *wild_value;
        }
        let mut random = Xoshiro256PlusPlus::seed_from_u64(1);
        garbage.fill_with(|| f32::from_bits(random.random()));
    })
}

/// Damages a few samples, `at_fraction` of the way through a case. Only what starts within `reach_s` of them may be lost.
fn assert_damage_stays_local(backend: NewBackend, case: TestCase, at_fraction: f64, reach_s: f64) {
    println!("{}", case.name);
    let first_damaged = (at_fraction * case.sample_count() as f64) as usize;
    let case = with_wild_samples(case, first_damaged);
    let batches = case.receive(backend);
    let expected: HashMap<_, _> =
        case.capture.expected.iter().map(|want| ((want.channel_id, want.minislot), want)).collect();
    assert_eq!(reports_in(&batches).count(), expected.len());

    let mut frames_after_damage = 0;
    for (report, got) in reports_in(&batches).zip(observed(&batches)) {
        let want = expected[&(got.channel_id, got.minislot)];
        assert!([got.power_dbfs, got.mer_db, got.timing_error_ns].into_iter().flatten().all(f64::is_finite));
        // One iterator serves all the frames, so they must also be in the order in which they were sent.
        let mut all_sent = want.frames.iter().chain(want.may_deliver.iter().flatten());
        assert!(frames_received(&got).iter().all(|frame| all_sent.any(|Hex(sent)| sent == frame)), "{report:?}");

        let since_damage_s = (report.sample - first_damaged as i64) as f64 / case.config.sample_rate_hz;
        if since_damage_s.abs() > reach_s && want.may_deliver.is_none() {
            assert_eq!(frames_received(&got), frames_sent(want), "{report:?}");
            assert!(want.status.as_ref().is_none_or(|status| status == got.status.name()), "{report:?}");
            if since_damage_s > 0.0 {
                frames_after_damage += got.frames.len();
            }
        }
    }
    assert!(frames_after_damage > 0, "no frame followed the damage");
}

pub fn wild_samples_cost_only_the_bursts_that_they_touch(backend: NewBackend) {
    for (name, reach_s) in [("qam64-atdma", 4e-4), ("scdma", 8e-4), ("f1499", 4e-4), ("dvb-rcc", 2.5e-3)] {
        assert_damage_stays_local(backend, TestCase::reference(name), 0.3, reach_s);
    }
}

pub fn a_line_stays_locked_through_wild_samples(backend: NewBackend) {
    let line = Scenario::of_lines(vec![Line::new(136_000, Constellation::Cap256)], 0.25);
    assert_damage_stays_local(backend, TestCase::simulated(&line, 1), 0.8, 2e-3);
}

#[test]
fn wild_samples_leave_the_taps_and_the_notches_as_they_were() {
    for name in ["plant-ingress", "plant-echoes"] {
        assert_damage_stays_local(CPU, TestCase::from_catalogue(name, 0.03, 1), 0.4, 4e-4);
    }
}

#[test]
fn floats_may_have_any_scale() {
    for (name, scale) in [("qpsk-classic", 30.0), ("qam64-atdma", 32768.0), ("dvb-rcc", 1000.0)] {
        let [unscaled, scaled] = [1.0, scale].map(|scale| {
            let case = with_float_samples(TestCase::reference(name), |floats| {
                for value in floats {
                    *value *= scale;
                }
            });
            Vec::from_iter(observed(&case.receive(CPU)).into_iter().map(|got| (got.status, got.frames)))
        });
        assert!(unscaled == scaled, "{name}");
    }
}

pub fn silence_and_nothing_but_nan_are_no_energy(backend: NewBackend) {
    for (name, value) in [("qam64-atdma", 0.0), ("qam64-atdma", f32::NAN), ("scdma", 0.0), ("dvb-rcc", f32::INFINITY)] {
        let case = with_float_samples(TestCase::reference(name), |floats| floats.fill(value));
        let statuses = Vec::from_iter(reports_in(&case.receive(backend)).map(|report| report.status));
        assert_eq!(statuses, vec![Status::NoEnergy; case.capture.expected.len()], "{name}");
    }
}

#[test]
fn one_wild_or_missing_sample_never_yields_a_wrong_cell_and_spares_the_other_line() {
    let lines = vec![Line::new(136_000, Constellation::Cap256), Line::new(68_000, Constellation::Cap64)];
    let two_lines = Scenario::of_lines(lines, 0.5);
    let positions = Vec::from_iter((150_000..250_000).step_by(3001));

    // The lines' samples alternate, so these wild values are all on line 1.
    let wild_case = with_float_samples(TestCase::simulated(&two_lines, 1), |floats| {
        for position in &positions {
            floats[2 * position] = f32::NAN;
        }
    });

    // A sample that is missing from the feed is missing from both lines.
    let case = TestCase::simulated(&two_lines, 1);
    let mut port_with_gaps = case.port(CPU);
    let mut start = 0;
    for &position in &positions {
        case.feed(&mut port_with_gaps, start..position);
        start = position + 1;
    }
    case.feed(&mut port_with_gaps, start..case.sample_count());

    for (batches, damaged_lines) in [(wild_case.receive(CPU), 1..=1), (finish(&mut port_with_gaps), 1..=2)] {
        let score = case.score(&batches, 0.5);
        assert!(score.faults.iter().all(|fault| !fault.contains("not sent")), "{score}");
        for id in [1, 2] {
            let reports = reports_in(&batches).filter(|report| report.channel_id == id);
            let failed_cells = reports.filter(|report| report.status != Status::Ok).count();
            let damaged_samples = if damaged_lines.contains(&id) { positions.len() } else { 0 };
            assert!((damaged_samples..=3 * damaged_samples).contains(&failed_cells), "line {id}: {failed_cells}");
        }
    }
}
