//! Each shader against its CPU twin: both backends get the same batches, and each test compares what one stage yields.

use std::cell::RefCell;

use headwater_phy::stream::StreamOutcome;
use headwater_phy::*;
use headwater_sim::{Access, Impulses, Scenario, Step};
use headwater_standards::docsis::Modulation;

use crate::harness::{Case, scenario};
use crate::scdma::{random_channel, with_ingress};
use crate::{cpu_backend, gpu_backend};

thread_local! {
    static OUTPUTS: RefCell<Vec<[BatchOutput; 2]>> = RefCell::default();
}

/// Answers as the CPU backend does, and keeps both outputs.
struct Both([Box<dyn Backend>; 2]);

impl Backend for Both {
    fn info(&self) -> BackendInfo {
        self.0[0].info()
    }

    fn depth(&self) -> usize {
        2
    }

    fn submit(&mut self, mut batch: Batch) -> Result<(), BackendError> {
        batch.bursts.iter_mut().for_each(|job| job.keep_symbols = true);
        batch.defers_nothing = !batch.has_only_streams();
        self.0.iter_mut().try_for_each(|backend| backend.submit(batch.clone()))
    }

    fn collect(&mut self) -> Result<Option<BatchOutput>, BackendError> {
        let (Some(cpu), Some(gpu)) = (self.0[0].collect()?, self.0[1].collect()?) else { return Ok(None) };
        OUTPUTS.with_borrow_mut(|outputs| outputs.push([cpu.clone(), gpu]));
        Ok(Some(cpu))
    }

    fn usage(&self) -> Usage {
        self.0[1].usage()
    }
}

fn both(feed: FeedSpec) -> Box<dyn Backend> {
    Box::new(Both([cpu_backend::<1>(feed), gpu_backend(feed)]))
}

fn outputs(scenario: &Scenario) -> Vec<[BatchOutput; 2]> {
    Case::simulated(scenario, 1).receive(both, 1 << 16);
    OUTPUTS.take()
}

/// One backend's view of a burst that it found.
#[derive(Debug)]
struct Found {
    estimates: Estimates,
    bytes: Vec<u8>,
    codewords: Vec<CodewordStatus>,
    taps: Option<Taps>,
    symbols: Vec<Complex32>,
}

/// The bursts of a scenario, once both backends are seen to agree on which opportunities hold one.
fn bursts(scenario: &Scenario) -> Vec<[Found; 2]> {
    let mut found = Vec::new();
    for pair in outputs(scenario) {
        for index in 0..pair[0].bursts.len() {
            let [cpu, gpu] = pair.each_ref().map(|output| output.bursts[index].detection);
            assert_eq!(std::mem::discriminant(&cpu), std::mem::discriminant(&gpu), "{cpu:?} against {gpu:?}");
            let views = pair.each_ref().map(|output| {
                let burst = &output.bursts[index];
                let Detection::Burst(estimates) = burst.detection else { return None };
                Some(Found {
                    estimates,
                    bytes: output.bytes[burst.bytes.clone()].to_vec(),
                    codewords: output.codewords[burst.codewords.clone()].to_vec(),
                    taps: burst.taps.map(|at| output.taps[at]),
                    symbols: output.symbols[burst.symbols.clone()].to_vec(),
                })
            });
            if let [Some(cpu), Some(gpu)] = views {
                found.push([cpu, gpu]);
            }
        }
    }
    assert!(found.len() >= 8, "only {} bursts", found.len());
    found
}

/// Collisions are left out: the least difference sends their wrong decisions separate ways.
fn sound_bursts(scenario: &Scenario) -> impl Iterator<Item = [Found; 2]> + use<> {
    bursts(scenario).into_iter().filter(|[cpu, _]| cpu.estimates.mer_db > 18.0)
}

fn mean_square_difference(cpu: &[Complex32], gpu: &[Complex32]) -> f32 {
    assert_eq!(cpu.len(), gpu.len());
    cpu.iter().zip(gpu).map(|(a, b)| (a - b).norm_sqr()).sum::<f32>() / cpu.len() as f32
}

fn assert_symbols_agree(scenario: &Scenario, limit: f32) {
    for [cpu, gpu] in sound_bursts(scenario) {
        let difference = mean_square_difference(&cpu.symbols, &gpu.symbols);
        assert!(difference < limit, "{difference}: {:?} against {:?}", cpu.estimates, gpu.estimates);
    }
}

#[test]
fn channelizers_agree_at_every_rate_and_encoding() {
    assert_symbols_agree(&scenario("mixed-port", 0.01), 1e-5);
    for encoding in [Encoding::U8, Encoding::I8, Encoding::I16BigEndian, Encoding::F32] {
        let mut single = scenario("qpsk-classic", 0.006);
        single.feed.format.encoding = encoding;
        assert_symbols_agree(&single, 1e-5);
    }
}

#[test]
fn ingress_surveys_agree() {
    let (plant, mut carriers) = (scenario("plant-ingress", 0.005), 0);
    for [cpu, gpu] in outputs(&plant).into_iter().filter(|[cpu, _]| !cpu.bands.is_empty()) {
        let (cpu, gpu) = (&cpu.bands[0].ingress, &gpu.bands[0].ingress);
        assert_eq!(cpu.len(), gpu.len(), "{cpu:?} against {gpu:?}");
        for (a, b) in cpu.iter().zip(gpu) {
            assert!(
                (a.offset_hz - b.offset_hz).abs() < 20.0 && (a.power_dbfs - b.power_dbfs).abs() < 0.01,
                "{a:?}, {b:?}"
            );
            carriers += 1;
        }
    }
    assert!(carriers > 20);
    assert_symbols_agree(&plant, 2e-5);
}

#[test]
fn search_and_acquisition_agree() {
    for (name, symbol_rate_hz) in [("qpsk-classic", 2.56e6), ("f1499", 20.48e6), ("dvb-rcc", 1.544e6)] {
        for [cpu, gpu] in sound_bursts(&scenario(name, 0.004)).map(|pair| pair.map(|found| found.estimates)) {
            let close = (cpu.timing_error_symbols - gpu.timing_error_symbols).abs() < 2e-3
                && (cpu.frequency_error_hz - gpu.frequency_error_hz).abs() < 5e-6 * symbol_rate_hz
                && (cpu.power_dbfs - gpu.power_dbfs).abs() < 0.01
                && cpu.spectrum_inverted == gpu.spectrum_inverted;
            assert!(close, "{cpu:?} against {gpu:?}");
        }
    }
}

#[test]
fn training_agrees() {
    let mut ranging = scenario("plant-echoes", 0.002);
    ranging.traffic.steps = vec![Step::StationMaintenance];
    for [cpu, gpu] in bursts(&ranging) {
        let difference = mean_square_difference(&cpu.taps.unwrap(), &gpu.taps.unwrap());
        assert!(difference < 1e-5, "{:?} against {:?}", cpu.taps, gpu.taps);
    }
}

#[test]
fn equalizers_agree() {
    assert_symbols_agree(&scenario("plant-echoes", 0.004), 2e-5);
    assert_symbols_agree(&scenario("long-bursts", 0.025), 1e-5);
}

#[test]
fn demappers_agree() {
    for name in ["qam16-legacy", "atdma-8qam", "atdma-32qam", "interleaved"] {
        sound_bursts(&scenario(name, 0.006)).for_each(|[cpu, gpu]| assert_eq!(cpu.bytes, gpu.bytes, "{name}"));
    }
}

#[test]
fn decoders_agree_on_errors_and_erasures() {
    let mut noisy = scenario("plant-impulses", 0.012);
    noisy.es_n0_db = 24.0;
    let found = bursts(&noisy);
    let fates = |side: usize| found.iter().flat_map(move |pair| &pair[side].codewords);
    assert!(fates(0).filter(|&&fate| fate == CodewordStatus::Corrected).count() > 50);
    // A symbol on a boundary may fall either way, and with it a codeword on the edge of a class.
    assert!(fates(0).zip(fates(1)).filter(|(cpu, gpu)| cpu != gpu).count() * 20 < fates(0).count());
    let sure = |found: &Found| {
        found.codewords.iter().all(|fate| matches!(fate, CodewordStatus::Clean | CodewordStatus::Corrected))
    };
    found.iter().filter(|[cpu, gpu]| sure(cpu) && sure(gpu)).for_each(|[cpu, gpu]| assert_eq!(cpu.bytes, gpu.bytes));
}

#[test]
fn rescues_of_lost_preambles_agree() {
    let mut battered = scenario("plant-impulses", 0.03);
    battered.impairments.impulses = Some(Impulses { rate_hz: 2e3, length_s: 15e-6, level_db: 15.0, jitter: 0.05 });
    let found = bursts(&battered);
    let rescued: Vec<_> = found.iter().filter(|[cpu, _]| cpu.estimates.preamble_match == 0.0).collect();
    assert!(rescued.len() >= 2, "{} rescues", rescued.len());
    for [cpu, gpu] in rescued {
        assert_eq!((gpu.estimates.preamble_match, &gpu.bytes), (0.0, &cpu.bytes));
    }
}

#[test]
fn retry_budgets_agree_and_run_out() {
    let mut hopeless = scenario("plant-impulses", 0.03);
    (hopeless.es_n0_db, hopeless.impairments.impulses) = (12.0, None);
    let outputs = outputs(&hopeless);
    let [cpu, gpu] = [0, 1].map(|side| {
        outputs.iter().fold((0, 0), |sum, pair| (sum.0 + pair[side].retries, sum.1 + pair[side].retries_skipped))
    });
    assert!(cpu.1 > 0 && cpu.0.abs_diff(gpu.0) <= 2 && cpu.1.abs_diff(gpu.1) <= 2, "{cpu:?} against {gpu:?}");
}

#[test]
fn streams_agree_as_they_listen_and_as_they_decode() {
    let mut case = Case::simulated(&Scenario { duration_s: 0.15, ..crate::radsl::three_lines() }, 1);
    case.config.batch_s = 0.01;
    case.receive(both, 1 << 16);
    let mut filtered = Vec::new();
    let mut decoded = Vec::new();
    for [cpu, gpu] in OUTPUTS.take() {
        assert_eq!(cpu.streams.len(), gpu.streams.len());
        for outcomes in cpu.streams.into_iter().zip(gpu.streams) {
            match outcomes {
                (StreamOutcome::Filtered(cpu), StreamOutcome::Filtered(gpu)) => filtered.push([cpu, gpu]),
                (StreamOutcome::Decoded(cpu), StreamOutcome::Decoded(gpu)) => decoded.push([cpu, gpu]),
                _ => panic!("the outcomes are of different kinds"),
            }
        }
    }
    assert!(decoded.len() > 20 && filtered.len() > 20);
    filtered.iter().for_each(|[cpu, gpu]| assert!(mean_square_difference(cpu, gpu) < 1e-8));
    for [cpu, gpu] in decoded.iter().filter(|[cpu, _]| cpu.measures.len() > 1) {
        // A line's first labels are those of no block.
        let first = cpu.labels.len() / cpu.measures.len();
        assert_eq!(cpu.labels[first..], gpu.labels[first..]);
        let size = cpu.state.taps.iter().map(Complex32::norm_sqr).sum::<f32>();
        assert!(mean_square_difference(&cpu.state.taps, &gpu.state.taps) < 1e-9 * size);
        assert!((cpu.state.shift - gpu.state.shift).abs() < 1e-4 && (cpu.state.drift - gpu.state.drift).abs() < 1e-7);
        for (a, b) in cpu.measures.iter().zip(&gpu.measures) {
            assert!((a.error / b.error - 1.0).abs() < 0.05 && (a.power / b.power - 1.0).abs() < 1e-3, "{a:?}, {b:?}");
        }
    }
}

#[test]
fn despreading_and_deframing_agree_on_any_framer() {
    for seed in 0..10 {
        for [cpu, gpu] in sound_bursts(&random_channel(seed)) {
            let (a, b) = (cpu.estimates, gpu.estimates);
            let close = mean_square_difference(&cpu.symbols, &gpu.symbols) < 2e-5
                && (a.timing_error_symbols - b.timing_error_symbols).abs() < 2e-3
                && (a.power_dbfs - b.power_dbfs).abs() < 0.01
                && (a.mer_db - b.mer_db).abs() < 0.3;
            assert!(close && cpu.bytes == gpu.bytes, "seed {seed}: {a:?} against {b:?}");
        }
    }
}

#[test]
fn viterbi_decoders_agree_where_paths_go_wrong() {
    for (code, es_n0_db) in [(1, 4.0), (3, 8.5), (2, 12.0), (4, 15.3), (5, 18.5), (6, 21.5)] {
        let modulation = Modulation::from_code(code).unwrap();
        let noisy =
            Scenario { duration_s: 0.004, ..Scenario::comparison(Access::ScdmaTrellis, modulation, 200, es_n0_db) };
        let found = bursts(&noisy);
        let fates = |side: usize| found.iter().flat_map(move |pair| &pair[side].codewords);
        assert!(fates(0).any(|&fate| fate == CodewordStatus::Corrected), "{modulation}");
        let differing = fates(0).zip(fates(1)).filter(|(cpu, gpu)| cpu != gpu).count();
        assert!(differing * 10 <= fates(0).count(), "{modulation}: {differing} codewords");
        let sound =
            found.iter().filter(|pair| pair.iter().all(|side| !side.codewords.contains(&CodewordStatus::Failed)));
        sound.for_each(|[cpu, gpu]| assert_eq!(cpu.bytes, gpu.bytes, "{modulation}"));
    }
}

#[test]
fn excision_agrees() {
    let mut steady = with_ingress(0.005);
    steady.impairments.ingress[1].bandwidth_hz = 0.0;
    // The CPU keeps a frame that two batches share, and the device excises it again with the later survey. A burst
    // that starts at such a frame's end is therefore held to its bytes alone.
    let mut compared = 0;
    for [cpu, gpu] in outputs(&steady) {
        assert_eq!(cpu.bytes, gpu.bytes);
        for burst in cpu.bursts.iter().skip(1) {
            let symbols = burst.symbols.clone();
            let difference = mean_square_difference(&cpu.symbols[symbols.clone()], &gpu.symbols[symbols]);
            assert!(difference < 2e-5, "{difference}: {burst:?}");
            compared += 1;
        }
    }
    assert!(compared >= 8, "only {compared} bursts");
}
