//! RADSL lines through a whole port.

use headwater_cpu::{CpuOptions, InstructionSet};
use headwater_engine::radsl::{Constellation, LineState, LineStatus, Plan};
use headwater_engine::{PlannedChannel, Port, Status};
use headwater_phy::Encoding;
use headwater_sim::{Line, Scenario, Simulation};

use crate::support::*;

fn line_statuses(port: &Port) -> Vec<LineStatus> {
    port.channels().into_iter().map(|channel| channel.line.unwrap()).collect()
}

pub fn radsl_lines_pass(backend: NewBackend) {
    let mut lines = three_radsl_lines();
    lines.lines.push(Line::new(68_000, Constellation::Cap128));
    lines.duration_s = 0.2;
    lines.feed.sample_rate_hz = 400e3;
    lines.feed.format.encoding = Encoding::F32;
    let mut case = TestCase::simulated(&lines, 1);
    case.config.batch_s = 0.01;
    assert!((1..=4).all(|id| case.capture.expected.iter().any(|want| want.channel_id == id)));
    assert_all_pass(backend, NO_LOSS, [case]);
}

#[test]
fn every_rate_and_constellation_comes_near_an_ideal_receiver() {
    let mixed = scenario("radsl", 0.9);
    let case = TestCase::simulated(&mixed, 1);
    let ideals = Simulation::new(&mixed, 1).unwrap().lines();
    let mut port = case.fed_port(CPU);
    let batches = finish(&mut port);
    for ((status, line), ideal) in line_statuses(&port).into_iter().zip(&mixed.lines).zip(ideals) {
        println!("{:?}: {ideal:.1?}, {:.1?}", line.plan, LineStatus { precoder: Vec::new(), ..status.clone() });
        assert_eq!((status.state, status.trainings, status.losses), (LineState::Data, 1, 0));
        assert!((-1.5..0.7).contains(&(f64::from(status.snr_db.unwrap()) - ideal.snr_db)));
        assert!((f64::from(status.clock_error_ppm.unwrap()) - line.clock_error_ppm).abs() < 3.0);
    }
    case.assert_no_loss(&batches);
}

#[test]
fn every_instruction_set_and_thread_count_gives_the_same_cells() {
    let mut nine_lines = three_radsl_lines();
    nine_lines.lines = [&nine_lines.lines[..]; 3].concat();
    let case = TestCase::simulated(&nine_lines, 2);
    for (instructions, threads) in InstructionSet::available().into_iter().zip([3, 1].into_iter().cycle()) {
        println!("{instructions} on {threads} threads");
        let options = CpuOptions { instructions, threads, ..CpuOptions::default() };
        case.assert_no_loss(&case.receive(|feed| cpu_backend(feed, options)));
    }
}

/// The same loop carries first 8 points and then 128. With either, the receiver must advise the rate of 128 points.
#[test]
fn the_best_rate_is_one_that_the_line_then_holds() {
    const FAST_MARGIN_DB: f64 = 7.5;

    let extra_snr_db = f64::from(Constellation::Cap128.required_snr_db() - Constellation::Cap8.required_snr_db());
    let slow = Line { margin_db: FAST_MARGIN_DB + extra_snr_db, ..Line::new(136_000, Constellation::Cap8) };
    let fast = Line { margin_db: FAST_MARGIN_DB, ..Line::new(136_000, Constellation::Cap128) };
    for line in [slow, fast] {
        let case = TestCase::simulated(&Scenario::of_lines(vec![line.clone()], 0.2), 1);
        let batches = case.receive(CPU);
        case.assert_no_loss(&batches);
        let margin = batches.last().unwrap().reports[0].margin.unwrap();
        assert!((f64::from(margin.snr_margin_db) - line.margin_db).abs() < 1.0);
        assert_eq!(margin.best_bit_rate, 816_000);
    }
}

#[test]
fn a_line_trains_again_after_its_signal_is_lost() {
    let line = |symbol_rate_hz| Line { outage_s: Some(0.3..0.34), ..Line::new(symbol_rate_hz, Constellation::Cap32) };
    let case = TestCase::simulated(&Scenario::of_lines(vec![line(136_000), line(68_000)], 0.6), 1);
    let mut port = case.fed_port(CPU);
    let reports = observed(&finish(&mut port));
    for status in line_statuses(&port) {
        assert_eq!((status.state, status.trainings, status.losses), (LineState::Data, 2, 1));
    }
    for id in [1, 2] {
        let sent = Vec::from_iter(case.capture.expected.iter().filter(|want| want.channel_id == id));
        let received = Vec::from_iter(reports.iter().filter(|got| got.channel_id == id && got.status == Status::Ok));
        // A line's `minislot` is the number of the cell, which starts again with each training.
        assert_eq!(sent.iter().filter(|want| want.minislot == 0).count(), 2);
        assert_eq!(received.len(), sent.len());
        for (got, want) in received.iter().zip(sent) {
            assert_eq!(got.minislot, want.minislot);
            assert_eq!(frames_received(got), frames_sent(want));
        }
    }
}

#[test]
fn a_short_gap_costs_only_its_cells_and_a_long_one_the_line() {
    let case = TestCase::simulated(&Scenario::of_lines(vec![Line::new(136_000, Constellation::Cap64)], 0.3), 1);
    let mut port = case.port(CPU);
    case.feed(&mut port, 0..100_000);
    case.feed(&mut port, 100_300..140_000);
    assert_eq!(line_statuses(&port)[0].state, LineState::Data);

    case.feed(&mut port, 150_000..case.sample_count());
    let reports = observed(&finish(&mut port));
    let status = line_statuses(&port).remove(0);
    assert_eq!((status.state, status.losses), (LineState::Silent, 1));
    assert!((1..=8).contains(&reports.iter().filter(|report| report.status == Status::CheckFailed).count()));
    for (got, want) in reports.iter().zip(&case.capture.expected) {
        assert_eq!(got.minislot, want.minislot);
        assert!(got.frames.is_empty() || frames_received(got) == frames_sent(want));
    }
}

#[test]
fn a_far_end_that_does_not_precode_is_received_and_a_wrong_plan_yields_no_cell() {
    let mut line = Line { margin_db: 12.0, ..Line::new(136_000, Constellation::Cap16) };
    line.plan.precoder = Some(Vec::new());
    let mut case = TestCase::simulated(&Scenario::of_lines(vec![line.clone()], 0.2), 1);
    case.assert_no_loss(&case.receive(CPU));

    let wrong_constellation = Plan { constellation: Constellation::Cap64, ..line.plan.clone() };
    let wrong_rate = Plan { symbol_rate: 68_000, ..line.plan };
    for plan in [wrong_constellation, wrong_rate] {
        case.capture.planned = vec![PlannedChannel::Radsl(plan)];
        assert_eq!(observed(&case.receive(CPU)), []);
    }
}

#[test]
fn a_line_that_the_feed_cannot_hold_is_refused() {
    let mut case = TestCase::simulated(&Scenario { duration_s: 1e-3, ..three_radsl_lines() }, 1);
    case.capture.planned.clear();
    let refusal = |case: &TestCase, id| {
        let line = PlannedChannel::Radsl(Plan::new(id, 17_000, Constellation::Cap8));
        case.port(CPU).handle_planned(line).unwrap_err().to_string()
    };
    assert_eq!(refusal(&case, 4), "channel 4: id is 4, but must be at most 3, the number of lines in the feed");
    case.config.sample_rate_hz = 300e3;
    assert!(refusal(&case, 1).contains("the sample rate is 300000 Hz, but must be 367200 to"));
    case.config.format.complex = true;
    assert!(refusal(&case, 1).contains("must have real samples"));
}
