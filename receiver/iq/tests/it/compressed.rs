//! Recordings that are compressed with gzip, zstd or xz.

use super::*;

pub fn gzip(bytes: &[u8]) -> Vec<u8> {
    all_of(flate2::read::GzEncoder::new(bytes, flate2::Compression::fast()))
}

fn zstd(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = zstd::stream::read::Encoder::new(bytes, 1).unwrap();
    encoder.include_checksum(true).unwrap();
    all_of(encoder)
}

fn xz(bytes: &[u8]) -> Vec<u8> {
    all_of(liblzma::read::XzEncoder::new(bytes, 0))
}

fn all_of(mut input: impl Read) -> Vec<u8> {
    let mut bytes = Vec::new();
    input.read_to_end(&mut bytes).unwrap();
    bytes
}

type Compress = fn(&[u8]) -> Vec<u8>;
const FORMATS: [(&str, Compress); 3] = [("gz", gzip), ("zst", zstd), ("xz", xz)];

#[test]
fn every_container_may_be_compressed() {
    let values = noise(400);
    let data = ci16(&values);
    let meta = sigmf::meta("ci16_le", "", r#"{"core:frequency": 3e7}"#);
    let mut archive = tar::Builder::new(Vec::new());
    for (name, bytes) in [("c/c.sigmf-data", &data[..]), ("c/c.sigmf-meta", meta.as_bytes())] {
        let mut header = tar::Header::new_ustar();
        header.set_size(bytes.len() as u64);
        archive.append_data(&mut header, name, bytes).unwrap();
    }
    let archive = archive.into_inner().unwrap();
    for (extension, compress) in FORMATS {
        let directory = TempDir::new().unwrap();
        let packed = |name: &str, bytes: &[u8]| save(&directory, &format!("{name}.{extension}"), compress(bytes));
        for path in [
            packed("30MHz_1Msps.cs16", &data),
            packed("a.wav", &wav::plain_file(&values)),
            packed("a.sdriq", &headers::sdrangel(0, 16, &data)),
            packed("a.sigmf-data", &data),
            save(&directory, "a.sigmf-meta", &meta),
            packed("b.sigmf-data", &data),
            packed("b.sigmf-meta", meta.as_bytes()),
            directory.path().join("b"),
            packed("c.sigmf", &archive),
        ] {
            let contents = read(&path);
            assert_eq!((contents.info.frequency_hz, contents.warnings), (3e7, vec![]), "{path:?}");
            assert_eq!(contents.values, values, "{path:?}");
        }
    }
}

#[test]
fn a_pipe_may_hold_several_members() {
    let values = noise(400);
    let data = ci16(&values);
    for (extension, compress) in FORMATS {
        let members = [compress(&data[..301]), compress(&data[301..])].concat();
        assert_eq!(from_short_reads(members, &hints("cs16")).values, values, "{extension}");
    }
    let as_pzstd_writes = [b"\x50\x2a\x4d\x18\x04\0\0\0size".to_vec(), zstd(&data)].concat();
    assert_eq!(from_bytes(as_pzstd_writes, &hints("cs16")).values, values);
}

#[test]
fn a_cut_gives_the_samples_before_it_and_corruption_is_an_error() {
    let values = noise(200_000);
    for (extension, compress) in FORMATS {
        let mut bytes = compress(&ci16(&values));
        let contents = from_bytes(bytes[..bytes.len() * 3 / 4].to_vec(), &hints("cs16"));
        assert!(contents.values.len() > 100_000 && values.starts_with(&contents.values), "{extension}");
        assert_eq!(contents.warnings[0], Warning::CompressedCut, "{extension}");

        bytes[100_000] ^= 0x10;
        let message = failure(Recording::from_reader("pipe", io::Cursor::new(bytes), &hints("cs16")));
        assert!(message.contains("cannot be unpacked"), "{extension}: {message}");
    }
}

#[test]
fn a_file_that_is_compressed_twice_is_refused() {
    for (_, compress) in FORMATS {
        let bytes = io::Cursor::new(gzip(&compress(&[0; 64])));
        assert!(failure(Recording::from_reader("pipe", bytes, &hints("cs16"))).contains("twice compressed"));
    }
}

#[test]
fn the_memory_of_xz_is_limited() {
    // The first block's header lies at bytes 12 to 24. It gives the dictionary's size at byte 16, and ends in a CRC.
    let open = |size_code| {
        let mut bytes = xz(&[0; 64]);
        bytes[16] = size_code;
        let crc = crc32fast::hash(&bytes[12..20]);
        bytes[20..24].copy_from_slice(&crc.to_le_bytes());
        Recording::from_reader("pipe", io::Cursor::new(bytes), &hints("cs16"))
    };
    let [code_of_192_mib, code_of_256_mib] = [31, 32];
    assert_eq!(read_to_end(open(code_of_192_mib).unwrap()).values, [0.0; 32]);
    assert!(failure(open(code_of_256_mib)).contains("memory limit"));
}
