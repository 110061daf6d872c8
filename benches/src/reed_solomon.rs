//! The Reed-Solomon decoder alone.

use std::time::Instant;

use anyhow::{Result, ensure};
use headwater_cpu::InstructionSet;
use headwater_cpu::correct_codeword;
use headwater_sim::append_parity;
use rand::seq::index::sample;
use rand::{Rng, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use crate::fastest;

const CODEWORDS: usize = 2000;
const DATA_BYTES: usize = 220;
const PARITY_BYTES: usize = 20;

fn nanoseconds(instructions: InstructionSet, errors: usize) -> Result<f64> {
    let mut random = Xoshiro256PlusPlus::seed_from_u64(1);
    let (mut sent, mut arrived) = (Vec::<u8>::new(), Vec::new());
    for _ in 0..CODEWORDS {
        let mut word: Vec<u8> = (0..DATA_BYTES).map(|_| random.random()).collect();
        append_parity(&mut word, PARITY_BYTES / 2);
        sent.extend(&word);
        sample(&mut random, word.len(), errors).iter().for_each(|at| word[at] ^= random.random_range(1..=255));
        arrived.extend(word);
    }
    fastest(|| {
        let (mut words, started) = (arrived.clone(), Instant::now());
        for word in words.chunks_exact_mut(DATA_BYTES + PARITY_BYTES) {
            ensure!(correct_codeword(instructions, word, PARITY_BYTES) == Some(errors), "a codeword failed");
        }
        let elapsed_s = started.elapsed().as_secs_f64();
        ensure!(words == sent, "a codeword came out wrong");
        Ok(1e9 * elapsed_s / CODEWORDS as f64)
    })
}

pub fn run(json: bool) -> Result<()> {
    for instructions in InstructionSet::available().into_iter().take(if json { 1 } else { 2 }) {
        let (clean_ns, errors_ns) = (nanoseconds(instructions, 0)?, nanoseconds(instructions, PARITY_BYTES / 2)?);
        if json {
            println!("{}", serde_json::json!({ "clean_ns": clean_ns, "errors_ns": errors_ns }));
        } else {
            println!("{instructions}: {clean_ns:.0} ns for a clean codeword, {errors_ns:.0} ns with 10 errors");
        }
    }
    Ok(())
}
