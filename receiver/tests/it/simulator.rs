//! The simulator and the scorer themselves.

use headwater_engine::docsis::{Iuc, Message, Profile};
use headwater_engine::{Standard, Status};
use headwater_phy::{Complex32, Encoding};
use headwater_sim::{Capture, Hex, Impulses, Ingress, Observed, Scenario, score, transmit};
use serde::Deserialize;

use crate::support::*;

/// An entry of `stages.json`: one burst, and what each stage of the transmitter makes of it.
#[derive(Deserialize)]
struct ReferenceBurst {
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
    let bursts: Vec<ReferenceBurst> = serde_json::from_slice(&std::fs::read(testdata("stages.json")).unwrap()).unwrap();
    assert_eq!(bursts.len(), 4);
    for want in bursts {
        let Hex(ucd_frame) = want.ucd;
        let Hex(mac_bytes) = want.mac_bytes;
        let Ok(Message::Ucd(ucd)) = Message::parse(&ucd_frame) else { panic!("{}: no UCD", want.title) };
        assert_eq!(ucd.encode(), ucd_frame, "{}", want.title);
        let profile = Profile::new(ucd, Standard::Docsis).unwrap();
        let burst = transmit(&profile, Iuc::masked(want.iuc), Default::default(), want.minislots, &mac_bytes).unwrap();
        assert_eq!(burst.codewords.into_iter().map(Hex).collect::<Vec<_>>(), want.codewords, "{}", want.title);
        assert_eq!(Hex(burst.interleaved), want.interleaved, "{}", want.title);
        assert_eq!(Hex(burst.scrambled), want.scrambled, "{}", want.title);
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

/// The samples of a channel with no traffic and next to no noise, at a nominal level of −20 dBFS.
fn quiet_samples(change: impl FnOnce(&mut Scenario)) -> Vec<Complex32> {
    let mut quiet = Scenario { es_n0_db: 90.0, level_dbfs: -20.0, ..scenario("qam64-atdma", 0.01) };
    quiet.traffic.steps.clear();
    quiet.feed.format.encoding = Encoding::F32;
    change(&mut quiet);
    let bytes = Capture::new(&quiet, 1).unwrap().samples;
    let float = |bytes: &[u8]| f32::from_le_bytes(bytes.try_into().unwrap());
    bytes.chunks(8).map(|sample| Complex32::new(float(&sample[..4]), float(&sample[4..]))).collect()
}

#[test]
fn ingress_has_its_frequency_level_and_period() {
    let carrier = Ingress { offset_hz: -1.3e6, level_db: -20.0, bandwidth_hz: 0.0, period_s: Some(0.01) };
    let samples = quiet_samples(|scenario| scenario.impairments.ingress = vec![carrier]);
    // The carrier is off for the first half of its period, which is 51,200 samples.
    assert!(samples[..50_000].iter().all(|sample| sample.norm() < 1e-4));
    // The channel is 0.8 MHz above the feed's centre, so the carrier is 0.5 MHz below it. It has −40 dBFS.
    let phase_step = Complex32::cis(std::f32::consts::TAU * -0.5 / 10.24);
    for [sample, next] in samples[52_000..101_000].array_windows() {
        assert!((sample.norm() - 0.01).abs() < 1e-4 && (sample * phase_step - next).norm() < 1e-4);
    }
}

#[test]
fn impulses_have_their_rate_length_and_level() {
    let impulses = Impulses { rate_hz: 1e3, length_s: 20e-6, jitter: 1.0, level_db: 0.0 };
    let samples = quiet_samples(|scenario| scenario.impairments.impulses = Some(impulses));
    let powers = Vec::from_iter(samples.iter().map(Complex32::norm_sqr).filter(|&power| power > 1e-7));
    // Ten impulses of 20 µs are 2048 samples.
    assert!((2040..=2050).contains(&powers.len()), "{}", powers.len());
    // The feed is twice as wide as the channel, so it holds twice the nominal power of 0.01.
    assert!((powers.iter().sum::<f32>() / powers.len() as f32 - 0.02).abs() < 0.002);
}

#[test]
fn the_scorer_finds_each_kind_of_fault() {
    let case = TestCase::reference("qam64-atdma");
    let reports = observed(&case.receive(CPU));
    let faults = |change: fn(&mut Vec<Observed>), max_loss| {
        let mut changed = reports.clone();
        change(&mut changed);
        score(&case.capture.expected, &changed, max_loss).faults.join("\n")
    };
    assert_eq!(faults(|reports| reports[0].frames.clear(), 0.1), "");
    assert_eq!(faults(|reports| reports[0].frames.clear(), NO_LOSS), "1 frames are missing");
    assert!(faults(|reports| reports.swap(0, 1), ANY_LOSS).contains("in order"));
    let flip_a_bit = |reports: &mut Vec<Observed>| {
        let (data, _crc) = &mut reports[0].frames[0];
        data[9] ^= 1;
    };
    assert!(faults(flip_a_bit, ANY_LOSS).contains("not sent"));
    assert!(faults(|reports| reports[0].frames.extend_from_within(..), ANY_LOSS).contains("not sent"));
    assert!(faults(|reports| reports[0].status = Status::FecFailed, ANY_LOSS).contains("status"));
    let drop_requests_and_fragments = |reports: &mut Vec<Observed>| {
        for report in reports {
            report.requests.clear();
            report.fragments.clear();
        }
    };
    assert!(faults(drop_requests_and_fragments, ANY_LOSS).contains("requests"));
    assert!(faults(drop_requests_and_fragments, ANY_LOSS).contains("fragments"));
    assert!(faults(|reports| reports[0].mer_db = None, ANY_LOSS).contains("not measured"));
    assert!(faults(|reports| reports[0].power_dbfs = Some(0.0), ANY_LOSS).contains("RMS error of power"));
}
