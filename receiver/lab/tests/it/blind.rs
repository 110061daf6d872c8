//! Receiving TDMA bursts with no MAPs.

use headwater_lab::BlindReceiver;
use headwater_sim::Capture;

use crate::common::*;

#[test]
fn frames_are_found_with_no_maps() {
    let names = ["qam64-atdma", "qpsk-classic", "qam16-legacy", "interleaved", "changes", "plant-echoes", "mixed-port"];
    let fractions = names.map(|name| {
        let scenario = scenario(name, 0.012);
        let capture = Capture::new(&scenario, 3).unwrap();
        let received = receive_blind(config(&scenario), &ucds(&capture), &capture.samples);
        (name, fraction_received(&capture, &received.batches))
    });
    println!("{fractions:?}");
    assert!(fractions.iter().all(|&(_, fraction)| fraction >= 0.95), "{fractions:?}");
}

#[test]
fn an_alternating_preamble_gives_no_reports_of_bursts_that_were_not_sent() {
    let scenario = scenario("qpsk-classic", 0.03);
    let capture = Capture::new(&scenario, 12).unwrap();
    let received = receive_blind(config(&scenario), &ucds(&capture), &capture.samples);
    assert_eq!(fraction_received(&capture, &received.batches), 1.0);
    let sent = capture.expected.iter().filter(|line| line.symbols.is_some() || line.may_deliver.is_some()).count();
    assert!(received.batches.len() <= sent, "{} reports of {sent} bursts", received.batches.len());
}

#[test]
fn most_frames_are_found_under_ingress_that_comes_and_goes() {
    let mut scenario = scenario("plant-all", 0.02);
    scenario.channels.truncate(1);
    scenario.feed.sample_rate_hz = 10.24e6;
    scenario.feed.centre_hz = scenario.channels[0].ucd.frequency_hz.into();
    let capture = Capture::new(&scenario, 11).unwrap();
    let received = receive_blind(config(&scenario), &ucds(&capture), &capture.samples);
    let fraction = fraction_received(&capture, &received.batches);
    println!("{fraction}");
    assert!(fraction > 0.7, "{fraction}");
}

#[test]
fn noise_holds_no_bursts() {
    let mut scenario = scenario("qam64-atdma", 0.01);
    scenario.es_n0_db = -30.0;
    scenario.level_dbfs = -50.0;
    let capture = Capture::new(&scenario, 1).unwrap();
    assert!(receive_blind(config(&scenario), &ucds(&capture), &capture.samples).batches.is_empty());
}

#[test]
fn a_gap_costs_only_the_bursts_in_it() {
    let scenario = scenario("qam64-atdma", 0.02);
    let capture = Capture::new(&scenario, 2).unwrap();
    let config = config(&scenario);
    let mut receiver = BlindReceiver::new(config, backend(&config), &ucds(&capture)).unwrap();
    receiver.handle_samples(0, &capture.samples[..SAMPLE_BYTES * 100_000]).unwrap();
    receiver.handle_samples(101_000, &capture.samples[SAMPLE_BYTES * 101_000..]).unwrap();
    let fraction = fraction_received(&capture, &finish(receiver).batches);
    assert!(fraction > 0.9, "{fraction}");
}

#[test]
fn wild_samples_cost_no_more_than_silent_ones() {
    let scenario = scenario("plant-ingress", 0.01);
    let capture = Capture::new(&scenario, 1).unwrap();
    let mut config = config(&scenario);
    config.format.encoding = headwater_phy::Encoding::F32;
    let [silent, wild] = [[0.0; 4], WILD_VALUES].map(|damage| {
        let mut values = floats(&capture);
        values[60_000..][..4].copy_from_slice(&damage);
        let received = receive_blind(config, &ucds(&capture), bytemuck::cast_slice(&values));
        fraction_received(&capture, &received.batches)
    });
    assert!(silent > 0.95 && wild == silent, "{wild} against {silent}");
}
