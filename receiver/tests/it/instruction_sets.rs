//! Whole scenarios on every instruction set that the machine has. Each run is scored, and compared with the baseline's.
//!
//! The sets differ in their rounding, as only some have fused multiply-add, and in the order in which they add lanes.

use headwater_cpu::{CpuOptions, InstructionSet};
use headwater_phy::Complex32;
use headwater_sim::{Access, Scenario, Step};
use headwater_standards::docsis::Modulation;

use crate::support::*;

/// The largest mean square difference between a burst's equalized symbols, whose mean energy is 1. It allows for two
/// sets that round a time to neighbouring phases of the interpolator.
const SYMBOL_TOLERANCE: f32 = 1e-4;
/// The largest mean of that difference over all bursts. Most bursts are read at the same phases.
const MEAN_SYMBOL_TOLERANCE: f32 = 5e-6;

/// Runs a case on each set beside the baseline, scores that set's reports, and hands the comparison to `check`.
fn on_every_set(case: &TestCase, max_loss: f64, check: impl Fn(&Comparison)) {
    let sets = InstructionSet::available();
    let baseline = *sets.last().unwrap();
    for set in sets {
        let comparison = Comparison::run(case, |feed| {
            [set, baseline].map(|instructions| cpu_backend(feed, CpuOptions { instructions, ..CpuOptions::default() }))
        });
        let score = case.score(&comparison.reports, max_loss);
        println!("{set}: {score}");
        assert!(score.passed() && score.frames_sent > 0, "{set}: {score}");
        check(&comparison);
    }
}

/// Compares the bytes, estimates and symbols of every burst but the collisions, and returns those bursts.
#[track_caller]
fn assert_bursts_agree(comparison: &Comparison, min_bursts: usize) -> Vec<[ReceivedBurst; 2]> {
    let bursts = comparison.reliable_bursts(min_bursts);
    let mut difference_sum = 0.0;
    for [tested, baseline] in &bursts {
        let difference = mean_square_difference(&tested.symbols, &baseline.symbols);
        difference_sum += difference;
        let is_close = difference < SYMBOL_TOLERANCE
            && (tested.estimates.timing_error_symbols - baseline.estimates.timing_error_symbols).abs() < 3e-3
            && (tested.estimates.power_dbfs - baseline.estimates.power_dbfs).abs() < 0.01
            && (tested.estimates.mer_db - baseline.estimates.mer_db).abs() < 0.3;
        assert!(is_close, "{difference}: {:?} against {:?}", tested.estimates, baseline.estimates);
        assert_eq!(tested.bytes, baseline.bytes);
    }
    let mean_difference = difference_sum / bursts.len() as f32;
    assert!(mean_difference < MEAN_SYMBOL_TOLERANCE, "{mean_difference}");
    bursts
}

/// Modems join from afar, so the search covers a long window, and a range of carrier errors on mirrored spectra.
#[test]
fn joining_modems_are_acquired() {
    on_every_set(&TestCase::from_catalogue("f1499", 0.003, 1), NO_LOSS, |comparison| {
        let bursts = assert_bursts_agree(comparison, 88);
        let mirrored = bursts.iter().filter(|pair| pair.iter().all(|burst| burst.estimates.spectrum_inverted));
        assert_enough("mirrored bursts", mirrored.count(), 4);
    });
}

#[test]
fn ranging_trains_the_equalizer_on_echoes() {
    let mut echoes = scenario("plant-echoes", 0.005);
    echoes.traffic.steps = vec![Step::StationMaintenance, Step::Packet];
    on_every_set(&TestCase::simulated(&echoes, 1), NO_LOSS, |comparison| {
        let bursts = assert_bursts_agree(comparison, 40);
        let taps = Vec::from_iter(bursts.iter().filter_map(|[tested, baseline]| tested.taps.zip(baseline.taps)));
        assert_enough("sets of taps", taps.len(), 20);
        let mut differing = 0;
        for (tested, baseline) in &taps {
            assert!(tested.iter().filter(|&&tap| tap != Complex32::ZERO).count() > 3, "{tested:?}");
            differing += usize::from(mean_square_difference(tested, baseline) >= 1e-5);
        }
        // A few bursts in a hundred lie at one of the thresholds that `twins::training_agrees` describes.
        assert!(differing <= 2, "{differing} of {}", taps.len());
    });
}

/// The longest bursts, so that the tracking loops must follow the symbol clock and the hum for milliseconds.
#[test]
fn hum_and_clock_errors_are_tracked() {
    let mut humming = scenario("long-bursts", 0.025);
    humming.impairments.hum_depth = 0.07;
    on_every_set(&TestCase::simulated(&humming, 1), NO_LOSS, |comparison| {
        assert_bursts_agree(comparison, 9);
    });
}

/// This runs the survey, the notches and the noise-predictive decision feedback.
#[test]
fn ingress_is_cancelled() {
    on_every_set(&TestCase::from_catalogue("plant-ingress", 0.008, 1), NO_LOSS, |comparison| {
        assert_bursts_agree(comparison, 53);
        let [tested, baseline] = comparison.batches.last().unwrap().outputs.each_ref().map(|all| &all.bands[0].ingress);
        assert_eq!([tested.len(), baseline.len()], [3, 3]);
        for (tested, baseline) in tested.iter().zip(baseline) {
            assert!((tested.offset_hz - baseline.offset_hz).abs() < 20.0, "{tested:?} against {baseline:?}");
            assert!((tested.power_dbfs - baseline.power_dbfs).abs() < 0.01, "{tested:?} against {baseline:?}");
        }
    });
}

#[test]
fn impulses_are_erased_and_lost_preambles_acquired_blindly() {
    on_every_set(&TestCase::simulated(&preambles_lost_to_impulses(), 1), NO_LOSS, |comparison| {
        let bursts = comparison.bursts(66);
        for [tested, baseline] in &bursts {
            assert_eq!(tested.was_acquired_blindly(), baseline.was_acquired_blindly());
            assert_eq!(tested.codewords, baseline.codewords);
        }
        let blind = Vec::from_iter(bursts.iter().filter(|[tested, _]| tested.was_acquired_blindly()));
        assert_enough("bursts without a preamble", blind.len(), 3);
        assert!(blind.iter().all(|[tested, baseline]| tested.bytes == baseline.bytes));
    });
}

/// At this level many symbols lie nearer to a wrong point, so the Viterbi decoder has work to do.
#[test]
fn trellis_coded_scdma_is_decoded() {
    let noisy = Scenario::comparison(Access::ScdmaTrellis, Modulation::Qam64, 200, 20.0);
    on_every_set(&TestCase::simulated(&Scenario { duration_s: 0.006, ..noisy }, 1), NO_LOSS, |comparison| {
        assert_bursts_agree(comparison, 51);
    });
}

#[test]
fn ingress_is_excised_from_scdma_frames() {
    let mut steady = scdma_under_ingress(0.006);
    steady.impairments.ingress[MODULATED_INTERFERER].bandwidth_hz = 0.0;
    on_every_set(&TestCase::simulated(&steady, 1), NO_LOSS, |comparison| {
        assert_bursts_agree(comparison, 21);
    });
}

#[test]
fn radsl_lines_are_decoded() {
    let mut case = TestCase::simulated(&three_radsl_lines(), 1);
    case.config.batch_s = 0.01;
    on_every_set(&case, NO_LOSS, |comparison| {
        let spans = comparison.streams().decoded;
        assert_enough("decoded spans", spans.len(), 80);
        for [tested, baseline] in spans {
            // Labels lag by one block, so those of a line's first block mean nothing.
            let labels_per_block = tested.labels.len() / tested.measures.len();
            assert_eq!(tested.labels[labels_per_block..], baseline.labels[labels_per_block..]);
            let tap_energy: f32 = tested.state.taps.iter().map(Complex32::norm_sqr).sum();
            assert!(mean_square_difference(&tested.state.taps, &baseline.state.taps) < 1e-9 * tap_energy);
        }
    });
}
