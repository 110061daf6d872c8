//! WAV and RF64 files.

use std::io::{Seek, SeekFrom, Write};

use super::*;

/// The format tags.
const PCM: u16 = 1;
const FLOAT: u16 = 3;
const EXTENSIBLE: u16 = 0xFFFE;

/// A chunk that states any size, true or not.
fn sized_chunk(id: &str, size: u32, body: &[u8]) -> Vec<u8> {
    [id.as_bytes(), &size.to_le_bytes(), body].concat()
}

/// A chunk with its true size, padded to an even length.
fn chunk(id: &str, body: &[u8]) -> Vec<u8> {
    [sized_chunk(id, body.len() as u32, body), vec![0; body.len() % 2]].concat()
}

/// The `fmt ` chunk of two channels at 10.24 MS/s. For 24 bits it has the extensible form, which holds the tag further on.
fn format(tag: u16, bits: u16) -> Vec<u8> {
    let head = [&EXTENSIBLE.to_le_bytes()[..], &[2, 0], &10_240_000_u32.to_le_bytes(), &[0; 6], &bits.to_le_bytes()];
    let mut body = head.concat();
    if bits == 24 {
        body.extend([&[0; 8][..], &tag.to_le_bytes(), &[0; 14]].concat());
    } else {
        body[..2].copy_from_slice(&tag.to_le_bytes());
    }
    chunk("fmt ", &body)
}

/// The chunk in which SDR recorders give the centre frequency, which is 30 MHz here.
fn auxi() -> Vec<u8> {
    chunk("auxi", &[&[0; 32][..], &30_000_000_u32.to_le_bytes(), &[0; 33]].concat())
}

/// A whole file of 16-bit samples.
pub fn plain_file(values: &[f32]) -> Vec<u8> {
    file("RIFF", &[format(PCM, 16), auxi(), chunk("data", &ci16(values))])
}

fn file(magic: &str, chunks: &[Vec<u8>]) -> Vec<u8> {
    [sized_chunk(magic, 0, b"WAVE"), chunks.concat()].concat()
}

#[test]
fn every_width_is_read() {
    let directory = TempDir::new().unwrap();
    let values = noise(400);
    for (tag, kind, bits) in
        [(PCM, 'u', 8), (PCM, 'i', 16), (PCM, 'i', 24), (PCM, 'i', 32), (FLOAT, 'f', 32), (FLOAT, 'f', 64)]
    {
        let bytes = file("RIFF", &[format(tag, bits), chunk("data", &encode(&values, kind, bits.into(), false))]);
        let contents = read(&save(&directory, "baseband_30000000Hz_12-00-00_01-01-2026.WAV", bytes));
        assert_eq!((contents.info.frequency_hz, contents.info.sample_rate_hz), (30e6, 10.24e6));
        assert_close(&contents.values, &values, 0.5_f32.powi(bits.into()));
    }
}

#[test]
fn chunks_and_lengths_as_recorders_leave_them() {
    let directory = TempDir::new().unwrap();
    let values = noise(400);
    let data = ci16(&values);
    let pcm = format(PCM, 16);
    let ds64 = chunk("ds64", &[[0; 8], (data.len() as u64).to_le_bytes(), [0; 8]].concat());
    let xml: Vec<u8> = r#"<?xml?><D RadioCenterFreq="30000000"/>"#.bytes().flat_map(|byte| [byte, 0]).collect();
    let tail = chunk("LIST", &[1; 20]);
    let files = [
        file("RIFF", &[chunk("JUNK", &[0; 27]), pcm.clone(), auxi(), chunk("data", &data), tail.clone()]),
        file("RIFF", &[sized_chunk("JUNK", 3, &[0; 3]), pcm.clone(), chunk("auxi", &xml), chunk("data", &data)]),
        file("RF64", &[ds64, pcm.clone(), auxi(), sized_chunk("data", u32::MAX, &data), tail]),
        file("RIFF", &[pcm.clone(), auxi(), sized_chunk("data", 0, &data)]),
        file("RIFF", &[pcm.clone(), auxi(), sized_chunk("data", u32::MAX, &data)]),
        file("RIFF", &[pcm, chunk("data", &data), auxi()]),
    ];
    for (index, bytes) in files.iter().enumerate() {
        let contents = read(&save(&directory, "a.wav", bytes));
        assert_eq!((contents.info.frequency_hz, contents.info.end_sample), (30e6, Some(200)), "file {index}");
        assert_eq!((contents.values, contents.warnings), (values.clone(), vec![]), "file {index}");
    }
    let piped = Recording::from_reader("pipe", ShortReads(io::Cursor::new(files[0].clone())), &Hints::default());
    assert_eq!(read_to_end(piped.unwrap()).values, values);
}

#[test]
fn chunks_before_the_samples_are_limited() {
    let open = |count: usize| {
        let chunks = [vec![format(PCM, 16), auxi()], vec![chunk("JUNK", &[]); count - 2], vec![chunk("data", &[0; 4])]];
        Recording::from_reader("many", io::Cursor::new(file("RIFF", &chunks.concat())), &Hints::default())
    };
    assert_eq!(read_to_end(open(1024).unwrap()).values, [0.0; 2]);
    assert!(open(1025).err().unwrap().to_string().contains("more than 1024 chunks"));
}

#[test]
fn a_cut_file_is_used_or_refused_at_every_length() {
    let bytes = file("RIFF", &[format(PCM, 16), auxi(), chunk("data", &ci16(&noise(20)))]);
    for length in 0..bytes.len() {
        let opened = Recording::from_reader("cut", io::Cursor::new(bytes[..length].to_vec()), &Hints::default());
        assert_eq!(opened.is_ok(), length >= bytes.len() - 40, "{length} bytes");
        if let Ok(recording) = opened {
            let missing = (bytes.len() - length).div_ceil(4) as u64;
            assert_eq!(read_to_end(recording).warnings[0], Warning::EndsEarly { missing });
        }
    }
}

/// Appends `head`, so many zeros and `tail` to a file. The zeros take no room on the disk.
fn append_sparse(path: &Path, head: &[u8], zeros: i64, tail: &[u8]) {
    let mut file = std::fs::File::options().write(true).open(path).unwrap();
    file.seek(SeekFrom::End(0)).unwrap();
    file.write_all(head).unwrap();
    file.seek(SeekFrom::Current(zeros)).unwrap();
    file.write_all(tail).unwrap();
}

#[test]
fn a_length_that_has_wrapped_at_4_gib_is_read_past() {
    let directory = TempDir::new().unwrap();
    let last = ci16(&noise(200));
    let path = save(&directory, "a.wav", file("RIFF", &[format(PCM, 16), sized_chunk("data", 400, &[])]));
    append_sparse(&path, &[], 1 << 32, &[last.clone(), auxi()].concat());
    let mut recording = Recording::open(&path, &Hints::default()).unwrap();
    assert_eq!((recording.info().end_sample, recording.info().frequency_hz), (Some((1 << 30) + 100), 30e6));
    let mut after_zeros = Vec::new();
    while let Some(block) = recording.read().unwrap() {
        let zero_bytes = 4 * ((1 << 30) - block.first_sample).max(0) as usize;
        after_zeros.extend_from_slice(block.bytes.get(zero_bytes..).unwrap_or_default());
    }
    assert_eq!(after_zeros, last);
    assert_eq!(recording.take_warnings(), [Warning::LongerThanStated]);
}

#[test]
fn samples_after_a_stale_length_are_read() {
    let directory = TempDir::new().unwrap();
    let plain = ci16(&noise(400));
    let like_a_chunk = [&plain[..100], b"abcd\x10\0\0\0", &plain[108..]].concat();
    for data in [plain, like_a_chunk] {
        let bytes = file("RIFF", &[format(PCM, 16), auxi(), sized_chunk("data", 100, &data)]);
        let from_file = read(&save(&directory, "a.wav", &bytes));
        assert_eq!(from_file.info.end_sample, Some(200));
        for contents in [from_file, from_short_reads(bytes, &Hints::default())] {
            assert_eq!((ci16(&contents.values), contents.warnings), (data.clone(), vec![Warning::LongerThanStated]));
        }
    }
}

#[test]
fn joined_files_give_the_first_and_count_the_rest() {
    let directory = TempDir::new().unwrap();
    let values = noise(400);
    let second = plain_file(&values[100..]);
    for between in [vec![], chunk("LIST", &[1; 21])] {
        let bytes = [plain_file(&values[..100]), between, second.clone()].concat();
        let path = save(&directory, "a.wav", &bytes);
        for contents in [read(&path), from_short_reads(bytes, &Hints::default())] {
            assert_eq!(contents.values, values[..100]);
            assert_eq!(contents.warnings, [Warning::JoinedFiles { bytes: second.len() as u64 }]);
        }
        // That the whole is over 4 GiB does not mean that the first length has wrapped.
        append_sparse(&path, &second, 1 << 32, &[0]);
        assert_eq!(Recording::open(&path, &Hints::default()).unwrap().info().end_sample, Some(50));
    }
}
