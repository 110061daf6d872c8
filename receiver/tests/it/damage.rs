//! Float samples that are silent, or not numbers, or huge.

use std::collections::HashMap;

use headwater_engine::radsl::Constellation;
use headwater_engine::{Report, ReportBatch, Status};
use headwater_iq::Datatype;
use headwater_phy::Encoding;
use headwater_sim::{Line, Scenario};
use rand::{Rng, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use crate::harness::{CPU, Case, NewBackend, observed, scenario};

const WILD: [f32; 8] = [f32::NAN, f32::INFINITY, f32::NEG_INFINITY, f32::MAX, -1e30, 9e9, -1e4, 30.0];

fn in_floats(mut case: Case, change: impl FnOnce(&mut [f32])) -> Case {
    let mut floats = Vec::new();
    Datatype::from(case.config.format).to_floats(&case.capture.samples, &mut floats);
    change(&mut floats);
    case.capture.samples = floats.iter().flat_map(|value| value.to_le_bytes()).collect();
    case.config.format.encoding = Encoding::F32;
    case
}

fn reports(batches: &[ReportBatch]) -> impl Iterator<Item = &Report> {
    batches.iter().flat_map(|batch| &batch.reports)
}

/// Damages a few samples `at` a share of the capture. Only what starts within `reach_s` of them may be lost.
fn check(backend: NewBackend, new_case: &dyn Fn() -> Case, at: f64, reach_s: f64) {
    let clean = new_case();
    let width = clean.config.lines * (1 + usize::from(clean.config.format.complex));
    let first = (at * clean.len() as f64) as usize;
    let case = in_floats(new_case(), |floats| {
        let (wild, garbage) = floats[first * width..][..24 * width].split_at_mut(16 * width);
        wild.iter_mut().zip(WILD.iter().cycle()).for_each(|(value, wild)| *value = *wild);
        let mut random = Xoshiro256PlusPlus::seed_from_u64(1);
        garbage.fill_with(|| f32::from_bits(random.random()));
    });
    let batches = case.receive(backend, 1 << 16);
    let sent: HashMap<_, _> =
        case.capture.expected.iter().map(|want| ((want.channel_id, want.minislot), want)).collect();
    let mut later = 0;
    assert_eq!(reports(&batches).count(), sent.len());
    for (report, got) in reports(&batches).zip(observed(&batches)) {
        let want = sent[&(got.channel_id, got.minislot)];
        let after_s = (report.sample - first as i64) as f64 / case.config.sample_rate_hz;
        assert!([got.power_dbfs, got.mer_db, got.timing_error_ns].into_iter().flatten().all(f64::is_finite));
        let mut all_sent = want.frames.iter().chain(want.may_deliver.iter().flatten());
        assert!(got.frames.iter().all(|frame| all_sent.any(|sent| sent.0 == frame.0)), "{report:?}");
        if after_s.abs() > reach_s && want.may_deliver.is_none() {
            assert!(got.frames.iter().map(|frame| &frame.0).eq(want.frames.iter().map(|frame| &frame.0)), "{report:?}");
            assert!(want.status.as_ref().is_none_or(|status| status == got.status.name()), "{report:?}");
            later += usize::from(after_s > 0.0) * got.frames.len();
        }
    }
    assert!(later > 0, "no frame followed the damage");
}

pub fn wild_samples_cost_only_the_bursts_that_they_touch(backend: NewBackend) {
    for (name, reach_s) in [("qam64-atdma", 4e-4), ("scdma", 8e-4), ("f1499", 4e-4), ("dvb-rcc", 2.5e-3)] {
        println!("{name}");
        check(backend, &|| Case::reference(name), 0.3, reach_s);
    }
}

pub fn a_line_rides_out_wild_samples(backend: NewBackend) {
    let line = Line::new(136_000, Constellation::Cap256);
    check(backend, &|| Case::simulated(&Scenario::of_lines(vec![line.clone()], 0.25), 1), 0.8, 2e-3);
}

#[test]
fn wild_samples_leave_the_taps_and_the_notches_as_they_were() {
    for name in ["plant-ingress", "plant-echoes"] {
        check(CPU, &|| Case::simulated(&scenario(name, 0.03), 1), 0.4, 4e-4);
    }
}

#[test]
fn floats_may_have_any_scale() {
    for (name, scale) in [("qpsk-classic", 30.0), ("qam64-atdma", 32768.0), ("dvb-rcc", 1000.0)] {
        let [plain, scaled] = [1.0, scale].map(|scale| {
            let case = in_floats(Case::reference(name), |floats| floats.iter_mut().for_each(|value| *value *= scale));
            Vec::from_iter(observed(&case.receive(CPU, 1 << 16)).into_iter().map(|got| (got.status, got.frames)))
        });
        assert!(plain == scaled, "{name}");
    }
}

pub fn silence_and_nothing_but_nan_are_no_energy(backend: NewBackend) {
    for (name, value) in [("qam64-atdma", 0.0), ("qam64-atdma", f32::NAN), ("scdma", 0.0), ("dvb-rcc", f32::INFINITY)] {
        let case = in_floats(Case::reference(name), |floats| floats.fill(value));
        let statuses = Vec::from_iter(reports(&case.receive(backend, 1 << 16)).map(|report| report.status));
        assert_eq!(statuses, vec![Status::NoEnergy; case.capture.expected.len()], "{name}");
    }
}

#[test]
fn one_wild_or_missing_sample_never_yields_a_wrong_cell_and_spares_the_other_line() {
    let lines = [(136_000, Constellation::Cap256), (68_000, Constellation::Cap64)]
        .map(|(rate, points)| Line::new(rate, points));
    let places = (150_000..250_000).step_by(3001);
    let simulated = || Case::simulated(&Scenario::of_lines(lines.to_vec(), 0.5), 1);
    let wild = in_floats(simulated(), |floats| places.clone().for_each(|place| floats[2 * place] = f32::NAN));
    let (gappy, mut start) = (simulated(), 0);
    let mut port = gappy.port(CPU, 0);
    for place in places.clone().chain([gappy.len()]) {
        gappy.feed(&mut port, std::mem::replace(&mut start, place + 1)..place);
    }
    for (batches, damaged_lines) in [(wild.receive(CPU, 1 << 16), 1), (crate::harness::finish(&mut port), 2)] {
        let score = wild.score(&batches, 0.5);
        assert!(score.faults.iter().all(|fault| !fault.contains("not sent")), "{score}");
        for id in [1, 2] {
            let failed =
                reports(&batches).filter(|report| report.channel_id == id && report.status != Status::Ok).count();
            let count = places.clone().count() * usize::from(id <= damaged_lines);
            assert!((count..=3 * count).contains(&failed), "line {id}: {failed}");
        }
    }
}
