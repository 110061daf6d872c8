//! Bad plants and weak signals, on any backend.

use headwater_engine::Status;
use headwater_sim::{Access, EchoLimits, Impulses, Ingress, Scenario, Step, profiles, score};
use headwater_standards::docsis::Modulation;

use crate::harness::{Case, NewBackend, assert_all_pass, finish, observed, scenario};

/// Drops what a plant leaves undefined: with echoes or ingress, a burst has no one time, level or MER.
fn frames_only(name: &str, scenario: &Scenario, seed: u64) -> (String, Case) {
    let mut case = Case::simulated(scenario, seed);
    for want in &mut case.capture.expected {
        (want.timing_error_ns, want.power_dbfs, want.mer_db) = (None, None, None);
    }
    (format!("{name}, seed {seed}"), case)
}

/// Every kind of traffic, contention included, with an echo before the main path and loss at the band's edges.
pub fn echoes_are_held_behind_any_preamble_and_in_contention(backend: NewBackend) {
    let mut worst = scenario("plant-echoes", 0.01).impairments;
    worst.echoes.push(EchoLimits { delay_s: -0.4e-6..=-0.1e-6, level_db: -25.0 });
    worst.edge_loss_db = 1.0;
    let mut alternating = Scenario { impairments: worst.clone(), es_n0_db: 30.0, ..scenario("qpsk-classic", 0.02) };
    let ucd = &mut alternating.channels[0].ucd;
    *ucd = profiles::with_data(ucd.clone(), |burst| burst.modulation = Modulation::Qam16);
    // The same alternation in 16QAM's corners.
    ucd.preamble.splice(..24, [0xF3; 22].into_iter().chain([0x33, 0xF7]));
    for burst in ucd.bursts.iter_mut().filter(|burst| burst.modulation == Modulation::Qam16) {
        (burst.preamble_offset_bits, burst.preamble_bits) = (32, 160);
    }
    let fast = Scenario { impairments: worst, es_n0_db: 35.0, ..scenario("qam64-atdma", 0.015) };
    let cases =
        (1..=2).flat_map(|seed| [frames_only("CC..0D", &alternating, seed), frames_only("A-TDMA", &fast, seed)]);
    assert_all_pass(backend, 0.01, cases);
}

/// Echoes bias acquisition's timing. Left in the preamble's errors, that took 6 dB off a short burst's MER.
pub fn short_bursts_behind_echoes_have_the_mer_of_their_modem(backend: NewBackend) {
    for seed in 1..=3 {
        let reports = observed(&Case::simulated(&scenario("plant-echoes", 0.004), seed).receive(backend, 1 << 16));
        let (ranging, data): (Vec<_>, Vec<_>) = reports.iter().partition(|report| report.iuc == 4);
        assert!(data.len() > 20);
        for burst in data {
            let own = ranging.iter().find(|ranged| ranged.sid == burst.sid).unwrap();
            let loss_db = own.mer_db.unwrap() - burst.mer_db.unwrap();
            assert!(loss_db < 3.5, "{loss_db} dB below its ranging burst, with seed {seed}");
        }
    }
}

pub fn a_changed_plant_is_learned_again_without_ranging(backend: NewBackend) {
    let [before, after] = [(0.2e-6, -12.0), (0.7e-6, -15.0)].map(|(delay_s, level_db)| {
        let mut plant = scenario("plant-echoes", 0.008);
        plant.impairments = Default::default();
        plant.impairments.echoes = vec![EchoLimits { delay_s: delay_s..=delay_s, level_db }];
        Case::simulated(&plant, 1)
    });
    assert_eq!(before.capture.plan, after.capture.plan);
    let mut port = before.port(backend, usize::MAX);
    before.feed(&mut port, 0..before.len() / 2);
    after.feed(&mut port, before.len() / 2..before.len());
    let reports = observed(&finish(&mut port));
    // Only the burst that straddles the change may be lost.
    assert!(reports.len() > 40 && reports.iter().filter(|report| report.status != Status::Ok).count() <= 1);
    assert!(port.counters().retries >= 6);
}

pub fn strong_and_modulated_ingress_is_cancelled_and_reported(backend: NewBackend) {
    let mut plant = scenario("plant-ingress", 0.012);
    // Never idle, so the carriers are learned while bursts run.
    plant.channels[0].active.start = 0.0;
    let carriers = [(-2300e3, 0.0, 0.0), (-40e3, 10.0, 20e3), (1530e3, 5.0, 0.0)];
    let carrier = |(offset_hz, level_db, bandwidth_hz)| Ingress { offset_hz, level_db, bandwidth_hz, period_s: None };
    plant.impairments.ingress = carriers.map(carrier).into();
    let case = Case::simulated(&plant, 1);
    let mut port = case.port(backend, usize::MAX);
    case.feed(&mut port, 0..case.len());
    port.drain().unwrap();
    let found = port.channels().remove(0).ingress;
    for (offset_hz, level_db, _) in carriers {
        let near = found.iter().find(|carrier| (carrier.frequency_hz - 30e6 - offset_hz).abs() < 6e3);
        let error_db = f64::from(near.unwrap().power_dbfs) - plant.level_dbfs - level_db;
        assert!(error_db.abs() < 2.0, "{found:?}");
    }
    let score = case.score(&finish(&mut port), 0.01);
    assert!(score.passed(), "{score}");
}

pub fn ingress_does_not_shift_what_ranging_measures(backend: NewBackend) {
    let mut plant = scenario("plant-ingress", 0.003);
    plant.channels[0].active.start = 0.35;
    let [with, without] = [0.0, -100.0].map(|shift_db| {
        let mut plant = plant.clone();
        plant.impairments.ingress.iter_mut().for_each(|carrier| carrier.level_db += shift_db);
        let reports = Case::simulated(&plant, 1).receive(backend, 1 << 16).into_iter().flat_map(|batch| batch.reports);
        Vec::from_iter(reports.filter_map(|report| Some((report.timing_error_ns?, report.ranging?.main_tap_ratio_db))))
    });
    assert!(with.len() == 6 && without.len() == 6);
    // A hundredth of a symbol.
    assert!(with.iter().zip(&without).all(|(a, b)| (a.0 - b.0).abs() < 1.95 && a.1 > 33.0), "{with:?}, {without:?}");
}

pub fn silence_after_a_burst_is_silence_under_ingress(backend: NewBackend) {
    let mut plant =
        Scenario { impairments: scenario("plant-ingress", 0.0).impairments, ..scenario("qam64-atdma", 0.02) };
    plant.channels[0].active.start = 0.05;
    let case = Case::simulated(&plant, 1);
    let reports = observed(&case.receive(backend, 1 << 16));
    let pairs = case.capture.expected.iter().zip(reports);
    let silent = Vec::from_iter(
        pairs.filter(|(want, _)| want.status.as_deref() == Some("no_energy")).map(|(_, got)| got.status),
    );
    assert!(silent.len() > 15 && silent.iter().all(|&status| status == Status::NoEnergy), "{silent:?}");
}

/// Wrong decisions must not run on through the notches' feedback.
pub fn impulses_and_noise_do_not_unlock_the_ingress_canceller(backend: NewBackend) {
    let noisy = Scenario { es_n0_db: 27.0, ..scenario("plant-ingress", 0.03) };
    let mut battered = scenario("plant-ingress", 0.03);
    battered.impairments.impulses = Some(Impulses { rate_hz: 1e3, length_s: 1e-6, jitter: 1.0, level_db: 0.0 });
    assert_all_pass(backend, 0.01, [frames_only("noisy", &noisy, 1), frames_only("battered", &battered, 1)]);
}

pub fn ingress_that_comes_and_goes_costs_few_bursts(backend: NewBackend) {
    let mut plant = scenario("plant-ingress", 0.04);
    plant.impairments.ingress =
        vec![Ingress { offset_hz: 900e3, level_db: 0.0, bandwidth_hz: 0.0, period_s: Some(0.02) }];
    assert_all_pass(backend, 0.01, [frames_only("keyed", &plant, 1)]);
}

pub fn mer_and_the_noise_floor_are_unbiased_from_8_to_40_db(backend: NewBackend) {
    for (modulation, es_n0_db) in
        [(Modulation::Qpsk, 8.0), (Modulation::Qam16, 15.0), (Modulation::Qam64, 21.0), (Modulation::Qam64, 40.0)]
    {
        let plant = Scenario { duration_s: 0.006, ..Scenario::comparison(Access::Atdma, modulation, 300, es_n0_db) };
        let case = Case::simulated(&plant, 1);
        let mut port = case.port(backend, usize::MAX);
        case.feed(&mut port, 0..case.len());
        port.drain().unwrap();
        let floor_error_db = f64::from(port.channels()[0].noise_floor_dbfs.unwrap()) - plant.level_dbfs + es_n0_db;
        let mers: Vec<f64> = observed(&finish(&mut port)).iter().map(|report| report.mer_db.unwrap()).collect();
        let bias_db = mers.iter().sum::<f64>() / mers.len() as f64 - es_n0_db;
        assert!(bias_db.abs() < 0.4 && floor_error_db.abs() < 0.7, "{bias_db} and {floor_error_db} at {es_n0_db} dB");
    }
}

/// That receiver loses 3.6% at 21.7 dB.
pub fn sensitivity_passes_the_ideal_hard_decision_receiver(backend: NewBackend) {
    let plant = Scenario { duration_s: 0.1, ..Scenario::comparison(Access::Atdma, Modulation::Qam64, 1518, 21.7) };
    assert_all_pass(backend, 0.02, [frames_only("64QAM", &plant, 1)]);
}

pub fn a_hopeless_channel_spends_its_budget_and_invents_nothing(backend: NewBackend) {
    let mut plant = Scenario { duration_s: 0.04, ..Scenario::comparison(Access::Atdma, Modulation::Qam64, 200, 17.0) };
    plant.traffic.steps = vec![Step::Packet, Step::Encrypted];
    let case = Case::simulated(&plant, 1);
    let mut port = case.port(backend, usize::MAX);
    case.feed(&mut port, 0..case.len());
    let reports = observed(&finish(&mut port));
    let faults = score(&case.capture.expected, &reports, 1.0).faults;
    assert!(faults.is_empty() && port.counters().retries_skipped > 0, "{faults:?}, {:?}", port.counters());
}
