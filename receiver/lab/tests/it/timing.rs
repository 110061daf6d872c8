//! Aligning a recording with its MAPs, and tracking the recorder's clock.

use headwater_engine::docsis::Message;
use headwater_engine::{Map, Port, PortConfig};
use headwater_lab::{AlignmentError, PlanAligner, PlanAlignment};
use headwater_sim::{Capture, Step};

use crate::common::*;

const BLOCK_SAMPLES: usize = 1 << 14;

/// Aligns the first 10 ms of the samples with the plan of a capture.
fn locate(config: PortConfig, capture: &Capture, samples: &[u8]) -> Result<PlanAlignment, AlignmentError> {
    let mut aligner = PlanAligner::default();
    for frame in &capture.plan {
        match Message::parse(frame).unwrap() {
            Message::Ucd(ucd) => _ = aligner.add_ucd(&ucd, config.standard),
            Message::Map(map) => aligner.add_map(&map),
            _ => {}
        }
    }
    let start = &samples[..(0.01 * config.sample_rate_hz) as usize * config.format.bytes_per_sample()];
    aligner.locate(receive_blind(config, &ucds(capture), start).arrivals, config)
}

#[test]
fn a_recorder_that_is_50_ppm_off_is_found_and_followed() {
    let cases = [("qam64-atdma", 0.1, 50.0), ("qpsk-classic", 0.1, -50.0), ("scdma-shared", 0.03, 50.0)];
    for (name, duration_s, clock_ppm) in cases {
        let mut scenario = scenario(name, duration_s);
        let tuning_ppm = -50.0;
        let nominal = config(&scenario);
        scenario.feed.sample_rate_hz *= 1.0 + clock_ppm * 1e-6;
        scenario.feed.centre_hz *= 1.0 + tuning_ppm * 1e-6;
        scenario.feed.timestamp = u32::MAX - 300_000;
        let capture = Capture::new(&scenario, 4).unwrap();
        let PlanAlignment { config, clock_tracker: mut clock, ambiguous, .. } =
            locate(nominal, &capture, &capture.samples).unwrap();
        assert!(!ambiguous && config.anchor.timestamp.abs_diff(scenario.feed.timestamp) <= 3, "{config:?}");
        assert!((config.centre_hz - scenario.feed.centre_hz).abs() < 500.0, "{config:?}");

        let mut port = Port::new(config, backend(&config)).unwrap();
        let mut batches = Vec::new();
        for frame in &capture.plan {
            port.handle_frame(frame).unwrap();
        }
        for (index, block) in capture.samples.chunks(SAMPLE_BYTES * BLOCK_SAMPLES).enumerate() {
            port.handle_samples((index * BLOCK_SAMPLES) as i64, block).unwrap();
            clock.follow(&mut port, &mut batches).unwrap();
        }
        port.finish().unwrap();
        batches.extend(std::iter::from_fn(|| port.poll_reports()));
        assert_eq!(fraction_received(&capture, &batches), 1.0, "{name}");
        assert!((clock.rate_error_ppm() - clock_ppm).abs() < 2.0, "{}", clock.rate_error_ppm());
    }
}

#[test]
fn the_maps_of_another_recording_are_refused() {
    let scenario = scenario("plant-echoes", 0.02);
    let [ours, other] = [1, 2].map(|seed| Capture::new(&scenario, seed).unwrap());
    let outcome = locate(config(&scenario), &other, &ours.samples);
    assert!(matches!(outcome, Err(AlignmentError::NoMatch(_))), "{outcome:?}");
    let silence = vec![0; ours.samples.len()];
    assert_eq!(locate(config(&scenario), &ours, &silence).unwrap_err(), AlignmentError::TooFewBursts(0));
}

#[test]
fn a_long_plan_of_equal_grants_is_searched_only_until_it_proves_ambiguous() {
    let mut scenario = scenario("qam64-atdma", 0.03);
    scenario.traffic.steps = vec![Step::Packet];
    scenario.traffic.packet_bytes = vec![64];
    let mut capture = Capture::new(&scenario, 1).unwrap();
    let [.., repeated, next, _last] = &capture.plan[..] else { panic!("too few MAPs") };
    let Ok(Message::Map(repeated)) = Message::parse(repeated) else { panic!("not a MAP") };
    let Ok(Message::Map(next)) = Message::parse(next) else { panic!("not a MAP") };
    let map_minislots = next.start_minislot.wrapping_sub(repeated.start_minislot);
    // The same MAP repeats for a minute more. Without a limit, the search would match every burst at each of its grants.
    let later = |index: u32| Map {
        start_minislot: next.start_minislot.wrapping_add(index * map_minislots),
        ..repeated.clone()
    };
    capture.plan.extend((10..30_000).map(|index| later(index).encode()));
    let samples = capture.samples.len() / SAMPLE_BYTES;
    let second_half = &capture.samples[samples / 2 * SAMPLE_BYTES..];
    assert!(locate(config(&scenario), &capture, second_half).unwrap().ambiguous);
}
