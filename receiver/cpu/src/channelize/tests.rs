//! A tone through the channelizer, the interpolator and the equalizer, whose output has a closed form.

use std::f32::consts::TAU;

use fearless_simd::dispatch;
use fearless_simd::prelude::*;
use headwater_phy::params::{BandParams, BurstParams, raised_cosine};
use headwater_phy::{BandSpec, Complex32, EQUALIZER_TAPS, Encoding, FeedSpec, SampleFormat};
use rand::SeedableRng;
use rand_xoshiro::Xoshiro256PlusPlus;

use super::extract::{Extractor, extract};
use super::transform::transform_block;
use crate::fft::{Fft, Row, Workspace, cis_turns};
use crate::filter::{BurstSource, Equalizer, Filter, Unfiltered, read};
use crate::instruction_set::InstructionSet;
use crate::lanes::{LANES, Planar};
use crate::lock::Lock;
use crate::ring::Ring;
use crate::tests::{on_every_set, random_point};

const BAND: BandSpec = BandSpec { offset_hz: -6.31e6, symbol_rate_hz: 2.56e6, roll_off: 0.25, history_s: 0.0 };
const SYMBOLS: usize = 700;
/// Enough for those symbols at any oversampling.
const RING_SAMPLES: usize = 2600;

#[test]
fn a_tone_comes_out_of_the_filters_as_theory_says() {
    let floats = SampleFormat { encoding: Encoding::F32, complex: true };
    let integers = SampleFormat { encoding: Encoding::I16, complex: true };
    // The five after the first have a whole number of ring samples in eight symbols: 15, 16, 18, 20 and 21.
    let feeds = [
        (23.7e6, floats),
        (25.6e6, integers),
        (20.48e6, floats),
        (30.72e6, SampleFormat { encoding: Encoding::I16BigEndian, ..integers }),
        (25.6e6 / 1.5, floats),
        (17.92e6, integers),
        // This has the shortest inverse FFT, of 192 points, whose only group is not whole.
        (1638.4e6, integers),
    ];
    for (sample_rate_hz, format) in feeds {
        for drift in [0.0, -5e-5, 3e-4] {
            assert_tones_pass(FeedSpec { sample_rate_hz, format, max_batch_samples: 1 << 15 }, drift);
        }
    }
}

fn assert_tones_pass(feed: FeedSpec, drift: f32) {
    let band = BandParams::new(&feed, &BAND).unwrap();
    let fft = Fft::new(band.blocking.size);
    let params = BurstParams { step: band.ring_step().into(), ..bytemuck::Zeroable::zeroed() };
    let lock = Lock { offset: 40, time: 0.3, drift, phase: 1.0, omega: 0.01, gain: 0.5, ..Lock::default() };
    on_every_set!(|simd, random| for frequency in [-0.45, 0.0, 0.21] {
        let ring = channelize_tone(simd, &feed, &band, &fft, frequency);
        let taps: Equalizer = std::array::from_fn(|tap| random_point(random, 0.2) * (tap % 3) as f32);
        let source = BurstSource { ring: &ring, params: &params, filter: &Filter::new(&taps), whitener: None };
        let mut out = Planar::zeroed(SYMBOLS);
        read(simd, source, lock, SYMBOLS, &mut Unfiltered::default(), &mut out, 0);

        let squared_error = |symbol: usize| (out.get(symbol) - expected(frequency, &taps, lock, symbol)).norm_sqr();
        let mse = (0..SYMBOLS).map(squared_error).sum::<f32>() / SYMBOLS as f32;
        assert!(mse < 1e-5, "{mse} at {frequency}, with {} samples a symbol, drift {drift}", band.samples_per_symbol);
    });
}

/// The band's ring for a full-scale tone, whose `frequency` is in symbol rates from the band's centre.
fn channelize_tone<S: Simd>(simd: S, feed: &FeedSpec, band: &BandParams, fft: &Fft, frequency: f64) -> Ring {
    let size = band.blocking.size;
    let extractor = Extractor::new(band, fft, feed.format);
    let mut ring = Ring::new(band.ring_samples).unwrap();
    let mut workspace = Workspace::new();
    let turns_per_sample = (BAND.offset_hz + frequency * BAND.symbol_rate_hz) / feed.sample_rate_hz;
    for block in 0..=(RING_SAMPLES / band.ring_hop()) as i64 {
        let first = band.blocking.first_sample(block);
        let samples = (first..first + size as i64).map(|index| cis_turns(turns_per_sample * index as f64));
        let components = samples.flat_map(|sample| [sample.re, sample.im]);
        let quantize = |component: f32| (f32::from(i16::MAX) * component) as i16;
        let bytes: Vec<u8> = match feed.format.encoding {
            Encoding::F32 => components.flat_map(f32::to_le_bytes).collect(),
            Encoding::I16BigEndian => components.map(quantize).flat_map(i16::to_be_bytes).collect(),
            _ => components.map(quantize).flat_map(i16::to_le_bytes).collect(),
        };
        let mut spectrum = vec![Row::ZERO; size / LANES];
        transform_block(simd, fft, feed.format, &bytes, &mut spectrum, &mut workspace);
        extract(simd, &extractor, band, block, &spectrum, &mut workspace, &mut ring);
    }
    ring
}

/// The equalizer's output for that tone.
fn expected(frequency: f64, taps: &Equalizer, lock: Lock, symbol: usize) -> Complex32 {
    let amplitude = raised_cosine(frequency, BAND.roll_off).sqrt() as f32;
    let term = |tap: usize| {
        // The main tap is at index 7, and a half-symbol tap with no delay would be at index 27.5.
        let delay = tap as f32 - if tap < EQUALIZER_TAPS { 7.0 } else { 27.5 };
        let time = lock.offset as f32 + lock.time + (symbol as f32 - delay) * (1.0 + lock.drift);
        taps[tap] * Complex32::from_polar(amplitude, TAU * frequency as f32 * time)
    };
    let sum: Complex32 = (0..taps.len()).map(term).sum();
    sum * Complex32::from_polar(lock.gain, -lock.phase - lock.omega * symbol as f32)
}
