//! The fuzzers' checks, on seeded changes to their first inputs.

use std::panic::catch_unwind;

use headwater_properties::{ALL, Property};
use rand::seq::IndexedRandom;
use rand::{Rng, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

const TRIALS: usize = 400;

fn mutated(random: &mut impl Rng, seed: &[u8]) -> Vec<u8> {
    let mut bytes = seed.to_vec();
    for _ in 0..random.random_range(1..4) {
        let (at, other) = (random.random_range(0..bytes.len()), random.random_range(0..bytes.len()));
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

#[test]
fn every_property_holds() {
    let failed = |&Property { name, check, seeds }: &Property| {
        let (seeds, mut random, mut deep) = (seeds(), Xoshiro256PlusPlus::seed_from_u64(1), 0);
        for _ in 0..TRIALS {
            let seed = seeds.choose(&mut random).unwrap();
            let input = mutated(&mut random, seed);
            let Ok(outcome) = catch_unwind(|| check(&input)) else { return Some(format!("{name} fails on {input:?}")) };
            deep += usize::from(outcome);
        }
        (deep < TRIALS / 50).then(|| format!("{name} refused all but {deep} inputs"))
    };
    assert_eq!(Vec::from_iter(ALL.iter().filter_map(failed)), [""; 0]);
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
