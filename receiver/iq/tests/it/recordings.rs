//! Raw recordings: what their names say, and how their samples are conditioned.

use super::*;

fn hints(format: &str) -> Hints {
    Hints { sample_rate_hz: Some(1e6), frequency_hz: Some(2e7), datatype: format.parse().ok(), ..Hints::default() }
}

fn from_bytes(bytes: Vec<u8>, hints: &Hints) -> Contents {
    read_to_end(Recording::from_reader("pipe", io::Cursor::new(bytes), hints).unwrap())
}

fn from_short_reads(bytes: Vec<u8>, hints: &Hints) -> Contents {
    read_to_end(Recording::from_reader("pipe", ShortReads(io::Cursor::new(bytes)), hints).unwrap())
}

#[test]
fn names_give_format_rate_and_frequency() {
    let directory = TempDir::new().unwrap();
    let values = noise(200);
    for (name, bytes) in [
        ("gqrx_20260101_120000_30000000_10240000_fc.raw", encode(&values, 'f', 32, false)),
        ("baseband_30000000Hz_10.24Msps.CS16", ci16(&values)),
        ("lab-30MHz-10240ksps.cfile", encode(&values, 'f', 32, false)),
        ("30000kHz_10240000sps.Cu8", encode(&values, 'u', 8, false)),
    ] {
        let contents = read(&save(&directory, name, bytes));
        assert_eq!((contents.info.frequency_hz, contents.info.sample_rate_hz), (30e6, 10.24e6), "{name}");
        assert_eq!(contents.info.end_sample, Some(100));
        assert_close(&contents.values, &values, 0.004);
    }
}

#[test]
fn what_is_missing_is_asked_for_by_its_flag() {
    let directory = TempDir::new().unwrap();
    for (name, advice) in [("a.bin", "--format"), ("a.cs16", "--sample-rate"), ("1Msps.cs16", "--frequency")] {
        let message = refusal(&save(&directory, name, [0; 16]));
        assert!(message.contains(name) && message.contains(advice), "{message}");
    }
    assert!(refusal(&save(&directory, "a.sigmf.gz", b"\x1f\x8b\x08\0")).contains("gzip"));
    assert!(refusal(&save(&directory, "b.sigmf-data", [0; 16])).contains("b.sigmf-meta, is missing"));
}

#[test]
fn a_pipe_may_split_samples_and_end_in_half_of_one() {
    let values = noise(600_000);
    let mut bytes = ci16(&values);
    bytes.extend([1, 2, 3]);
    let contents = from_short_reads(bytes, &hints("cs16"));
    assert_eq!(contents.info.format.encoding, Encoding::I16);
    assert!(contents.values == values);
    assert_eq!(contents.warnings, [Warning::PartialSample { bytes: 3 }]);
}

#[test]
fn swapped_components_are_put_back() {
    let contents = from_bytes(ci16(&[0.25, 0.5]), &Hints { swap_iq: true, ..hints("cs16") });
    assert_eq!(contents.values, [0.5, 0.25]);
}

#[test]
fn a_dc_offset_is_removed_whatever_the_size_of_the_reads() {
    let values = noise(1_200_000);
    let mut shifted: Vec<f32> = values.iter().zip([0.1, -0.05].iter().cycle()).map(|(value, dc)| value + dc).collect();
    shifted[..3].copy_from_slice(&[f32::NAN, 0.0, 3e4]);
    let [small, large] =
        [from_short_reads, from_bytes].map(|read| read(encode(&shifted, 'f', 32, false), &hints("cf32")));
    assert!(small.values[1..] == large.values[1..]);
    assert_close(&small.values[3..], &values[3..], 0.002);
    assert!(matches!(small.warnings[..], [Warning::DcRemoved { dbfs }] if (dbfs + 19.03).abs() < 0.2));
}

#[test]
fn clipping_is_measured() {
    let values: Vec<f32> = noise(20_000).iter().map(|value| (value * 2.56).clamp(-1.0, 127.0 / 128.0)).collect();
    let contents = from_bytes(encode(&values, 'i', 8, false), &hints("cs8"));
    assert!(matches!(contents.warnings[..], [Warning::Clipping { percent }] if (percent - 21.0).abs() < 2.0));
}
