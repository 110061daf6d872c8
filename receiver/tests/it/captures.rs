//! Signals through a whole port, on any backend.

use headwater_engine::{Accepted, Status};
use headwater_sim::{EchoLimits, Step, score};

use crate::harness::{Case, NewBackend, assert_all_pass, finish, observed, scenario};

const CLEAN_PLANT: [&str; 8] =
    ["qpsk-classic", "qam16-legacy", "qam64-atdma", "interleaved", "long-bursts", "mixed-port", "changes", "f1499"];

fn simulated(name: &str, duration_s: f64, seed: u64) -> (String, Case) {
    (format!("{name}, seed {seed}"), Case::simulated(&scenario(name, duration_s), seed))
}

pub fn reference_captures_pass(backend: NewBackend) {
    assert_all_pass(backend, 0.0, CLEAN_PLANT.map(|name| (name.to_owned(), Case::reference(name))));
}

pub fn simulated_scenarios_pass(backend: NewBackend) {
    let names = CLEAN_PLANT.into_iter().chain(["atdma-8qam", "atdma-32qam", "strong-neighbour"]);
    assert_all_pass(backend, 0.0, names.flat_map(|name| (1..=3).map(|seed| simulated(name, 0.012, seed))));
}

pub fn bad_plant_captures_pass(backend: NewBackend) {
    let names = ["plant-echoes", "plant-ingress", "plant-impulses"];
    assert_all_pass(backend, 0.01, names.map(|name| (name.to_owned(), Case::reference(name))));
}

pub fn simulated_bad_plants_pass(backend: NewBackend) {
    let plants =
        [("plant-echoes", 0.015), ("plant-ingress", 0.015), ("plant-impulses", 0.045), ("plant-docsis10", 0.04)];
    assert_all_pass(
        backend,
        0.01,
        plants.into_iter().flat_map(|(name, s)| (1..=2).map(move |seed| simulated(name, s, seed))),
    );
}

pub fn busy_ports_pass(backend: NewBackend) {
    assert_all_pass(backend, 0.0, [simulated("full-port", 0.004, 1), simulated("48-channels", 0.008, 1)]);
}

pub fn chunk_sizes_change_nothing(backend: NewBackend) {
    let case = Case::reference("changes");
    let whole = case.receive(backend, case.len());
    for chunk_samples in [1, 4001] {
        assert!(case.receive(backend, chunk_samples) == whole, "chunks of {chunk_samples}");
    }
}

pub fn noise_yields_no_frame(backend: NewBackend) {
    let mut busy = scenario("qpsk-classic", 0.05);
    busy.traffic.steps = vec![Step::Requests, Step::Requests, Step::Packet, Step::Requests];
    busy.traffic.packet_bytes = vec![64];
    let mut case = Case::simulated(&busy, 1);
    busy.channels[0].active = 0.0..0.0;
    let noise = Case::simulated(&busy, 2).capture.samples;
    for samples in [vec![0; noise.len()], noise] {
        case.capture.samples = samples;
        let reports = observed(&case.receive(backend, 4096));
        assert!(reports.len() == case.capture.expected.len() && reports.len() > 1000);
        assert_eq!(reports.iter().find(|report| report.status != Status::NoEnergy), None);
    }
}

pub fn collisions_yield_no_frame_that_was_not_sent(backend: NewBackend) {
    let mut contention = scenario("qam64-atdma", 0.04);
    contention.traffic.steps = vec![Step::Requests];
    contention.modems.level_db = 1.0;
    let case = Case::simulated(&contention, 1);
    let reports = observed(&case.receive(backend, 4096));
    let score = score(&case.capture.expected, &reports, 0.0);
    assert!(score.passed(), "{score}");
    let collided = reports.iter().zip(&case.capture.expected).filter(|(_, want)| want.may_deliver.is_some());
    let lost: Vec<_> = collided.map(|(got, _)| got.status).filter(|&status| status != Status::Ok).collect();
    let named = lost.iter().filter(|&&status| status == Status::Collision).count();
    assert!(lost.len() > 200 && named * 10 >= lost.len() * 9, "{named} of {} were called collisions", lost.len());
}

pub fn a_gap_costs_only_its_own_bursts(backend: NewBackend) {
    let mut packets = scenario("qam64-atdma", 0.012);
    packets.traffic.steps = vec![Step::Packet];
    let case = Case::simulated(&packets, 1);
    let missing = [0..3000, 20_000..20_040, 50_000..71_000, 110_000..i64::MAX];
    let mut port = case.port(backend, usize::MAX);
    missing.windows(2).for_each(|gaps| case.feed(&mut port, gaps[0].end as usize..gaps[1].start as usize));
    let batches = finish(&mut port);
    assert_eq!((port.counters().gaps, port.counters().missing_samples), (2, 21_040));
    let reports: Vec<_> = batches.iter().flat_map(|batch| &batch.reports).collect();
    assert_eq!(reports.len(), case.capture.expected.len());
    for (report, want) in reports.iter().zip(&case.capture.expected) {
        // There are two samples to a symbol. The filters smear a gap's edge over a few symbols.
        let end = report.sample + 2 * want.symbols.unwrap() as i64;
        let touches =
            |margin: i64| missing.iter().any(|gap| report.sample - margin < gap.end && gap.start < end + margin);
        assert_eq!((report.minislot, report.status == Status::NoSamples), (want.minislot, touches(0)));
        assert!(touches(16) || report.status == Status::Ok, "{report:?}");
    }
}

pub fn late_maps_are_served_while_samples_are_held(backend: NewBackend) {
    let mut packets = scenario("qpsk-classic", 0.03);
    packets.traffic.steps = vec![Step::Packet];
    packets.traffic.packet_bytes = vec![200];
    let case = Case::simulated(&packets, 1);
    let mut port = case.port(backend, 1);
    case.feed(&mut port, 0..case.len());
    for frame in &case.capture.plan[1..] {
        assert!(matches!(port.handle_frame(frame), Ok(Accepted::Map { late_s: Some(0.0..0.03), .. })));
    }
    let batches = finish(&mut port);
    let counters = port.channels()[0].counters;
    assert_eq!((counters.late_maps, counters.opportunities()), (counters.maps, case.capture.expected.len() as u64));
    for report in batches.iter().flat_map(|batch| &batch.reports) {
        match (case.len() as i64 - report.sample) as f64 / case.config.sample_rate_hz {
            ..0.02 => assert_eq!(report.status, Status::Ok),
            0.022.. => assert_eq!(report.status, Status::NoSamples),
            _ => {}
        }
    }
}

pub fn ranging_reports_locate_an_echo(backend: NewBackend) {
    let mut echoing = scenario("qam64-atdma", 0.001);
    let delay_s = 4.0 / 5.12e6;
    echoing.impairments.echoes = vec![EchoLimits { delay_s: delay_s..=delay_s, level_db: -15.0 }];
    echoing.traffic.steps = vec![Step::StationMaintenance];
    let batches = Case::simulated(&echoing, 1).receive(backend, 4096);
    assert!(!batches.is_empty());
    for report in batches.iter().flat_map(|batch| &batch.reports) {
        let ranging = report.ranging.as_ref().unwrap();
        assert_eq!((ranging.taps.len(), ranging.main_tap), (24, 8));
        assert!(
            (ranging.echo.level_db + 15.0).abs() < 1.0 && (ranging.echo.distance_m - 102.0).abs() < 1.0,
            "{ranging:?}"
        );
        assert!(
            (ranging.unequalized_mer_db.unwrap() - 15.0).abs() < 1.5 && report.mer_db.unwrap() > 26.0,
            "{report:?}"
        );
    }
}
