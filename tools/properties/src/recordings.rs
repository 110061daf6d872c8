//! SigMF and WAV files.

use std::io::Cursor;

use headwater_iq::{Hints, Recording, SAMPLE_RATES_HZ, Source};
use headwater_phy::BatchCutter;
use tempfile::TempDir;

use crate::input::{Dribble, save, testdata};

const DATA_BYTES: usize = 1000;

/// Each run's position and bytes. Blocks are whole samples that never go back, and end where the header said.
fn drain(mut recording: Recording, stored_bytes: usize) -> Vec<(i64, Vec<u8>)> {
    let (info, mut runs, mut end) = (recording.info().clone(), Vec::<(i64, Vec<u8>)>::new(), None);
    assert!(SAMPLE_RATES_HZ.contains(&info.sample_rate_hz) && info.frequency_hz.is_finite() && info.lines > 0);
    while let Some(block) = recording.read().unwrap() {
        assert!(!block.bytes.is_empty() && block.bytes.len() % info.stride() == 0);
        assert!(block.first_sample >= end.unwrap_or(0));
        match runs.last_mut() {
            Some(run) if end == Some(block.first_sample) => run.1.extend(block.bytes),
            _ => runs.push((block.first_sample, block.bytes.to_vec())),
        }
        end = Some(block.first_sample + (block.bytes.len() / info.stride()) as i64);
    }
    assert!(info.end_sample.is_none_or(|stated| end.unwrap_or(0) <= stated));
    assert!(runs.iter().map(|run| run.1.len() / info.stride()).sum::<usize>() * info.lines <= stored_bytes);
    runs
}

/// The same runs, as the service reads them. Each part is within one batch.
fn drain_in_batches(mut recording: Recording) -> Vec<(i64, Vec<u8>)> {
    const BATCH_SAMPLES: usize = 7;
    let stride = recording.info().stride();
    let mut cutter = BatchCutter::new(stride, BATCH_SAMPLES);
    let mut runs = Vec::<(i64, Vec<u8>)>::new();
    while let Some(part) = recording.fill(&mut cutter).unwrap() {
        let left_in_batch = BATCH_SAMPLES - part.first_sample as usize % BATCH_SAMPLES;
        assert!((1..=left_in_batch).contains(&(part.samples.len() / stride)));
        match runs.last_mut() {
            Some(run) if run.0 + (run.1.len() / stride) as i64 == part.first_sample => run.1.extend(&*part.samples),
            _ => runs.push((part.first_sample, part.samples.to_vec())),
        }
    }
    runs
}

/// The input is metadata, or else a whole archive. A pair of files and their archive give the same samples, and so does
/// reading them in batches.
pub fn sigmf(data: &[u8]) -> bool {
    let directory = TempDir::new().unwrap();
    let open = |name, bytes: &[u8]| Recording::open(&save(&directory, name, bytes), &Hints::default()).ok();
    if data.get(257..262) == Some(b"ustar") {
        return open("a.sigmf", data).is_some_and(|recording| !drain(recording, data.len()).is_empty());
    }
    save(&directory, "a.sigmf-data", &samples());
    // The metadata may name itself as its dataset.
    let read = |recording| drain(recording, DATA_BYTES.max(data.len()));
    let (pair, packed) = (open("a.sigmf-meta", data).map(read), open("b.sigmf", &archive(data)).map(read));
    assert!(packed.is_none() || packed == pair);
    assert!(open("a.sigmf-meta", data).map(drain_in_batches) == pair);
    pair.is_some_and(|runs| !runs.is_empty())
}

fn samples() -> Vec<u8> {
    (0..DATA_BYTES).map(|index| (index * index / 7) as u8).collect()
}

fn archive(meta: &[u8]) -> Vec<u8> {
    let mut builder = tar::Builder::new(Vec::new());
    for (name, bytes) in [("a/a.sigmf-meta", meta), ("a/a.sigmf-data", &samples())] {
        let mut header = tar::Header::new_ustar();
        header.set_size(bytes.len() as u64);
        builder.append_data(&mut header, name, bytes).unwrap();
    }
    builder.into_inner().unwrap()
}

pub fn sigmf_seeds() -> Vec<Vec<u8>> {
    let segments =
        br#"{"global":{"core:datatype":"cf32_be","core:sample_rate":2e7,"core:num_channels":1,"core:offset":3,
        "core:trailing_bytes":5,"core:dataset":"a.sigmf-data"},"captures":[
        {"core:sample_start":4,"core:frequency":3e7,"core:header_bytes":8,"headwater:timestamp":4294967290},
        {"core:sample_start":20,"core:frequency":3.1e7,"headwater:timestamp":100},
        {"core:sample_start":50,"core:global_index":9000}]}"#;
    [testdata("a.sigmf-meta"), vec![segments.into(), archive(segments)]].concat()
}

/// The input is a file. However it is read, from a file or from a pipe, the samples are the same.
pub fn wav(data: &[u8]) -> bool {
    let directory = TempDir::new().unwrap();
    let (path, hints) = (save(&directory, "a.wav", data), Hints { frequency_hz: Some(2e7), ..Hints::default() });
    let read = |recording| drain(recording, data.len());
    let from_file = Recording::open(&path, &hints).ok().map(read);
    assert!(from_file == Recording::from_reader("", Dribble(Cursor::new(data.to_vec())), &hints).ok().map(read));
    assert!(from_file == Recording::open(&path, &hints).ok().map(drain_in_batches));
    // With the file's own frequency.
    assert!(Recording::open(&path, &Hints::default()).ok().map(read).is_none_or(|runs| Some(runs) == from_file));
    from_file.is_some_and(|runs| !runs.is_empty())
}

pub fn wav_seeds() -> Vec<Vec<u8>> {
    let chunk = |id: &str, body: &[u8]| [id.as_bytes(), &(body.len() as u32).to_le_bytes(), body].concat();
    let format = |tag: u16, bits: u16| {
        let fields = [tag, 2, 0, 100, 0, 0, bits / 4, bits, 22, bits, 0, 0, 1];
        chunk("fmt ", fields.map(u16::to_le_bytes).as_flattened())
    };
    let (data, xml) = (chunk("data", &samples()[..96]), chunk("auxi", br#"<?xml RadioCenterFreq="30000000""#));
    let long = [chunk("ds64", &[[0; 8], 48_u64.to_le_bytes()].concat()), b"data\xFF\xFF\xFF\xFF".into(), samples()];
    vec![
        [b"RIFF\0\0\0\0WAVE".into(), format(1, 16), chunk("auxi", &[7; 37]), data.clone()].concat(),
        [b"RIFF\0\0\0\0WAVE".into(), format(3, 32), data, xml].concat(),
        [b"RF64\0\0\0\0WAVE".into(), format(0xFFFE, 24), long.concat()].concat(),
    ]
}
