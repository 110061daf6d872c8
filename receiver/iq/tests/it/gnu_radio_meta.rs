//! The files of GNU Radio's File Meta Sink.

use super::*;

/// The first header that GNU Radio 3.10.12 wrote for 10,000 complex floats at 5 MS/s and 24 MHz, 0.25 s into 2026.
const REAL_HEADER: &[u8] = b"\t\x07\x02\0\x04strt\x0b\0\0\0\0\0\0\0\xab\t\x07\x02\0\x05bytes\x0b\0\0\0\0\0\x018\x80\
    \t\x07\x02\0\x07rx_rate\x04AS\x12\xd0\0\0\0\0\t\x07\x02\0\x07rx_time\x0c\0\0\0\x02\x0b\0\0\0\0iU\xb9\0\x04?\xd0\0\0\0\0\0\0\
    \t\x07\x02\0\x04cplx\0\t\x07\x02\0\x04type\x03\0\0\0\x05\t\x07\x02\0\x04size\x03\0\0\0\x08\
    \t\x07\x02\0\x07version\x03\0\0\0\0\x06\t\x07\x02\0\x07rx_freq\x04Av\xe3`\0\0\0\0\x06";

#[derive(Clone, Copy)]
struct Segment {
    stated_bytes: u64,
    stored_bytes: usize,
    seconds: u64,
    microseconds: u32,
    rate_hz: f64,
    frequency_hz: f64,
    item_bytes: u8,
}

/// So many complex 16-bit samples at 1 MS/s, this long into 2026.
fn segment(samples: usize, microseconds: u32) -> Segment {
    Segment {
        stated_bytes: 4 * samples as u64,
        stored_bytes: 4 * samples,
        seconds: NEW_YEAR_S,
        microseconds,
        rate_hz: 1e6,
        frequency_hz: 24e6,
        item_bytes: 4,
    }
}

fn header(segment: &Segment) -> Vec<u8> {
    const SHORT: u8 = 1;
    let mut bytes = REAL_HEADER.to_vec();
    let mut set = |key: &str, offset: usize, value: &[u8]| {
        let key_end = REAL_HEADER.windows(key.len()).position(|window| window == key.as_bytes()).unwrap() + key.len();
        bytes[key_end + offset..][..value.len()].copy_from_slice(value);
    };
    set("bytes", 1, &segment.stated_bytes.to_be_bytes());
    set("rx_rate", 1, &segment.rate_hz.to_be_bytes());
    set("rx_time", 6, &segment.seconds.to_be_bytes());
    set("rx_time", 15, &(f64::from(segment.microseconds) / 1e6).to_be_bytes());
    set("type", 4, &[SHORT]);
    set("size", 4, &[segment.item_bytes]);
    set("rx_freq", 1, &segment.frequency_hz.to_be_bytes());
    bytes
}

fn values(segments: &[Segment]) -> Vec<f32> {
    noise(segments.iter().map(|segment| segment.stored_bytes).sum::<usize>() / 2)
}

fn inline_file(segments: &[Segment]) -> Vec<u8> {
    let data = ci16(&values(segments));
    let mut rest = &data[..];
    segments
        .iter()
        .flat_map(|segment| [&header(segment), rest.split_off(..segment.stored_bytes).unwrap()].concat())
        .collect()
}

/// Reads the segments with inline headers, from a pipe, and with detached headers. Each must give every sample, in these runs.
#[track_caller]
fn assert_runs(segments: &[Segment], hints: &Hints, runs: &[(i64, usize)]) {
    let directory = TempDir::new().unwrap();
    let values = values(segments);
    save(&directory, "b.dat.hdr", segments.iter().flat_map(header).collect::<Vec<u8>>());
    let [inline, detached] = [("a.dat", inline_file(segments)), ("b.dat", ci16(&values))]
        .map(|(name, bytes)| read_to_end(Recording::open(&save(&directory, name, bytes), hints).unwrap()));
    let missing = runs.array_windows().map(|[(start, length), (next, _)]| (next - start) as u64 - *length as u64).sum();
    for contents in [inline, detached, from_short_reads(inline_file(segments), hints)] {
        assert_eq!(contents.runs, runs);
        assert_eq!(contents.values, values);
        assert_eq!(contents.warnings, Vec::from_iter((missing > 0).then_some(Warning::Gaps { missing })));
    }
}

#[test]
fn a_real_header_gives_everything() {
    let values = noise(20_000);
    let contents = from_bytes([REAL_HEADER, &encode(&values, 'f', 32, false)].concat(), &Hints::default());
    assert_eq!((contents.info.sample_rate_hz, contents.info.frequency_hz), (5e6, 24e6));
    assert_eq!((contents.start_time, contents.warnings), (after_new_year(250), vec![]));
    assert!(contents.values == values);
}

#[test]
fn an_overflow_is_a_gap() {
    let segments = [segment(50, 0), segment(30, 50), segment(20, 81), segment(10, 1000)];
    assert_runs(&segments, &Hints::default(), &[(0, 80), (81, 20), (1000, 10)]);
}

#[test]
fn times_that_the_sink_made_up_are_no_gap() {
    // After any other tag it repeats the time, and goes on from that.
    let repeated = [segment(7, 0), segment(50, 0), segment(20, 50), segment(10, 500)];
    assert_runs(&repeated, &Hints::default(), &[(0, 77), (500, 10)]);
    let wrong_rate = [segment(32, 0), segment(32, 1000), segment(5, 2000)].map(|s| Segment { rate_hz: 32e3, ..s });
    assert_runs(&wrong_rate, &Hints { sample_rate_hz: Some(1e6), ..Hints::default() }, &[(0, 69)]);
}

#[test]
fn a_clock_that_is_set_is_no_gap_and_later_gaps_are_found() {
    let to_the_date = [Segment { seconds: 0, ..segment(50, 0) }, segment(20, 700), segment(10, 800)];
    assert_runs(&to_the_date, &Hints::default(), &[(0, 70), (150, 10)]);
    assert_eq!(from_bytes(inline_file(&to_the_date), &Hints::default()).start_time, None);
    let back = [segment(50, 900), segment(20, 100), segment(10, 200)];
    assert_runs(&back, &Hints::default(), &[(0, 70), (150, 10)]);
}

#[test]
fn interleaved_components_may_be_cut_within_a_sample() {
    let segments = [(5, 0), (1, 5), (1, 6), (9, 7)].map(|(items, microseconds)| Segment {
        stated_bytes: 2 * items as u64,
        stored_bytes: 2 * items,
        item_bytes: 2,
        ..segment(0, microseconds)
    });
    assert_runs(&segments, &Hints::default(), &[(0, 8)]);
}

#[test]
fn empty_segments_are_skipped_and_an_unfinished_one_is_read_to_the_end() {
    let unfinished = Segment { stated_bytes: 0, ..segment(90, 70) };
    let segments = [segment(0, 0), segment(0, 0), segment(50, 0), segment(0, 50), segment(20, 50), unfinished];
    assert_runs(&segments, &Hints::default(), &[(0, 160)]);
    assert_runs(&[segment(50, 0), segment(0, 50)], &Hints::default(), &[(0, 50)]);
}

#[test]
fn samples_may_outlast_their_detached_headers_which_are_no_recording_themselves() {
    let directory = TempDir::new().unwrap();
    let values = noise(400);
    let paths = [save(&directory, "a.dat", ci16(&values)), save(&directory, "a.dat.hdr", header(&segment(50, 0)))];
    assert_eq!(headwater_iq::recording_files(&paths[0]), paths);
    assert_eq!(read_to_end(Recording::open_all(&paths, &Hints::default()).unwrap()).values, values);
    assert!(refusal(&paths[1]).contains("only the headers"));
}

#[test]
fn what_cannot_be_followed_is_refused_with_the_cause() {
    let directory = TempDir::new().unwrap();
    let (first, second) = (segment(50, 0), segment(50, 50));
    let retuned = Segment { frequency_hz: 25e6, ..segment(50, 100) };
    for (bytes, cause) in [
        (inline_file(&[first, second, retuned]), "rx_freq changes at sample 100"),
        (inline_file(&[Segment { frequency_hz: f64::NAN, ..first }, second, retuned]), "rx_freq changes"),
        (inline_file(&[first, Segment { rate_hz: 2e6, ..second }]), "rx_rate changes at sample 50"),
        (inline_file(&[Segment { stated_bytes: 100, ..first }, second]), "damaged"),
        (inline_file(&[Segment { item_bytes: 16, ..first }]), "--format"),
    ] {
        let message = failure(Recording::open(&save(&directory, "24MHz.cs16", bytes), &Hints::default()));
        assert!(message.contains(cause), "{message}");
    }
}
