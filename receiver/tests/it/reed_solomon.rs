//! The receiver's Reed-Solomon decoder against the simulator's encoder, and its miscorrections under weak codes.

use headwater_cpu::{InstructionSet, correct_codeword};
use headwater_engine::Crc;
use headwater_phy::CodewordStatus;
use headwater_sim::{Access, Impulses, Scenario, Step, append_parity, profiles};
use headwater_standards::docsis::Modulation;
use rand::seq::index::sample;
use rand::{Rng, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use crate::support::*;

#[test]
fn exactly_t_errors_are_corrected_wherever_they_lie() {
    let mut random = Xoshiro256PlusPlus::seed_from_u64(1);
    for t in 1..=16 {
        let parity_bytes = 2 * t;
        for codeword_bytes in [parity_bytes + 16, 100, 255] {
            let mut sent = Vec::from_iter((0..codeword_bytes - parity_bytes).map(|_| random.random::<u8>()));
            append_parity(&mut sent, t);
            for first in 0..codeword_bytes {
                let consecutive = Vec::from_iter((first..first + t).map(|at| at % codeword_bytes));
                let scattered = sample(&mut random, codeword_bytes, t).into_vec();
                for error_positions in [consecutive, scattered] {
                    let mut received = sent.clone();
                    for at in error_positions {
                        received[at] ^= random.random_range(1..=255);
                    }
                    assert_eq!(correct_codeword(InstructionSet::default(), &mut received, parity_bytes), Some(t));
                    assert_eq!(received, sent);
                }
            }
        }
    }
}

/// 64QAM bursts of one codeword with k = 220, each with one frame.
fn weakly_coded(access: Access, fec_t: u8, es_n0_db: f64, duration_s: f64) -> Scenario {
    let mut scenario = Scenario { duration_s, ..Scenario::comparison(access, Modulation::Qam64, 200, es_n0_db) };
    let ucd = &mut scenario.channels[0].ucd;
    *ucd = profiles::with_data(ucd.clone(), |burst| {
        burst.fec_t = fec_t;
        burst.fec_k = 220;
        burst.interleaver_depth = 1;
    });
    scenario.traffic.steps = vec![Step::Encrypted];
    scenario
}

fn under_dense_impulses(fec_t: u8, duration_s: f64) -> Scenario {
    let mut scenario = weakly_coded(Access::Atdma, fec_t, 33.0, duration_s);
    scenario.impairments.impulses = Some(Impulses { rate_hz: 30e3, length_s: 1e-6, jitter: 1.0, level_db: 0.0 });
    scenario
}

#[derive(Debug, Default)]
struct EncryptedFrames {
    sent: usize,
    right: usize,
    wrong: usize,
}

fn receive_encrypted(scenario: &Scenario) -> EncryptedFrames {
    let case = TestCase::simulated(scenario, 1);
    let mut counts = EncryptedFrames::default();
    for (report, expected) in observed(&case.receive(CPU)).iter().zip(&case.capture.expected) {
        counts.sent += expected.unchecked.unwrap_or(0);
        for (data, _) in report.frames.iter().filter(|(_, crc)| *crc == Crc::Unchecked) {
            let is_right = frames_sent(expected).contains(&&data[..]);
            counts.right += usize::from(is_right);
            counts.wrong += usize::from(!is_right);
        }
    }
    println!("{counts:?}");
    counts
}

#[test]
fn miscorrections_are_withheld_and_true_corrections_are_not() {
    // Each plant comes with the least fraction of its frames that must arrive, and the most wrong ones for each that does.
    // If every hard decoding is believed, those are from 2% to 30%.
    for (scenario, min_right, max_wrong) in [
        (weakly_coded(Access::Atdma, 4, 21.5, 0.4), 0.32, 0.003),
        (weakly_coded(Access::Scdma, 4, 21.5, 0.15), 0.38, 0.003),
        (weakly_coded(Access::Atdma, 2, 22.5, 0.04), 0.61, 0.01),
        (weakly_coded(Access::Atdma, 1, 23.5, 0.04), 0.81, 0.01),
        (under_dense_impulses(4, 0.15), 0.025, 0.04),
    ] {
        let counts = receive_encrypted(&scenario);
        assert!(counts.wrong as f64 <= max_wrong * counts.right as f64, "{counts:?}");
        assert!(counts.right as f64 >= min_right * counts.sent as f64, "{counts:?}");
    }
}

#[test]
fn with_no_code_a_frame_needs_the_mer_that_its_length_calls_for() {
    // At 25 dB, 6% of these frames have a wrong bit.
    let noisy = receive_encrypted(&weakly_coded(Access::Atdma, 0, 25.0, 0.02));
    assert!(noisy.sent > 200 && noisy.wrong == 0, "{noisy:?}");
    for (access, es_n0_db) in [(Access::Atdma, 28.0), (Access::ScdmaTrellis, 22.0)] {
        let quiet = receive_encrypted(&weakly_coded(access, 0, es_n0_db, 0.02));
        assert!(quiet.sent > 200 && quiet.right == quiet.sent, "{quiet:?}");
    }

    let fraction_delivered = |packet_bytes| {
        let mut scenario = weakly_coded(Access::Atdma, 0, 26.7, 0.02);
        scenario.traffic.packet_bytes = vec![packet_bytes];
        let counts = receive_encrypted(&scenario);
        counts.right as f64 / counts.sent as f64
    };
    assert!(fraction_delivered(64) > 0.7 && fraction_delivered(1518) < 0.1);
}

#[test]
fn both_backends_doubt_the_same_corrections() {
    for scenario in [
        weakly_coded(Access::Atdma, 1, 23.5, 0.006),
        weakly_coded(Access::Scdma, 2, 22.0, 0.006),
        under_dense_impulses(2, 0.006),
    ] {
        let bursts = Comparison::run(&TestCase::simulated(&scenario, 1), |feed| [CPU(feed), GPU(feed)]).bursts(60);
        let statuses = Vec::from_iter(bursts.iter().flat_map(|[cpu, gpu]| cpu.codewords.iter().zip(&gpu.codewords)));
        for wanted in [CodewordStatus::Corrected, CodewordStatus::Guessed] {
            let agreed = statuses.iter().filter(|&&pair| pair == (&wanted, &wanted)).count();
            assert_enough(&format!("{wanted:?} codewords"), agreed, 1);
        }
        // A symbol on a decision boundary may fall either way, and with it a codeword's status.
        let differing = statuses.iter().filter(|(cpu, gpu)| cpu != gpu).count();
        println!("{differing} of {}", statuses.len());
        assert!(differing * 20 < statuses.len(), "{differing} of {}", statuses.len());
    }
}
