//! Each shader against its CPU twin: both backends get the same batches, and each test compares what one stage yields.
//!
//! Every comparison states how many items it must have compared. The counts are a little below what the seeds give.

use headwater_phy::{CodewordStatus, Complex32, Encoding, Taps};
use headwater_sim::{Access, Scenario, Step};
use headwater_standards::docsis::Modulation;

use crate::support::*;

/// The largest mean square difference between equalized symbols, whose mean energy is 1, on a clean plant.
const CLEAN_TOLERANCE: f32 = 1e-5;
/// The largest mean square difference between symbols that have also been through taps, notches or despreading.
const FILTERED_TOLERANCE: f32 = 2e-5;

fn compare_case(case: &TestCase) -> Comparison {
    Comparison::run(case, |feed| [CPU(feed), GPU(feed)])
}

fn compare(scenario: &Scenario) -> Comparison {
    compare_case(&TestCase::simulated(scenario, 1))
}

#[track_caller]
fn assert_symbols_agree(comparison: &Comparison, min_bursts: usize, tolerance: f32) {
    for [cpu, gpu] in comparison.reliable_bursts(min_bursts) {
        let difference = mean_square_difference(&cpu.symbols, &gpu.symbols);
        assert!(difference < tolerance, "{difference}: {:?} against {:?}", cpu.estimates, gpu.estimates);
    }
}

/// Counts over the codewords of some bursts.
#[derive(Debug, Default)]
struct CodewordTally {
    total: usize,
    corrected_on_cpu: usize,
    /// Codewords to which the backends gave different statuses.
    differing: usize,
}

fn tally_codewords(bursts: &[[ReceivedBurst; 2]]) -> CodewordTally {
    let mut tally = CodewordTally::default();
    for (cpu, gpu) in bursts.iter().flat_map(|[cpu, gpu]| cpu.codewords.iter().zip(&gpu.codewords)) {
        tally.total += 1;
        tally.corrected_on_cpu += usize::from(*cpu == CodewordStatus::Corrected);
        tally.differing += usize::from(cpu != gpu);
    }
    tally
}

/// Compares the bytes of the bursts in which every codeword has one of `statuses` on both backends.
#[track_caller]
fn assert_decoded_bytes_agree(bursts: &[[ReceivedBurst; 2]], statuses: &[CodewordStatus], min_bursts: usize) {
    let is_decoded = |burst: &ReceivedBurst| burst.codewords.iter().all(|status| statuses.contains(status));
    let decoded = Vec::from_iter(bursts.iter().filter(|pair| pair.iter().all(is_decoded)));
    assert_enough("decoded bursts", decoded.len(), min_bursts);
    for [cpu, gpu] in decoded {
        assert_eq!(cpu.bytes, gpu.bytes);
    }
}

#[test]
fn channelizers_agree_at_every_rate_and_encoding() {
    assert_symbols_agree(&compare(&scenario("mixed-port", 0.01)), 180, CLEAN_TOLERANCE);
    for encoding in [Encoding::U8, Encoding::I8, Encoding::I16BigEndian, Encoding::F32] {
        let mut one_channel = scenario("qpsk-classic", 0.006);
        one_channel.feed.format.encoding = encoding;
        assert_symbols_agree(&compare(&one_channel), 12, CLEAN_TOLERANCE);
    }
}

#[test]
fn ingress_surveys_agree() {
    let comparison = compare(&scenario("plant-ingress", 0.005));
    let mut carriers = 0;
    for ComparedBatch { outputs: [cpu, gpu], .. } in &comparison.batches {
        let Some(cpu_band) = cpu.bands.first() else { continue };
        let gpu_band = &gpu.bands[0];
        assert_eq!(cpu_band.ingress.len(), gpu_band.ingress.len(), "{cpu_band:?} against {gpu_band:?}");
        for (cpu, gpu) in cpu_band.ingress.iter().zip(&gpu_band.ingress) {
            assert!((cpu.offset_hz - gpu.offset_hz).abs() < 20.0, "{cpu:?} against {gpu:?}");
            assert!((cpu.power_dbfs - gpu.power_dbfs).abs() < 0.01, "{cpu:?} against {gpu:?}");
            carriers += 1;
        }
    }
    assert_enough("carriers", carriers, 27);
    assert_symbols_agree(&comparison, 45, FILTERED_TOLERANCE);
}

#[test]
fn search_and_acquisition_agree() {
    for (name, symbol_rate_hz, min_bursts) in
        [("qpsk-classic", 2.56e6, 10), ("f1499", 20.48e6, 105), ("dvb-rcc", 1.544e6, 17)]
    {
        for pair in compare(&scenario(name, 0.004)).reliable_bursts(min_bursts) {
            let [cpu, gpu] = pair.map(|burst| burst.estimates);
            let is_close = (cpu.timing_error_symbols - gpu.timing_error_symbols).abs() < 2e-3
                && (cpu.frequency_error_hz - gpu.frequency_error_hz).abs() < 5e-6 * symbol_rate_hz
                && (cpu.power_dbfs - gpu.power_dbfs).abs() < 0.01
                && cpu.spectrum_inverted == gpu.spectrum_inverted;
            assert!(is_close, "{name}: {cpu:?} against {gpu:?}");
        }
    }
}

/// Zeroes each tap of `taps` that `other` has dropped as noise, and returns their number.
///
/// Such a tap must lie at the threshold. Every tap that `other` kept is above that, so it can hardly be larger than those.
fn drop_marginal_taps(taps: &mut Taps, other: &Taps) -> usize {
    let smallest_kept = other.iter().map(Complex32::norm_sqr).filter(|&power| power > 0.0).fold(1.0, f32::min);
    let mut dropped = 0;
    for (tap, other_tap) in taps.iter_mut().zip(other) {
        if *other_tap == Complex32::ZERO && *tap != Complex32::ZERO {
            assert!(tap.norm_sqr() < 1.1 * smallest_kept, "{tap} is missing from {other:?}");
            *tap = Complex32::ZERO;
            dropped += 1;
        }
    }
    dropped
}

/// Training has two thresholds, at which rounding can send the backends different ways:
///
/// - A tap that noise could explain is dropped, so one backend may keep a tap that the other does not.
/// - The interpolator's phases are 1/512 symbol apart here, so the backends may sample a burst one phase apart.
///   Symbol-spaced taps are very sensitive to that if the aliased edges of the band nearly cancel.
///
/// Each is allowed only where it can be seen to have happened, and only for a few bursts.
#[test]
fn training_agrees() {
    const TOLERANCE: f32 = 1e-5;
    const TOLERANCE_ONE_PHASE_APART: f32 = 2e-4;
    const MEDIAN_TOLERANCE: f32 = 1e-7;
    const PHASE_STEP_SYMBOLS: f32 = 1.0 / 512.0;

    let mut ranging = scenario("plant-echoes", 0.002);
    ranging.traffic.steps = vec![Step::StationMaintenance];
    let mut differences = Vec::new();
    let mut bursts_at_a_threshold = 0;
    // Seeds 4 and 12 have bursts at the thresholds.
    for seed in 1..=12 {
        for [cpu, gpu] in compare_case(&TestCase::simulated(&ranging, seed)).bursts(16) {
            let mut cpu_taps = cpu.taps.unwrap();
            let mut gpu_taps = gpu.taps.unwrap();
            let context = format!("seed {seed}: {cpu_taps:?} against {gpu_taps:?}");
            let marginal_taps =
                drop_marginal_taps(&mut cpu_taps, &gpu_taps) + drop_marginal_taps(&mut gpu_taps, &cpu_taps);
            assert!(marginal_taps <= 1, "{context}");

            let timing_difference = cpu.estimates.timing_error_symbols - gpu.estimates.timing_error_symbols;
            let is_one_phase_apart = (timing_difference.abs() / PHASE_STEP_SYMBOLS).round() == 1.0;
            let tolerance = if is_one_phase_apart { TOLERANCE_ONE_PHASE_APART } else { TOLERANCE };
            let difference = mean_square_difference(&cpu_taps, &gpu_taps);
            assert!(difference < tolerance, "{difference} with {context}");

            differences.push(difference);
            bursts_at_a_threshold += usize::from(marginal_taps > 0 || difference >= TOLERANCE);
        }
    }
    differences.sort_by(f32::total_cmp);
    let median = differences[differences.len() / 2];
    println!("median {median}, {bursts_at_a_threshold} of {} bursts at a threshold", differences.len());
    assert!(median < MEDIAN_TOLERANCE && bursts_at_a_threshold * 20 <= differences.len());
}

#[test]
fn equalizers_agree() {
    assert_symbols_agree(&compare(&scenario("plant-echoes", 0.004)), 32, FILTERED_TOLERANCE);
    assert_symbols_agree(&compare(&scenario("long-bursts", 0.025)), 8, CLEAN_TOLERANCE);
}

#[test]
fn demappers_agree() {
    for (name, min_bursts) in [("qam16-legacy", 38), ("atdma-8qam", 25), ("atdma-32qam", 20), ("interleaved", 62)] {
        for [cpu, gpu] in compare(&scenario(name, 0.006)).reliable_bursts(min_bursts) {
            assert_eq!(cpu.bytes, gpu.bytes, "{name}");
        }
    }
}

#[test]
fn decoders_agree_on_errors_and_erasures() {
    let bursts = compare(&Scenario { es_n0_db: 24.0, ..scenario("plant-impulses", 0.012) }).bursts(28);
    let tally = tally_codewords(&bursts);
    assert!(tally.corrected_on_cpu > 50, "{tally:?}");
    // A symbol on a decision boundary may fall either way, and with it a codeword on the edge of a status.
    assert!(tally.differing * 20 < tally.total, "{tally:?}");
    assert_decoded_bytes_agree(&bursts, &[CodewordStatus::Clean, CodewordStatus::Corrected], 14);
}

#[test]
fn subtracting_carriers_agrees() {
    let mut bursts = compare(&impulses_under_a_carrier(0.08)).bursts(380);
    bursts.retain(|pair| pair.iter().all(ReceivedBurst::was_acquired_blindly));
    assert_enough("bursts without a preamble", bursts.len(), 5);
    for [cpu, gpu] in bursts {
        let difference = mean_square_difference(&cpu.symbols, &gpu.symbols);
        assert!(difference < FILTERED_TOLERANCE, "{difference}: {:?} against {:?}", cpu.estimates, gpu.estimates);
        assert_eq!(cpu.bytes, gpu.bytes);
    }
}

#[test]
fn blind_acquisition_agrees_where_preambles_are_lost() {
    let mut bursts = compare(&preambles_lost_to_impulses()).bursts(66);
    bursts.retain(|[cpu, _]| cpu.was_acquired_blindly());
    assert_enough("bursts without a preamble", bursts.len(), 3);
    for [cpu, gpu] in bursts {
        assert!(gpu.was_acquired_blindly());
        assert_eq!(cpu.bytes, gpu.bytes);
    }
}

#[test]
fn retry_budgets_agree_and_run_out() {
    let mut hopeless = scenario("plant-impulses", 0.03);
    hopeless.es_n0_db = 12.0;
    hopeless.impairments.impulses = None;
    let comparison = compare(&hopeless);
    let retries = comparison.totals(|output| output.retries);
    let skipped_retries = comparison.totals(|output| output.retries_skipped);
    for [cpu, gpu] in [retries, skipped_retries] {
        assert!(cpu > 0 && cpu.abs_diff(gpu) <= 2, "{retries:?} made and {skipped_retries:?} skipped");
    }
}

#[test]
fn streams_agree_as_they_filter_and_as_they_decode() {
    let mut case = TestCase::simulated(&Scenario { duration_s: 0.15, ..three_radsl_lines() }, 1);
    case.config.batch_s = 0.01;
    let ComparedStreams { filtered, mut decoded } = compare_case(&case).streams();

    assert_enough("filtered spans", filtered.len(), 130);
    for [cpu, gpu] in &filtered {
        assert!(mean_square_difference(cpu, gpu) < 1e-8);
    }

    // Labels lag by one block, so those of a line's first block mean nothing. Every span's first are left out.
    decoded.retain(|[cpu, _]| cpu.measures.len() > 1);
    assert_enough("decoded spans", decoded.len(), 35);
    for [cpu, gpu] in &decoded {
        let labels_per_block = cpu.labels.len() / cpu.measures.len();
        assert_eq!(cpu.labels[labels_per_block..], gpu.labels[labels_per_block..]);
        let tap_energy: f32 = cpu.state.taps.iter().map(Complex32::norm_sqr).sum();
        assert!(mean_square_difference(&cpu.state.taps, &gpu.state.taps) < 1e-9 * tap_energy);
        assert!((cpu.state.shift - gpu.state.shift).abs() < 1e-4);
        assert!((cpu.state.drift - gpu.state.drift).abs() < 1e-7);
        for (cpu, gpu) in cpu.measures.iter().zip(&gpu.measures) {
            assert!((cpu.error / gpu.error - 1.0).abs() < 0.05, "{cpu:?} against {gpu:?}");
            assert!((cpu.power / gpu.power - 1.0).abs() < 1e-3, "{cpu:?} against {gpu:?}");
        }
    }
}

#[test]
fn despreading_and_deframing_agree_on_any_framer() {
    for seed in 0..10 {
        for [cpu, gpu] in compare(&random_scdma_channel(seed)).reliable_bursts(18) {
            let is_close = mean_square_difference(&cpu.symbols, &gpu.symbols) < FILTERED_TOLERANCE
                && (cpu.estimates.timing_error_symbols - gpu.estimates.timing_error_symbols).abs() < 2e-3
                && (cpu.estimates.power_dbfs - gpu.estimates.power_dbfs).abs() < 0.01
                && (cpu.estimates.mer_db - gpu.estimates.mer_db).abs() < 0.3;
            assert!(is_close && cpu.bytes == gpu.bytes, "seed {seed}: {:?} against {:?}", cpu.estimates, gpu.estimates);
        }
    }
}

#[test]
fn viterbi_decoders_agree_where_paths_go_wrong() {
    use Modulation::*;
    for (modulation, es_n0_db) in
        [(Qpsk, 4.0), (Qam8, 8.5), (Qam16, 12.0), (Qam32, 15.3), (Qam64, 18.5), (Qam128, 21.5)]
    {
        println!("{modulation}");
        let noisy = Scenario::comparison(Access::ScdmaTrellis, modulation, 200, es_n0_db);
        let bursts = compare(&Scenario { duration_s: 0.004, ..noisy }).bursts(8);
        let tally = tally_codewords(&bursts);
        assert!(tally.corrected_on_cpu > 0 && tally.differing * 10 <= tally.total, "{tally:?}");
        let not_failed = [CodewordStatus::Clean, CodewordStatus::Corrected, CodewordStatus::Guessed];
        assert_decoded_bytes_agree(&bursts, &not_failed, bursts.len() / 2);
    }
}

/// Under ingress, the backends differ by design in two cases. Their bytes must agree even then.
///
/// - A burst starts in a frame that an earlier batch has already despread. The CPU has kept that frame, while the GPU
///   excises it again, with a later survey of the carriers. At most one burst of a batch starts so.
/// - Such a burst has failed on one backend alone. A failure calls for a new survey at once, so from that batch on the
///   backends have different estimates of the carriers.
#[test]
fn excision_agrees() {
    /// The mean square difference that another survey may cause. It is about the error that excision itself leaves.
    const OTHER_SURVEY_TOLERANCE: f32 = 1e-2;

    let mut steady = scdma_under_ingress(0.008);
    steady.impairments.ingress[MODULATED_INTERFERER].bandwidth_hz = 0.0;
    let mut with_same_survey = 0;
    let mut with_other_survey = 0;
    // Only seed 3 has the second case.
    for (seed, may_part) in [(1, false), (2, false), (3, true)] {
        // DOCSIS numbers frames modulo 256.
        let mut last_frame_number = None;
        let mut surveys_have_parted = false;
        for ComparedBatch { batch, outputs } in compare_case(&TestCase::simulated(&steady, seed)).batches {
            let [cpu, gpu] = &outputs;
            assert_eq!(cpu.bytes, gpu.bytes);
            if cpu.retries != gpu.retries && !surveys_have_parted {
                let has_old_frame = batch.frames.first().map(|frame| frame.number % 256) == last_frame_number;
                assert!(may_part && has_old_frame, "seed {seed}: {} against {} retries", cpu.retries, gpu.retries);
                surveys_have_parted = true;
            }
            for index in 0..batch.bursts.len() {
                let first_frame = batch.frames[batch.frames_of(index)].first();
                let starts_in_old_frame =
                    first_frame.is_some_and(|frame| Some(frame.number % 256) == last_frame_number);
                assert!(index == 0 || !starts_in_old_frame);

                let [cpu, gpu] = outputs.each_ref().map(|output| ReceivedBurst::of_job(output, index).unwrap());
                let difference = mean_square_difference(&cpu.symbols, &gpu.symbols);
                if starts_in_old_frame || surveys_have_parted {
                    assert!(difference < OTHER_SURVEY_TOLERANCE, "seed {seed}: {difference}");
                    with_other_survey += 1;
                } else {
                    assert!(difference < FILTERED_TOLERANCE, "seed {seed}: {difference}");
                    with_same_survey += 1;
                }
            }
            if let Some(frame) = batch.frames.last() {
                last_frame_number = Some(frame.number % 256);
            }
        }
    }
    assert_enough("bursts excised with another survey", with_other_survey, 15);
    assert_enough("bursts excised with the same survey", with_same_survey, 70);
}
