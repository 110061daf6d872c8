//! What a port does whatever its backend: schedules, clocks, refusals and status.

use headwater_engine::docsis::{Iuc, Map, MapElement, Message, Sid};
use headwater_engine::{Accepted, Anchor, MapError, PortConfig, PortError, Refusal, Status, Ucd};
use headwater_sim::{Step, profiles, score};

use crate::cpu_backend;
use crate::harness::{Case, NewBackend, finish, observed, scenario};

const CPU: NewBackend = cpu_backend::<1>;

#[test]
fn a_plan_that_is_read_lazily_gives_the_same_reports_in_little_memory() {
    let mut case = Case::simulated(&scenario("qam16-legacy", 0.04), 1);
    let eager = observed(&case.receive(CPU, 4000));
    case.config.max_schedule_bytes = 1500;
    let mut port = case.port(CPU, 0);
    assert!(
        case.capture.plan.iter().any(|frame| matches!(port.handle_frame(frame), Err(Refusal::ScheduleFull { .. })))
    );
    let (mut port, mut plan) = (case.port(CPU, 0), case.capture.plan.iter());
    for start in (0..case.len()).step_by(4000) {
        while port.scheduled_until() < Some(start as i64 + 4000)
            && let Some(frame) = plan.next()
        {
            port.handle_frame(frame).unwrap();
        }
        case.feed(&mut port, start..start + 4000);
    }
    assert!(observed(&finish(&mut port)) == eager);
}

#[test]
fn the_batch_length_is_free() {
    let mut case = Case::reference("mixed-port");
    for (batch_s, hold_s) in [(2e-5, 0.0), (0.1, 0.05)] {
        case.config = PortConfig { batch_s, hold_s, ..case.config };
        let score = case.score(&case.receive(CPU, 10_000), 0.0);
        assert!(score.passed(), "{batch_s} s: {score}");
    }
}

#[test]
fn a_feed_may_start_at_any_position_and_be_anchored_later() {
    let mut case = Case::reference("qam64-atdma");
    let anchor = Anchor { sample: 1 << 50, ..std::mem::take(&mut case.config.anchor) };
    let mut port = case.port(CPU, 0);
    port.set_anchor(anchor).unwrap();
    case.capture.plan.iter().for_each(|frame| drop(port.handle_frame(frame).unwrap()));
    port.handle_samples(anchor.sample, &case.capture.samples[..40_000]).unwrap();
    port.handle_samples(anchor.sample + 9000, &case.capture.samples[36_000..]).unwrap();
    let score = case.score(&finish(&mut port), 0.0);
    assert!(score.passed(), "{score}");
    assert_eq!(port.counters().repeated_samples, 1000);
    assert_eq!(port.feed_time().unwrap().timestamp, anchor.timestamp.wrapping_add(case.len() as u32));
}

#[test]
fn a_channel_that_moves_is_followed() {
    let mut moving = scenario("changes", 0.09);
    moving.traffic.steps = vec![Step::Packet, Step::Idle(200)];
    for (change_count, channel) in (1..).zip(&mut moving.channels) {
        channel.ucd =
            Ucd { change_count, ..profiles::qam16(1, 16_000_000 + 2_000_000 * u32::from(change_count), 1_280_000) };
    }
    let case = Case::simulated(&moving, 1);
    let score = case.score(&case.receive(CPU, 4096), 0.0);
    assert!(score.passed() && score.frames_sent > 12, "{score}");
}

#[test]
fn refusals_name_their_cause_and_leave_the_port_working() {
    let case = Case::reference("qpsk-classic");
    let mut port = case.port(CPU, 0);
    assert_eq!(port.handle_frame(&case.capture.plan[1]), Err(Refusal::UnknownChannel { channel_id: 1 }));
    assert!(matches!(port.handle_frame(&case.capture.plan[0][..40]), Err(Refusal::Malformed(_))));
    let outside = port.handle_ucd(profiles::qpsk(2, 40_000_000, 2_560_000));
    assert!(matches!(outside, Err(Refusal::OutsideFeed { channel_id: 2, .. })));
    assert!(matches!(port.handle_samples(0, &[0; 3]), Err(PortError::Illegal(_))));
    assert!(matches!(port.handle_samples(i64::MAX, &[0; 4]), Err(PortError::Illegal(_))));
    for frame in &case.capture.plan {
        port.handle_frame(frame).unwrap();
        match port.handle_frame(frame) {
            Ok(Accepted::Ucd { repeated: true, .. }) | Err(Refusal::BadMap { cause: MapError::Overlapping, .. }) => {}
            other => panic!("{other:?}"),
        }
    }
    case.feed(&mut port, 0..case.len());
    assert!(case.score(&finish(&mut port), 0.0).passed());
    assert_eq!(port.handle_samples(0, &[]), Err(PortError::Finished));
    for sample_rate_hz in [0.0, 1e15, f64::NAN] {
        assert!(PortConfig { sample_rate_hz, ..case.config }.feed_spec().is_err());
    }
}

#[test]
fn a_removed_channel_is_accounted_for_and_leaves_the_other_alone() {
    let mut case = Case::reference("qam16-legacy");
    let mut port = case.port(CPU, usize::MAX);
    assert!(port.keep_symbols(2, true));
    case.feed(&mut port, 0..case.len() / 2);
    assert_eq!([port.remove_channel(1), port.remove_channel(1)], [Ok(true), Ok(false)]);
    case.feed(&mut port, case.len() / 2..case.len());
    let mut batches = finish(&mut port);
    let dropped = port.counters().dropped_opportunities as usize;
    assert!(dropped > 0 && observed(&batches).len() + dropped == case.capture.expected.len());
    for batch in &batches {
        let mut received = batch.reports.iter().filter(|report| report.status == Status::Ok);
        assert!(received.all(|report| batch.symbols(report).is_empty() == (report.channel_id == 1)));
    }
    batches.iter_mut().for_each(|batch| batch.reports.retain(|report| report.channel_id == 2));
    case.capture.expected.retain(|want| want.channel_id == 2);
    assert!(case.score(&batches, 0.0).passed());
}

#[test]
fn status_gives_the_counts_and_the_noise_floor() {
    let plain = scenario("qam64-atdma", 0.02);
    let case = Case::simulated(&plain, 1);
    let mut port = case.port(CPU, usize::MAX);
    case.feed(&mut port, 0..case.len());
    let score = case.score(&finish(&mut port), 0.0);
    let status = port.channels().remove(0);
    assert!(
        (f64::from(status.noise_floor_dbfs.unwrap()) - (plain.level_dbfs - plain.es_n0_db)).abs() < 1.0,
        "{status:?}"
    );
    assert!((score.frames_sent..score.frames_sent + 10).contains(&(status.counters.frames as usize)));
    assert!((status.counters.mean_mer_db().unwrap() - plain.es_n0_db).abs() < 2.0);
}

#[test]
fn a_plan_that_starts_long_before_the_feed_comes_out_in_order_and_in_small_batches() {
    let case = Case::reference("qpsk-classic");
    let mut port = case.port(CPU, 1);
    let element = |sid, iuc, offset| MapElement { sid, iuc, offset };
    let elements = vec![element(Sid::BROADCAST, Iuc::REQUEST, 0), element(Sid::NOBODY, Iuc::NULL, 10_000)];
    let early = Map { channel_id: 1, ucd_count: 1, start_minislot: -20_000i32 as u32, elements, ..Map::default() };
    port.handle_map(&early).unwrap();
    case.capture.plan.iter().for_each(|frame| drop(port.handle_frame(frame).unwrap()));
    case.feed(&mut port, 0..case.len());
    let batches = finish(&mut port);
    assert!(batches.iter().all(|batch| batch.reports.len() <= 1024));
    let reports = observed(&batches);
    let mut unheard = reports[..10_000].iter().zip(early.start_minislot..);
    assert!(unheard.all(|(report, minislot)| (report.minislot, report.status) == (minislot, Status::NoSamples)));
    assert!(score(&case.capture.expected, &reports[10_000..], 0.0).passed());
    assert_eq!(port.channels()[0].counters.reports(Status::NoSamples), 10_000);
}

#[test]
fn maps_beyond_the_end_of_the_feed_are_still_reported() {
    let case = Case::reference("changes");
    let is_map = |frame: &&Vec<u8>| matches!(Message::parse(frame), Ok(Message::Map(_)));
    let mut port = case.port(CPU, 3);
    assert!(finish(&mut port).is_empty());
    case.capture.plan.iter().filter(is_map).for_each(|frame| drop(port.handle_frame(frame).unwrap()));
    let reports = observed(&finish(&mut port));
    assert_eq!(reports.len(), case.capture.expected.len());
    assert!(reports.iter().all(|report| report.status == Status::NoSamples));
}
