//! WAV and RF64 files.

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
