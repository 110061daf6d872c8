//! TDMA signals through a whole port.

use headwater_cpu::CpuOptions;
use headwater_engine::{Accepted, Echo, Status};
use headwater_sim::{EchoLimits, Impairments, Scenario, Step};

use crate::support::*;

/// Each of these is both a reference capture and a scenario.
const CLEAN_PLANTS: [&str; 8] =
    ["qpsk-classic", "qam16-legacy", "qam64-atdma", "interleaved", "long-bursts", "mixed-port", "changes", "f1499"];

pub fn reference_captures_pass(backend: NewBackend) {
    assert_all_pass(backend, NO_LOSS, CLEAN_PLANTS.map(TestCase::reference));
}

pub fn simulated_scenarios_pass(backend: NewBackend) {
    let names = CLEAN_PLANTS.into_iter().chain(["atdma-8qam", "atdma-32qam", "strong-neighbour"]);
    let cases = names.flat_map(|name| (1..=3).map(|seed| TestCase::from_catalogue(name, 0.012, seed)));
    assert_all_pass(backend, NO_LOSS, cases);
}

pub fn bad_plant_captures_pass(backend: NewBackend) {
    assert_all_pass(backend, 0.01, ["plant-echoes", "plant-ingress", "plant-impulses"].map(TestCase::reference));
}

pub fn simulated_bad_plants_pass(backend: NewBackend) {
    let plants =
        [("plant-echoes", 0.015), ("plant-ingress", 0.015), ("plant-impulses", 0.045), ("plant-docsis10", 0.04)];
    let with_two_seeds = |(name, duration_s)| [1, 2].map(|seed| TestCase::from_catalogue(name, duration_s, seed));
    assert_all_pass(backend, 0.01, plants.into_iter().flat_map(with_two_seeds));
}

pub fn busy_ports_pass(backend: NewBackend) {
    let cases = [TestCase::from_catalogue("full-port", 0.004, 1), TestCase::from_catalogue("48-channels", 0.008, 1)];
    assert_all_pass(backend, NO_LOSS, cases);
}

pub fn chunk_sizes_change_nothing(backend: NewBackend) {
    let case = TestCase::reference("changes");
    let in_one_chunk = case.receive_in_chunks(backend, case.sample_count());
    for chunk_samples in [1, 4001] {
        assert!(case.receive_in_chunks(backend, chunk_samples) == in_one_chunk, "chunks of {chunk_samples}");
    }
}

#[test]
fn the_thread_count_changes_nothing() {
    let case = TestCase::reference("mixed-port");
    let [one_thread, three_threads] = [1, 3].map(|threads| {
        case.receive_in_chunks(|feed| cpu_backend(feed, CpuOptions { threads, ..CpuOptions::default() }), 4096)
    });
    assert_eq!(one_thread, three_threads);
}

/// The schedule is that of a busy channel, and the samples are zeros or noise alone.
pub fn noise_yields_no_frame(backend: NewBackend) {
    let mut channel = scenario("qpsk-classic", 0.05);
    channel.traffic.steps = vec![Step::Requests, Step::Requests, Step::Packet, Step::Requests];
    channel.traffic.packet_bytes = vec![64];
    let mut case = TestCase::simulated(&channel, 1);
    channel.channels[0].active = 0.0..0.0;
    let noise = TestCase::simulated(&channel, 2).capture.samples;
    for samples in [vec![0; noise.len()], noise] {
        case.capture.samples = samples;
        let reports = observed(&case.receive(backend));
        assert!(reports.len() == case.capture.expected.len() && reports.len() > 1000);
        assert_eq!(reports.iter().find(|report| report.status != Status::NoEnergy), None);
    }
}

pub fn collisions_yield_no_frame_that_was_not_sent(backend: NewBackend) {
    let mut contention = scenario("qam64-atdma", 0.04);
    contention.traffic.steps = vec![Step::Requests];
    contention.modems.level_db = 1.0;
    // Requests with FEC are not separated.
    for descriptor in &mut contention.channels[0].ucd.bursts {
        descriptor.fec_t = descriptor.fec_t.max(1);
    }
    let case = TestCase::simulated(&contention, 1);
    let batches = case.receive(backend);
    case.assert_no_loss(&batches);

    let mut lost = 0;
    let mut called_collisions = 0;
    for (got, want) in reports_in(&batches).zip(&case.capture.expected) {
        let has_collided = want.may_deliver.is_some();
        if has_collided && got.status != Status::Ok {
            lost += 1;
            called_collisions += usize::from(got.status == Status::Collision);
        }
    }
    assert!(lost > 200 && called_collisions * 10 >= lost * 9, "{called_collisions} of {lost} were called collisions");
}

pub fn a_gap_costs_only_its_own_bursts(backend: NewBackend) {
    const SAMPLES_PER_SYMBOL: i64 = 2;
    /// The filters smear a gap's edge over a few symbols.
    const SMEAR_SAMPLES: i64 = 16;

    let mut packets = scenario("qam64-atdma", 0.012);
    packets.traffic.steps = vec![Step::Packet];
    let case = TestCase::simulated(&packets, 1);
    // The feed starts late and ends early, which does not count as a gap.
    let missing = [0..3000, 20_000..20_040, 50_000..71_000, 110_000..i64::MAX];
    let mut port = case.port(backend);
    for [before, after] in missing.array_windows() {
        case.feed(&mut port, before.end as usize..after.start as usize);
    }
    let batches = finish(&mut port);
    assert_eq!(port.counters().gaps, 2);
    assert_eq!(port.counters().missing_samples, 40 + 21_000);

    assert_eq!(reports_in(&batches).count(), case.capture.expected.len());
    for (got, want) in reports_in(&batches).zip(&case.capture.expected) {
        let end = got.sample + SAMPLES_PER_SYMBOL * want.symbols.unwrap() as i64;
        let is_near_gap =
            |margin: i64| missing.iter().any(|gap| got.sample - margin < gap.end && gap.start < end + margin);
        assert_eq!(got.minislot, want.minislot);
        assert_eq!(got.status == Status::NoSamples, is_near_gap(0), "{got:?}");
        assert!(is_near_gap(SMEAR_SAMPLES) || got.status == Status::Ok, "{got:?}");
    }
}

/// Every MAP comes after the last sample. By default a port holds the last 20 ms.
pub fn late_maps_are_served_while_samples_are_held(backend: NewBackend) {
    let mut packets = scenario("qpsk-classic", 0.03);
    packets.traffic.steps = vec![Step::Packet];
    packets.traffic.packet_bytes = vec![200];
    let case = TestCase::simulated(&packets, 1);
    let mut port = case.port_with_messages(backend, 1);
    case.feed(&mut port, 0..case.sample_count());
    for map in &case.capture.plan[1..] {
        assert!(matches!(port.handle_frame(map), Ok(Accepted::Map { late_s: Some(0.0..0.03), .. })));
    }
    let batches = finish(&mut port);
    let counters = port.channels()[0].counters;
    assert_eq!(counters.late_maps, counters.maps);
    assert_eq!(counters.opportunities(), case.capture.expected.len() as u64);
    for report in reports_in(&batches) {
        let age_s = (case.sample_count() as i64 - report.sample) as f64 / case.config.sample_rate_hz;
        match age_s {
            ..0.02 => assert_eq!(report.status, Status::Ok),
            0.022.. => assert_eq!(report.status, Status::NoSamples),
            _ => {}
        }
    }
}

pub fn ranging_reports_locate_an_echo(backend: NewBackend) {
    /// Four symbols.
    const DELAY_S: f64 = 4.0 / 5.12e6;
    /// The length of cable in which the way there and back takes that long.
    const DISTANCE_M: f32 = 102.0;

    let mut plant = scenario("qam64-atdma", 0.001);
    plant.impairments.echoes = vec![EchoLimits { delay_s: DELAY_S..=DELAY_S, level_db: -15.0 }];
    plant.traffic.steps = vec![Step::StationMaintenance];
    let batches = TestCase::simulated(&plant, 1).receive(backend);
    assert!(!batches.is_empty());
    for report in reports_in(&batches) {
        let ranging = report.ranging.as_ref().unwrap();
        assert_eq!(ranging.taps.len(), 24);
        assert_eq!(ranging.main_tap, 8);
        let echo = ranging.echo.unwrap();
        assert!((echo.level_db + 15.0).abs() < 1.0, "{ranging:?}");
        assert!((echo.distance_m - DISTANCE_M).abs() < 1.0, "{ranging:?}");
        assert!((ranging.unequalized_mer_db.unwrap() - 15.0).abs() < 1.5, "{report:?}");
        assert!(report.mer_db.unwrap() > 26.0, "{report:?}");
    }
}

/// The echo of each ranging burst of six modems, whose paths have these `echoes`, each with a phase of its own.
fn reported_echoes(echoes: Vec<EchoLimits>, is_distorted: bool, es_n0_db: f64, seed: u64) -> Vec<Option<Echo>> {
    let mut plant = Scenario { es_n0_db, ..scenario("plant-echoes", 0.001) };
    let distortion = if is_distorted { plant.impairments } else { Impairments::default() };
    plant.impairments = Impairments { echoes, ..distortion };
    plant.traffic.steps = vec![Step::StationMaintenance];
    let batches = TestCase::simulated(&plant, seed).receive(CPU);
    let reported = Vec::from_iter(reports_in(&batches).map(|report| report.ranging.as_ref().unwrap().echo));
    assert_enough("ranging bursts", reported.len(), 6);
    reported
}

#[test]
fn an_echo_is_measured_at_any_delay_and_phase_behind_tilt_and_group_delay() {
    let mut seed = 0;
    for is_distorted in [false, true] {
        for level_db in [-10.0, -16.0, -22.0] {
            for delay_ns in [450.0, 490.0, 570.0, 680.0, 890.0, 1270.0, 1500.0, 2410.0] {
                seed += 1;
                let sent = EchoLimits { delay_s: delay_ns * 1e-9..=delay_ns * 1e-9, level_db };
                for echo in reported_echoes(vec![sent], is_distorted, 35.0, seed) {
                    let is_close = |echo: Echo| {
                        (f64::from(echo.level_db) - level_db).abs() < 2.0
                            && (f64::from(echo.delay_ns) - delay_ns).abs() < 60.0
                    };
                    assert!(echo.is_some_and(is_close), "{echo:?} for {level_db} dB at {delay_ns} ns");
                }
            }
        }
    }
}

#[test]
fn noise_group_delay_and_an_early_path_are_no_echo() {
    let early = EchoLimits { delay_s: -0.4e-6..=-0.1e-6, level_db: -25.0 };
    for (seed, es_n0_db) in (1..).zip([15.0, 22.0, 28.0, 35.0, 45.0]) {
        for (echoes, is_distorted) in [(vec![], false), (vec![], true), (vec![early.clone()], true)] {
            let reported = reported_echoes(echoes, is_distorted, es_n0_db, seed);
            assert!(reported.iter().all(Option::is_none), "{reported:?} at {es_n0_db} dB");
        }
    }
}
