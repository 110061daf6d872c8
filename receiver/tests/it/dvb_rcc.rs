//! DVB-RCC through a whole port, on any backend.

use headwater_engine::dvb_rcc::{Grade, MAC_CIRCUIT, Plan};
use headwater_engine::{Anchor, Planned, Refusal, Status, atm};
use headwater_sim::{Scenario, theory, transmit_cell};

use crate::harness::{CPU, Case, NewBackend, assert_all_pass, finish, observed, scenario};

fn plan_of(case: &mut Case, index: usize) -> &mut Plan {
    let Planned::DvbRcc(plan) = &mut case.capture.planned[index] else { panic!("it is of another standard") };
    plan
}

pub fn dvb_rcc_captures_pass(backend: NewBackend) {
    let runs = [("dvb-rcc", 0.015, 1), ("dvb-rcc-docsis", 0.005, 1)];
    let simulated =
        runs.map(|(name, duration_s, seed)| (name.into(), Case::simulated(&scenario(name, duration_s), seed)));
    assert_all_pass(backend, 0.0, simulated.into_iter().chain([("reference".into(), Case::reference("dvb-rcc"))]));
}

/// The target is 1 dB from an ideal receiver at a loss of 1e-3. This holds it to that where a short run can tell.
#[test]
fn few_cells_are_lost_in_noise() {
    for grade in [Grade::A, Grade::C] {
        let mut noisy = Scenario { es_n0_db: 10.6, ..scenario("dvb-rcc-sensitivity", 0.0) };
        let plan = &mut noisy.dvb_channels[0].plan;
        plan.grade = grade;
        (noisy.duration_s, noisy.feed.sample_rate_hz) = (plan.slot_time_s(1000), plan.grade.bit_rate().into());
        let case = Case::simulated(&noisy, 1);
        let score = case.score(&case.receive(CPU, 1 << 16), 1.0);
        println!("{grade:?}: {score}");
        assert!(1.0 - (score.frames_received as f64) / (score.frames_sent as f64) < theory::dvb_rcc_cell_loss(9.6));
        assert!(score.faults.iter().all(|fault| fault.contains("RMS") || fault.contains("message")));
    }
}

#[test]
fn controllers_learn_of_collisions_and_corrections() {
    let mut busy = scenario("dvb-rcc", 0.1);
    busy.dvb_channels.drain(..2);
    busy.dvb_channels[0].collision_share = 0.3;
    let mut case = Case::simulated(&busy, 1);
    let target_dbfs = f64::from(plan_of(&mut case, 0).target_power_dbfs);
    let batches = case.receive(CPU, 1 << 16);
    assert!(case.score(&batches, 0.0).passed());
    let (mut spoiled, mut named, mut sign_ons) = (0, 0, 0);
    let reports = batches.iter().flat_map(|batch| batch.reports.iter().map(move |report| (batch, report)));
    for ((batch, report), want) in reports.zip(&case.capture.expected) {
        let feedback = report.feedback.unwrap();
        assert_eq!(feedback.reception_indicator, batch.frames(report).len() == 1);
        if let Some((late_ns, power_dbfs)) = want.timing_error_ns.zip(want.power_dbfs) {
            assert!((f64::from(feedback.time_offset.unwrap()) - late_ns / 100.0).abs() < 1.0);
            assert!((f64::from(feedback.power_control.unwrap()) - 2.0 * (target_dbfs - power_dbfs)).abs() < 1.0);
        }
        spoiled += usize::from(want.may_deliver.is_some() && !feedback.reception_indicator);
        named += usize::from(report.status == Status::Collision);
        assert_eq!(batch.mac_message(report).is_some(), report.circuit == Some(MAC_CIRCUIT));
        sign_ons += usize::from(batch.mac_message(report).is_some_and(|message| message.name == "sign_on_response"));
    }
    assert!(spoiled > 50 && 2 * named > spoiled, "{named} of {spoiled}");
    assert_eq!(sign_ons, case.capture.expected.iter().filter(|line| line.minislot % 18 == 1).count());
}

#[test]
fn a_full_port_passes() {
    assert_all_pass(CPU, 0.0, [("dvb-rcc-48".into(), Case::simulated(&scenario("dvb-rcc-48", 0.01), 1))]);
}

#[test]
fn a_known_slot_has_its_parity() {
    let cells = atm::segment(MAC_CIRCUIT, &[0x11, 0x04, 0x00, 0x11, 0x22, 0x33, 0x44, 0x55, 0, 0, 0, 0, 0, 0, 1]);
    let codeword = hex::encode(&transmit_cell(&cells[0]).codewords[0]);
    assert!(codeword.starts_with("00000212011104") && codeword.ends_with("0000000f8b2a76c1a5f0865bbc39"), "{codeword}");
}

#[test]
fn slots_follow_the_feed_through_a_gap_a_new_anchor_and_a_new_plan() {
    let mut case = Case::simulated(&scenario("dvb-rcc", 0.1), 1);
    plan_of(&mut case, 2).slots = None;
    let mut port = case.port(CPU, 0);
    port.set_anchor(Anchor { timestamp: 123_456_789, ..Anchor::default() }).unwrap();
    case.feed(&mut port, 0..40_000);
    port.handle_planned(case.capture.planned[1].clone()).unwrap();
    case.feed(&mut port, 40_000..80_000);
    case.feed(&mut port, 320_000..case.len());
    let (batches, endless) = (finish(&mut port), plan_of(&mut case, 2).clone());
    let mut reports = observed(&batches);
    let last = reports.iter().rfind(|report| report.channel_id == 3).unwrap().minislot;
    assert!((0.0998..0.1).contains(&endless.slot_time_s(last.into())));
    let sent = &case.capture.expected;
    reports.retain(|got| sent.iter().any(|want| (want.channel_id, want.minislot) == (got.channel_id, got.minislot)));
    let score = headwater_sim::score(sent, &reports, 0.65);
    assert!(
        score
            .faults
            .iter()
            .all(|fault| fault.contains("NoSamples") || fault.contains("no_samples") || fault.contains("message")),
        "{score}"
    );
    for report in batches.iter().flat_map(|batch| &batch.reports).filter(|report| report.sample < 390_000) {
        let (inside, outside) =
            ((80_000..310_000).contains(&report.sample), !(60_000..321_000).contains(&report.sample));
        assert!(if report.status == Status::NoSamples { !outside } else { !inside }, "{report:?}");
    }
}

#[test]
fn a_channel_joins_a_running_feed_at_its_next_slot_and_keeps_its_id() {
    let case = Case::simulated(&scenario("dvb-rcc-docsis", 0.01), 1);
    let mut port = case.port(CPU, usize::MAX);
    let taken = Planned::DvbRcc(Plan::new(1, 21_300_000, Grade::C));
    assert_eq!(port.handle_planned(taken), Err(Refusal::OtherStandard { channel_id: 1 }));
    let outside = Planned::DvbRcc(Plan::new(3, 30_000_000, Grade::C));
    assert!(matches!(port.handle_planned(outside), Err(Refusal::PlanOutsideFeed { .. })));
    case.feed(&mut port, 0..40_000);
    port.handle_planned(Planned::DvbRcc(Plan::new(3, 23_000_000, Grade::B))).unwrap();
    case.feed(&mut port, 40_000..case.len());
    let reports = observed(&finish(&mut port));
    assert!(reports.iter().filter(|report| report.channel_id == 3).map(|report| report.minislot).eq(15..30));
}
