//! DVB-RCC through a whole port. The `minislot` of a report is the number of its slot.

use headwater_engine::dvb_rcc::{Grade, MAC_CIRCUIT, Plan};
use headwater_engine::{Anchor, PlannedChannel, Refusal, Status, atm};
use headwater_sim::{Scenario, score, theory, transmit_cell};

use crate::support::*;

fn channel_plan(case: &mut TestCase, index: usize) -> &mut Plan {
    let PlannedChannel::DvbRcc(plan) = &mut case.capture.planned[index] else { panic!("it is of another standard") };
    plan
}

pub fn dvb_rcc_captures_pass(backend: NewBackend) {
    let cases = [
        TestCase::from_catalogue("dvb-rcc", 0.015, 1),
        TestCase::from_catalogue("dvb-rcc-docsis", 0.005, 1),
        TestCase::reference("dvb-rcc"),
    ];
    assert_all_pass(backend, NO_LOSS, cases);
}

/// The target is to be within 1 dB of an ideal receiver where that loses one cell in a thousand.
#[test]
fn few_cells_are_lost_in_noise() {
    const ES_N0_DB: f64 = 10.6;

    for grade in [Grade::A, Grade::C] {
        let mut noisy = Scenario { es_n0_db: ES_N0_DB, ..scenario("dvb-rcc-sensitivity", 0.0) };
        let plan = &mut noisy.dvb_channels[0].plan;
        plan.grade = grade;
        noisy.duration_s = plan.slot_time_s(1000);
        noisy.feed.sample_rate_hz = plan.grade.bit_rate().into();
        let case = TestCase::simulated(&noisy, 1);
        let score = case.score(&case.receive(CPU), ANY_LOSS);
        println!("{grade:?}: {score}");
        assert!(loss_of(&score) < theory::dvb_rcc_cell_loss(ES_N0_DB - 1.0));
        // Noise blurs the estimates, and a lost cell takes its message with it.
        assert!(score.faults.iter().all(|fault| fault.contains("RMS") || fault.contains("message")));
    }
}

#[test]
fn controllers_learn_of_collisions_and_corrections() {
    // The corrections that a controller sends count in these units.
    const TIME_STEP_NS: f64 = 100.0;
    const POWER_STEP_DB: f64 = 0.5;

    let mut busy = scenario("dvb-rcc", 0.1);
    busy.dvb_channels.drain(..2);
    busy.dvb_channels[0].collision_share = 0.3;
    let mut case = TestCase::simulated(&busy, 1);
    let target_dbfs = f64::from(channel_plan(&mut case, 0).target_power_dbfs);
    let batches = case.receive(CPU);
    case.assert_no_loss(&batches);

    let mut lost_to_collisions = 0;
    let mut called_collisions = 0;
    let mut sign_ons = 0;
    let reports = batches.iter().flat_map(|batch| batch.reports.iter().map(move |report| (batch, report)));
    for ((batch, report), want) in reports.zip(&case.capture.expected) {
        let feedback = report.feedback.unwrap();
        assert_eq!(feedback.reception_indicator, batch.frames(report).len() == 1);
        if let Some((late_ns, power_dbfs)) = want.timing_error_ns.zip(want.power_dbfs) {
            let power_steps = (target_dbfs - power_dbfs) / POWER_STEP_DB;
            assert!((f64::from(feedback.time_offset.unwrap()) - late_ns / TIME_STEP_NS).abs() < 1.0);
            assert!((f64::from(feedback.power_control.unwrap()) - power_steps).abs() < 1.0);
        }
        assert_eq!(batch.mac_message(report).is_some(), report.circuit == Some(MAC_CIRCUIT));
        lost_to_collisions += usize::from(want.may_deliver.is_some() && !feedback.reception_indicator);
        called_collisions += usize::from(report.status == Status::Collision);
        sign_ons += usize::from(batch.mac_message(report).is_some_and(|message| message.name == "sign_on_response"));
    }
    assert!(lost_to_collisions > 50);
    assert!(2 * called_collisions > lost_to_collisions, "{called_collisions} of {lost_to_collisions}");
    // A terminal signs on in the second of every 18 slots.
    assert_eq!(sign_ons, case.capture.expected.iter().filter(|want| want.minislot % 18 == 1).count());
}

#[test]
fn a_full_port_passes() {
    assert_all_pass(CPU, NO_LOSS, [TestCase::from_catalogue("dvb-rcc-48", 0.01, 1)]);
}

#[test]
fn a_known_slot_has_its_parity() {
    let cells = atm::segment(MAC_CIRCUIT, &[0x11, 0x04, 0x00, 0x11, 0x22, 0x33, 0x44, 0x55, 0, 0, 0, 0, 0, 0, 1]);
    let codeword = hex::encode(&transmit_cell(&cells[0]).codewords[0]);
    assert!(codeword.starts_with("00000212011104") && codeword.ends_with("0000000f8b2a76c1a5f0865bbc39"), "{codeword}");
}

#[test]
fn slots_follow_the_feed_through_a_gap_a_new_anchor_and_a_new_plan() {
    let mut case = TestCase::from_catalogue("dvb-rcc", 0.1, 1);
    channel_plan(&mut case, 2).slots = None;
    let endless_channel = channel_plan(&mut case, 2).clone();
    let mut port = case.port(CPU);
    port.set_anchor(Anchor { timestamp: 123_456_789, ..Anchor::default() }).unwrap();
    case.feed(&mut port, 0..40_000);
    port.handle_planned(case.capture.planned[1].clone()).unwrap();
    case.feed(&mut port, 40_000..80_000);
    case.feed(&mut port, 320_000..case.sample_count());
    let batches = finish(&mut port);

    // The channel that has no last slot is reported up to the feed's end.
    let mut reports = observed(&batches);
    let last_slot = reports.iter().rfind(|report| report.channel_id == 3).unwrap().minislot;
    assert!((0.0998..0.1).contains(&endless_channel.slot_time_s(last_slot.into())));

    let expected = &case.capture.expected;
    reports
        .retain(|got| expected.iter().any(|want| (want.channel_id, want.minislot) == (got.channel_id, got.minislot)));
    let score = score(expected, &reports, 0.65);
    let is_due_to_gap = |fault: &String| ["NoSamples", "no_samples", "message"].iter().any(|word| fault.contains(word));
    assert!(score.faults.iter().all(is_due_to_gap), "{score}");

    // Slots near the gap's edges and near the feed's end may go either way.
    for report in reports_in(&batches).filter(|report| report.sample < 390_000) {
        if report.status == Status::NoSamples {
            assert!((60_000..321_000).contains(&report.sample), "{report:?}");
        } else {
            assert!(!(80_000..310_000).contains(&report.sample), "{report:?}");
        }
    }
}

#[test]
fn a_channel_joins_a_running_feed_at_its_next_slot_and_keeps_its_id() {
    let case = TestCase::from_catalogue("dvb-rcc-docsis", 0.01, 1);
    let mut port = case.port(CPU);
    let with_docsis_id = PlannedChannel::DvbRcc(Plan::new(1, 21_300_000, Grade::C));
    assert_eq!(port.handle_planned(with_docsis_id), Err(Refusal::OtherStandard { channel_id: 1 }));
    let outside_feed = PlannedChannel::DvbRcc(Plan::new(3, 30_000_000, Grade::C));
    assert!(matches!(port.handle_planned(outside_feed), Err(Refusal::PlanOutsideFeed { .. })));

    case.feed(&mut port, 0..40_000);
    port.handle_planned(PlannedChannel::DvbRcc(Plan::new(3, 23_000_000, Grade::B))).unwrap();
    case.feed(&mut port, 40_000..case.sample_count());
    let reports = observed(&finish(&mut port));
    assert!(reports.iter().filter(|report| report.channel_id == 3).map(|report| report.minislot).eq(15..30));
}
