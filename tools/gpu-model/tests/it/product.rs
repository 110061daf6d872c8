//! The product's own shaders, run on the model by its own engine: they have no faults, and keep within their costs.

use std::collections::BTreeSet;

use headwater::bench::Workload;
use headwater_engine::docsis::Modulation;
use headwater_gpu_model::card::{Card, RTX_4060, Upload};
use headwater_gpu_model::*;
use headwater_phy::Encoding;
use headwater_phy::params::passes::PASSES;
use headwater_shaders::{SHADERS, Variant};
use headwater_sim::{Impulses, Scenario, Step, profiles};

/// The shaders for a modern card.
const CARD: Variant = Variant { subgroups: true, ring_banks: 8 };
/// The shaders for a device with only wgpu's default limits.
const PORTABLE: Variant = Variant { subgroups: false, ring_banks: 1 };
/// A workgroup that finds nothing to do stops within this.
const MAX_IDLE_CYCLES: u64 = 1000;

fn scenario(name: &str, duration_s: f64) -> Scenario {
    Scenario { duration_s, ..Scenario::named(name).unwrap() }
}

fn workload(scenario: &Scenario) -> Workload {
    let batch_s = if scenario.lines.is_empty() { 1e-3 } else { 10e-3 };
    Workload::new(scenario, 1, batch_s).unwrap()
}

/// Ports that between them take every stage, every pass and every sample format.
fn ports_of_all_kinds() -> Vec<Workload> {
    let mut working = scenario("working-port", 0.003);
    working.channels.truncate(6);
    // Senders get taps of their own, with echoes too weak to make those candidates for others. Impulses then cost them
    // bursts, which restart from flat taps.
    let mut impulsive = scenario("plant-impulses", 0.006);
    impulsive.impairments = Scenario::named("full-port").unwrap().impairments;
    impulsive.impairments.impulses = Some(Impulses { rate_hz: 3e3, length_s: 25e-6, level_db: 15.0, jitter: 0.05 });
    // Under a carrier, impulses take preambles from a channel of 64QAM, and from one of QPSK.
    let mut under_carrier = scenario("ingress-and-impulses", 0.004);
    under_carrier.traffic.starts_with_ranging = false;
    under_carrier.traffic.packet_bytes = vec![300];
    under_carrier.impairments.impulses = Some(Impulses { rate_hz: 4e3, length_s: 15e-6, level_db: 15.0, jitter: 0.2 });
    let mut qpsk_under_carrier = under_carrier.clone();
    let ucd = &mut qpsk_under_carrier.channels[0].ucd;
    *ucd = profiles::with_data(ucd.clone(), |burst| burst.modulation = Modulation::Qpsk);
    qpsk_under_carrier.traffic.packet_bytes = vec![100];
    let mut floats = scenario("dvb-rcc", 0.003);
    floats.feed.format.encoding = Encoding::F32;
    let mut trellis = scenario("scdma-tcm", 0.003);
    trellis.traffic.steps = vec![Step::Packet, Step::Requests, Step::Packet];
    trellis.es_n0_db -= 6.0;
    trellis.traffic.packet_bytes = vec![200];
    // Two modems join in a region that has jobs for three.
    let mut joining = scenario("qpsk-classic", 0.0012);
    joining.traffic.modems = 2;
    joining.traffic.steps = vec![Step::JoinTogether(2)];
    joining.modems.round_trip_s = 0.2e-3;
    let others = [("scdma-ingress", 0.006), ("qam16-legacy", 0.003), ("mixed-port", 0.002), ("f1499-joining", 0.001)];
    let others = others.map(|(name, duration_s)| scenario(name, duration_s));
    [working, impulsive, under_carrier, qpsk_under_carrier, floats, trellis, joining]
        .iter()
        .chain(&others)
        .map(workload)
        .collect()
}

fn assert_no_stage_or_pass_has_a_fault(variant: Variant) {
    let driver = ModelDriver::new(variant).unwrap();
    for program in driver.programs() {
        assert_eq!(program.dynamic_vector_stores(), [], "{}", program.name());
    }
    let ports = receive(driver, &ports_of_all_kinds()).unwrap();
    let mut line = scenario("radsl-48", 0.15);
    line.lines.truncate(1);
    let lines = receive(ModelDriver::new(variant).unwrap(), &[workload(&line)]).unwrap();

    let mut busy_stages = BTreeSet::new();
    for Reception { trace, scores, .. } in [&ports, &lines] {
        assert!(trace.faults.is_empty(), "{}", trace.faults);
        assert!(scores.iter().all(|score| score.frames_received > 0), "{scores:?}");
        let dispatches = trace.ticks.iter().flat_map(|tick| &tick.dispatches);
        let busy = dispatches.filter(|dispatch| dispatch.counts.longest.cycles > MAX_IDLE_CYCLES);
        busy_stages.extend(busy.map(|dispatch| SHADERS[dispatch.stage as usize].name));
    }
    assert_eq!(busy_stages, SHADERS.iter().map(|shader| shader.name).collect());
    assert_eq!(ports.trace.passes, PASSES.iter().map(|pass| pass.name).collect());
}

#[test]
fn no_stage_or_pass_has_a_race_or_another_fault() {
    assert_no_stage_or_pass_has_a_fault(CARD);
}

#[test]
fn no_stage_or_pass_has_a_fault_without_subgroups() {
    assert_no_stage_or_pass_has_a_fault(PORTABLE);
}

/// A barrier that a stage needs.
struct Barrier {
    stage: &'static str,
    /// A piece of the stage's source that has this barrier in it, and no other.
    quote: &'static str,
    /// The variable that it keeps from a race.
    variable: &'static str,
}

const BARRIERS: [Barrier; 2] = [
    Barrier {
        stage: "equalize",
        quote: "copy_window(ring, window.first_sample, window.samples);\n    workgroupBarrier();",
        variable: "workgroup_memory",
    },
    Barrier { stage: "train", quote: "    storageBarrier();\n    var state = fit(", variable: "work" },
];

#[test]
fn the_model_finds_the_race_when_a_barrier_is_taken_out() {
    let remove_barrier = |stage: &str, source: String| {
        let Some(Barrier { quote, .. }) = BARRIERS.iter().find(|barrier| barrier.stage == stage) else { return source };
        assert!(source.contains(quote), "the stage {stage} no longer has the text {quote:?}");
        source.replace(quote, &quote.replace("workgroupBarrier();", "").replace("storageBarrier();", ""))
    };
    let driver = ModelDriver::with_edit(CARD, remove_barrier).unwrap();
    let faults = receive(driver, &[workload(&scenario("plant-echoes", 0.001))]).unwrap().trace.faults;
    let races = faults.iter().filter(|fault| matches!(fault.kind, FaultKind::Race(..)));
    let races = BTreeSet::from_iter(races.map(|fault| (fault.shader.as_str(), fault.variable.as_deref().unwrap())));
    assert_eq!(races, BARRIERS.iter().map(|barrier| (barrier.stage, barrier.variable)).collect(), "{faults}");
}

#[test]
fn a_steady_full_port_keeps_within_its_counts() {
    let reception = receive(ModelDriver::new(CARD).unwrap(), &[workload(&scenario("full-port", 0.004))]).unwrap();
    assert!(reception.scores[0].passed());
    // The first tick is left out, as every modem ranges in it.
    let steady = &reception.trace.ticks[1..4];
    for tick in steady {
        assert!(tick.dispatches.len() <= 20, "{} dispatches", tick.dispatches.len());
        assert!(tick.lane_operations() <= 100_000_000, "{} lane operations", tick.lane_operations());
        assert!(tick.chain_cycles() <= 150_000, "{} cycles", tick.chain_cycles());
    }
    let max_ports = |upload| RTX_4060.most_ports(steady, 1e-3, upload).unwrap().ports;
    assert!(max_ports(Upload::Overlapped) > max_ports(Upload::InTurn));
}

#[test]
fn a_ticks_longest_chain_of_work_is_bounded_even_with_retries() {
    // The longest ticks need all the channels, and come once their first bursts have been retried.
    let impaired = scenario("plant-all", 0.02);
    let reception = receive(ModelDriver::new(CARD).unwrap(), &[workload(&impaired)]).unwrap();
    assert!(reception.trace.passes.contains("retrain"), "{:?}", reception.trace.passes);
    let longest_cycles = reception.trace.ticks.iter().map(|tick| tick.chain_cycles()).max().unwrap();
    assert!(longest_cycles <= 750_000, "{longest_cycles}");
}

#[test]
fn a_dispatch_is_estimated_from_its_busiest_resource_and_its_tail() {
    // Four workgroups of 256 threads fill a multiprocessor, so the card runs 96 at once.
    let card = Card { resident_threads: 1024, cycles_per_counted_cycle: 1.0, ..RTX_4060 };
    let time_us = |workgroup_cycles: Vec<u64>, distinct_sectors_read| {
        let total = Counts { cycles: workgroup_cycles.iter().sum(), ..Counts::default() };
        let counts = DispatchCounts { workgroup_cycles, total, distinct_sectors_read, ..DispatchCounts::default() };
        let dispatch =
            DispatchTrace { stage: headwater_shaders::Stage::Demap, threads: 256, workgroup_bytes: 0, counts };
        (1e6 * (card.dispatch_time_s(&dispatch) - card.dispatch_s)).round()
    };
    let short = || vec![25_000; 950];
    // Ten waves of workgroups take 10 µs each.
    assert_eq!(time_us(vec![25_000; 960], 0), 100.0);
    // A workgroup of 100 µs is hidden if it starts first, and is a tail if it starts last.
    assert_eq!(time_us([vec![250_000], short()].concat(), 0), 100.0);
    assert_eq!(time_us([short(), vec![250_000]].concat(), 0), 190.0);
    // With enough reads, the memory's bandwidth sets the time.
    assert_eq!(time_us(vec![25_000; 960], 1_700_000), 200.0);
}
