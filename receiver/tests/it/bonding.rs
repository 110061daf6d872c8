//! DOCSIS 3.0 bonded flows, through a whole port.

use std::collections::BTreeSet;

use headwater_engine::docsis::{Message, Ucd};
use headwater_engine::{Accepted, Crc, Status};
use headwater_sim::{Hex, Observed, score};

use crate::support::*;

const CAPTURES: [&str; 2] = ["bonded", "bonded-clusters"];

/// The captures are 3.5 and 6.4 ms long, so the shorter batches part many segments from those that they wait for.
pub fn bonded_captures_pass_in_batches_of_any_length(backend: NewBackend) {
    for batch_s in [100e-6, 330e-6, 1e-3, 20e-3] {
        let cases = CAPTURES.map(TestCase::reference).map(|mut case| {
            case.config.batch_s = batch_s;
            case.labelled(&format!("batches of {batch_s} s"))
        });
        assert_all_pass(backend, NO_LOSS, cases);
    }
}

/// Each flow spans eight channels, and has lost segments, padding, encrypted frames and a sequence that wraps.
pub fn simulated_flows_of_eight_channels_pass(backend: NewBackend) {
    let mixed =
        CAPTURES.into_iter().flat_map(|name| (1..=4).map(move |seed| TestCase::from_catalogue(name, 0.016, seed)));
    assert_all_pass(backend, NO_LOSS, mixed.chain([TestCase::from_catalogue("bonded-port", 0.004, 1)]));
}

#[test]
fn the_simulated_flows_have_all_that_makes_bonding_hard() {
    let case = TestCase::from_catalogue("bonded-clusters", 0.02, 1);
    let grants = Vec::from_iter(case.capture.expected.iter().filter(|grant| grant.flow == Some(70_003)));
    assert_eq!(BTreeSet::from_iter(grants.iter().map(|grant| grant.channel_id)).len(), 8);
    let headers = Vec::from_iter(grants.iter().filter_map(|grant| grant.segment));
    assert!(headers.len() < grants.len(), "no segment is lost");
    assert!(headers.iter().any(|header| header.sequence > 8000) && headers.iter().any(|header| header.sequence < 8));
    assert!(
        headers.iter().any(|header| header.pointer.is_none()) && headers.iter().any(|header| header.sid_cluster == 1)
    );

    let mut port = case.fed_port(CPU);
    let batches = finish(&mut port);
    case.assert_no_loss(&batches);
    let frames =
        Vec::from_iter(batches.iter().flat_map(|batch| batch.reports.iter().flat_map(|report| batch.frames(report))));
    assert!(frames.iter().any(|frame| frame.flow_id == Some(70_003) && frame.crc == Crc::Unchecked));
    assert!(frames.iter().any(|frame| frame.flow_id.is_none() && frame.data.len() > 64), "no 2.0 modem sends");
    let counters = port.bonding().counters();
    assert!(counters.lost_segments > 0 && counters.late_segments == 0, "{counters:?}");
}

#[test]
fn a_gap_costs_some_frames_and_disorders_none() {
    for case in CAPTURES.map(TestCase::reference) {
        let sample_count = case.sample_count();
        for tenth in 2..8 {
            let gap_start = tenth * sample_count / 10;
            let mut port = case.port(CPU);
            case.feed(&mut port, 0..gap_start);
            case.feed(&mut port, gap_start + sample_count / 20..sample_count);
            let batches = finish(&mut port);
            let expected = &case.capture.expected;
            let heard = Vec::from_iter(reports_in(&batches).filter(|report| report.status != Status::NoSamples));
            let result = case.score(&batches, 0.5);
            assert!(heard.len() < expected.len() && loss_of(&result) <= 0.5, "{}: {result}", case.name);
            assert!(!result.faults.iter().any(|fault| fault.contains("not sent")), "{}: {result}", case.name);
        }
    }
}

#[test]
fn a_type_29_ucd_beside_a_type_35_does_not_replace_it() {
    let mut case = TestCase::reference("bonded-clusters");
    let mut plan = Vec::new();
    let mut older_ucds = Vec::new();
    for frame in &case.capture.plan {
        match Message::parse(frame).unwrap() {
            Message::Ucd(mut ucd) if ucd.is_docsis_3 => {
                ucd.bursts.retain(|burst| ![5, 6].contains(&burst.iuc.get()));
                let older = Ucd { is_docsis_3: false, ..ucd }.encode();
                plan.extend([older.clone(), frame.clone(), older.clone()]);
                older_ucds.push(older);
            }
            _ => plan.push(frame.clone()),
        }
    }
    case.capture.plan = plan;
    assert_eq!(older_ucds.len(), 2);
    assert!(matches!(case.port(CPU).handle_frame(&older_ucds[0]), Ok(Accepted::Ucd { repeated: true, .. })));
    case.assert_no_loss(&case.receive(CPU));
}

#[test]
fn the_scorer_finds_each_fault_of_a_flow() {
    let case = TestCase::reference("bonded");
    let reports = observed(&case.receive(CPU));
    let index = reports.iter().position(|report| report.segment.is_some() && report.frames.len() > 1).unwrap();
    let faults_after = |change: &dyn Fn(&mut Observed)| {
        let mut changed = reports.clone();
        change(&mut changed[index]);
        score(&case.capture.expected, &changed, NO_LOSS).faults.join("\n")
    };
    let of_other_flow =
        case.capture.expected.iter().filter(|grant| grant.flow.is_some() && grant.sid != reports[index].sid);
    let Hex(foreign) = of_other_flow.flat_map(|grant| &grant.frames).next().unwrap();
    assert_eq!(faults_after(&|_| {}), "");
    assert!(faults_after(&|report| report.frames.swap(0, 1)).contains("out of order"));
    assert!(faults_after(&|report| report.frames.insert(0, report.frames[0].clone())).contains("twice"));
    assert!(faults_after(&|report| report.frames[0].0.clone_from(foreign)).contains("not sent"));
    assert_eq!(faults_after(&|report| drop(report.frames.pop())), "1 frames are missing");
    assert!(faults_after(&|report| report.segment = None).contains("the segment's header"));
}
