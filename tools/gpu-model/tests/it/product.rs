//! The product's shaders under its engine.

use std::collections::BTreeSet;

use headwater::bench::Workload;
use headwater_gpu_model::card::{RTX_4060, Upload};
use headwater_gpu_model::*;
use headwater_phy::Encoding;
use headwater_phy::params::passes::PASSES;
use headwater_shaders::{SHADERS, Variant};
use headwater_sim::{Impulses, Scenario, Step};

const CARD: Variant = Variant { subgroups: true, ring_banks: 8 };
const PORTABLE: Variant = Variant { subgroups: false, ring_banks: 1 };

fn scenario(name: &str, duration_s: f64) -> Scenario {
    Scenario { duration_s, ..Scenario::named(name).unwrap() }
}

fn workload(scenario: &Scenario) -> Workload {
    Workload::new(scenario, 1, if scenario.lines.is_empty() { 1e-3 } else { 10e-3 }).unwrap()
}

/// Ports that between them take every stage, every pass and every sample format.
fn all_kinds() -> Vec<Workload> {
    let mut working = scenario("working-port", 0.003);
    working.channels.truncate(6);
    // Senders have taps of their own, none so far from flat as to be tried on others, and then lose bursts.
    let mut battered = scenario("plant-impulses", 0.006);
    battered.impairments = Scenario::named("full-port").unwrap().impairments;
    battered.impairments.impulses = Some(Impulses { rate_hz: 3e3, length_s: 25e-6, level_db: 15.0, jitter: 0.05 });
    let mut floats = scenario("dvb-rcc", 0.003);
    floats.feed.format.encoding = Encoding::F32;
    let mut trellis = scenario("scdma-tcm", 0.003);
    trellis.traffic.steps = vec![Step::Packet, Step::Requests, Step::Packet];
    trellis.es_n0_db -= 6.0;
    trellis.traffic.packet_bytes = vec![200];
    let others = [("scdma-ingress", 0.006), ("qam16-legacy", 0.003), ("mixed-port", 0.002), ("f1499-joining", 0.001)];
    let others = others.map(|(name, duration_s)| scenario(name, duration_s));
    [working, battered, floats, trellis].iter().chain(&others).map(workload).collect()
}

fn assert_no_stage_or_pass_has_a_fault(variant: Variant) {
    let driver = ModelDriver::new(variant).unwrap();
    for program in driver.programs() {
        assert_eq!(program.dynamic_vector_stores(), [], "{}", program.name());
    }
    let ports = receive(driver, &all_kinds()).unwrap();
    let mut line = scenario("radsl-48", 0.15);
    line.lines.truncate(1);
    let lines = receive(ModelDriver::new(variant).unwrap(), &[workload(&line)]).unwrap();

    let mut stages = BTreeSet::new();
    for Reception { trace, scores, .. } in [&ports, &lines] {
        assert!(trace.faults.is_empty(), "{}", trace.faults);
        assert!(scores.iter().all(|score| score.frames_received > 0), "{scores:?}");
        // A workgroup that finds nothing to do stops within this.
        let busy = trace.ticks.iter().flat_map(|tick| &tick.dispatches).filter(|it| it.counts.longest.cycles > 1000);
        stages.extend(busy.map(|dispatch| SHADERS[dispatch.stage as usize].name));
    }
    assert_eq!(stages, SHADERS.iter().map(|shader| shader.name).collect());
    assert_eq!(ports.trace.passes, PASSES.iter().map(|pass| pass.name).collect());
}

#[test]
fn no_stage_or_pass_has_a_race_or_another_fault() {
    assert_no_stage_or_pass_has_a_fault(CARD);
}

#[test]
fn nor_has_any_without_subgroups() {
    assert_no_stage_or_pass_has_a_fault(PORTABLE);
}

#[test]
fn a_barrier_that_is_taken_out_is_missed() {
    let barriers = [
        ("equalize", "stage_window(ring, window.first_sample, window.samples);\n    workgroupBarrier();", "pool"),
        ("train", "    storageBarrier();\n    var state = fit(", "work"),
    ];
    let edit = |stage: &str, source: String| match barriers.iter().find(|(name, ..)| *name == stage) {
        Some((_, text, _)) => {
            source.replace(text, &text.replace("workgroupBarrier();", "").replace("storageBarrier();", ""))
        }
        None => source,
    };
    let driver = ModelDriver::with_edit(CARD, edit).unwrap();
    let faults = receive(driver, &[workload(&scenario("plant-echoes", 0.001))]).unwrap().trace.faults;
    let races = faults.iter().filter(|fault| matches!(fault.kind, FaultKind::Race(..)));
    let races = BTreeSet::from_iter(races.map(|fault| (fault.shader.as_str(), fault.variable.as_deref().unwrap())));
    assert_eq!(races, barriers.iter().map(|&(stage, _, variable)| (stage, variable)).collect(), "{faults}");
}

#[test]
fn a_steady_full_port_keeps_within_its_counts() {
    let reception = receive(ModelDriver::new(CARD).unwrap(), &[workload(&scenario("full-port", 0.004))]).unwrap();
    assert!(reception.scores[0].passed());
    // Every modem ranges in the first.
    let steady = &reception.trace.ticks[1..4];
    for tick in steady {
        let counts = (tick.dispatches.len(), tick.lane_operations(), tick.chain_cycles());
        assert!(counts.0 <= 20 && counts.1 <= 100_000_000 && counts.2 <= 150_000, "{counts:?}");
    }
    let most = |upload| RTX_4060.most_ports(steady, 1e-3, upload).unwrap().ports;
    assert!(most(Upload::Overlapped) > most(Upload::InTurn));
}

#[test]
fn retries_keep_every_tick_within_its_chain() {
    let mut impaired = scenario("plant-all", 0.008);
    impaired.channels.truncate(3);
    let reception = receive(ModelDriver::new(CARD).unwrap(), &[workload(&impaired)]).unwrap();
    assert!(reception.trace.passes.contains("retrain"), "{:?}", reception.trace.passes);
    let longest = reception.trace.ticks.iter().map(|tick| tick.chain_cycles()).max().unwrap();
    assert!(longest <= 750_000, "{longest}");
}

#[test]
fn a_dispatch_is_estimated_from_its_busiest_resource_and_its_tail() {
    // Four workgroups of 256 threads fill a multiprocessor, so the card runs 96 at once.
    let time_us = |workgroup_cycles: Vec<u64>, distinct_sectors_read| {
        let total = Counts { cycles: workgroup_cycles.iter().sum(), ..Counts::default() };
        let counts = DispatchCounts { workgroup_cycles, total, distinct_sectors_read, ..DispatchCounts::default() };
        let dispatch =
            DispatchTrace { stage: headwater_shaders::Stage::Demap, threads: 256, workgroup_bytes: 0, counts };
        (1e6 * (RTX_4060.dispatch_time_s(&dispatch) - RTX_4060.dispatch_s)).round()
    };
    let short = || vec![25_000; 950];
    assert_eq!(time_us(vec![25_000; 960], 0), 100.0);
    assert_eq!(time_us([vec![250_000], short()].concat(), 0), 100.0);
    assert_eq!(time_us([short(), vec![250_000]].concat(), 0), 190.0);
    assert_eq!(time_us(vec![25_000; 960], 1_700_000), 200.0);
}
