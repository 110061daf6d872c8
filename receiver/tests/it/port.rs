//! What a port does whatever its backend: schedules, clocks, refusals and status.

use headwater_engine::docsis::{Iuc, Map, MapElement, Message, Sid};
use headwater_engine::{Accepted, Anchor, MapError, PortConfig, PortError, Refusal, Status, Ucd};
use headwater_sim::{Step, profiles, score};

use crate::support::*;

#[test]
fn a_plan_that_is_read_lazily_gives_the_same_reports_in_little_memory() {
    const CHUNK_SAMPLES: usize = 4000;

    let mut case = TestCase::from_catalogue("qam16-legacy", 0.04, 1);
    let with_whole_plan = observed(&case.receive_in_chunks(CPU, CHUNK_SAMPLES));

    // With this limit, the plan does not fit at once.
    case.config.max_schedule_bytes = 1500;
    let mut port = case.port_with_messages(CPU, 0);
    let mut answers = case.capture.plan.iter().map(|frame| port.handle_frame(frame));
    assert!(answers.any(|answer| matches!(answer, Err(Refusal::ScheduleFull { .. }))));

    let mut port = case.port_with_messages(CPU, 0);
    let mut unread = case.capture.plan.iter();
    for start in (0..case.sample_count()).step_by(CHUNK_SAMPLES) {
        let end = start + CHUNK_SAMPLES;
        while port.scheduled_until() < Some(end as i64)
            && let Some(frame) = unread.next()
        {
            port.handle_frame(frame).unwrap();
        }
        case.feed(&mut port, start..end);
    }
    assert!(observed(&finish(&mut port)) == with_whole_plan);
}

#[test]
fn the_shortest_and_the_longest_batches_lose_nothing() {
    let mut case = TestCase::reference("mixed-port");
    for (batch_s, hold_s) in [(2e-5, 0.0), (0.1, 0.05)] {
        case.config = PortConfig { batch_s, hold_s, ..case.config };
        let score = case.score(&case.receive_in_chunks(CPU, 10_000), NO_LOSS);
        assert!(score.passed(), "{batch_s} s: {score}");
    }
}

#[test]
fn a_feed_may_start_at_any_position_and_be_anchored_later() {
    let mut case = TestCase::reference("qam64-atdma");
    let anchor = Anchor { sample: 1 << 50, ..case.config.anchor };
    case.config.anchor = Anchor::default();
    let mut port = case.port_with_messages(CPU, 0);
    port.set_anchor(anchor).unwrap();
    case.give_messages(&mut port);
    // The two parts overlap by 1000 samples.
    let sample_bytes = case.bytes_per_sample();
    port.handle_samples(anchor.sample, &case.capture.samples[..10_000 * sample_bytes]).unwrap();
    port.handle_samples(anchor.sample + 9000, &case.capture.samples[9000 * sample_bytes..]).unwrap();
    case.assert_no_loss(&finish(&mut port));
    assert_eq!(port.counters().repeated_samples, 1000);
    // At 10.24 MS/s, each sample is one count of the master clock.
    assert_eq!(port.feed_time().unwrap().timestamp, anchor.timestamp.wrapping_add(case.sample_count() as u32));
}

#[test]
fn a_channel_that_moves_is_followed() {
    let mut moving = scenario("changes", 0.09);
    moving.traffic.steps = vec![Step::Packet, Step::Idle(200)];
    for (change_count, channel) in (1..).zip(&mut moving.channels) {
        let frequency_hz = 16_000_000 + 2_000_000 * u32::from(change_count);
        channel.ucd = Ucd { change_count, ..profiles::qam16(1, frequency_hz, 1_280_000) };
    }
    let case = TestCase::simulated(&moving, 1);
    let score = case.score(&case.receive(CPU), NO_LOSS);
    assert!(score.passed() && score.frames_sent > 12, "{score}");
}

#[test]
fn refusals_name_their_cause_and_leave_the_port_working() {
    let case = TestCase::reference("qpsk-classic");
    let mut port = case.port_with_messages(CPU, 0);
    let [ucd, first_map, ..] = &case.capture.plan[..] else { panic!("the plan is too short") };
    assert_eq!(port.handle_frame(first_map), Err(Refusal::UnknownChannel { channel_id: 1 }));
    assert!(matches!(port.handle_frame(&ucd[..40]), Err(Refusal::Malformed(_))));
    let outside = port.handle_ucd(profiles::qpsk(2, 40_000_000, 2_560_000));
    assert!(matches!(outside, Err(Refusal::OutsideFeed { channel_id: 2, .. })));
    assert!(matches!(port.handle_samples(0, &[0; 3]), Err(PortError::Illegal(_))));
    assert!(matches!(port.handle_samples(i64::MAX, &[0; 4]), Err(PortError::Illegal(_))));

    // Each message is sent twice.
    for frame in &case.capture.plan {
        port.handle_frame(frame).unwrap();
        match port.handle_frame(frame) {
            Ok(Accepted::Ucd { repeated: true, .. }) | Err(Refusal::BadMap { cause: MapError::Overlapping, .. }) => {}
            other => panic!("{other:?}"),
        }
    }
    case.feed(&mut port, 0..case.sample_count());
    case.assert_no_loss(&finish(&mut port));
    assert_eq!(port.handle_samples(0, &[]), Err(PortError::Finished));
    for sample_rate_hz in [0.0, 1e15, f64::NAN] {
        assert!(PortConfig { sample_rate_hz, ..case.config }.feed_spec().is_err());
    }
}

#[test]
fn a_removed_channel_is_accounted_for_and_leaves_the_other_alone() {
    let mut case = TestCase::reference("qam16-legacy");
    let mut port = case.port(CPU);
    assert!(port.keep_symbols(2, true));
    case.feed(&mut port, 0..case.sample_count() / 2);
    assert_eq!([port.remove_channel(1), port.remove_channel(1)], [Ok(true), Ok(false)]);
    case.feed(&mut port, case.sample_count() / 2..case.sample_count());
    let mut batches = finish(&mut port);
    let dropped = port.counters().dropped_opportunities as usize;
    assert!(dropped > 0 && observed(&batches).len() + dropped == case.capture.expected.len());
    for batch in &batches {
        let mut received = batch.reports.iter().filter(|report| report.status == Status::Ok);
        assert!(received.all(|report| batch.symbols(report).is_empty() == (report.channel_id == 1)));
    }

    for batch in &mut batches {
        batch.reports.retain(|report| report.channel_id == 2);
    }
    case.capture.expected.retain(|want| want.channel_id == 2);
    case.assert_no_loss(&batches);
}

#[test]
fn status_gives_the_counts_and_the_noise_floor() {
    let plant = scenario("qam64-atdma", 0.02);
    let case = TestCase::simulated(&plant, 1);
    let mut port = case.fed_port(CPU);
    let batches = finish(&mut port);
    let score = case.assert_no_loss(&batches);
    let status = port.channels().remove(0);
    let noise_dbfs = plant.level_dbfs - plant.es_n0_db;
    assert!((f64::from(status.noise_floor_dbfs.unwrap()) - noise_dbfs).abs() < 1.0, "{status:?}");
    // The port also counts the frames that survive a collision.
    let reports = observed(&batches);
    let collided = reports.iter().zip(&case.capture.expected).filter(|(_, sent)| sent.may_deliver.is_some());
    let survivors: usize = collided.flat_map(|(report, _)| report.bursts()).map(|burst| burst.frames.len()).sum();
    assert_eq!(status.counters.frames as usize, score.frames_sent + survivors);
    assert!((status.counters.mean_mer_db().unwrap() - plant.es_n0_db).abs() < 2.0);
}

#[test]
fn a_plan_that_starts_long_before_the_feed_comes_out_in_order_and_in_small_batches() {
    /// Each minislot of a request region is an opportunity here.
    const EARLY_MINISLOTS: usize = 10_000;

    let case = TestCase::reference("qpsk-classic");
    let mut port = case.port_with_messages(CPU, 1);
    let element = |sid, iuc, offset| MapElement { sid, iuc, offset };
    let elements =
        vec![element(Sid::BROADCAST, Iuc::REQUEST, 0), element(Sid::NOBODY, Iuc::NULL, EARLY_MINISLOTS as u16)];
    let early = Map { channel_id: 1, ucd_count: 1, start_minislot: -20_000i32 as u32, elements, ..Map::default() };
    port.handle_map(&early).unwrap();
    case.give_messages(&mut port);
    case.feed(&mut port, 0..case.sample_count());
    let batches = finish(&mut port);
    assert!(batches.iter().all(|batch| batch.reports.len() <= 1024));
    let reports = observed(&batches);
    let (before_feed, within_feed) = reports.split_at(EARLY_MINISLOTS);
    for (report, minislot) in before_feed.iter().zip(early.start_minislot..) {
        assert_eq!((report.minislot, report.status), (minislot, Status::NoSamples));
    }
    assert!(score(&case.capture.expected, within_feed, NO_LOSS).passed());
    assert_eq!(port.channels()[0].counters.reports(Status::NoSamples), EARLY_MINISLOTS as u64);
}

#[test]
fn maps_beyond_the_end_of_the_feed_are_still_reported() {
    let case = TestCase::reference("changes");
    let is_map = |frame: &&Vec<u8>| matches!(Message::parse(frame), Ok(Message::Map(_)));
    // The plan starts with its three UCDs.
    let mut port = case.port_with_messages(CPU, 3);
    assert!(finish(&mut port).is_empty());
    for map in case.capture.plan.iter().filter(is_map) {
        port.handle_frame(map).unwrap();
    }
    let reports = observed(&finish(&mut port));
    assert_eq!(reports.len(), case.capture.expected.len());
    assert!(reports.iter().all(|report| report.status == Status::NoSamples));
}
