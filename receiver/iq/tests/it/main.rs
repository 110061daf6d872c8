//! Tests of recordings and live feeds, and the helpers that they share.

mod compressed;
mod copies;
mod feeds;
mod gnu_radio_meta;
mod gnu_radio_tags;
mod headers;
mod parts;
mod recordings;
mod sigmf;
mod tcp_senders;
mod vita_context;
mod vita_timestamps;
mod wav;

use std::io::{self, Read};
use std::path::{Path, PathBuf};
use std::time::{Duration, SystemTime};

use headwater_iq::{Hints, Recording, Source, SourceInfo, Warning};
use headwater_phy::Encoding;
use rand::{Rng, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;
use tempfile::TempDir;

/// A whole recording, as floats.
struct Contents {
    info: SourceInfo,
    values: Vec<f32>,
    /// The start and length of each run of consecutive samples.
    runs: Vec<(i64, usize)>,
    warnings: Vec<Warning>,
    start_time: Option<SystemTime>,
}

fn read_to_end(mut recording: Recording) -> Contents {
    let info = recording.info().clone();
    let mut bytes = Vec::new();
    let mut runs: Vec<(i64, usize)> = Vec::new();
    while let Some(block) = recording.read().unwrap() {
        bytes.extend_from_slice(block.bytes);
        let samples = block.bytes.len() / info.stride();
        match runs.last_mut() {
            Some((first, length)) if *first + *length as i64 == block.first_sample => *length += samples,
            _ => runs.push((block.first_sample, samples)),
        }
    }
    let values = match info.format.encoding {
        Encoding::U8 => bytes.iter().map(|&b| (f32::from(b) - 127.5) / 128.0).collect(),
        Encoding::I8 => bytes.iter().map(|&b| f32::from(b as i8) / 128.0).collect(),
        Encoding::I16 => bytes.as_chunks().0.iter().map(|&b| f32::from(i16::from_le_bytes(b)) / 32768.0).collect(),
        Encoding::I16BigEndian => {
            bytes.as_chunks().0.iter().map(|&b| f32::from(i16::from_be_bytes(b)) / 32768.0).collect()
        }
        Encoding::F32 => bytes.as_chunks().0.iter().map(|&b| f32::from_le_bytes(b)).collect(),
    };
    Contents { info, values, runs, warnings: recording.take_warnings(), start_time: recording.start_time() }
}

fn read(path: &Path) -> Contents {
    read_to_end(Recording::open(path, &Hints::default()).unwrap())
}

fn hints(format: &str) -> Hints {
    Hints { sample_rate_hz: Some(1e6), frequency_hz: Some(2e7), datatype: format.parse().ok(), ..Hints::default() }
}

fn from_bytes(bytes: Vec<u8>, hints: &Hints) -> Contents {
    read_to_end(Recording::from_reader("pipe", io::Cursor::new(bytes), hints).unwrap())
}

fn from_short_reads(bytes: Vec<u8>, hints: &Hints) -> Contents {
    read_to_end(Recording::from_reader("pipe", ShortReads(io::Cursor::new(bytes)), hints).unwrap())
}

/// The message with which a recording fails, at its start or later.
fn failure(opened: Result<Recording, headwater_iq::Error>) -> String {
    let outcome = opened.and_then(|mut recording| {
        while recording.read()?.is_some() {}
        Ok(())
    });
    outcome.expect_err("it should fail").to_string()
}

/// 2026-01-01T00:00:00Z, in seconds since 1970.
const NEW_YEAR_S: u64 = 1_767_225_600;

fn after_new_year(milliseconds: u64) -> Option<SystemTime> {
    Some(SystemTime::UNIX_EPOCH + Duration::from_millis(1000 * NEW_YEAR_S + milliseconds))
}

/// The message with which a file is refused.
fn refusal(path: &Path) -> String {
    Recording::open(path, &Hints::default()).err().expect("it should be refused").to_string()
}

fn save(directory: &TempDir, name: &str, bytes: impl AsRef<[u8]>) -> PathBuf {
    let path = directory.path().join(name);
    std::fs::write(&path, bytes).unwrap();
    path
}

/// Uniform noise at about half of full scale, in values that 16 bits hold exactly.
fn noise(values: usize) -> Vec<f32> {
    let mut rng = Xoshiro256PlusPlus::seed_from_u64(1);
    (0..values).map(|_| f32::from(rng.random_range(-16000_i16..=16000)) / 32768.0).collect()
}

/// Stores values as `kind` (`i`, `u` or `f`) of so many bits.
fn encode(values: &[f32], kind: char, bits: usize, big_endian: bool) -> Vec<u8> {
    let scale = 2_f64.powi(bits as i32 - 1);
    let encode_one = |value: f64| {
        let word = match (kind, bits) {
            ('f', 32) => (value as f32).to_bits().into(),
            ('f', _) => value.to_bits(),
            ('u', _) => (value * scale + scale - 0.5).round() as u64,
            _ => (value * scale).round() as i64 as u64,
        };
        let mut bytes = word.to_le_bytes()[..bits / 8].to_vec();
        if big_endian {
            bytes.reverse();
        }
        bytes
    };
    values.iter().flat_map(|&value| encode_one(value.into())).collect()
}

fn ci16(values: &[f32]) -> Vec<u8> {
    encode(values, 'i', 16, false)
}

#[track_caller]
fn assert_close(got: &[f32], want: &[f32], tolerance: f32) {
    assert_eq!(got.len(), want.len());
    let worst = got.iter().zip(want).map(|(a, b)| (a - b).abs()).fold(0.0, f32::max);
    assert!(worst <= tolerance, "off by {worst}");
}

/// A pipe that delivers 1 to 7 bytes at a time.
struct ShortReads(io::Cursor<Vec<u8>>);

impl Read for ShortReads {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let length = buffer.len().min(1 + self.0.position() as usize % 7);
        self.0.read(&mut buffer[..length])
    }
}
