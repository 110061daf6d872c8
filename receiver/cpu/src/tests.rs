//! Each SIMD kernel against a plain reference, on every instruction set that the machine has.

use std::f32::consts::TAU;

use fearless_simd::dispatch;
use fearless_simd::prelude::*;
use headwater_phy::params::{BandParams, BurstParams, raised_cosine};
use headwater_phy::*;
use rand::seq::index::sample;
use rand::{Rng, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use crate::InstructionSet;
use crate::channelize::{Extractor, Stretch, convert, extract, gather, transform_block};
use crate::demap::{EqualizedSymbols, demap};
use crate::fft::{Fft, Row, Workspace, transform_columns, turn};
use crate::filter::{BurstSource, Equalizer, Filter, Unfiltered, read};
use crate::galois::{EXP, multiply};
use crate::lanes::{LANES, Lanes, Planar, ramp};
use crate::lock::Lock;
use crate::reed_solomon::{correct, syndromes};
use crate::ring::Ring;
use crate::slicer::Slicer;

/// Runs the body once for each instruction set, with the same random numbers.
macro_rules! on_every_set {
    (|$simd:ident, $random:pat_param| $body:expr) => {
        for set in InstructionSet::available() {
            println!("{set}");
            let $random = &mut Xoshiro256PlusPlus::seed_from_u64(1);
            dispatch!(set.level, $simd => $body);
        }
    };
}
pub(super) use on_every_set;

pub(super) fn random_point(random: &mut impl Rng, reach: f32) -> Complex32 {
    Complex32::new(random.random_range(-reach..reach), random.random_range(-reach..reach))
}

/// So many of a grid's points.
pub(super) fn random_symbols(random: &mut impl Rng, points: &[(i8, i8)], count: usize) -> Vec<Complex32> {
    let drawn = (0..count).map(|_| points[random.random_range(0..points.len())]);
    drawn.map(|(i, q)| Complex32::new(i.into(), q.into())).collect()
}

fn value(row: &Row, lane: usize) -> Complex32 {
    Complex32::new(row.re[lane], row.im[lane])
}

/// Square grids and both colours of checkerboard, labelled in order.
pub(super) fn grids() -> Vec<Vec<(i8, i8)>> {
    let grid = |side: i8, colour: Option<i8>| {
        let cells = (0..side).flat_map(move |column| (0..side).map(move |row| (column, row)));
        let used = cells.filter(|(column, row)| colour.is_none_or(|colour| (column + row) % 2 == colour));
        used.map(|(column, row)| (2 * column + 1 - side, 2 * row + 1 - side)).collect()
    };
    vec![grid(2, None), grid(4, None), grid(8, None), grid(4, Some(0)), grid(8, Some(1)), grid(16, Some(0))]
}

fn nearest(points: &[(i8, i8)], value: Complex32) -> usize {
    let distance = |label: &usize| (value - Complex32::new(points[*label].0.into(), points[*label].1.into())).norm();
    (0..points.len()).min_by(|a, b| distance(a).total_cmp(&distance(b))).unwrap()
}

#[test]
fn phasors_match_the_library() {
    on_every_set!(|simd, _| for first in -40..40 {
        let angles = ramp(simd).mul_add(0.037, first as f32 * 0.3);
        for lane in 0..LANES {
            assert!((Lanes::phasors(simd, angles).lane(lane) - Complex32::cis(angles[lane])).norm() < 3e-6);
        }
    });
}

#[test]
fn the_slicer_picks_the_nearest_point() {
    on_every_set!(|simd, random| for points in grids() {
        let slicer = Slicer::new(&Constellation::new(&points).unwrap());
        for _ in 0..500 {
            let value = random_point(random, slicer.edge + 3.0);
            let (i, q) = points[nearest(&points, value)];
            assert_eq!(slicer.decide_one(simd, value), Complex32::new(i.into(), q.into()), "{value}");
        }
    });
}

#[test]
fn demapping_matches_bit_by_bit_packing_at_every_length() {
    on_every_set!(|simd, random| for points in grids() {
        let format = BurstFormat {
            preamble: Vec::new(),
            constellation: Constellation::new(&points).unwrap(),
            differential: false,
            scrambler: (0..37).map(|_| random.random()).collect(),
            code: Code::Uncoded,
            reflect_bytes: false,
        };
        let mut values = Planar::zeroed(300);
        (0..300).for_each(|at| values.set(at, random_point(random, format.constellation.side() as f32)));
        let labels = (3..300).map(|at| nearest(&points, values.get(at)));
        let bits: Vec<u8> =
            labels.flat_map(|label| (0..points.len().ilog2()).rev().map(move |bit| (label >> bit & 1) as u8)).collect();
        let bytes = bits.chunks(8).map(|bits| bits.iter().fold(0, |byte, bit| byte << 1 | bit));
        let expected: Vec<u8> = bytes.zip(format.scrambler.iter().cycle()).map(|(byte, key)| byte ^ key).collect();
        let (mut labels, mut coded) = (vec![0xFF; 9], vec![0xA5; 9]);
        for length in 0..70 {
            let symbols = EqualizedSymbols { format: &format, values: &values, first: 3, end: 300, noise: 0.0 };
            demap(simd, symbols, length, &mut labels, &mut coded);
            assert_eq!(coded[..length], expected[..length]);
        }
    });
}

#[test]
fn differential_qpsk_in_lanes_matches_one_symbol_at_a_time() {
    on_every_set!(|simd, random| {
        let format = BurstFormat {
            preamble: vec![Complex32::new(-1.0, 1.0); 3],
            constellation: Constellation::new(&[(-1, -1), (-1, 1), (1, -1), (1, 1)]).unwrap(),
            differential: true,
            scrambler: Vec::new(),
            code: Code::Uncoded,
            reflect_bytes: false,
        };
        let mut values = Planar::zeroed(300);
        (0..300).for_each(|at| values.set(at, random_point(random, 2.0)));
        let (symbols, mut labels) =
            (EqualizedSymbols { format: &format, values: &values, first: 3, end: 300, noise: 0.0 }, Vec::new());
        for length in 1..70 {
            demap(simd, symbols, length, &mut labels, &mut Vec::new());
            assert!((0..4 * length).all(|at| labels[at] == super::demap::label_one(simd, symbols, 3 + at)));
        }
    });
}

fn plain_syndromes(word: &[u8], parity: usize) -> [u8; 32] {
    let at = |root: usize| word.iter().fold(0, |sum, byte| multiply(sum, EXP[root]) ^ byte);
    std::array::from_fn(|root| if root < parity { at(root) } else { 0 })
}

/// A random multiple of the generator polynomial.
fn random_codeword(random: &mut impl Rng, length: usize, parity: usize) -> Vec<u8> {
    let mut word: Vec<u8> = (0..length - parity).map(|_| random.random()).collect();
    for &root in &EXP[..parity] {
        word.push(0);
        (1..word.len()).rev().for_each(|at| word[at] ^= multiply(word[at - 1], root));
    }
    word
}

#[test]
fn a_known_codeword_is_clean() {
    let mut slot = vec![0, 0, 2, 0x12, 1, 0x11, 4, 0, 0x11, 0x22, 0x33, 0x44, 0x55, 0, 0, 0, 0, 0, 0, 1];
    slot.resize(48, 0);
    slot.extend([0x0F, 0x8B, 0x2A, 0x76, 0xC1, 0xA5, 0xF0, 0x86, 0x5B, 0xBC, 0x39]);
    assert_eq!(plain_syndromes(&slot, 6), [0; 32]);
    on_every_set!(|simd, _| assert_eq!(syndromes(simd, &slot, 6), None));
}

#[test]
fn syndromes_match_horner_at_every_length() {
    on_every_set!(|simd, random| for length in 3..=255 {
        let word: Vec<u8> = (0..length).map(|_| random.random()).collect();
        let parity = 2 + 2 * (length % 16);
        assert_eq!(syndromes(simd, &word, parity), Some(plain_syndromes(&word, parity)));
    });
}

#[test]
fn a_word_that_only_seven_roots_divide_is_not_clean() {
    on_every_set!(|simd, random| {
        let word = random_codeword(random, 240, 7);
        assert_eq!(syndromes(simd, &word, 20), Some(plain_syndromes(&word, 20)));
    });
}

#[test]
fn errors_and_erasures_at_the_bound_are_corrected() {
    on_every_set!(|simd, random| for parity in (2..=32).step_by(2) {
        for erasures in 0..parity {
            let length = [parity + 1, random.random_range(parity + 1..255), 255][erasures % 3];
            let (sent, errors) = (random_codeword(random, length, parity), (parity - erasures) / 2);
            let places: Vec<u8> = sample(random, length, erasures + errors).iter().map(|at| at as u8).collect();
            let mut word = sent.clone();
            places.iter().for_each(|&at| word[usize::from(at)] ^= random.random_range(1..=255));
            let found = syndromes(simd, &word, parity).unwrap();
            assert_eq!(correct(simd, &mut word, parity, &found, &places[..erasures], &|_| true), Some(errors));
            assert_eq!(word, sent);
        }
    });
}

#[test]
fn one_error_too_many_never_passes_as_clean_or_yields_a_non_codeword() {
    on_every_set!(|simd, random| for trial in 0..600 {
        let parity = 2 + 2 * (trial % 16);
        let length = random.random_range(parity + 1..=255);
        let mut word = random_codeword(random, length, parity);
        sample(random, length, parity / 2 + 1).iter().for_each(|at| word[at] ^= random.random_range(1..=255));
        let (arrived, found) = (word.clone(), syndromes(simd, &word, parity).unwrap());
        match correct(simd, &mut word, parity, &found, &[], &|_| true) {
            Some(_) => assert_eq!(plain_syndromes(&word, parity), [0; 32]),
            None => assert_eq!(word, arrived),
        }
    });
}

#[test]
fn a_root_outside_a_shortened_codeword_is_refused() {
    on_every_set!(|simd, random| {
        let whole = random_codeword(random, 41, 6);
        assert_ne!(whole[0], 0);
        let mut cut = whole[1..].to_vec();
        let found = syndromes(simd, &cut, 6).unwrap();
        assert_eq!(correct(simd, &mut cut, 6, &found, &[], &|_| true), None);
    });
}

#[test]
fn every_encoding_is_scaled_and_wild_floats_become_silence() {
    let floats = [0.5f32, f32::NAN, f32::INFINITY, -1e30].map(f32::to_le_bytes).concat();
    let cases = [
        (Encoding::U8, vec![255, 0, 128, 127], [127.5 / 128.0, -127.5 / 128.0, 0.5 / 128.0, -0.5 / 128.0]),
        (Encoding::I8, vec![64, 128, 0, 255], [0.5, -1.0, 0.0, -1.0 / 128.0]),
        (Encoding::I16, vec![0, 64, 0, 128, 1, 0, 0, 0], [0.5, -1.0, 1.0 / 32768.0, 0.0]),
        (Encoding::I16BigEndian, vec![64, 0, 128, 0, 0, 1, 0, 0], [0.5, -1.0, 1.0 / 32768.0, 0.0]),
        (Encoding::F32, floats, [0.5, 0.0, 0.0, 0.0]),
    ];
    on_every_set!(|simd, _| for (encoding, bytes, [a, b, c, d]) in &cases {
        for (complex, expected) in [(true, [(*a, *b), (*c, *d)]), (false, [(*a, 0.0), (*b, 0.0)])] {
            let (format, mut spare) = (SampleFormat { encoding: *encoding, complex }, vec![7; 3]);
            let mut rows = [Row::from_fn(|_| Complex32::I)];
            convert(
                simd,
                format,
                gather(format, &[Stretch { first_sample: 11, bytes }], 10, LANES, &mut spare),
                &mut rows,
            );
            assert_eq!([1, 2].map(|lane| (rows[0].re[lane], rows[0].im[lane])), expected);
            assert!([0, 5, 15].iter().all(|&lane| value(&rows[0], lane).norm() < 0.006));
        }
    });
}

#[test]
fn the_transform_matches_rustfft_at_every_size() {
    on_every_set!(|simd, random| for size in (6..=12).flat_map(|power| [3 << power, 4 << power]) {
        let mut expected: Vec<_> = (0..size).map(|_| random_point(random, 1.0)).collect();
        let fft = Fft::new(size);
        let row = |place: usize| Row::from_fn(|lane| expected[LANES * fft.input_row(place) + lane]);
        let input = Vec::from_iter((0..size / LANES).map(row));
        let mut rows = vec![Row::from_fn(|_| Complex32::I); input.len()];
        rustfft::FftPlanner::new().plan_fft_forward(size).process(&mut expected);
        transform_columns(simd, &fft, &input[..], &mut rows);
        for group in 0..fft.groups() {
            let mut square = [Row::from_fn(|_| Complex32::I); _];
            let mut begun = square;
            fft.begin_group(simd, &rows, group, &mut begun);
            fft.end_group(simd, group, &begun, &mut square);
            for (part, bins) in square.iter().enumerate() {
                for (lane, low) in (group * LANES..rows.len()).take(LANES).enumerate() {
                    assert!((value(bins, lane) - expected[part * rows.len() + low]).norm() < 2e-4, "{size} points");
                }
            }
        }
    });
}

/// A tone through the channelizer, the interpolator and the equalizer has a closed form.
#[test]
fn a_tone_comes_out_of_the_filters_as_theory_says() {
    let floats = SampleFormat { encoding: Encoding::F32, complex: true };
    let words = SampleFormat { encoding: Encoding::I16, complex: true };
    // All but the first have a whole number of ring samples in eight symbols: 15, 16, 18, 20, 21 and 15.
    let rates = [
        (23.7e6, floats),
        (25.6e6, words),
        (20.48e6, floats),
        (30.72e6, SampleFormat { encoding: Encoding::I16BigEndian, ..words }),
        (25.6e6 / 1.5, floats),
        (17.92e6, words),
        // The shortest inverse transform, of 192 points, whose only group is not whole.
        (1638.4e6, words),
    ];
    for (sample_rate_hz, format) in rates {
        for drift in [0.0, -5e-5, 3e-4] {
            assert_tones_pass(FeedSpec { sample_rate_hz, format, max_batch_samples: 1 << 15 }, drift);
        }
    }
}

fn assert_tones_pass(feed: FeedSpec, drift: f32) {
    let spec = BandSpec { offset_hz: -6.31e6, symbol_rate_hz: 2.56e6, roll_off: 0.25, history_s: 0.0 };
    let band = BandParams::new(&feed, &spec).unwrap();
    let size = band.blocking.size;
    let fft = Fft::new(size);
    on_every_set!(|simd, random| for tone in [-0.45, 0.0, 0.21] {
        let extractor = Extractor::new(&band, &fft, feed.format);
        let (mut ring, mut workspace) = (Ring::new(band.ring_samples).unwrap(), Workspace::new());
        let turns = (spec.offset_hz + tone * spec.symbol_rate_hz) / feed.sample_rate_hz;
        for block in 0..2600 / band.ring_hop() as i64 + 1 {
            let samples = (0..size).map(|at| turn(turns * (band.blocking.first_sample(block) + at as i64) as f64));
            let parts = samples.flat_map(|sample| [sample.re, sample.im]);
            let bytes: Vec<u8> = match feed.format.encoding {
                Encoding::F32 => parts.flat_map(f32::to_le_bytes).collect(),
                Encoding::I16BigEndian => parts.flat_map(|part| ((32767.0 * part) as i16).to_be_bytes()).collect(),
                _ => parts.flat_map(|part| ((32767.0 * part) as i16).to_le_bytes()).collect(),
            };
            let mut rows = vec![Row::ZERO; size / LANES];
            transform_block(simd, &fft, feed.format, &bytes, &mut rows, &mut workspace);
            extract(simd, (&extractor, &band), block, &rows, &mut workspace, &mut ring);
        }
        let step = ((band.samples_per_symbol * 2f64.powi(32) + 0.5) as u64).into();
        let params = BurstParams { step, ..bytemuck::Zeroable::zeroed() };
        let taps: Equalizer = std::array::from_fn(|tap| random_point(random, 0.2) * (tap % 3) as f32);
        let lock = Lock { offset: 40, time: 0.3, drift, phase: 1.0, omega: 0.01, gain: 0.5, ..Lock::default() };
        let source = BurstSource { ring: &ring, params: &params, filter: &Filter::new(&taps), whitener: None };
        let mut out = Planar::zeroed(700);
        read(simd, source, lock, 700, &mut Unfiltered::default(), &mut out, 0);

        let input =
            |symbols: f32| Complex32::from_polar(raised_cosine(tone, 0.25).sqrt() as f32, TAU * tone as f32 * symbols);
        let delay = |tap: usize| tap as f32 - if tap < EQUALIZER_TAPS { 7.0 } else { 27.5 };
        let error = (0..700).map(|k| {
            let sum: Complex32 =
                (0..taps.len()).map(|i| taps[i] * input(40.3 + (k as f32 - delay(i)) * (1.0 + drift))).sum();
            (out.get(k) - sum * Complex32::from_polar(0.5, -1.0 - 0.01 * k as f32)).norm_sqr()
        });
        let mean = error.sum::<f32>() / 700.0;
        assert!(
            mean < 1e-5,
            "{mean} at {tone}, with {} samples a symbol and a drift of {drift}",
            band.samples_per_symbol
        );
    });
}

/// A ring with two samples a symbol, which holds these symbols at its even places and again at its odd ones.
pub(super) fn ring_of(symbols: &[Complex32]) -> (Ring, BurstParams) {
    let mut ring = Ring::new(1 << 16).unwrap();
    for (first, part) in (0..).step_by(512).zip(symbols.chunks(256)) {
        let writable = ring.writable(first, 2 * part.len());
        writable.chunks_mut(2).zip(part).for_each(|(pair, &symbol)| pair.fill(symbol));
        ring.commit(first, 2 * part.len());
    }
    (ring, BurstParams { step: (2 << 32).into(), mirrors: 1, ..bytemuck::Zeroable::zeroed() })
}
