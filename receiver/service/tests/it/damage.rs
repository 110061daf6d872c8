//! Damaged and hostile files, in at most 1 GiB of memory.

use std::fs;

use headwater_engine::Ucd;
use headwater_engine::docsis::{Iuc, Message};
use headwater_sim::profiles;
use serde_json::Value;
use tempfile::TempDir;

use crate::support::*;

const CAPTURE: &str = "qam64-atdma";
const BYTES_PER_S: f64 = 10.24e6 * SAMPLE_BYTES as f64;
/// The flags of `ulimit` for 1 GiB of address space.
const MEMORY_LIMIT: &str = "-v 1048576";

/// The files of the reference capture, for a test to damage.
struct CaptureFiles {
    meta: String,
    data: Vec<u8>,
    plan: Vec<u8>,
}

impl CaptureFiles {
    fn new() -> Self {
        let read = |extension| fs::read(reference(CAPTURE, extension)).unwrap();
        Self { meta: String::from_utf8(read("sigmf-meta")).unwrap(), data: read("sigmf-data"), plan: read("plan.pcap") }
    }

    fn with_sample_rate(sample_rate_hz: f64) -> Self {
        let mut meta: Value = serde_json::from_str(&Self::new().meta).unwrap();
        meta["global"]["core:sample_rate"] = sample_rate_hz.into();
        Self { meta: meta.to_string(), ..Self::new() }
    }

    fn with_plan(change: impl FnOnce(&mut Vec<u8>)) -> Self {
        let mut files = Self::new();
        change(&mut files.plan);
        files
    }

    /// Puts UCDs and MAPs before those of the reference.
    fn with_frames_first(frames: impl IntoIterator<Item = Vec<u8>>) -> Self {
        Self::with_plan(|plan| *plan = [&pcap_of(frames), &plan[PCAP_HEADER_BYTES..]].concat())
    }

    /// Puts UCDs and MAPs after those of the reference.
    fn with_frames_last(frames: impl IntoIterator<Item = Vec<u8>>) -> Self {
        Self::with_plan(|plan| plan.extend(&pcap_of(frames)[PCAP_HEADER_BYTES..]))
    }

    #[track_caller]
    fn decode(&self, exit_code: i32) -> Printed {
        self.decode_with(&[], exit_code)
    }

    #[track_caller]
    fn decode_with(&self, flags: &[&str], exit_code: i32) -> Printed {
        let directory = TempDir::new().unwrap();
        save(directory.path(), "a.sigmf-data", &self.data);
        let meta = save(directory.path(), "a.sigmf-meta", &self.meta);
        let plan = save(directory.path(), "plan", &self.plan);
        let arguments = ["decode", &meta, "--plan", &plan, "--backend=cpu", "--threads=1", "--jsonl=-"];
        run(headwater_with_ulimit(MEMORY_LIMIT, &arguments).args(flags), exit_code)
    }

    /// Checks that the reference's channel loses nothing. Returns the reports of the other channels, and the log.
    #[track_caller]
    fn decode_without_loss(&self) -> (Vec<Value>, String) {
        let printed = self.decode(SUCCESS);
        let own_id = reference_ucd().channel_id;
        let (own, others): (Vec<_>, _) =
            printed.reports().into_iter().partition(|report| report["channel_id"] == own_id);
        assert_eq!(json_frames(&own), reference_frames(CAPTURE));
        (others, printed.stderr)
    }
}

fn reference_ucd() -> Ucd {
    let first_frame = &CaptureFiles::new().plan[PCAP_HEADER_BYTES + PCAP_RECORD_HEADER_BYTES..];
    let Ok(Message::Ucd(ucd)) = Message::parse(first_frame) else { panic!("no UCD") };
    ucd
}

/// Every legal channel ID but that of the reference.
fn other_channel_ids() -> impl Iterator<Item = u8> {
    let own_id = reference_ucd().channel_id;
    (1..=255).filter(move |&id| id != own_id)
}

fn statuses(reports: &[Value]) -> Vec<&str> {
    reports.iter().map(|report| report["status"].as_str().unwrap()).collect()
}

#[test]
fn silence_is_no_energy() {
    let reports =
        CaptureFiles { data: vec![0; CaptureFiles::new().data.len()], ..CaptureFiles::new() }.decode(SUCCESS).reports();
    assert_eq!(statuses(&reports), vec!["no_energy"; expected(CAPTURE).len()]);
}

#[test]
fn samples_that_end_early_leave_the_rest_as_no_samples() {
    let whole = CaptureFiles::new().decode(SUCCESS).reports();
    let half_bytes = CaptureFiles::new().data.len() / 2;
    for (bytes, min_complete) in [(0, 0), (1, 0), (half_bytes + 1, 4)] {
        let mut files = CaptureFiles::new();
        files.data.truncate(bytes);
        let reports = files.decode(SUCCESS).reports();
        // An opportunity is complete if the next one starts within the samples.
        let starts_within_samples = |report: &&Value| report["time_s"].as_f64().unwrap() * BYTES_PER_S < bytes as f64;
        let complete = whole[1..].iter().filter(starts_within_samples).count();
        assert!(complete >= min_complete);
        assert_eq!(json_frames(&reports[..complete]), json_frames(&whole[..complete]));
        assert_eq!(statuses(&reports[complete + 1..]), vec!["no_samples"; whole.len() - complete - 1]);
    }
}

#[test]
fn a_plan_that_is_cut_is_used_as_far_as_it_is_whole() {
    let whole = CaptureFiles::new().decode(SUCCESS).reports();
    let printed = CaptureFiles::with_plan(|plan| plan.truncate(plan.len() - 9)).decode(SUCCESS);
    assert!(printed.stderr.contains("cut short"), "{}", printed.stderr);
    let reports = printed.reports();
    assert!(!reports.is_empty() && reports.len() < whole.len());
    assert_eq!(json_frames(&reports), json_frames(&whole[..reports.len()]));
}

#[test]
fn hopeless_input_is_refused_with_the_cause() {
    /// Where the pcap file has its link type, and where its first record has its two lengths.
    const LINK_TYPE_AT: usize = 20;
    const RECORD_LENGTHS_AT: std::ops::Range<usize> = 32..40;

    let deeply_nested = format!(r#"{{"global": {{"x": {}}}}}"#, "[".repeat(1_000_000));
    let outside_feed = pcap_of([profiles::qpsk(1, 5_000_000, 160_000).encode()]);
    for (files, cause) in [
        (CaptureFiles::with_plan(|plan| plan[RECORD_LENGTHS_AT].fill(0xFF)), "record 1 claims a length of 4294967"),
        (CaptureFiles::with_plan(|plan| plan[LINK_TYPE_AT] = 105), "link type is 105 "),
        (CaptureFiles::with_sample_rate(0.0), "sample rate of 0"),
        (CaptureFiles::with_sample_rate(1e15), "sample rate of 1e15"),
        (CaptureFiles { plan: outside_feed, ..CaptureFiles::new() }, "no channel lies inside the feed's band"),
        (CaptureFiles { meta: deeply_nested, ..CaptureFiles::new() }, "nested more than 64 deep"),
        (CaptureFiles { plan: format!("channel = {}", "[".repeat(100_000)).into(), ..CaptureFiles::new() }, "nor TOML"),
    ] {
        let Printed { stdout, stderr } = files.decode(FAILURE);
        assert!(stdout.is_empty() && stderr.contains(cause), "{stderr}");
    }
}

#[test]
fn every_other_channel_id_may_be_a_slow_channel_with_the_longest_ranging_window() {
    let frames = other_channel_ids().flat_map(|id| {
        let ucd = Ucd { minislot_ticks: 128, ..profiles::qpsk(id, 26_000_000 + 1000 * u32::from(id), 160_000) };
        [ucd.encode(), broadcast_map(&ucd, Iuc::INITIAL_MAINTENANCE, 0, 16_383)]
    });
    let (others, _) = CaptureFiles::with_frames_first(frames).decode_without_loss();
    assert_eq!((others.len(), json_frames(&others).len()), (254, 0));
}

#[test]
fn channels_past_the_ports_memory_are_left_out_with_a_warning() {
    let wide =
        |id: u8| Ucd { minislot_ticks: 128, ..profiles::qam16(id, 30_000_000 + u32::from(id), 5_120_000) }.encode();
    let frames = other_channel_ids().map(wide);
    let (_, messages) = CaptureFiles::with_frames_last(frames).decode_without_loss();
    assert!(messages.contains("the history that the port's bands need"), "{messages}");
}

#[test]
fn maps_far_from_the_samples_are_reported_and_hold_nothing_up() {
    let ucd = profiles::qpsk(200, 26_000_000, 160_000);
    // Each step is less than half of the seven minutes in which the master clock wraps.
    let maps = [-3, 0, 3, 6, 9, 12].map(|minutes: i64| {
        let master_clock_count = (minutes * 60 + 1) * 10_240_000;
        let start_minislot = (master_clock_count / i64::from(ucd.minislot_counts())) as u32;
        broadcast_map(&ucd, Iuc::INITIAL_MAINTENANCE, start_minislot, 999)
    });
    let (others, _) = CaptureFiles::with_frames_first([ucd.encode()].into_iter().chain(maps)).decode_without_loss();
    assert_eq!(statuses(&others), ["no_samples"; 6]);
}

#[test]
fn a_new_ucd_for_every_map_takes_little_memory() {
    let frames = (0..3000).flat_map(|index: u32| {
        let ucd =
            Ucd { downstream_id: index as u8, minislot_ticks: 128, ..profiles::qam16(200, 30_000_000, 2_560_000) };
        [ucd.encode(), broadcast_map(&ucd, Iuc::INITIAL_MAINTENANCE, 100 + 10 * index, 10)]
    });
    let (others, _) = CaptureFiles::with_frames_last(frames).decode_without_loss();
    assert_eq!(statuses(&others), ["no_samples"; 3000]);
}

#[test]
fn a_port_at_its_limit_of_memory_is_still_diagnosed() {
    let own = reference_ucd();
    let ucds = other_channel_ids()
        .map(|id| Ucd { channel_id: id, frequency_hz: own.frequency_hz + u32::from(id), ..own.clone() }.encode());
    let mut files = CaptureFiles::with_frames_last(ucds);
    for sample in files.data.chunks_mut(SAMPLE_BYTES) {
        // This swaps I and Q.
        sample.rotate_left(SAMPLE_BYTES / 2);
    }
    assert!(files.decode(SUCCESS).stderr.contains("I and Q are swapped"));
}

#[test]
fn the_search_for_bursts_takes_ucds_up_to_its_limits() {
    // Many revisions of one slow channel meet the limit on UCDs, and wide channels meet that on memory.
    let revision: fn(u32) -> Ucd = |index| Ucd {
        change_count: (index % 200) as u8,
        ..profiles::qpsk(100 + (index / 200) as u8, 26_000_000, 160_000)
    };
    let wide: fn(u32) -> Ucd =
        |index| Ucd { minislot_ticks: 128, ..profiles::qam16(100, 30_000_000 + index, 5_120_000) };
    let cases = [
        (revision, 255, None),
        (revision, 256, Some(1)),
        (wide, 26, None),
        (wide, 27, Some(1)),
        (wide, 999, Some(973)),
    ];
    for (ucd, count, left_out) in cases {
        let mut files = CaptureFiles::with_frames_last((0..count).map(|index| ucd(index).encode()));
        files.data.truncate(400);
        let log = files.decode_with(&["--timestamp=auto"], FAILURE).stderr;
        let logged_count: Option<u32> =
            log.split_once(" UCDs were left out").and_then(|(before, _)| before.rsplit(' ').next()?.parse().ok());
        assert_eq!(logged_count, left_out, "{count}: {log}");
    }
}

#[test]
fn history_that_the_machine_has_no_memory_for_is_an_error() {
    let wide = |id: u8| profiles::qam16(id, 30_000_000 + u32::from(id), 5_120_000).encode();
    let directory = TempDir::new().unwrap();
    let plan = save(directory.path(), "plan", pcap_of((1..=12).map(wide)));
    let flags =
        ["--sample-rate=10.24M", "--frequency=30M", "--format=cs16", "--hold=1s", "--backend=cpu", "--threads=1"];
    let mut command =
        headwater_with_ulimit(MEMORY_LIMIT, &["serve", "--listen=127.0.0.1:0", "--feed=-", "--plan", &plan]);
    let message =
        run(command.args(flags).stdin(fs::File::open(reference(CAPTURE, "sigmf-data")).unwrap()), FAILURE).stderr;
    assert!(message.contains("out of memory: a band needs 128 MiB") && !message.contains("panic"), "{message}");
}
