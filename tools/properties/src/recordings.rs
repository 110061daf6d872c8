//! Checks of recordings: SigMF and WAV files.

use std::ops::Range;

use headwater_iq::{Hints, Recording, SAMPLE_RATES_HZ, Source};
use headwater_phy::BatchCutter;
use tempfile::TempDir;

use crate::files::{ShortReader, save, testdata};
use crate::runs::{SampleRun, append_samples};

/// The length of the samples that go with any SigMF metadata.
const DATA_BYTES: usize = 1000;
/// Where a tar archive says "ustar".
const TAR_MAGIC: Range<usize> = 257..262;

/// Reads a recording to its end. Its blocks must be whole samples that never go back, must not pass the end that the
/// header gave, and must not hold more than a file of `file_bytes` could.
fn read_blocks(mut recording: Recording, file_bytes: usize) -> Vec<SampleRun> {
    let info = recording.info().clone();
    let stride = info.stride();
    assert!(SAMPLE_RATES_HZ.contains(&info.sample_rate_hz) && info.frequency_hz.is_finite() && info.lines > 0);
    let end_sample = |runs: &[SampleRun]| runs.last().map_or(0, |run| run.end_sample(stride));
    let mut runs = Vec::new();
    while let Some(block) = recording.read().unwrap() {
        assert!(!block.bytes.is_empty() && block.bytes.len() % stride == 0);
        assert!(block.first_sample >= end_sample(&runs));
        append_samples(&mut runs, block.first_sample, block.bytes, stride);
    }
    assert!(info.end_sample.is_none_or(|stated| end_sample(&runs) <= stated));
    let sample_count: usize = runs.iter().map(|run| run.bytes.len() / stride).sum();
    assert!(sample_count * info.lines <= file_bytes);
    runs
}

/// Reads a recording to its end as the service does. Each part must lie within one batch.
fn read_in_batches(mut recording: Recording) -> Vec<SampleRun> {
    const BATCH_SAMPLES: usize = 7;
    let stride = recording.info().stride();
    let mut cutter = BatchCutter::new(stride, BATCH_SAMPLES);
    let mut runs = Vec::new();
    while let Some(part) = recording.fill(&mut cutter).unwrap() {
        let left_in_batch = BATCH_SAMPLES - part.first_sample as usize % BATCH_SAMPLES;
        assert!((1..=left_in_batch).contains(&(part.samples.len() / stride)));
        append_samples(&mut runs, part.first_sample, &part.samples, stride);
    }
    runs
}

/// The input is metadata, or else a whole archive. A pair of files and their archive give the same samples, and so does
/// reading them in batches.
pub fn sigmf(data: &[u8]) -> bool {
    let directory = TempDir::new().unwrap();
    let open = |name, bytes: &[u8]| Recording::open(&save(&directory, name, bytes), &Hints::default()).ok();
    if data.get(TAR_MAGIC) == Some(b"ustar") {
        return open("a.sigmf", data).is_some_and(|recording| !read_blocks(recording, data.len()).is_empty());
    }
    save(&directory, "a.sigmf-data", &samples());
    // The metadata may name itself as its dataset.
    let read = |recording| read_blocks(recording, DATA_BYTES.max(data.len()));
    let from_pair = open("a.sigmf-meta", data).map(read);
    let from_archive = open("b.sigmf", &archive(data)).map(read);
    assert!(from_archive.is_none() || from_archive == from_pair);
    assert!(open("a.sigmf-meta", data).map(read_in_batches) == from_pair);
    from_pair.is_some_and(|runs| !runs.is_empty())
}

/// Arbitrary bytes that differ from place to place, so that a misplaced read shows.
fn samples() -> Vec<u8> {
    (0..DATA_BYTES).map(|index| (index * index / 7) as u8).collect()
}

/// A SigMF archive of this metadata and [`samples`].
fn archive(meta: &[u8]) -> Vec<u8> {
    let mut builder = tar::Builder::new(Vec::new());
    for (name, bytes) in [("a/a.sigmf-meta", meta), ("a/a.sigmf-data", &samples())] {
        let mut header = tar::Header::new_ustar();
        header.set_size(bytes.len() as u64);
        builder.append_data(&mut header, name, bytes).unwrap();
    }
    builder.into_inner().unwrap()
}

pub(crate) fn sigmf_seeds() -> Vec<Vec<u8>> {
    let three_segments =
        br#"{"global":{"core:datatype":"cf32_be","core:sample_rate":2e7,"core:num_channels":1,"core:offset":3,
        "core:trailing_bytes":5,"core:dataset":"a.sigmf-data"},"captures":[
        {"core:sample_start":4,"core:frequency":3e7,"core:header_bytes":8,"headwater:timestamp":4294967290},
        {"core:sample_start":20,"core:frequency":3.1e7,"headwater:timestamp":100},
        {"core:sample_start":50,"core:global_index":9000}]}"#;
    [testdata("a.sigmf-meta"), vec![three_segments.into(), archive(three_segments)]].concat()
}

/// The input is a file. However it is read, from a file or from a pipe, the samples are the same.
pub fn wav(data: &[u8]) -> bool {
    let directory = TempDir::new().unwrap();
    let path = save(&directory, "a.wav", data);
    let hints = Hints { frequency_hz: Some(2e7), ..Hints::default() };
    let read = |recording| read_blocks(recording, data.len());
    let from_file = Recording::open(&path, &hints).ok().map(read);
    let from_pipe = Recording::from_reader("", ShortReader::new(data), &hints).ok().map(read);
    assert!(from_file == from_pipe);
    assert!(from_file == Recording::open(&path, &hints).ok().map(read_in_batches));
    // With no hint, the file opens only if it states its own frequency.
    let without_hints = Recording::open(&path, &Hints::default()).ok().map(read);
    assert!(without_hints.is_none() || without_hints == from_file);
    from_file.is_some_and(|runs| !runs.is_empty())
}

pub(crate) fn wav_seeds() -> Vec<Vec<u8>> {
    const PCM: u16 = 1;
    const FLOAT: u16 = 3;
    const EXTENSIBLE: u16 = 0xFFFE;
    let chunk = |id: &str, body: &[u8]| [id.as_bytes(), &(body.len() as u32).to_le_bytes(), body].concat();
    let format = |tag: u16, bits: u16| {
        // Two channels, 100 × 2^16 samples a second, no byte rate, and the bytes and bits of a sample.
        let basic_fields = [tag, 2, 0, 100, 0, 0, bits / 4, bits];
        // The extension's length, the valid bits, no channel mask, and the start of the subformat.
        let extension = [22, bits, 0, 0, PCM];
        let bytes: Vec<u8> = basic_fields.into_iter().chain(extension).flat_map(u16::to_le_bytes).collect();
        chunk("fmt ", &bytes)
    };
    let data = chunk("data", &samples()[..96]);
    let binary_metadata = chunk("auxi", &[7; 37]);
    let xml_metadata = chunk("auxi", br#"<?xml RadioCenterFreq="30000000""#);
    // In RF64, the data's length of 48 bytes stands in a chunk of its own.
    let rf64_lengths = chunk("ds64", &[[0; 8], 48_u64.to_le_bytes()].concat());
    let rf64_data = [b"data\xFF\xFF\xFF\xFF".into(), samples()].concat();
    vec![
        [b"RIFF\0\0\0\0WAVE".into(), format(PCM, 16), binary_metadata, data.clone()].concat(),
        [b"RIFF\0\0\0\0WAVE".into(), format(FLOAT, 32), data, xml_metadata].concat(),
        [b"RF64\0\0\0\0WAVE".into(), format(EXTENSIBLE, 24), rf64_lengths, rf64_data].concat(),
    ]
}
