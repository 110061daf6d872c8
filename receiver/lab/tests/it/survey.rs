use headwater_lab::{Excerpt, Survey};
use headwater_sim::{ChannelPlan, Step};

use super::*;

fn survey(scenario: &Scenario) -> Survey {
    survey_of(scenario, &floats(&Capture::new(scenario, 5).unwrap()))
}

fn survey_of(Scenario { feed, .. }: &Scenario, values: &[f32]) -> Survey {
    let mut excerpt = Excerpt::new(feed.sample_rate_hz, feed.centre_hz, feed.format.complex);
    excerpt.push(values, 1);
    Survey::new(&excerpt).unwrap()
}

#[test]
fn wild_samples_hide_no_channel() {
    let scenario = scenario("qam64-atdma", 0.01);
    let mut values = floats(&Capture::new(&scenario, 5).unwrap());
    let clean = survey_of(&scenario, &values).channels[0];
    values[50_000..][..WILD.len()].copy_from_slice(&WILD);
    let [found] = survey_of(&scenario, &values).channels[..] else { panic!("not one channel") };
    assert!((found.frequency_hz - clean.frequency_hz).abs() < 2e4 && (found.snr_db - clean.snr_db).abs() < 1.0);
}

#[test]
fn every_channel_is_found_and_no_other() {
    let cases = [("mixed-port", 0.03), ("qpsk-classic", 0.02), ("strong-neighbour", 0.005), ("plant-echoes", 0.01)];
    for (name, duration_s) in cases {
        let scenario = scenario(name, duration_s);
        let found = survey(&scenario);
        println!("{name}: {:#?} {:?}", found.channels, found.ingress);
        assert_eq!((found.channels.len(), found.ingress.len()), (scenario.channels.len(), 0), "{name}");
        for (found, ChannelPlan { ucd, gain_db, .. }) in found.channels.iter().zip(&scenario.channels) {
            assert_eq!(found.symbol_rate_hz, ucd.symbol_rate_hz);
            assert!((found.frequency_hz - f64::from(ucd.frequency_hz)).abs() < 0.02 * f64::from(ucd.symbol_rate_hz));
            // Modems lie up to 3 dB from the nominal level.
            assert!((found.snr_db - scenario.es_n0_db - gain_db).abs() < 3.5, "{name}: {found:?}");
        }
    }
}

#[test]
fn a_band_that_two_rates_share_is_listed_at_the_higher() {
    let found = survey(&scenario("changes", 0.02));
    let [channel] = found.channels[..] else { panic!("{:?}", found.channels) };
    assert!(channel.symbol_rate_hz == 5_120_000 && (channel.frequency_hz - 20e6).abs() < 50e3, "{channel:?}");
}

#[test]
fn a_few_preambles_are_no_ingress_and_a_few_impulses_no_channel() {
    for (name, duration_s) in [("mixed-port", 0.002), ("plant-impulses", 0.004)] {
        let scenario = scenario(name, duration_s);
        let found = survey(&scenario);
        let is_real = |hz: f64| scenario.channels.iter().any(|it| (f64::from(it.ucd.frequency_hz) - hz).abs() < 1e5);
        assert!(found.ingress.is_empty(), "{name}: {:?}", found.ingress);
        assert!(found.channels.iter().all(|channel| is_real(channel.frequency_hz)), "{name}: {:?}", found.channels);
    }
}

#[test]
fn ingress_is_told_from_the_channel_that_it_lies_in() {
    let found = survey(&scenario("plant-ingress", 0.01));
    assert_eq!((found.channels.len(), found.ingress.len()), (1, 3), "{:?} {:?}", found.channels, found.ingress);
    for (carrier, (mhz, dbfs)) in found.ingress.iter().zip([(28.59, -32.0), (30.73, -22.0), (31.97, -37.0)]) {
        assert!(
            (carrier.frequency_hz - mhz * 1e6).abs() < 2e3 && (carrier.power_dbfs - dbfs).abs() < 1.0,
            "{carrier:?}"
        );
    }
}

#[test]
fn occupancy_is_the_share_of_the_time_in_bursts() {
    let mut scenario = scenario("qam64-atdma", 0.02);
    scenario.traffic.steps = vec![Step::Packet, Step::Idle(40)];
    let capture = Capture::new(&scenario, 5).unwrap();
    let symbols: usize = capture.expected.iter().filter_map(|line| line.symbols).sum();
    let (sent, found) = (symbols as f64 / (capture.samples.len() / 8) as f64, survey(&scenario).channels[0].occupancy);
    assert!((found - sent).abs() < 0.03, "{found} for {sent}");
}

#[test]
fn an_idle_port_has_no_channels_and_a_scrap_has_no_survey() {
    let found = survey(&scenario("idle-port", 0.003));
    assert_eq!((found.channels, found.ingress), (vec![], vec![]));
    assert!(Survey::new(&Excerpt::new(1e6, 0.0, true)).is_none());
}
