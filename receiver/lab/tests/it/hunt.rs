use super::*;

#[test]
fn frames_are_found_with_no_maps() {
    let names = ["qam64-atdma", "qpsk-classic", "qam16-legacy", "interleaved", "changes", "plant-echoes", "mixed-port"];
    let shares = names.map(|name| {
        let scenario = scenario(name, 0.012);
        let capture = Capture::new(&scenario, 3).unwrap();
        let found = hunt(config(&scenario), &ucds(&capture), &capture.samples);
        (name, share_received(&capture, found.iter().map(|found| &found.0)))
    });
    println!("{shares:?}");
    assert!(shares.iter().all(|share| share.1 >= 0.95), "{shares:?}");
}

#[test]
fn an_alternating_preamble_gives_no_reports_of_bursts_that_were_not_sent() {
    let scenario = scenario("qpsk-classic", 0.03);
    let capture = Capture::new(&scenario, 12).unwrap();
    let found = hunt(config(&scenario), &ucds(&capture), &capture.samples);
    assert_eq!(share_received(&capture, found.iter().map(|found| &found.0)), 1.0);
    let sent = capture.expected.iter().filter(|line| line.symbols.is_some() || line.may_deliver.is_some()).count();
    assert!(found.len() <= sent, "{} reports of {sent} bursts", found.len());
}

#[test]
fn most_frames_are_found_under_ingress_that_comes_and_goes() {
    let mut scenario = scenario("plant-all", 0.02);
    scenario.channels.truncate(1);
    scenario.feed.sample_rate_hz = 10.24e6;
    scenario.feed.centre_hz = scenario.channels[0].ucd.frequency_hz.into();
    let capture = Capture::new(&scenario, 11).unwrap();
    let found = hunt(config(&scenario), &ucds(&capture), &capture.samples);
    let share = share_received(&capture, found.iter().map(|found| &found.0));
    println!("{share}");
    assert!(share > 0.7, "{share}");
}

#[test]
fn noise_holds_no_bursts() {
    let mut scenario = scenario("qam64-atdma", 0.01);
    scenario.es_n0_db = -30.0;
    scenario.level_dbfs = -50.0;
    let capture = Capture::new(&scenario, 1).unwrap();
    assert!(hunt(config(&scenario), &ucds(&capture), &capture.samples).is_empty());
}

#[test]
fn a_gap_costs_only_the_bursts_in_it() {
    let scenario = scenario("qam64-atdma", 0.02);
    let (capture, config) = (Capture::new(&scenario, 2).unwrap(), config(&scenario));
    let mut hunter = Hunter::new(config, backend(&config), &ucds(&capture)).unwrap();
    hunter.handle_samples(0, &capture.samples[..4 * 100_000]).unwrap();
    hunter.handle_samples(101_000, &capture.samples[4 * 101_000..]).unwrap();
    hunter.finish().unwrap();
    let batches = Vec::from_iter(std::iter::from_fn(|| hunter.poll()).map(|found| found.0));
    let share = share_received(&capture, &batches);
    assert!(share > 0.9, "{share}");
}

#[test]
fn wild_samples_cost_no_more_than_silent_ones() {
    let scenario = scenario("plant-ingress", 0.01);
    let (capture, mut config) = (Capture::new(&scenario, 1).unwrap(), config(&scenario));
    config.format.encoding = headwater_phy::Encoding::F32;
    let [silent, wild] = [[0.0; 4], WILD].map(|damage| {
        let mut values = floats(&capture);
        values[60_000..][..4].copy_from_slice(&damage);
        let found = hunt(config, &ucds(&capture), bytemuck::cast_slice(&values));
        share_received(&capture, found.iter().map(|found| &found.0))
    });
    assert!(silent > 0.95 && wild == silent, "{wild} against {silent}");
}
