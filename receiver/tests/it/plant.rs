//! Echoes, ingress, impulses and weak signals.

use headwater_engine::Status;
use headwater_engine::docsis::Iuc;
use headwater_sim::{Access, EchoLimits, Impairments, Impulses, Ingress, Scenario, Step, profiles};
use headwater_standards::docsis::Modulation;

use crate::support::*;

/// A case whose estimates are not scored, because with echoes or ingress a burst has no one time, level or MER.
fn case_without_estimates(label: &str, scenario: &Scenario, seed: u64) -> TestCase {
    let mut case = TestCase::simulated(scenario, seed).labelled(label);
    for want in &mut case.capture.expected {
        want.timing_error_ns = None;
        want.power_dbfs = None;
        want.mer_db = None;
    }
    case
}

/// `qpsk-classic` with 16QAM data. Its preambles only alternate between two points, so they say little about echoes.
fn qam16_with_alternating_preambles() -> Scenario {
    let mut channel = scenario("qpsk-classic", 0.02);
    let ucd = &mut channel.channels[0].ucd;
    *ucd = profiles::with_data(ucd.clone(), |burst| burst.modulation = Modulation::Qam16);
    // This is the QPSK pattern CC..0D, on the corners of 16QAM.
    ucd.preamble.splice(..24, [0xF3; 22].into_iter().chain([0x33, 0xF7]));
    for burst in ucd.bursts.iter_mut().filter(|burst| burst.modulation == Modulation::Qam16) {
        burst.preamble_offset_bits = 32;
        burst.preamble_bits = 160;
    }
    channel
}

/// Every kind of traffic, contention included, with an echo before the main path and loss at the band's edges.
pub fn echoes_are_equalized_after_any_preamble_and_in_contention(backend: NewBackend) {
    let mut worst = scenario("plant-echoes", 0.01).impairments;
    worst.echoes.push(EchoLimits { delay_s: -0.4e-6..=-0.1e-6, level_db: -25.0 });
    worst.edge_loss_db = 1.0;
    let legacy = Scenario { impairments: worst.clone(), es_n0_db: 30.0, ..qam16_with_alternating_preambles() };
    let atdma = Scenario { impairments: worst, es_n0_db: 35.0, ..scenario("qam64-atdma", 0.015) };
    let cases = (1..=2).flat_map(|seed| {
        [case_without_estimates("CC..0D", &legacy, seed), case_without_estimates("A-TDMA", &atdma, seed)]
    });
    assert_all_pass(backend, 0.01, cases);
}

/// Echoes bias acquisition's timing. If that bias counted as error in the preamble, a short burst's MER would be 6 dB low.
pub fn short_bursts_behind_echoes_have_the_mer_of_their_modem(backend: NewBackend) {
    for seed in 1..=3 {
        let reports = observed(&TestCase::from_catalogue("plant-echoes", 0.004, seed).receive(backend));
        let (ranging, data): (Vec<_>, Vec<_>) =
            reports.iter().partition(|report| report.iuc == Iuc::STATION_MAINTENANCE.get());
        assert!(data.len() > 20);
        for burst in data {
            let ranging_burst = ranging.iter().find(|report| report.sid == burst.sid).unwrap();
            let loss_db = ranging_burst.mer_db.unwrap() - burst.mer_db.unwrap();
            assert!(loss_db < 3.5, "{loss_db} dB below its ranging burst, with seed {seed}");
        }
    }
}

/// Nearly every burst is its modem's first, and about one in a hundred matches its preamble by less than a third. Over many
/// seeds, 0.05% are lost.
pub fn modems_that_never_ranged_are_equalized_from_their_first_burst(backend: NewBackend) {
    assert_all_pass(backend, NO_LOSS, [TestCase::reference("never-ranged")]);
    let loss = loss_over_seeds(backend, &scenario("never-ranged", 0.012), 11);
    assert!(loss < 0.005, "{loss}");
}

/// A 16QAM request has 44 symbols. Retraining all 32 taps on so few would fit the noise, and add 4 dB to its MER.
pub fn retraining_does_not_flatter_a_short_burst(backend: NewBackend) {
    const ES_N0_DB: f64 = 12.0;

    let mut plant = Scenario { es_n0_db: ES_N0_DB, ..scenario("qam64-atdma", 0.01) };
    plant.traffic.steps = vec![Step::Requests];
    plant.modems.level_db = 0.0;
    let request = plant.channels[0].ucd.bursts.iter_mut().find(|burst| burst.iuc == Iuc::REQUEST).unwrap();
    request.modulation = Modulation::Qam16;
    let case = TestCase::simulated(&plant, 1);
    let reports = observed(&case.receive(backend));
    let alone =
        reports.iter().zip(&case.capture.expected).filter(|(got, want)| got.iuc == 1 && !want.frames.is_empty());
    let mut mers_db = Vec::from_iter(alone.filter_map(|(got, _)| got.mer_db));
    assert_enough("requests", mers_db.len(), 200);
    mers_db.sort_by(f64::total_cmp);
    let median_db = mers_db[mers_db.len() / 2];
    assert!((median_db - ES_N0_DB).abs() < 2.0, "{median_db}");
}

pub fn a_changed_plant_is_learned_again_without_ranging(backend: NewBackend) {
    let [before, after] = [(0.2e-6, -12.0), (0.7e-6, -15.0)].map(|(delay_s, level_db)| {
        let echoes = vec![EchoLimits { delay_s: delay_s..=delay_s, level_db }];
        let impairments = Impairments { echoes, ..Impairments::default() };
        TestCase::simulated(&Scenario { impairments, ..scenario("plant-echoes", 0.008) }, 1)
    });
    assert_eq!(before.capture.plan, after.capture.plan);
    let mut port = before.port(backend);
    let middle = before.sample_count() / 2;
    before.feed(&mut port, 0..middle);
    after.feed(&mut port, middle..before.sample_count());
    let reports = observed(&finish(&mut port));
    // Only the burst that straddles the change may be lost.
    assert!(reports.len() > 40 && reports.iter().filter(|report| report.status != Status::Ok).count() <= 1);
    assert!(port.counters().retries >= 6);
}

pub fn strong_and_modulated_ingress_is_cancelled_and_reported(backend: NewBackend) {
    let mut plant = scenario("plant-ingress", 0.012);
    // The channel is never idle, so the carriers must be learned under bursts.
    plant.channels[0].active.start = 0.0;
    plant.impairments.ingress = vec![
        Ingress { offset_hz: -2300e3, level_db: 0.0, bandwidth_hz: 0.0, period_s: None },
        Ingress { offset_hz: -40e3, level_db: 10.0, bandwidth_hz: 20e3, period_s: None },
        Ingress { offset_hz: 1530e3, level_db: 5.0, bandwidth_hz: 0.0, period_s: None },
    ];
    let case = TestCase::simulated(&plant, 1);
    let mut port = case.fed_port(backend);
    let channel = port.channels().remove(0);
    for sent in &plant.impairments.ingress {
        let frequency_hz = f64::from(channel.frequency_hz) + sent.offset_hz;
        let reported = channel.ingress.iter().find(|carrier| (carrier.frequency_hz - frequency_hz).abs() < 6e3);
        let error_db = f64::from(reported.unwrap().power_dbfs) - plant.level_dbfs - sent.level_db;
        assert!(error_db.abs() < 2.0, "{:?}", channel.ingress);
    }
    let score = case.score(&finish(&mut port), 0.01);
    assert!(score.passed(), "{score}");
}

pub fn ingress_does_not_shift_what_ranging_measures(backend: NewBackend) {
    const HUNDREDTH_OF_A_SYMBOL_NS: f64 = 1.95;

    let ranging_reports = |ingress_gain_db: f64| {
        let mut plant = scenario("plant-ingress", 0.003);
        plant.channels[0].active.start = 0.35;
        for carrier in &mut plant.impairments.ingress {
            carrier.level_db += ingress_gain_db;
        }
        let reports = TestCase::simulated(&plant, 1).receive(backend).into_iter().flat_map(|batch| batch.reports);
        Vec::from_iter(reports.filter(|report| report.ranging.is_some()))
    };
    let with_ingress = ranging_reports(0.0);
    let without_ingress = ranging_reports(-100.0);
    assert_eq!([with_ingress.len(), without_ingress.len()], [6, 6]);
    for (with, without) in with_ingress.iter().zip(&without_ingress) {
        let shift_ns = with.timing_error_ns.unwrap() - without.timing_error_ns.unwrap();
        assert!(shift_ns.abs() < HUNDREDTH_OF_A_SYMBOL_NS, "{with:?} against {without:?}");
        assert!(with.ranging.as_ref().unwrap().main_tap_ratio_db > 33.0, "{with:?}");
    }
}

pub fn silence_after_a_burst_is_silence_under_ingress(backend: NewBackend) {
    let mut plant = scenario("qam64-atdma", 0.02);
    plant.impairments = scenario("plant-ingress", 0.0).impairments;
    plant.channels[0].active.start = 0.05;
    let case = TestCase::simulated(&plant, 1);
    let mut unused_opportunities = 0;
    for (got, want) in reports_in(&case.receive(backend)).zip(&case.capture.expected) {
        if want.status.as_deref() == Some("no_energy") {
            assert_eq!(got.status, Status::NoEnergy, "{got:?}");
            unused_opportunities += 1;
        }
    }
    assert!(unused_opportunities > 15);
}

/// Wrong decisions must not propagate through the decision feedback.
pub fn impulses_and_noise_do_not_unlock_the_ingress_canceller(backend: NewBackend) {
    let noisy = Scenario { es_n0_db: 27.0, ..scenario("plant-ingress", 0.03) };
    let mut impulsive = scenario("plant-ingress", 0.03);
    impulsive.impairments.impulses = Some(Impulses { rate_hz: 1e3, length_s: 1e-6, jitter: 1.0, level_db: 0.0 });
    let cases = [case_without_estimates("noise", &noisy, 1), case_without_estimates("impulses", &impulsive, 1)];
    assert_all_pass(backend, 0.01, cases);
}

/// The code can correct one impulse, so a packet is lost only if its lock is. One in twenty-five loses its preamble.
/// Over many seeds, 0.12% are lost.
pub fn long_packets_survive_impulses_under_a_carrier(backend: NewBackend) {
    assert_all_pass(backend, 0.005, [case_without_estimates("one carrier", &impulses_under_a_carrier(0.06), 1)]);
}

/// An impulse destroys 38 bytes, and a 64-byte packet has 12 of parity. So these seeds lose 1.8% even with no carrier.
#[test]
fn a_carrier_adds_little_to_what_impulses_cost() {
    let mut plant = scenario("ingress-and-impulses", 0.1);
    let with_carrier = loss_over_seeds(CPU, &plant, 10);
    plant.impairments.ingress.clear();
    let without = loss_over_seeds(CPU, &plant, 10);
    assert!(with_carrier < 0.02 && with_carrier < without + 0.002, "{with_carrier} against {without}");
}

pub fn ingress_that_comes_and_goes_costs_few_bursts(backend: NewBackend) {
    let mut plant = scenario("plant-ingress", 0.04);
    plant.impairments.ingress =
        vec![Ingress { offset_hz: 900e3, level_db: 0.0, bandwidth_hz: 0.0, period_s: Some(0.02) }];
    assert_all_pass(backend, 0.01, [case_without_estimates("keyed carrier", &plant, 1)]);
}

/// One channel of `plant-all`, as all twelve are too slow on a software GPU. These seeds lose 2.4% on the CPU.
pub fn every_impairment_at_once_costs_a_channel_few_frames(backend: NewBackend) {
    let mut plant = scenario("plant-all", 0.05);
    plant.channels.truncate(1);
    plant.feed.sample_rate_hz = 8e6;
    plant.feed.centre_hz = plant.channels[0].ucd.frequency_hz.into();
    let loss = loss_over_seeds(backend, &plant, 3);
    assert!(loss < 0.035, "{loss}");
}

/// These seeds lose 2.2%.
#[test]
fn every_impairment_at_once_costs_a_port_few_frames() {
    let loss = loss_over_seeds(CPU, &scenario("plant-all", 0.05), 3);
    assert!(loss < 0.028, "{loss}");
}

pub fn mer_and_the_noise_floor_are_unbiased_from_8_to_40_db(backend: NewBackend) {
    for (modulation, es_n0_db) in
        [(Modulation::Qpsk, 8.0), (Modulation::Qam16, 15.0), (Modulation::Qam64, 21.0), (Modulation::Qam64, 40.0)]
    {
        let plant = Scenario { duration_s: 0.006, ..Scenario::comparison(Access::Atdma, modulation, 300, es_n0_db) };
        let mut port = TestCase::simulated(&plant, 1).fed_port(backend);
        let floor_error_db = f64::from(port.channels()[0].noise_floor_dbfs.unwrap()) - plant.level_dbfs + es_n0_db;
        assert!(floor_error_db.abs() < 0.7, "the floor is {floor_error_db} dB off at {es_n0_db} dB");

        let mers_db = Vec::from_iter(observed(&finish(&mut port)).iter().map(|report| report.mer_db.unwrap()));
        let bias_db = mers_db.iter().sum::<f64>() / mers_db.len() as f64 - es_n0_db;
        assert!(bias_db.abs() < 0.4, "the MER is {bias_db} dB off at {es_n0_db} dB");
    }
}

/// An ideal receiver with hard decisions loses 3.6% at 21.7 dB.
pub fn sensitivity_beats_the_ideal_hard_decision_receiver(backend: NewBackend) {
    let plant = Scenario { duration_s: 0.1, ..Scenario::comparison(Access::Atdma, Modulation::Qam64, 1518, 21.7) };
    assert_all_pass(backend, 0.02, [case_without_estimates("64QAM", &plant, 1)]);
}

pub fn a_hopeless_channel_spends_its_budget_and_invents_nothing(backend: NewBackend) {
    let mut plant = Scenario { duration_s: 0.04, ..Scenario::comparison(Access::Atdma, Modulation::Qam64, 200, 17.0) };
    plant.traffic.steps = vec![Step::Packet, Step::Encrypted];
    let case = TestCase::simulated(&plant, 1);
    let mut port = case.fed_port(backend);
    let score = case.score(&finish(&mut port), ANY_LOSS);
    assert!(score.passed(), "{score}");
    assert!(port.counters().retries_skipped > 0, "{:?}", port.counters());
}
