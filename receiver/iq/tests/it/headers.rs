//! SDRangel's header, rtl_tcp's greeting, and containers that are refused.

use super::*;

/// A file of 1 MS/s at 30 MHz.
pub fn sdrangel(time: u64, bits: u32, data: &[u8]) -> Vec<u8> {
    let fields = [
        &1_000_000_u32.to_le_bytes()[..],
        &30_000_000_u64.to_le_bytes(),
        &time.to_le_bytes(),
        &bits.to_le_bytes(),
        &[0; 4],
    ]
    .concat();
    [&fields, &crc32fast::hash(&fields).to_le_bytes()[..], data].concat()
}

#[test]
fn sdrangel_files_of_16_and_24_bits_are_read() {
    let directory = TempDir::new().unwrap();
    let values = noise(400);
    let wide = values.iter().flat_map(|value| ((value * 8_388_608.0) as i32).to_le_bytes()).collect();
    for (bits, data) in [(16, ci16(&values)), (24, wide)] {
        let bytes = sdrangel(0, bits, &data);
        let from_file = read(&save(&directory, "a.sdriq", &bytes));
        assert_eq!(from_file.info.end_sample, Some(200));
        for contents in [from_file, from_short_reads(bytes, &Hints::default())] {
            assert_eq!((contents.info.sample_rate_hz, contents.info.frequency_hz), (1e6, 30e6));
            assert_eq!((contents.values, contents.warnings), (values.clone(), vec![]));
        }
    }
}

#[test]
fn sdrangel_gives_its_time_in_seconds_or_milliseconds() {
    for (time, start_time) in
        [(NEW_YEAR_S, after_new_year(0)), (1000 * NEW_YEAR_S + 250, after_new_year(250)), (0, None), (u64::MAX, None)]
    {
        assert_eq!(from_bytes(sdrangel(time, 16, &[0; 4]), &Hints::default()).start_time, start_time, "{time}");
    }
}

#[test]
fn a_bad_sdrangel_header_is_refused() {
    let directory = TempDir::new().unwrap();
    assert!(refusal(&save(&directory, "a.sdriq", sdrangel(0, 12, &[0; 4]))).contains("12 bits"));
    let mut damaged = sdrangel(0, 16, &[0; 4]);
    damaged[5] ^= 1;
    assert!(failure(Recording::open(&save(&directory, "a.sdriq", damaged), &hints("cs16"))).contains("damaged"));
}

#[test]
fn the_greeting_of_rtl_tcp_is_left_out_and_gives_the_format() {
    let directory = TempDir::new().unwrap();
    let values = noise(400);
    let bytes = [b"RTL0\0\0\0\x05\0\0\0\x1d".to_vec(), encode(&values, 'u', 8, false)].concat();
    let from_file = read(&save(&directory, "30MHz_1Msps.bin", &bytes));
    assert_eq!(from_file.info.end_sample, Some(200));
    for contents in [from_file, from_short_reads(bytes, &Hints { datatype: None, ..hints("cu8") })] {
        assert_close(&contents.values, &values, 1.0 / 256.0);
    }
}

#[test]
fn a_known_container_is_named_and_refused_whatever_the_flags() {
    let directory = TempDir::new().unwrap();
    for (start, name) in [
        (&b"fLaC\0\0\0\x22"[..], "FLAC"),
        (b"ZIQ_\x01\x10", "ZIQ"),
        (b"PK\x03\x04", "zip"),
        (b"BZh91AY&SY", "bzip2"),
        (b"\x93NUMPY\x01\0", "NumPy"),
        (b"FORM\0\0\0\0AIFF", "AIFF"),
        (b"\xd4\xc3\xb2\xa1", "--plan"),
    ] {
        let bytes = [start, &[0; 400]].concat();
        for opened in [
            Recording::open(&save(&directory, "a.cs16", &bytes), &hints("cs16")),
            Recording::from_reader("pipe", io::Cursor::new(compressed::gzip(&bytes)), &hints("cs16")),
        ] {
            assert!(failure(opened).contains(name), "{name}");
        }
    }
}
