//! Raw recordings: what their names say, and how their samples are conditioned.

use super::*;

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
    assert!(refusal(&save(&directory, "c.cs16.gz", compressed::gzip(&[0; 16]))).contains("--sample-rate"));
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

#[test]
fn clipping_of_12_bits_in_16_is_measured() {
    let codes =
        |gain: f32| noise(20_000).into_iter().map(move |value| (value * gain * 2048.0).clamp(-2048.0, 2047.0) as i16);
    let warnings = |gain, shift: u32, format| {
        from_bytes(codes(gain).flat_map(|code| (code << shift).to_le_bytes()).collect(), &hints(format)).warnings
    };
    // A fifth of the noise lies beyond 1 / 2.56.
    let is_a_fifth = |percent: f64| (percent - 20.0).abs() < 1.0;
    assert!(
        matches!(warnings(2.56, 0, "cs16")[..], [Warning::NarrowClipping { percent, bits: 12 }] if is_a_fifth(percent))
    );
    for (shift, format) in [(4, "cs16"), (0, "sc16q11")] {
        assert!(matches!(warnings(2.56, shift, format)[..], [Warning::Clipping { percent }] if is_a_fifth(percent)));
    }
    for (shift, format) in [(0, "cs16"), (4, "cs16"), (0, "sc16q11")] {
        assert_eq!(warnings(1.9, shift, format), []);
    }
}

#[test]
fn sc16q11_has_its_full_scale_at_2048() {
    let bytes = [1024_i16, -2048, 1, 0].map(i16::to_le_bytes).concat();
    assert_eq!(from_bytes(bytes, &hints("SC16Q11")).values, [0.5, -1.0, 1.0 / 2048.0, 0.0]);
}

#[test]
fn bytes_of_the_wrong_signedness_get_the_right_format_as_advice() {
    let loud = noise(20_000);
    let quiet: Vec<f32> = loud.iter().map(|value| value / 16.0).collect();
    let bursts: Vec<f32> = loud.chunks(1000).flat_map(|burst| [&burst[..100], &[0.0; 900]].concat()).collect();
    for values in [loud, quiet, bursts] {
        for (stored, right, wrong, kind) in
            [('i', "cs8", "cu8", "signed"), ('u', "cu8", "cs8", "unsigned"), ('i', "rs8", "ru8", "signed")]
        {
            let bytes = encode(&values, stored, 8, false);
            let advice = Warning::WrongSignedness { kind, format: right };
            assert_eq!(from_bytes(bytes.clone(), &hints(wrong)).warnings, [advice]);
            let warnings = from_bytes(bytes, &hints(right)).warnings;
            assert!(matches!(warnings[..], [] | [Warning::DcRemoved { .. }]), "{warnings:?}");
        }
    }
}

#[test]
fn heavy_clipping_is_not_taken_for_the_wrong_signedness() {
    let values: Vec<f32> = noise(20_000).iter().map(|value| (value * 20.48).clamp(-0.996, 0.996)).collect();
    let contents = from_bytes(encode(&values, 'u', 8, false), &hints("cu8"));
    assert!(matches!(contents.warnings[..], [Warning::Clipping { percent }] if (percent - 90.0).abs() < 1.0));
}

#[test]
fn swapping_mirrors_real_samples_about_a_quarter_of_the_rate() {
    let tone = |cycles_per_sample: f64| -> Vec<f32> {
        (0..300_000).map(|n| (0.3 * (std::f64::consts::TAU * cycles_per_sample * f64::from(n)).cos()) as f32).collect()
    };
    let contents = from_short_reads(ci16(&tone(0.1)), &Hints { swap_iq: true, ..hints("rs16") });
    assert_close(&contents.values, &tone(0.4), 1e-4);
    let lines = Hints { swap_iq: true, lines: 2.try_into().ok(), ..hints("rs16") };
    assert!(failure(Recording::from_reader("pipe", io::empty(), &lines)).contains("interleaved lines"));
}
