//! Finding channels and ingress with no plan.

use headwater_lab::{RecordingExcerpt, Survey};
use headwater_phy::{Encoding, SampleFormat};
use headwater_sim::{Capture, ChannelPlan, Scenario, Step, WideNoise};
use rand::{Rng, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use crate::common::*;

fn survey(scenario: &Scenario) -> Survey {
    survey_of_floats(scenario, &floats(&Capture::new(scenario, 5).unwrap()))
}

fn survey_of_floats(scenario: &Scenario, values: &[f32]) -> Survey {
    let feed = &scenario.feed;
    let format = SampleFormat { encoding: Encoding::F32, ..feed.format };
    let mut excerpt = RecordingExcerpt::new(format, 1, feed.sample_rate_hz, feed.centre_hz);
    excerpt.push(bytemuck::cast_slice(values));
    Survey::new(&excerpt).unwrap()
}

fn random_bits(count: usize) -> Vec<f32> {
    let mut random = Xoshiro256PlusPlus::seed_from_u64(1);
    (0..count).map(|_| f32::from_bits(random.random())).collect()
}

#[test]
fn wild_samples_hide_no_channel() {
    let scenario = scenario("qam64-atdma", 0.01);
    let values = floats(&Capture::new(&scenario, 5).unwrap());
    let clean = survey_of_floats(&scenario, &values).channels[0];
    for damage in [WILD_VALUES.to_vec(), vec![1e30; 1000], vec![f32::MIN; 1000]] {
        for start in [0, 50_000] {
            let mut values = values.clone();
            values[start..][..damage.len()].copy_from_slice(&damage);
            let [found] = survey_of_floats(&scenario, &values).channels[..] else { panic!("not one channel") };
            assert!((found.frequency_hz - clean.frequency_hz).abs() < 2e4 && (found.snr_db - clean.snr_db).abs() < 1.0);
        }
    }
}

/// Half of all random floats are too small to be wild, so they add to the noise as an impulse does.
#[test]
fn a_few_random_bits_hide_no_channel() {
    let scenario = scenario("qam64-atdma", 0.01);
    let mut values = floats(&Capture::new(&scenario, 5).unwrap());
    let clean = survey_of_floats(&scenario, &values).channels[0];
    values[50_000..][..300].copy_from_slice(&random_bits(300));
    let [found] = survey_of_floats(&scenario, &values).channels[..] else { panic!("not one channel") };
    assert_eq!(found.symbol_rate_hz, clean.symbol_rate_hz);
    assert!((found.frequency_hz - clean.frequency_hz).abs() < 2e4 && (found.power_dbfs - clean.power_dbfs).abs() < 1.0);
}

fn finite_survey(values: &[f32]) -> Survey {
    let found = survey_of_floats(&scenario("qam64-atdma", 0.01), values);
    assert!(found.noise_dbfs_per_hz.is_finite());
    assert!(found.channels.iter().all(|channel| channel.power_dbfs.is_finite() && channel.snr_db.is_finite()));
    assert!(found.ingress.iter().all(|carrier| carrier.frequency_hz.is_finite() && carrier.power_dbfs.is_finite()));
    let svg = found.to_svg();
    assert!(!svg.contains("NaN") && !svg.contains("inf"));
    found
}

#[test]
fn a_recording_of_nothing_but_wild_values_has_no_channels() {
    for values in [vec![f32::NAN; 100_000], vec![f32::INFINITY; 100_000], random_bits(100_000)] {
        assert_eq!(finite_survey(&values).channels, []);
    }
}

/// A float feed may have any scale, so a huge value is valid if the others are as huge.
#[test]
fn a_recording_at_a_huge_scale_has_a_finite_survey() {
    finite_survey(&vec![1e30; 100_000]);
    finite_survey(&vec![f32::MAX; 100_000]);
    let values = floats(&Capture::new(&scenario("qam64-atdma", 0.01), 5).unwrap());
    let clean = finite_survey(&values).channels[0];
    let scaled = Vec::from_iter(values.iter().map(|value| value * 1e15));
    let [found] = finite_survey(&scaled).channels[..] else { panic!("not one channel") };
    assert!((found.power_dbfs - clean.power_dbfs - 300.0).abs() < 0.1 && (found.snr_db - clean.snr_db).abs() < 0.1);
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
        let was_sent =
            |hz: f64| scenario.channels.iter().any(|sent| (f64::from(sent.ucd.frequency_hz) - hz).abs() < 1e5);
        assert!(found.ingress.is_empty(), "{name}: {:?}", found.ingress);
        assert!(found.channels.iter().all(|channel| was_sent(channel.frequency_hz)), "{name}: {:?}", found.channels);
    }
}

#[test]
fn ingress_is_told_from_the_channel_that_it_lies_in() {
    let found = survey(&scenario("plant-ingress", 0.01));
    assert_eq!((found.channels.len(), found.ingress.len()), (1, 3), "{:?} {:?}", found.channels, found.ingress);
    for (carrier, (mhz, dbfs)) in found.ingress.iter().zip([(28.59, -32.0), (30.73, -22.0), (31.97, -37.0)]) {
        assert_eq!(carrier.bandwidth_hz, 0.0);
        assert!(
            (carrier.frequency_hz - mhz * 1e6).abs() < 2e3 && (carrier.power_dbfs - dbfs).abs() < 1.0,
            "{carrier:?}"
        );
    }
}

#[test]
fn wide_noise_is_ingress_under_bursts_in_idle_time_and_between_channels() {
    let busy = vec![Step::Packet];
    let partly_idle = vec![Step::Packet, Step::Idle(40)];
    // The last has the shape of a channel of 320 ksym/s.
    for (steps, offset_hz, bandwidth_hz, level_db) in [
        (&busy, 900e3, 300e3, -12.0),
        (&busy, -1.2e6, 600e3, 0.0),
        (&partly_idle, -500e3, 400e3, -26.0),
        (&busy, 3.8e6, 320e3, -15.0),
    ] {
        let mut scenario = scenario("noise-hump", 0.01);
        scenario.feed.sample_rate_hz = 10.24e6;
        scenario.traffic.steps = steps.clone();
        scenario.impairments.wide_noise = vec![WideNoise { offset_hz, bandwidth_hz, level_db, start_s: 0.0 }];
        let found = survey(&scenario);
        let ([channel], [noise]) = (&found.channels[..], &found.ingress[..]) else {
            panic!("{offset_hz}: {:?} {:?}", found.channels, found.ingress)
        };
        assert!((channel.power_dbfs - scenario.level_dbfs).abs() < 1.5, "{channel:?}");
        assert!((noise.frequency_hz - 30e6 - offset_hz).abs() < 0.1 * bandwidth_hz, "{noise:?}");
        assert!((f64::from(noise.bandwidth_hz) / bandwidth_hz - 1.0).abs() < 0.25, "{noise:?}");
        assert!((f64::from(noise.power_dbfs) - scenario.level_dbfs - level_db).abs() < 1.0, "{noise:?}");
    }
}

#[test]
fn occupancy_is_the_fraction_of_the_time_in_bursts() {
    let mut scenario = scenario("qam64-atdma", 0.02);
    scenario.traffic.steps = vec![Step::Packet, Step::Idle(40)];
    let capture = Capture::new(&scenario, 5).unwrap();
    let symbols: usize = capture.expected.iter().filter_map(|line| line.symbols).sum();
    let samples_per_symbol = 2;
    let sent = symbols as f64 / (capture.samples.len() / (SAMPLE_BYTES * samples_per_symbol)) as f64;
    let found = survey(&scenario).channels[0].occupancy;
    assert!((found - sent).abs() < 0.03, "{found} for {sent}");
}

#[test]
fn an_idle_port_has_no_channels_and_an_empty_excerpt_has_no_survey() {
    let found = survey(&scenario("idle-port", 0.003));
    assert_eq!((found.channels, found.ingress), (vec![], vec![]));
    let format = SampleFormat { encoding: Encoding::F32, complex: true };
    assert!(Survey::new(&RecordingExcerpt::new(format, 1, 1e6, 0.0)).is_none());
}
