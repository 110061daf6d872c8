//! The receiver's decoder against the simulator's encoder.

use headwater_cpu::InstructionSet;
use headwater_cpu::correct_codeword;
use headwater_sim::append_parity;
use rand::seq::index::sample;
use rand::{Rng, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

#[test]
fn exactly_t_errors_are_corrected_wherever_they_lie() {
    let mut random = Xoshiro256PlusPlus::seed_from_u64(1);
    for (t, length) in (1..=16).flat_map(|t| [2 * t + 16, 100, 255].map(|length| (t, length))) {
        let mut sent = Vec::from_iter((0..length - 2 * t).map(|_| random.random::<u8>()));
        append_parity(&mut sent, t);
        for first in 0..length {
            let run = Vec::from_iter((first..first + t).map(|at| at % length));
            for places in [run, sample(&mut random, length, t).into_vec()] {
                let mut word = sent.clone();
                places.iter().for_each(|&at| word[at] ^= random.random_range(1..=255));
                assert_eq!((correct_codeword(InstructionSet::default(), &mut word, 2 * t), &word), (Some(t), &sent));
            }
        }
    }
}
