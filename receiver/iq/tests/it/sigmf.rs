//! SigMF recordings and archives.

use super::*;

const ONE_CAPTURE: &str = r#"{"core:sample_start": 0, "core:frequency": 3e7, "headwater:timestamp": 4294967290}"#;

pub fn meta(datatype: &str, extra: &str, captures: &str) -> String {
    format!(
        r#"{{"global": {{"core:datatype": "{datatype}", "core:sample_rate": 20480000{extra}}}, "captures": [{captures}]}}"#
    )
}

/// Saves a metadata file and its data file, and returns the path of the first.
fn pair(directory: &TempDir, meta: &str, data: &[u8]) -> PathBuf {
    save(directory, "a.1.sigmf-data", data);
    save(directory, "a.1.sigmf-meta", meta)
}

#[test]
fn all_28_data_types_give_the_same_values() {
    let directory = TempDir::new().unwrap();
    let values = noise(400);
    let wide = [('f', 32), ('f', 64), ('i', 16), ('i', 32), ('u', 16), ('u', 32)];
    let scalars = wide.iter().flat_map(|&(kind, bits)| [(kind, bits, "_le"), (kind, bits, "_be")]);
    let mut types = 0;
    for (kind, bits, order) in scalars.chain([('i', 8, ""), ('u', 8, "")]) {
        for domain in ['c', 'r'] {
            let meta = meta(&format!("{domain}{kind}{bits}{order}"), "", ONE_CAPTURE);
            let contents = read(&pair(&directory, &meta, &encode(&values, kind, bits, order == "_be")));
            assert_eq!(contents.info.format.complex, domain == 'c');
            assert_close(&contents.values, &values, 0.5_f32.powi(bits as i32));
            types += 1;
        }
    }
    assert_eq!(types, 28);
}

#[test]
fn any_of_its_names_opens_a_recording() {
    let directory = TempDir::new().unwrap();
    let values = noise(400);
    let meta = format!("\u{feff}{}\r\n", meta("ci16_le", "\r\n", ONE_CAPTURE));
    pair(&directory, &meta, &ci16(&values));
    let mut archive = tar::Builder::new(Vec::new());
    for name in ["a.1.sigmf-data", "a.1.sigmf-meta"] {
        archive.append_path_with_name(directory.path().join(name), format!("b/{name}")).unwrap();
    }
    save(&directory, "b.sigmf", archive.into_inner().unwrap());
    for name in ["a.1.sigmf-meta", "a.1.sigmf-data", "a.1", "b.sigmf", "b"] {
        let contents = read(&directory.path().join(name));
        assert_eq!((contents.info.timestamp, contents.info.frequency_hz), (4294967290, 3e7), "{name}");
        assert_eq!(contents.values, values, "{name}");
    }
}

#[test]
fn segments_keep_their_places_and_lose_their_headers() {
    let directory = TempDir::new().unwrap();
    let values = noise(800);
    let captures = r#"{"core:sample_start": 0, "core:frequency": 3e7, "core:header_bytes": 5, "headwater:timestamp": 4294967290},
        {"core:sample_start": 101, "core:header_bytes": 3, "headwater:timestamp": 44},
        {"core:sample_start": 200, "core:global_index": 250},
        {"core:sample_start": 300, "headwater:timestamp": 494}"#;
    let data = [vec![9; 5], ci16(&values[..202]), vec![9; 3], ci16(&values[202..]), vec![9; 7]].concat();
    let contents = read(&pair(&directory, &meta("ci16_le", r#", "core:trailing_bytes": 7"#, captures), &data));
    assert_eq!(contents.values, values);
    assert_eq!(contents.runs, [(0, 200), (250, 100), (1000, 100)]);
    assert_eq!(contents.info.end_sample, Some(1100));
    assert_eq!(contents.warnings, [Warning::Gaps { missing: 700 }]);
}

#[test]
fn a_retuned_segment_is_shifted_back() {
    let captures =
        r#"{"core:sample_start": 0, "core:frequency": 3e7}, {"core:sample_start": 4, "core:frequency": 35.12e6}"#;
    let directory = TempDir::new().unwrap();
    let contents = read(&pair(&directory, &meta("ci16_le", "", captures), &ci16(&[0.5, 0.0].repeat(7))));
    assert_close(&contents.values[8..], &[0.5, 0.0, 0.0, 0.5, -0.5, 0.0], 1e-6);
}

#[test]
fn bad_metadata_is_refused_with_the_cause() {
    let directory = TempDir::new().unwrap();
    let good = meta("ci16_le", "", ONE_CAPTURE);
    let deep = format!(r#", "x": {}{}"#, "[".repeat(100_000), "]".repeat(100_000));
    let after = |second: &str| meta("ci16_le", "", &format!("{ONE_CAPTURE}, {second}"));
    for (meta, cause) in [
        (good.replace("20480000", "0"), "sample rate of 0"),
        (good.replace("20480000", "1e15"), "sample rate of 1e15"),
        (good.replace("ci16_le", "cq7"), "`cq7`"),
        (good[..50].to_owned(), "JSON"),
        (meta("ci16_le", &deep, ONE_CAPTURE), "nested"),
        (meta("ci16_le", r#", "core:num_channels": 0"#, ONE_CAPTURE), "core:num_channels"),
        (after(r#"{"core:sample_start": 9, "core:global_index": 3}"#), "segment 1 starts before"),
        (after(r#"{"core:sample_start": 18446744073709551615}"#), "2^52"),
    ] {
        let message = refusal(&pair(&directory, &meta, &[0; 64]));
        assert!(message.contains("a.1.sigmf-meta") && message.contains(cause), "{message}");
    }
    let colouring = meta("ci16_le", r#", "core:dataset": "\u001b[31m""#, ONE_CAPTURE);
    assert!(refusal(&pair(&directory, &colouring, &[])).contains(r"\u{1b}[31m"));
    assert!(refusal(&save(&directory, "b.sigmf-meta", good)).contains("b.sigmf-data"));
    assert!(refusal(&save(&directory, "c.sigmf", [7; 600])).contains("tar"));
}

#[test]
fn written_metadata_reads_back() {
    let directory = TempDir::new().unwrap();
    let path = pair(&directory, &meta("ru8", "", ONE_CAPTURE), &[100; 64]);
    let info = read(&path).info;
    headwater_iq::write_sigmf_meta(std::fs::File::create(&path).unwrap(), &info, "a \"test\"").unwrap();
    assert_eq!(read(&path).info, info);
}

#[test]
fn metadata_is_taken_up_to_its_limits() {
    let directory = TempDir::new().unwrap();
    let good = meta("ri8", "", ONE_CAPTURE);
    for past in [0, 1] {
        let nested = format!(r#", "x": {}{}"#, "[".repeat(62 + past), "]".repeat(62 + past));
        for (meta, cause) in [
            (good.replace("20480000", &(2_000_000_000 + past).to_string()), "sample rate"),
            (meta("ri8", &nested, ONE_CAPTURE), "64 deep"),
            (meta("ri8", &format!(r#", "core:num_channels": {}"#, 255 + past), ONE_CAPTURE), "1 to 255"),
            (meta("ri8", "", &format!("{ONE_CAPTURE}{}", ",{}".repeat(999_999 + past))), "1000000 capture segments"),
            (format!("{good}{}", " ".repeat((64 << 20) - good.len() + past)), "64 MiB"),
        ] {
            let refusal = Recording::open(&pair(&directory, &meta, &[0; 64]), &Hints::default()).err();
            assert_eq!(refusal.is_some(), past == 1, "{cause}");
            assert!(refusal.is_none_or(|error| error.to_string().contains(cause)), "{cause}");
        }
    }
}

/// Reads three segments of 2,048 samples, or 100 µs, whose dates have these seconds.
fn read_dated(seconds: [&str; 3]) -> Contents {
    let captures = [0, 1, 2].map(|index| {
        let (start, date) = (2048 * index, format!("2026-01-01T00:00:{}", seconds[index]));
        format!(r#"{{"core:sample_start": {start}, "core:frequency": 3e7, "core:datetime": "{date}"}}"#)
    });
    let directory = TempDir::new().unwrap();
    read(&pair(&directory, &meta("ci16_le", "", &captures.join(",")), &ci16(&noise(6 * 2048))))
}

#[test]
fn a_gap_that_only_dates_mark_is_kept() {
    let contents = read_dated(["00.250000000Z", "00.250100000Z", "00.250250000Z"]);
    assert_eq!(contents.runs, [(0, 4096), (5120, 2048)]);
    assert_eq!(contents.warnings, [Warning::Gaps { missing: 1024 }]);
    assert_eq!(contents.start_time, after_new_year(250));

    let contents = read_dated(["00Z", "00Z", "03Z"]);
    assert_eq!(contents.runs, [(0, 4096), (2048 + 3 * 20_480_000, 2048)]);
    assert_eq!(contents.warnings[0], Warning::RoughGap { sample: 4096, resolution_s: 1.0 });
}

#[test]
fn coarse_unreadable_or_jittering_dates_make_no_gap() {
    for (seconds, warnings) in [
        (["00Z", "00Z", "01Z"], vec![]),
        (["00.000Z", "00.001Z", "00.001Z"], vec![]),
        (["00.000000Z", "00.000101Z", "00.000200Z"], vec![]),
        (["00.000000Z", "soon", "00.000200Z"], vec![]),
        (["00.000000Z", "00.000170Z", "00.000200Z"], vec![Warning::UnusableDates]),
    ] {
        let contents = read_dated(seconds);
        assert_eq!((contents.runs, contents.warnings), (vec![(0, 6144)], warnings), "{seconds:?}");
    }
}

#[test]
fn a_date_may_have_a_zone() {
    for (seconds, milliseconds) in
        [("01", 1000), ("00.5+00:00", 500), ("00.5-01:30", 5_400_500), ("00-01:00", 3_600_000)]
    {
        assert_eq!(read_dated([seconds; 3]).start_time, after_new_year(milliseconds), "{seconds}");
    }
    assert_eq!(
        read_dated(["00.5+01:00"; 3]).start_time,
        after_new_year(500).map(|time| time - Duration::from_secs(3600))
    );
}

#[test]
fn a_whole_number_may_be_written_as_a_float() {
    let directory = TempDir::new().unwrap();
    let captures = r#"{"core:sample_start": 0.0, "core:frequency": 3e7, "headwater:timestamp": 7.0},
        {"core:sample_start": 1e1, "core:global_index": 30.0}"#;
    let good = meta("ci16_le", r#", "core:num_channels": 1.0"#, captures);
    let contents = read(&pair(&directory, &good, &[0; 64]));
    assert_eq!((contents.info.timestamp, contents.runs), (7, vec![(0, 10), (30, 6)]));
    for bad in ["0.5", "-1.0"] {
        assert!(refusal(&pair(&directory, &good.replace("1e1", bad), &[0; 64])).contains("not a whole number"));
    }
}
