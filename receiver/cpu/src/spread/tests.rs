//! The kernels for spread bursts against plain references, on every instruction set that the machine has.

use fearless_simd::dispatch;
use headwater_phy::estimate::Tone;
use headwater_phy::{Codes, Complex32, Constellation, STATES, Trellis};
use rand::{Rng, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use super::despread::{Spreader, respread};
use super::viterbi::{Decoder, viterbi};
use super::*;
use crate::InstructionSet;
use crate::tests::{on_every_set, random_point};

fn planar(values: &[Complex32]) -> Planar {
    let mut planar = Planar::zeroed(values.len());
    planar.fill(values, false);
    planar
}

#[test]
fn despreading_is_the_matrix_product_and_respreading_its_transpose() {
    on_every_set!(|simd, random| for all_hop in [false, true] {
        let codes = Codes {
            sequence: random.random::<u128>() >> 1,
            intervals: 3,
            active: 128,
            hops: vec![0, 127, 38],
            all_hop,
        };
        let (fixed, correlator) = (usize::from(!all_hop), Correlator::new(codes.sequence));
        let entry = |interval: usize, row: usize, chip: usize| {
            let code = row
                .checked_sub(fixed)
                .map_or(0, |row| fixed + (row + CODES - fixed - usize::from(codes.hops[interval])) % (CODES - fixed));
            let negative = code > 0 && (chip == 0 || codes.sequence >> ((chip + 127 - code) % 127) & 1 == 1);
            (if negative { -1.0 } else { 1.0 }) / (CODES as f32).sqrt()
        };
        let input: Vec<_> = (0..3 * CODES).map(|_| random_point(random, 1.0)).collect();
        let (mut rows, mut chips, spreader) =
            (planar(&input), planar(&input), Spreader { correlator: &correlator, codes: &codes, frame: 0 });
        despread(simd, spreader, &mut rows, &mut Tables::default());
        respread(simd, spreader, &mut chips, &mut Tables::default());
        for (at, (interval, own)) in (0..input.len()).map(|at| (at / CODES, at % CODES)).enumerate() {
            let others = (0..CODES).zip(&input[interval * CODES..]);
            let row: Complex32 = others.clone().map(|(chip, value)| value * entry(interval, own, chip)).sum();
            let chip: Complex32 = others.map(|(row, value)| value * entry(interval, row, own)).sum();
            assert!((rows.get(at) - row).norm() < 1e-5 && (chips.get(at) - chip).norm() < 1e-5, "{at}");
        }
    });
}

#[test]
fn excision_takes_the_carriers_and_little_else() {
    on_every_set!(|simd, random| for count in [512, 4096] {
        let signal: Vec<_> = (0..count).map(|_| random_point(random, 1.5f32.sqrt())).collect();
        let carriers = |at: f32| Complex32::cis(0.7 * at) * 3.0 + Complex32::cis(-1.9 * at + 2.0 * (at / 900.0).sin());
        let mut chips =
            planar(&signal.iter().zip(0..).map(|(chip, at)| chip + carriers(at as f32)).collect::<Vec<_>>());
        let tones = [-1.9, 0.7005].map(|omega| Tone { frequency: omega / std::f32::consts::TAU, power: 1.0 });
        excise(simd, &tones, &mut chips, count, &mut Planar::default());
        let error: f32 = signal.iter().enumerate().map(|(at, chip)| (chips.get(at) - chip).norm_sqr()).sum();
        assert!(error < 40.0, "the error is that of {error} chips in {count}");
    });
}

/// The path of least cost from state 0 to state 0, by keeping every survivor whole.
fn plain_viterbi(trellis: &Trellis, cost: impl Fn(usize, u8) -> f32, count: usize) -> Vec<u8> {
    let mut paths: [_; STATES] = std::array::from_fn(|state| (if state == 0 { 0.0 } else { f32::MAX }, Vec::new()));
    for step in 0..count {
        paths = trellis.branches.map(|branches| {
            let ways = branches.map(|(from, subset)| (paths[usize::from(from)].0 + cost(step, subset), from, subset));
            let (total, from, subset) = ways.into_iter().min_by(|a, b| a.0.total_cmp(&b.0)).unwrap();
            (total, [&paths[usize::from(from)].1[..], &[subset]].concat())
        });
    }
    paths[0].1.clone()
}

#[test]
fn viterbi_in_segments_finds_the_path_of_a_plain_one() {
    let branches = std::array::from_fn(|to| {
        [0, 1, 2, 3].map(|input| ((to as u8 & 3 ^ input) << 1 | to as u8 >> 2, input << 1 | to as u8 >> 2))
    });
    let trellis = Trellis { branches, coded_bytes: 1, period: 1 };
    let cell =
        |label: i8| [(label >> 2 ^ label >> 3) << 1 & 2 | (label ^ label >> 1) & 1, label >> 2 & 2 | label >> 1 & 1];
    let points: Vec<_> = (0..16).map(cell).map(|[column, row]| (2 * column - 3, 2 * row - 3)).collect();
    let constellation = Constellation::new(&points).unwrap();
    let point = |label: u8| Complex32::new(points[usize::from(label)].0.into(), points[usize::from(label)].1.into());
    on_every_set!(|simd, random| for count in (3..70).chain([700]) {
        // Some path, in noise that often defeats a slicer.
        let whims: Vec<[f32; STATES]> = (0..count).map(|_| random.random()).collect();
        let sent = plain_viterbi(&trellis, |step, subset| whims[step][usize::from(subset)], count).into_iter();
        let values: Vec<_> =
            sent.map(|subset| point(subset + 8 * random.random_range(0..2)) + random_point(random, 1.2)).collect();
        let mut work = SpreadScratch {
            symbols: planar(&values),
            weights: vec![1.0; count],
            steps: (0..count as i32).collect(),
            ..Default::default()
        };
        let cost = |step, subset| {
            [subset, subset + 8]
                .map(|label| (work.symbols.get(step) - point(label)).norm_sqr())
                .into_iter()
                .fold(f32::MAX, f32::min)
        };
        let expected = plain_viterbi(&trellis, cost, count);
        viterbi(simd, Decoder::new(&trellis, &constellation), count, count, &mut work);
        assert_eq!(work.paths.subsets[..count], expected, "{count} symbols");
    });
}
