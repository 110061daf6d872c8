//! RADSL lines through a whole port.

use headwater_cpu::{CpuBackend, CpuOptions, InstructionSet};
use headwater_engine::radsl::{Constellation, LineState, LineStatus, Plan};
use headwater_engine::{Planned, Port, Status};
use headwater_phy::Encoding;
use headwater_sim::{Line, Scenario, Simulation, score};

use crate::harness::{CPU, Case, NewBackend, assert_all_pass, finish, observed, scenario};

fn statuses(port: &Port) -> Vec<LineStatus> {
    port.channels().into_iter().map(|channel| channel.line.unwrap()).collect()
}

fn run(case: &Case) -> (Port, Vec<headwater_sim::Observed>) {
    let mut port = case.port(CPU, 0);
    case.feed(&mut port, 0..case.len());
    let reports = observed(&finish(&mut port));
    (port, reports)
}

/// One line of each kind of code.
pub fn three_lines() -> Scenario {
    let kinds = [Constellation::Cap8Er, Constellation::Cap64, Constellation::Cap256Uncoded];
    Scenario::of_lines(kinds.map(|constellation| Line::new(136_000, constellation)).into(), 0.19)
}

pub fn radsl_lines_pass(backend: NewBackend) {
    let mut lines = three_lines();
    lines.lines.push(Line::new(68_000, Constellation::Cap128));
    (lines.duration_s, lines.feed.sample_rate_hz, lines.feed.format.encoding) = (0.2, 400e3, Encoding::F32);
    let mut case = Case::simulated(&lines, 1);
    case.config.batch_s = 0.01;
    assert!((1..=4).all(|id| case.capture.expected.iter().any(|line| line.channel_id == id)));
    assert_all_pass(backend, 0.0, [("four lines".into(), case)]);
}

#[test]
fn every_rate_and_constellation_comes_near_an_ideal_receiver() {
    let mixed = scenario("radsl", 0.9);
    let (case, truths) = (Case::simulated(&mixed, 1), Simulation::new(&mixed, 1).unwrap().lines());
    let (port, reports) = run(&case);
    for ((status, line), truth) in statuses(&port).iter().zip(&mixed.lines).zip(&truths) {
        println!("{:?}: {truth:.1?}, {:.1?}", line.plan, LineStatus { precoder: Vec::new(), ..status.clone() });
    }
    let score = score(&case.capture.expected, &reports, 0.0);
    assert!(score.passed(), "{score}");
    for ((status, line), truth) in statuses(&port).into_iter().zip(&mixed.lines).zip(truths) {
        assert_eq!((status.state, status.trainings, status.losses), (LineState::Data, 1, 0));
        assert!((-1.5..0.7).contains(&(f64::from(status.snr_db.unwrap()) - truth.snr_db)));
        assert!((f64::from(status.clock_error_ppm.unwrap()) - line.clock_error_ppm).abs() < 3.0);
    }
}

#[test]
fn every_instruction_set_and_thread_count_gives_the_same_cells() {
    let mut many = three_lines();
    many.lines = [&many.lines[..]; 3].concat();
    let case = Case::simulated(&many, 2);
    for (instructions, threads) in InstructionSet::available().into_iter().zip([3, 1].into_iter().cycle()) {
        let options = CpuOptions { instructions, threads, ..CpuOptions::default() };
        let mut port =
            Port::new(case.config, Box::new(CpuBackend::new(case.config.feed_spec().unwrap(), options))).unwrap();
        case.capture.planned.iter().for_each(|line| port.handle_planned(line.clone()).unwrap());
        case.feed(&mut port, 0..case.len());
        assert!(case.score(&finish(&mut port), 0.0).passed(), "{instructions}");
    }
}

#[test]
fn the_best_rate_is_one_that_the_line_then_holds() {
    let margin_db = 7.5 + f64::from(Constellation::Cap128.required_snr_db() - Constellation::Cap8.required_snr_db());
    let slow = Line { margin_db, ..Line::new(136_000, Constellation::Cap8) };
    let fast = Line { margin_db: 7.5, ..Line::new(136_000, Constellation::Cap128) };
    for line in [slow, fast] {
        let case = Case::simulated(&Scenario::of_lines(vec![line.clone()], 0.2), 1);
        let batches = case.receive(CPU, 4096);
        let margin = batches.last().unwrap().reports[0].margin.unwrap();
        assert!(case.score(&batches, 0.0).passed() && (f64::from(margin.snr_margin_db) - line.margin_db).abs() < 1.0);
        assert_eq!(margin.best_bit_rate, 816_000);
    }
}

#[test]
fn a_line_trains_again_after_its_signal_is_lost() {
    let line = |rate| Line { outage_s: Some(0.3..0.34), ..Line::new(rate, Constellation::Cap32) };
    let case = Case::simulated(&Scenario::of_lines(vec![line(136_000), line(68_000)], 0.6), 1);
    let (port, reports) = run(&case);
    assert!(
        statuses(&port).iter().all(|status| (status.state, status.trainings, status.losses) == (LineState::Data, 2, 1))
    );
    for id in [1, 2] {
        let sent = case.capture.expected.iter().filter(|want| want.channel_id == id);
        let sent = Vec::from_iter(sent.map(|want| (want.minislot, &want.frames[0].0)));
        let got = reports.iter().filter(|got| got.channel_id == id && got.status == Status::Ok);
        assert!(
            sent.iter().filter(|cell| cell.0 == 0).count() == 2
                && got.map(|got| (got.minislot, &got.frames[0].0)).eq(sent)
        );
    }
}

#[test]
fn a_short_gap_costs_only_its_cells_and_a_long_one_the_line() {
    let case = Case::simulated(&Scenario::of_lines(vec![Line::new(136_000, Constellation::Cap64)], 0.3), 1);
    let mut port = case.port(CPU, 0);
    case.feed(&mut port, 0..100_000);
    case.feed(&mut port, 100_300..140_000);
    assert_eq!(statuses(&port)[0].state, LineState::Data);
    case.feed(&mut port, 150_000..case.len());
    let reports = observed(&finish(&mut port));
    assert_eq!((statuses(&port)[0].state, statuses(&port)[0].losses), (LineState::Silent, 1));
    assert!((1..=8).contains(&reports.iter().filter(|report| report.status == Status::CheckFailed).count()));
    for (got, want) in reports.iter().zip(&case.capture.expected) {
        assert!(got.minislot == want.minislot && got.frames.iter().all(|frame| frame.0 == want.frames[0].0));
    }
}

#[test]
fn a_far_end_that_does_not_precode_is_received_and_a_wrong_plan_yields_no_cell() {
    let mut plain = Line { margin_db: 12.0, ..Line::new(136_000, Constellation::Cap16) };
    plain.plan.precoder = Some(Vec::new());
    let mut case = Case::simulated(&Scenario::of_lines(vec![plain.clone()], 0.2), 1);
    assert!(case.score(&case.receive(CPU, 4096), 0.0).passed());
    for wrong in
        [Plan { constellation: Constellation::Cap64, ..plain.plan.clone() }, Plan { symbol_rate: 68_000, ..plain.plan }]
    {
        case.capture.planned = vec![Planned::Radsl(wrong)];
        assert_eq!(run(&case).1, []);
    }
}

#[test]
fn a_line_that_the_feed_cannot_hold_is_refused() {
    let mut case = Case::simulated(&Scenario { duration_s: 1e-3, ..three_lines() }, 1);
    case.capture.planned.clear();
    let refusal = |case: &Case, id| {
        let line = Planned::Radsl(Plan::new(id, 17_000, Constellation::Cap8));
        case.port(CPU, 0).handle_planned(line).unwrap_err().to_string()
    };
    assert_eq!(refusal(&case, 4), "channel 4: id is 4, but must be at most 3, the number of lines in the feed");
    case.config.sample_rate_hz = 300e3;
    assert!(refusal(&case, 1).contains("the sample rate is 300000 Hz, but must be 367200 to"));
    case.config.format.complex = true;
    assert!(refusal(&case, 1).contains("must have real samples"));
}
