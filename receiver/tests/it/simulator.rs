//! The simulator and the scorer themselves.

use headwater_engine::docsis::{Iuc, Message, Profile};
use headwater_engine::{Standard, Status};
use headwater_phy::{Complex32, Encoding};
use headwater_sim::{Capture, Hex, Impulses, Ingress, Observed, Scenario, score, transmit};
use serde::Deserialize;

use crate::harness::{Case, observed, reference_plan, scenario, testdata};

#[derive(Deserialize)]
struct Stages {
    title: String,
    ucd: Hex,
    iuc: u8,
    minislots: u32,
    mac_bytes: Hex,
    codewords: Vec<Hex>,
    interleaved: Hex,
    scrambled: Hex,
    symbols: Vec<(i8, i8)>,
}

#[test]
fn every_stage_of_the_transmitter_matches_the_reference() {
    let all: Vec<Stages> = serde_json::from_slice(&std::fs::read(testdata("stages.json")).unwrap()).unwrap();
    assert_eq!(all.len(), 4);
    for want in all {
        let Ok(Message::Ucd(ucd)) = Message::parse(&want.ucd.0) else { panic!("{}: no UCD", want.title) };
        assert_eq!(ucd.encode(), want.ucd.0, "{}", want.title);
        let profile = Profile::new(ucd, Standard::Docsis).unwrap();
        let burst =
            transmit(&profile, Iuc::masked(want.iuc), Default::default(), want.minislots, &want.mac_bytes.0).unwrap();
        assert_eq!(burst.codewords.into_iter().map(Hex).collect::<Vec<_>>(), want.codewords, "{}", want.title);
        assert_eq!((burst.interleaved, burst.scrambled), (want.interleaved.0, want.scrambled.0), "{}", want.title);
        assert_eq!(burst.symbols, want.symbols, "{}", want.title);
    }
}

#[test]
fn reference_plans_encode_to_the_bytes_that_they_came_from() {
    for frame in ["changes", "interleaved", "scdma-hopping"].into_iter().flat_map(reference_plan) {
        match Message::parse(&frame).unwrap() {
            Message::Ucd(ucd) => assert_eq!(ucd.encode(), frame),
            Message::Map(map) => assert_eq!(map.encode(), frame),
            other => panic!("{other:?}"),
        }
    }
}

#[test]
fn every_scenario_repeats_with_its_seed_only() {
    for name in Scenario::names() {
        let short = scenario(name, 0.002);
        let [first, again, other] = [1, 1, 2].map(|seed| Capture::new(&short, seed).unwrap());
        assert!(first == again && first.samples != other.samples, "{name}");
    }
    assert!(Scenario::named("full").unwrap_err().to_string().contains("full-port"));
}

/// The samples of a channel with no traffic and next to no noise.
fn quiet(change: impl FnOnce(&mut Scenario)) -> Vec<Complex32> {
    let mut quiet = Scenario { es_n0_db: 90.0, level_dbfs: -20.0, ..scenario("qam64-atdma", 0.01) };
    quiet.traffic.steps.clear();
    quiet.feed.format.encoding = Encoding::F32;
    change(&mut quiet);
    let bytes = Capture::new(&quiet, 1).unwrap().samples;
    let pairs = bytes.as_chunks::<4>().0.as_chunks::<2>().0.iter();
    pairs.map(|&[i, q]| Complex32::new(f32::from_le_bytes(i), f32::from_le_bytes(q))).collect()
}

#[test]
fn ingress_has_its_frequency_level_and_period() {
    let carrier = Ingress { offset_hz: -1.3e6, level_db: -20.0, bandwidth_hz: 0.0, period_s: Some(0.01) };
    let samples = quiet(|scenario| scenario.impairments.ingress = vec![carrier]);
    assert!(samples[..50_000].iter().all(|sample| sample.norm() < 1e-4));
    // The channel is 0.8 MHz above the feed's centre.
    let turn = Complex32::cis(std::f32::consts::TAU * -0.5 / 10.24);
    let steady = |pair: &[Complex32]| (pair[0].norm() - 0.01).abs() < 1e-4 && (pair[0] * turn - pair[1]).norm() < 1e-4;
    assert!(samples[52_000..101_000].windows(2).all(steady));
}

#[test]
fn impulses_have_their_rate_length_and_level() {
    let impulses = Impulses { rate_hz: 1e3, length_s: 20e-6, jitter: 1.0, level_db: 0.0 };
    let samples = quiet(|scenario| scenario.impairments.impulses = Some(impulses));
    let hit: Vec<_> = samples.iter().map(Complex32::norm_sqr).filter(|&power| power > 1e-7).collect();
    assert!((2040..=2050).contains(&hit.len()), "{}", hit.len());
    // The feed is twice as wide as the channel.
    assert!((hit.iter().sum::<f32>() / hit.len() as f32 - 0.02).abs() < 0.002);
}

#[test]
fn the_scorer_finds_each_kind_of_fault() {
    let case = Case::reference("qam64-atdma");
    let reports = observed(&case.receive(crate::cpu_backend::<1>, 4096));
    let faults = |change: fn(&mut Vec<Observed>), loss| {
        let mut changed = reports.clone();
        change(&mut changed);
        score(&case.capture.expected, &changed, loss).faults.join("\n")
    };
    assert_eq!(faults(|reports| reports[0].frames.clear(), 0.1), "");
    assert_eq!(faults(|reports| reports[0].frames.clear(), 0.0), "1 frames are missing");
    assert!(faults(|reports| reports.swap(0, 1), 1.0).contains("in order"));
    assert!(faults(|reports| reports[0].frames[0].0[9] ^= 1, 1.0).contains("not sent"));
    assert!(faults(|reports| reports[0].frames.extend_from_within(..), 1.0).contains("not sent"));
    assert!(faults(|reports| reports[0].status = Status::FecFailed, 1.0).contains("status"));
    assert!(faults(|reports| reports.iter_mut().for_each(|report| report.requests.clear()), 1.0).contains("requests"));
    assert!(
        faults(|reports| reports.iter_mut().for_each(|report| report.fragments.clear()), 1.0).contains("fragments")
    );
    assert!(faults(|reports| reports[0].mer_db = None, 1.0).contains("not measured"));
    assert!(faults(|reports| reports[0].power_dbfs = Some(0.0), 1.0).contains("RMS error of power"));
}
