use headwater_engine::{Map, Port};
use headwater_lab::{Fix, NoFix, Timetable};

use headwater_sim::Step;

use super::*;

/// From the recording's first 10 ms.
fn locate(config: PortConfig, plan: &Capture, samples: &[u8]) -> Result<Fix, NoFix> {
    let mut timetable = Timetable::default();
    for frame in &plan.plan {
        match Message::parse(frame).unwrap() {
            Message::Ucd(ucd) => _ = timetable.add_ucd(&ucd, config.standard),
            Message::Map(map) => timetable.add_map(&map),
            _ => {}
        }
    }
    let start = &samples[..(0.01 * config.sample_rate_hz) as usize * config.format.bytes_per_sample()];
    timetable.locate(hunt(config, &ucds(plan), start).into_iter().filter_map(|found| found.1).collect(), config)
}

#[test]
fn a_recorder_that_is_50_ppm_off_is_found_and_followed() {
    let cases = [("qam64-atdma", 0.1, 50.0), ("qpsk-classic", 0.1, -50.0), ("scdma-shared", 0.03, 50.0)];
    for (name, duration_s, clock_ppm) in cases {
        let (mut scenario, tuning_ppm) = (scenario(name, duration_s), -50.0);
        let said = config(&scenario);
        scenario.feed.sample_rate_hz *= 1.0 + clock_ppm * 1e-6;
        scenario.feed.centre_hz *= 1.0 + tuning_ppm * 1e-6;
        scenario.feed.timestamp = u32::MAX - 300_000;
        let capture = Capture::new(&scenario, 4).unwrap();
        let Fix { config, mut follower, ambiguous, .. } = locate(said, &capture, &capture.samples).unwrap();
        assert!(!ambiguous && config.anchor.timestamp.abs_diff(scenario.feed.timestamp) <= 3, "{config:?}");
        assert!((config.centre_hz - scenario.feed.centre_hz).abs() < 500.0, "{config:?}");

        let (mut port, mut batches) = (Port::new(config, backend(&config)).unwrap(), Vec::new());
        capture.plan.iter().for_each(|frame| _ = port.handle_frame(frame).unwrap());
        for (index, block) in capture.samples.chunks(4 << 14).enumerate() {
            port.handle_samples((index as i64) << 14, block).unwrap();
            follower.follow(&mut port, &mut batches).unwrap();
        }
        port.finish().unwrap();
        batches.extend(std::iter::from_fn(|| port.poll_reports()));
        assert_eq!(share_received(&capture, &batches), 1.0, "{name}");
        assert!((follower.rate_error_ppm() - clock_ppm).abs() < 2.0, "{}", follower.rate_error_ppm());
    }
}

#[test]
fn the_maps_of_another_recording_are_refused() {
    let scenario = scenario("plant-echoes", 0.02);
    let [ours, other] = [1, 2].map(|seed| Capture::new(&scenario, seed).unwrap());
    let outcome = locate(config(&scenario), &other, &ours.samples);
    assert!(matches!(outcome, Err(NoFix::NoMatch(_))), "{outcome:?}");
    let silence = vec![0; ours.samples.len()];
    assert_eq!(locate(config(&scenario), &ours, &silence).unwrap_err(), NoFix::TooFewBursts(0));
}

#[test]
fn a_long_plan_of_equal_grants_is_searched_only_until_it_proves_ambiguous() {
    let mut scenario = scenario("qam64-atdma", 0.03);
    (scenario.traffic.steps, scenario.traffic.packet_bytes) = (vec![Step::Packet], vec![64]);
    let mut capture = Capture::new(&scenario, 1).unwrap();
    let [.., repeated, next] = &capture.plan[..capture.plan.len() - 1] else { panic!("too few MAPs") };
    let Ok([Message::Map(repeated), Message::Map(next)]) =
        Message::parse(repeated).and_then(|first| Ok([first, Message::parse(next)?]))
    else {
        panic!("no MAPs")
    };
    let length = next.start_minislot.wrapping_sub(repeated.start_minislot);
    // A minute more of the same, every grant of which would otherwise be walked for every burst.
    let later =
        |index: u32| Map { start_minislot: next.start_minislot.wrapping_add(index * length), ..repeated.clone() };
    capture.plan.extend((10..30_000).map(|index| later(index).encode()));
    let steady = &capture.samples[capture.samples.len() / 8 * 4..];
    assert!(locate(config(&scenario), &capture, steady).unwrap().ambiguous);
}
