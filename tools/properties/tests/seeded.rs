//! The fuzzers' checks, on repeatable random mutations of their seeds.

use std::panic::catch_unwind;

use headwater_properties::{ALL, Property};
use rand::seq::IndexedRandom;
use rand::{Rng, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

const TRIALS: usize = 400;
/// A property must be exercised by at least so many of its trials.
const MIN_EXERCISED_TRIALS: usize = TRIALS / 50;

/// A seed after one to three edits: a cut, an inserted byte, a copied byte, a flipped bit, or a new byte that tends to be small.
fn mutated(random: &mut impl Rng, seed: &[u8]) -> Vec<u8> {
    let mut bytes = seed.to_vec();
    for _ in 0..random.random_range(1..4) {
        let at = random.random_range(0..bytes.len());
        let other = random.random_range(0..bytes.len());
        match random.random_range(0..8) {
            0 => bytes.truncate(at + 1),
            1 => bytes.insert(at, random.random()),
            2 | 3 => bytes[at] = bytes[other],
            4 => bytes[at] ^= 1 << random.random_range(0..8),
            _ => bytes[at] = random.random::<u8>() >> random.random_range(0..8),
        }
    }
    bytes
}

/// Runs a property's trials. The error says what went wrong.
fn run_trials(&Property { name, check, seeds }: &Property) -> Result<(), String> {
    let seeds = seeds();
    let mut random = Xoshiro256PlusPlus::seed_from_u64(1);
    let mut exercised_trials = 0;
    for _ in 0..TRIALS {
        let seed = seeds.choose(&mut random).unwrap();
        let input = mutated(&mut random, seed);
        let was_exercised = catch_unwind(|| check(&input)).map_err(|_| format!("{name} fails on {input:?}"))?;
        if was_exercised {
            exercised_trials += 1;
        }
    }
    if exercised_trials < MIN_EXERCISED_TRIALS {
        return Err(format!("{name} refused all but {exercised_trials} inputs"));
    }
    Ok(())
}

#[test]
fn every_property_holds() {
    let failures: Vec<String> = ALL.iter().filter_map(|property| run_trials(property).err()).collect();
    assert!(failures.is_empty(), "{failures:#?}");
}

#[test]
fn every_property_has_a_fuzz_target() {
    let read =
        |path: &str| std::fs::read_to_string(format!("{}/../../fuzz/{path}", env!("CARGO_MANIFEST_DIR"))).unwrap();
    for Property { name, .. } in ALL {
        assert!(read("Cargo.toml").contains(&format!("\"fuzz_targets/{name}.rs\"")), "{name}");
        assert!(read(&format!("fuzz_targets/{name}.rs")).contains(&format!("::{name}(data)")), "{name}");
    }
}
