//! Two requests in one opportunity.

use headwater_cpu::{CpuOptions, InstructionSet};
use headwater_engine::Status;
use headwater_sim::{Hex, Observed, Scenario, Step};
use headwater_standards::docsis::{BurstDescriptor, Iuc};

use crate::support::*;

const REQUEST_SYMBOLS: usize = 24;

fn colliding(name: &str, duration_s: f64, senders: u8) -> Scenario {
    let mut contention = scenario(name, duration_s);
    contention.channels.truncate(1);
    contention.traffic.modems = 4;
    contention.traffic.steps = vec![Step::Collisions(senders)];
    contention.modems.level_db = 1.0;
    contention
}

/// The reports of the collisions, and the fraction of their requests that was lost. No frame may be invented.
fn receive_collisions(case: &TestCase, backend: NewBackend) -> (Vec<Observed>, f64) {
    let batches = case.receive(backend);
    case.assert_no_loss(&batches);
    let mut collisions = Vec::new();
    let mut sent = 0;
    let mut heard = 0;
    for (report, expected) in observed(&batches).into_iter().zip(&case.capture.expected) {
        let Some(frames) = &expected.may_deliver else { continue };
        let delivered = Vec::from_iter(report.bursts().flat_map(frames_received));
        sent += frames.len();
        heard += frames.iter().filter(|Hex(frame)| delivered.contains(&&frame[..])).count();
        collisions.push(report);
    }
    assert_enough("collisions", collisions.len(), 24);
    (collisions, 1.0 - heard as f64 / sent as f64)
}

pub fn both_requests_of_the_reference_captures_collisions_are_heard(backend: NewBackend) {
    let (collisions, loss) = receive_collisions(&TestCase::reference("collisions"), backend);
    assert!(loss < 0.25, "{loss}");
    for report in collisions.iter().filter(|report| report.bursts().all(|burst| burst.status == Status::Ok)) {
        assert_eq!(Vec::from_iter(report.bursts().map(|burst| burst.requests.len())), [1, 1]);
        // The capture's ranging bursts have levels of −19.0 to −17.3 dBFS, and MERs of 28.0 to 29.7 dB.
        for burst in report.bursts() {
            assert!((-19.3..-17.0).contains(&burst.power_dbfs.unwrap()), "{burst:?}");
            assert!((25.0..32.0).contains(&burst.mer_db.unwrap()), "{burst:?}");
        }
    }
}

pub fn two_requests_are_separated_whatever_their_preamble_and_coding(backend: NewBackend) {
    let mut differential = colliding("collisions", 0.002, 2);
    let mut short_preamble = differential.clone();
    let mut long_preamble = differential.clone();
    request_descriptor(&mut differential).differential = true;
    request_descriptor(&mut short_preamble).preamble_bits = 48;
    request_descriptor(&mut long_preamble).preamble_bits = 128;
    // Its opportunities are twice as long.
    long_preamble.duration_s *= 2.0;
    let mut close = colliding("collisions", 0.002, 2);
    close.modems.timing_s = 0.0;
    let scenarios = [
        ("the usual", colliding("collisions", 0.002, 2)),
        ("within half a symbol", close),
        ("differential", differential),
        ("a short preamble", short_preamble),
        ("a long preamble", long_preamble),
    ];
    for (label, scenario) in scenarios {
        let (_, loss) = receive_collisions(&TestCase::simulated(&scenario, 1).labelled(label), backend);
        println!("{label}: {loss}");
        assert!(loss < 0.25, "{label}: {loss}");
    }
}

fn request_descriptor(scenario: &mut Scenario) -> &mut BurstDescriptor {
    let mut descriptors = scenario.channels[0].ucd.bursts.iter_mut();
    descriptors.find(|descriptor| descriptor.iuc == Iuc::REQUEST).unwrap()
}

pub fn three_requests_are_a_collision_and_not_two_bursts(backend: NewBackend) {
    let (collisions, _) = receive_collisions(&TestCase::simulated(&colliding("collisions", 0.002, 3), 1), backend);
    let called =
        collisions.iter().filter(|report| report.status == Status::Collision && report.other_bursts.is_empty());
    assert!(called.count() * 100 >= collisions.len() * 95);
}

#[test]
fn collisions_of_three_leave_the_budget_for_those_of_two() {
    let mut crowded = colliding("collisions", 0.03, 2);
    crowded.traffic.steps = vec![Step::Collisions(2), Step::Collisions(3), Step::Collisions(4)];
    let (collisions, _) = receive_collisions(&TestCase::simulated(&crowded, 1), CPU);
    let last_third = &collisions[collisions.len() * 2 / 3..];
    let separated = last_third.iter().filter(|report| !report.other_bursts.is_empty()).count();
    assert!(4 * separated >= last_third.len(), "{separated} of {}", last_third.len());
}

#[test]
fn empty_request_opportunities_take_no_retries() {
    let mut idle = colliding("collisions", 0.005, 0);
    idle.traffic.modems = 2;
    let comparison = Comparison::run(&TestCase::simulated(&idle, 1), |feed| [CPU(feed), GPU(feed)]);
    assert_enough("opportunities", reports_in(&comparison.reports).count(), 300);
    assert_eq!(comparison.totals(|output| output.retries + output.retries_skipped), [0, 0]);
}

/// A near tie between two hypotheses may go either way, so a few separations may differ.
fn assert_separations_agree(comparison: &Comparison) {
    let separations = comparison.separations();
    assert_enough("separations", separations.len(), 250);
    let mut differing = 0;
    for [one, other] in &separations {
        let twin_of = |burst: &ReceivedBurst| other.iter().find(|twin| twin.bytes == burst.bytes);
        let agrees = |burst: &ReceivedBurst| {
            twin_of(burst).is_some_and(|twin| {
                (burst.estimates.timing_error_symbols - twin.estimates.timing_error_symbols).abs() < 5e-3
                    && (burst.estimates.power_dbfs - twin.estimates.power_dbfs).abs() < 0.05
                    && (burst.estimates.mer_db - twin.estimates.mer_db).abs() < 0.5
                    && burst.symbols.len() == REQUEST_SYMBOLS
                    && mean_square_difference(&burst.symbols, &twin.symbols) < 1e-4
            })
        };
        differing += usize::from(one.len() != other.len() || !one.iter().all(agrees));
    }
    assert!(differing * 100 <= separations.len() * 3, "{differing} of {} differ", separations.len());
}

#[test]
fn separation_agrees_on_the_gpu_and_on_every_instruction_set() {
    let case = TestCase::simulated(&colliding("collisions", 0.0045, 2), 1);
    for gpu in [GPU, PORTABLE_GPU] {
        assert_separations_agree(&Comparison::run(&case, |feed| [CPU(feed), gpu(feed)]));
    }
    for instructions in InstructionSet::available() {
        let options = CpuOptions { instructions, ..CpuOptions::default() };
        assert_separations_agree(&Comparison::run(&case, |feed| [CPU(feed), cpu_backend(feed, options)]));
    }
}
