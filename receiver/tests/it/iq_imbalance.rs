//! Tests of a recorder's I/Q imbalance.

use headwater_phy::Encoding;
use headwater_sim::{Ingress, IqImage, Scenario, Step};

use crate::support::*;

pub fn an_image_is_measured_and_removed(backend: NewBackend) {
    let case = TestCase::from_catalogue("iq-imbalance", 0.006, 1);
    let mut port = case.fed_port(backend);
    let score = case.score(&finish(&mut port), ANY_LOSS);
    assert!(score.frames_sent > 30 && loss_of(&score) == 0.0, "{score}");
    assert!((port.iq_image_db().unwrap() + 20.0).abs() < 0.5, "{:?}", port.iq_image_db());
}

#[test]
fn the_images_that_fall_on_other_channels_are_removed() {
    let mut wide = scenario("full-port", 0.004);
    wide.feed.format.encoding = Encoding::I16BigEndian;
    wide.feed.image = Some(IqImage { level_db: -17.0, phase_rad: -2.0 });
    assert_all_pass(CPU, 0.01, [TestCase::simulated(&wide, 1)]);
}

/// Each of these signals is improper, or nearly so, with the feed centred on its channel.
#[test]
fn tones_and_preambles_are_no_image() {
    let mut tones = scenario("iq-imbalance", 0.004);
    tones.feed.image = None;
    let tone = |offset_hz| Ingress { offset_hz, ..scenario("plant-ingress", 0.0).impairments.ingress[0] };
    tones.impairments.ingress =
        [-700e3, 0.0, 700e3].map(|offset_hz| Ingress { level_db: -8.0, ..tone(offset_hz) }).into();
    let mut preambles = scenario("qpsk-classic", 0.02);
    preambles.feed.format.complex = true;
    preambles.feed.centre_hz = preambles.channels[0].ucd.frequency_hz.into();
    preambles.traffic.steps = vec![Step::Requests];
    let mut spread = scenario("scdma", 0.004);
    spread.feed.centre_hz = spread.channels[0].ucd.frequency_hz.into();
    let proper: [Scenario; 3] = [tones, preambles, spread];
    for (index, seed) in (0..proper.len()).flat_map(|index| (1..=3).map(move |seed| (index, seed))) {
        let case = TestCase::simulated(&proper[index], seed);
        let mut port = case.port(CPU);
        for batch in 0..case.sample_count().div_ceil(case.batch_samples()) {
            case.feed_batch(&mut port, batch);
            assert_eq!(port.iq_image_db(), None, "signal {index}, seed {seed}, batch {batch}");
        }
    }
}

#[test]
fn the_reference_capture_with_an_image_passes() {
    assert_all_pass(CPU, NO_LOSS, [TestCase::reference("iq-imbalance")]);
}

#[test]
fn an_image_is_found_after_a_silent_start_and_forgotten_after_a_long_gap() {
    const SILENT_SAMPLES: usize = 50_000;
    const GAP_SAMPLES: i64 = 1 << 20;

    let mut plant = scenario("iq-imbalance", 0.04);
    let mut case = TestCase::simulated(&plant, 1);
    let silent_bytes = SILENT_SAMPLES * case.bytes_per_sample();
    case.capture.samples[..silent_bytes].fill(0);
    let mut port = case.fed_port(CPU);
    assert!((port.iq_image_db().unwrap() + 20.0).abs() < 1.0, "{:?}", port.iq_image_db());

    plant.feed.image = None;
    plant.duration_s = 0.003;
    let clean_samples = TestCase::simulated(&plant, 1).capture.samples;
    port.handle_samples(case.sample_count() as i64 + GAP_SAMPLES, &clean_samples).unwrap();
    assert_eq!(port.iq_image_db(), None);
}
