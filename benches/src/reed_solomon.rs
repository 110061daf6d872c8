//! Times the Reed-Solomon decoder alone, on RS(240,220).

use std::io::{Write, stdout};
use std::time::Instant;

use anyhow::{Result, ensure};
use headwater_cpu::{InstructionSet, correct_codeword};
use headwater_sim::append_parity;
use rand::seq::index::sample;
use rand::{Rng, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use crate::measure::fastest;

const CODEWORDS: usize = 2000;
const DATA_BYTES: usize = 220;
const PARITY_BYTES: usize = 20;
const CORRECTABLE_BYTES: usize = PARITY_BYTES / 2;

/// The time to decode one codeword that has so many wrong bytes.
fn codeword_ns(instructions: InstructionSet, errors: usize) -> Result<f64> {
    let mut random = Xoshiro256PlusPlus::seed_from_u64(1);
    let mut sent = Vec::<u8>::new();
    let mut received = Vec::new();
    for _ in 0..CODEWORDS {
        let mut codeword: Vec<u8> = (0..DATA_BYTES).map(|_| random.random()).collect();
        append_parity(&mut codeword, CORRECTABLE_BYTES);
        sent.extend(&codeword);
        for position in sample(&mut random, codeword.len(), errors) {
            codeword[position] ^= random.random_range(1..=255);
        }
        received.extend(codeword);
    }
    fastest(|| {
        let mut decoded = received.clone();
        let started = Instant::now();
        for codeword in decoded.chunks_exact_mut(DATA_BYTES + PARITY_BYTES) {
            ensure!(correct_codeword(instructions, codeword, PARITY_BYTES) == Some(errors), "a codeword failed");
        }
        let elapsed_s = started.elapsed().as_secs_f64();
        ensure!(decoded == sent, "a codeword came out wrong");
        Ok(1e9 * elapsed_s / CODEWORDS as f64)
    })
}

/// Prints the two best instruction sets as text, or the best one as JSON.
pub fn run(json: bool) -> Result<()> {
    let set_count = if json { 1 } else { 2 };
    for instructions in InstructionSet::available().into_iter().take(set_count) {
        let clean_ns = codeword_ns(instructions, 0)?;
        let errors_ns = codeword_ns(instructions, CORRECTABLE_BYTES)?;
        let line = if json {
            serde_json::json!({ "clean_ns": clean_ns, "errors_ns": errors_ns }).to_string()
        } else {
            format!("{instructions}: {clean_ns:.0} ns for a clean codeword, {errors_ns:.0} ns with 10 errors")
        };
        writeln!(stdout(), "{line}")?;
    }
    Ok(())
}
