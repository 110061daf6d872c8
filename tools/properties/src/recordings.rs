//! Checks of recordings: SigMF and WAV files, other recorders' headers, dates and compression.

use std::io::{Cursor, Read};
use std::ops::Range;
use std::time::{Duration, SystemTime};

use headwater_iq::{Error, Hints, Recording, SAMPLE_RATES_HZ, Source, Warning, unpack};
use headwater_phy::BatchCutter;
use tempfile::TempDir;

use crate::files::{ShortReader, save, testdata};
use crate::input::{FuzzInput, operation_seeds, with_length_prefix};
use crate::runs::{SampleRun, append_samples};

/// The length of the samples that go with any SigMF metadata.
const DATA_BYTES: usize = 1000;
/// Where a tar archive says "ustar".
const TAR_MAGIC: Range<usize> = 257..262;

/// [`try_read_blocks`], for a recording that cannot fail once it is open.
fn read_blocks(mut recording: Recording, file_bytes: usize) -> Vec<SampleRun> {
    try_read_blocks(&mut recording, file_bytes).unwrap()
}

/// Reads a recording to its end. Its blocks must be whole samples that never go back, must not pass the end that the
/// header gave, and must not hold more than a file of `file_bytes` could.
fn try_read_blocks(recording: &mut Recording, file_bytes: usize) -> Result<Vec<SampleRun>, Error> {
    let info = recording.info().clone();
    let stride = info.stride();
    assert!(SAMPLE_RATES_HZ.contains(&info.sample_rate_hz) && info.frequency_hz.is_finite() && info.lines > 0);
    let end_sample = |runs: &[SampleRun]| runs.last().map_or(0, |run| run.end_sample(stride));
    let mut runs = Vec::new();
    while let Some(block) = recording.read()? {
        assert!(!block.bytes.is_empty() && block.bytes.len() % stride == 0);
        assert!(block.first_sample >= end_sample(&runs));
        append_samples(&mut runs, block.first_sample, block.bytes, stride);
    }
    assert!(info.end_sample.is_none_or(|stated| end_sample(&runs) <= stated));
    let sample_count: usize = runs.iter().map(|run| run.bytes.len() / stride).sum();
    assert!(sample_count * info.lines <= file_bytes);
    Ok(runs)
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

/// The input is a file. However it is read, from a file or from a pipe, the samples are the same. A length
/// that is known at the start is the true one.
pub fn wav(data: &[u8]) -> bool {
    let directory = TempDir::new().unwrap();
    let path = save(&directory, "a.wav", data);
    let hints = Hints { frequency_hz: Some(2e7), ..Hints::default() };
    let read = |recording| read_blocks(recording, data.len());
    let from_file = Recording::open(&path, &hints).ok().map(read);
    let from_pipe = Recording::from_reader("", ShortReader::new(data), &hints).ok().map(read);
    assert!(from_file == from_pipe);
    assert!(from_file == Recording::open(&path, &hints).ok().map(read_in_batches));
    if let (Ok(recording), Some(runs)) = (Recording::open(&path, &hints), &from_file) {
        let end_sample = runs.last().map_or(0, |run| run.end_sample(recording.info().stride()));
        assert!(recording.info().end_sample.is_none_or(|stated| stated == end_sample));
    }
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
    let plain = [b"RIFF\0\0\0\0WAVE".into(), format(PCM, 16), data.clone()].concat();
    vec![
        // After the stated end come more samples, or chunks and another file.
        [plain.clone(), samples()[..40].into()].concat(),
        [plain.clone(), chunk("LIST", &[1; 3]), vec![0], chunk("id3 ", &[]), plain].concat(),
        [b"RIFF\0\0\0\0WAVE".into(), format(PCM, 16), binary_metadata, data.clone()].concat(),
        [b"RIFF\0\0\0\0WAVE".into(), format(FLOAT, 32), data, xml_metadata].concat(),
        [b"RF64\0\0\0\0WAVE".into(), format(EXTENSIBLE, 24), rf64_lengths, rf64_data].concat(),
    ]
}

/// The samples and the warnings of a recording, or `None` if it fails at any point.
fn contents(opened: Result<Recording, Error>, file_bytes: usize) -> Option<(Vec<SampleRun>, Vec<Warning>)> {
    let mut recording = opened.ok()?;
    let runs = try_read_blocks(&mut recording, file_bytes).ok()?;
    Some((runs, recording.take_warnings()))
}

fn is_compressed(data: &[u8]) -> bool {
    unpack(Box::new(Cursor::new(data.to_vec()))).unwrap().was_compressed
}

/// The input is a byte of choices, GNU Radio's detached headers with their length, and a file of any kind. The file gives the
/// same from a pipe and from two pieces. With the detached headers, its positions never go back either.
pub fn headers(data: &[u8]) -> bool {
    const SDRANGEL_CRC: Range<usize> = 28..32;
    let mut input = FuzzInput::new(data);
    let choices = input.byte();
    let detached_headers = input.length_prefixed_bytes();
    let mut file = input.rest().to_vec();
    if choices & 1 != 0 && file.len() >= SDRANGEL_CRC.end {
        let crc = crc::Crc::<u32>::new(&crc::CRC_32_ISO_HDLC).checksum(&file[..SDRANGEL_CRC.start]);
        file[SDRANGEL_CRC].copy_from_slice(&crc.to_le_bytes());
    }
    if is_compressed(&file) {
        return false;
    }
    let hints = Hints {
        frequency_hz: Some(2e7),
        sample_rate_hz: (choices & 2 != 0).then_some(1e6),
        datatype: "ci24".parse().ok().filter(|_| choices & 4 != 0),
        ..Hints::default()
    };
    let directory = TempDir::new().unwrap();
    let path = save(&directory, "a", &file);
    let from_file = contents(Recording::open(&path, &hints), file.len());
    assert!(from_file == contents(Recording::from_reader("", ShortReader::new(&file), &hints), file.len()));

    // No header can be told from three bytes.
    let (first, last) = file.split_at(file.len().saturating_sub(3));
    if !is_compressed(last) {
        let pieces = [save(&directory, "b", first), save(&directory, "c", last)];
        assert!(from_file == contents(Recording::open_all(&pieces, &hints), file.len()));
    }

    save(&directory, "a.hdr", detached_headers);
    let with_headers = contents(Recording::open(&path, &hints), file.len());
    [from_file, with_headers].into_iter().flatten().any(|(runs, _)| !runs.is_empty())
}

/// A header of GNU Radio's File Meta Sink, for complex 16-bit samples at 1 MS/s.
fn gnu_radio_header(data_bytes: u64, fraction_s: f64) -> Vec<u8> {
    let entry = |key: &str, value: &[u8]| [&[9, 7, 2, 0, key.len() as u8], key.as_bytes(), value].concat();
    let int32 = |value: u32| [&[3][..], &value.to_be_bytes()].concat();
    let uint64 = |value: u64| [&[11][..], &value.to_be_bytes()].concat();
    let double = |value: f64| [&[4][..], &value.to_be_bytes()].concat();
    let end_of_dictionary = vec![6];
    [
        entry("strt", &uint64(171)),
        entry("bytes", &uint64(data_bytes)),
        entry("rx_rate", &double(1e6)),
        entry("rx_time", &[vec![12, 0, 0, 0, 2], uint64(1_767_225_600), double(fraction_s)].concat()),
        entry("cplx", &[0]),
        entry("type", &int32(1)),
        entry("size", &int32(4)),
        entry("version", &int32(0)),
        end_of_dictionary.clone(),
        entry("rx_freq", &double(2e7)),
        end_of_dictionary,
    ]
    .concat()
}

pub(crate) fn header_seeds() -> Vec<Vec<u8>> {
    let data = &samples()[..120];
    let seed =
        |choices: u8, detached: &[u8], file: &[u8]| [&[choices][..], &with_length_prefix(detached), file].concat();
    let sdrangel = |bits: u32| {
        let (rate_hz, frequency_hz, milliseconds) = (1_000_000_u32, 20_000_000_u64, 1_767_225_600_000_u64);
        let fields =
            [&rate_hz.to_le_bytes()[..], &frequency_hz.to_le_bytes(), &milliseconds.to_le_bytes(), &bits.to_le_bytes()];
        [&fields.concat(), &[0; 8][..], data].concat()
    };
    // The second segment follows a gap, and the third is unfinished.
    let headers = [gnu_radio_header(40, 0.0), gnu_radio_header(40, 0.5), gnu_radio_header(0, 0.50001)];
    let inline: Vec<u8> =
        headers.iter().zip(data.chunks(40)).flat_map(|(header, data)| [header, data].concat()).collect();
    vec![
        seed(1, &[], &sdrangel(16)),
        seed(1, &[], &sdrangel(24)),
        seed(2, &[], &[b"RTL0\0\0\0\x05\0\0\0\x1d", data].concat()),
        seed(0, &[], &inline),
        seed(6, &[], &inline),
        seed(0, &headers.concat(), data),
    ]
}

/// The input is first read as the text of a date, which must not keep a recording from being read. It then chooses segments,
/// gaps, and the decimals of their dates. No gap is found where there is none, and dates finer than a sample give each exactly.
pub fn dates(data: &[u8]) -> bool {
    const NANOSECONDS_PER_SAMPLE: u64 = 200;
    const MAX_SEGMENTS: usize = 8;
    let directory = TempDir::new().unwrap();
    save(&directory, "a.sigmf-data", &[0; 256 * MAX_SEGMENTS]);
    let open = |captures: &[String]| {
        let global = r#"{"core:datatype": "ri8", "core:sample_rate": 5e6}"#;
        let meta = format!(r#"{{"global": {global}, "captures": [{}]}}"#, captures.join(","));
        Recording::open(&save(&directory, "a.sigmf-meta", meta.as_bytes()), &Hints::default()).unwrap()
    };
    let capture = |start: usize, date: &str| format!(r#"{{"core:sample_start": {start}, "core:datetime": "{date}"}}"#);
    let text = String::from_utf8_lossy(data).replace(|c: char| c.is_control() || c == '"' || c == '\\', "");
    assert_eq!(open(&[capture(0, &text)]).info().end_sample, Some(256 * MAX_SEGMENTS as i64));

    let mut input = FuzzInput::new(data);
    let decimals = input.choose(&[9, 7, 6, 3, 1]);
    let start_ns = u64::from(input.word()) * 15_000;
    let mut captures = Vec::new();
    let mut missing_samples = vec![0];
    let mut stored_samples = 0;
    while !input.is_empty() && captures.len() < MAX_SEGMENTS {
        let position = stored_samples as u64 + missing_samples[captures.len()];
        let nanoseconds = start_ns + position * NANOSECONDS_PER_SAMPLE;
        let fraction = format!("{:09}", nanoseconds % 1_000_000_000);
        let date = format!("1970-01-01T00:00:{:02}.{}Z", nanoseconds / 1_000_000_000, &fraction[..decimals]);
        let gap_samples = if input.byte().is_multiple_of(2) { 0 } else { u64::from(input.word()) };
        missing_samples.push(missing_samples[captures.len()] + gap_samples);
        captures.push(capture(stored_samples, &date));
        stored_samples += 1 + usize::from(input.byte());
    }
    if captures.is_empty() {
        return false;
    }
    let recording = open(&captures);
    let true_missing = missing_samples[captures.len() - 1] as i64;
    let found_missing = recording.info().end_sample.unwrap() - 256 * MAX_SEGMENTS as i64;
    assert!(found_missing == true_missing || (decimals < 9 && true_missing > 0));
    let resolution_ns = 10_u64.pow(9 - decimals as u32);
    let start_time = SystemTime::UNIX_EPOCH + Duration::from_nanos(start_ns - start_ns % resolution_ns);
    assert_eq!(recording.start_time(), Some(start_time));
    true
}

pub(crate) fn date_seeds() -> Vec<Vec<u8>> {
    let texts = ["2026-01-01T00:00:00.000000001Z", "9999-12-31 23:59:60.5-01:30", "1970-01-01T00:00:00+00:00"];
    [texts.map(Vec::from).into(), operation_seeds()].concat()
}

/// The input is a compressed recording. It gives what its contents give. If it is cut short, it says so, and if it is
/// corrupt, it fails.
pub fn compressed(data: &[u8]) -> bool {
    const MAX_UNPACKED_BYTES: usize = 1 << 16;
    let stream = unpack(Box::new(Cursor::new(data.to_vec()))).unwrap();
    let mut unpacked = Vec::new();
    let outcome = stream.input.take(MAX_UNPACKED_BYTES as u64).read_to_end(&mut unpacked);
    if !stream.was_compressed || unpacked.len() == MAX_UNPACKED_BYTES || is_compressed(&unpacked) {
        return false;
    }
    let hints =
        Hints { sample_rate_hz: Some(1e6), frequency_hz: Some(2e7), datatype: "cs16".parse().ok(), ..Hints::default() };
    let read = |bytes: &[u8]| contents(Recording::from_reader("", Cursor::new(bytes.to_vec()), &hints), usize::MAX);
    let from_packed = read(data);
    if outcome.is_ok() {
        assert!(from_packed == read(&unpacked));
    } else if let Some((_, warnings)) = &from_packed {
        // What follows a WAV file's samples need not be read.
        assert!(warnings.contains(&Warning::CompressedCut) || unpacked.get(8..12) == Some(b"WAVE"));
    }
    from_packed.is_some_and(|(runs, _)| !runs.is_empty())
}

pub(crate) fn compressed_seeds() -> Vec<Vec<u8>> {
    let mut seeds = Vec::new();
    for file in [samples(), wav_seeds().remove(0), [gnu_radio_header(0, 0.0), samples()].concat()] {
        let encoders: [Box<dyn Read>; 4] = [
            Box::new(flate2::read::GzEncoder::new(&file[..], flate2::Compression::none())),
            Box::new(flate2::read::GzEncoder::new(&file[..], flate2::Compression::default())),
            Box::new(zstd::stream::read::Encoder::new(&file[..], 1).unwrap()),
            Box::new(liblzma::read::XzEncoder::new(&file[..], 0)),
        ];
        for mut encoder in encoders {
            let mut seed = Vec::new();
            encoder.read_to_end(&mut seed).unwrap();
            seeds.push(seed);
        }
    }
    seeds
}
