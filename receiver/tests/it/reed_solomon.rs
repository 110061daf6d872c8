//! The receiver's Reed-Solomon decoder against the simulator's encoder.

use headwater_cpu::{InstructionSet, correct_codeword};
use headwater_sim::append_parity;
use rand::seq::index::sample;
use rand::{Rng, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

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
