//! Recordings in several files.

use super::compressed::gzip;
use super::headers::sdrangel;
use super::*;

fn open(directory: &TempDir, files: &[(&str, Vec<u8>)]) -> Result<Recording, headwater_iq::Error> {
    let paths: Vec<PathBuf> = files.iter().map(|(name, bytes)| save(directory, name, bytes)).collect();
    Recording::open_all(&paths, &Hints::default())
}

#[test]
fn files_follow_each_other_wherever_they_were_cut() {
    let values = noise(400);
    let data = ci16(&values);
    let wav = wav::plain_file(&values);
    let packed = gzip(&wav);
    let meta = sigmf::meta("ci16_le", "", r#"{"core:frequency": 3e7}"#).into_bytes();
    let cases: [&[(&str, Vec<u8>)]; 7] = [
        &[("30MHz_1Msps.cs16", data[..301].into()), ("empty", vec![]), ("rest", data[301..].into())],
        &[("0.wav", wav::plain_file(&values[..100])), ("1.wav", wav::plain_file(&values[100..]))],
        &[("xaa", wav[..333].into()), ("xab", wav[333..].into())],
        &[("a.wav.gz.00", packed[..333].into()), ("a.wav.gz.01", packed[333..].into())],
        &[("30MHz_1Msps.cs16.gz", gzip(&data[..300])), ("1.gz", gzip(&data[300..500])), ("2", data[500..].into())],
        &[("30MHz_1Msps.cs16.gz", gzip(&data[..300])), ("1.cs16", data[300..].into())],
        &[("a.sigmf-data", data.clone()), ("a.sigmf-meta", meta)],
    ];
    for (index, files) in cases.into_iter().enumerate() {
        let directory = TempDir::new().unwrap();
        let contents = read_to_end(open(&directory, files).unwrap());
        assert_eq!((contents.runs, contents.warnings), (vec![(0, 200)], vec![]), "case {index}");
        assert_eq!(contents.values, values, "case {index}");
    }
}

#[test]
fn timestamps_place_sigmf_parts_and_all_gaps_are_summed() {
    let directory = TempDir::new().unwrap();
    let part = |name: &str, timestamp: u32| {
        let captures = format!(
            r#"{{"core:frequency": 3e7, "headwater:timestamp": {timestamp}}},
               {{"core:sample_start": 60, "core:global_index": 160}}"#
        );
        save(&directory, &format!("{name}.sigmf-data"), [0; 400]);
        save(&directory, &format!("{name}.sigmf-meta"), sigmf::meta("ci16_le", "", &captures))
    };
    // A count is two samples, and the clock wraps between the parts.
    let mut paths = [part("a", u32::MAX - 9), part("b", 490)];
    let contents = read_to_end(Recording::open_all(&paths, &Hints::default()).unwrap());
    assert_eq!(contents.runs, [(0, 60), (160, 40), (1000, 60), (1160, 40)]);
    assert_eq!(contents.warnings, [Warning::Gaps { missing: 1000 }]);
    paths.reverse();
    assert!(failure(Recording::open_all(&paths, &Hints::default())).contains("in order of time"));
}

#[test]
fn the_times_of_a_host_place_a_part_only_if_they_are_far_off() {
    let directory = TempDir::new().unwrap();
    let part = |milliseconds| sdrangel(1000 * NEW_YEAR_S + milliseconds, 16, &[0; 400]);
    let open_two = |first, second| open(&directory, &[("0.sdriq", part(first)), ("1.sdriq", part(second))]);
    assert_eq!(read_to_end(open_two(0, 900).unwrap()).runs, [(0, 200)]);
    let contents = read_to_end(open_two(0, 5000).unwrap());
    assert_eq!((contents.runs, contents.start_time), (vec![(0, 100), (5_000_000, 100)], after_new_year(0)));
    assert!(matches!(
        contents.warnings[..],
        [Warning::RoughGap { sample: 100, .. }, Warning::Gaps { missing: 4_999_900 }]
    ));
    assert!(failure(open_two(5000, 0)).contains("in order of time"));

    let names = ["gqrx_20260101_000001_30000000_1000000_fc.raw", "gqrx_20260101_000011_30000000_1000000_fc.raw"];
    let contents = read_to_end(open(&directory, &names.map(|name| (name, vec![0; 800]))).unwrap());
    assert_eq!((contents.runs, contents.start_time), (vec![(0, 100), (10_000_000, 100)], after_new_year(1000)));
}

#[test]
fn files_that_are_not_one_recording_are_refused() {
    let directory = TempDir::new().unwrap();
    for (name, cause) in [("b.cu8", "sample format"), ("b_2Msps.cs16", "sample rate"), ("b_31MHz.cs16", "frequency")] {
        let message = failure(open(&directory, &[("30MHz_1Msps.cs16", vec![0; 4]), (name, vec![0; 4])]));
        assert!(message.contains(name) && message.contains(cause), "{message}");
    }
    for name in ["missing.cs16", "missing.sigmf-meta"] {
        let paths = ["30MHz_1Msps.cs16", name].map(|name| directory.path().join(name));
        let error = Recording::open_all(&paths, &Hints::default()).err().expect("it should fail before any sample");
        assert!(error.name.ends_with(name), "{error}");
    }
    assert!(failure(Recording::open_all(&[], &Hints::default())).contains("no file"));
}
