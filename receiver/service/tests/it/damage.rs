//! Damaged and hostile files, in at most 1 GiB of memory.

use std::fs;

use headwater_engine::Ucd;
use headwater_engine::docsis::{Iuc, Map, MapElement, Message, Sid};
use headwater_plans::PlanWriter;
use headwater_sim::profiles;
use tempfile::TempDir;

use super::*;

const NAME: &str = "qam64-atdma";

/// A reference capture's files, to be changed.
struct Files {
    meta: String,
    data: Vec<u8>,
    plan: Vec<u8>,
}

impl Files {
    fn new() -> Self {
        let read = |extension| fs::read(reference(NAME, extension)).unwrap();
        Self { meta: String::from_utf8(read("sigmf-meta")).unwrap(), data: read("sigmf-data"), plan: read("plan.pcap") }
    }

    fn with_rate(rate: f64) -> Self {
        let mut meta: Value = serde_json::from_str(&Self::new().meta).unwrap();
        meta["global"]["core:sample_rate"] = rate.into();
        Self { meta: meta.to_string(), ..Self::new() }
    }

    fn with_plan(change: impl FnOnce(&mut Vec<u8>)) -> Self {
        let mut files = Self::new();
        change(&mut files.plan);
        files
    }

    /// These frames come before the reference's own.
    fn with_frames(frames: impl IntoIterator<Item = Vec<u8>>) -> Self {
        Self::with_plan(|plan| drop(plan.splice(..24, capture_of(frames))))
    }

    #[track_caller]
    fn decode(&self, code: i32) -> (Vec<Value>, String) {
        self.decode_with(&[], code)
    }

    #[track_caller]
    fn decode_with(&self, flags: &[&str], code: i32) -> (Vec<Value>, String) {
        let directory = TempDir::new().unwrap();
        save(directory.path(), "a.sigmf-data", &self.data);
        let (meta, plan) =
            (save(directory.path(), "a.sigmf-meta", &self.meta), save(directory.path(), "plan", &self.plan));
        let arguments = ["decode", &meta, "--plan", &plan, "--backend=cpu", "--threads=1", "--jsonl=-"];
        let (lines, messages) = run(limited("-v 1048576", &arguments).args(flags), code);
        (json_lines(&lines), messages)
    }

    /// Whatever else the plan holds, the reference's channel loses nothing.
    #[track_caller]
    fn decode_whole(&self) -> (Vec<Value>, String) {
        let (reports, messages) = self.decode(0);
        let (own, others): (Vec<_>, _) = reports.into_iter().partition(|report| report["channel_id"] == own_id());
        assert_eq!(frames_in(&own), frames_in(&expected(NAME)));
        (others, messages)
    }
}

/// The program, under these flags of `ulimit`.
pub fn limited(limit: &str, arguments: &[&str]) -> Command {
    let mut command = Command::new("sh");
    command.args(["-c", &format!(r#"ulimit {limit} && exec "$@""#), "sh", env!("CARGO_BIN_EXE_headwater")]);
    command.args(arguments).env_remove("RUST_LOG");
    command
}

fn own_ucd() -> Ucd {
    let Ok(Message::Ucd(own)) = Message::parse(&Files::new().plan[24 + 16..]) else { panic!("no UCD") };
    own
}

fn own_id() -> u8 {
    own_ucd().channel_id
}

pub fn capture_of(frames: impl IntoIterator<Item = Vec<u8>>) -> Vec<u8> {
    let mut bytes = Vec::new();
    let mut writer = PlanWriter::new(&mut bytes).unwrap();
    frames.into_iter().for_each(|frame| writer.write(&frame).unwrap());
    writer.finish().unwrap();
    bytes
}

/// A MAP of one interval for everybody.
pub fn region(ucd: &Ucd, iuc: Iuc, start_minislot: u32, minislots: u16) -> Vec<u8> {
    let element = |sid, iuc, offset| MapElement { sid, iuc, offset };
    let elements = vec![element(Sid::BROADCAST, iuc, 0), element(Sid::NOBODY, Iuc::NULL, minislots)];
    Map { channel_id: ucd.channel_id, ucd_count: ucd.change_count, start_minislot, elements, ..Map::default() }.encode()
}

fn statuses(reports: &[Value]) -> Vec<&str> {
    reports.iter().map(|report| report["status"].as_str().unwrap()).collect()
}

#[test]
fn silence_is_no_energy() {
    let (reports, _) = Files { data: vec![0; Files::new().data.len()], ..Files::new() }.decode(0);
    assert_eq!(statuses(&reports), vec!["no_energy"; expected(NAME).len()]);
}

#[test]
fn samples_that_end_early_leave_the_rest_as_no_samples() {
    let (whole, _) = Files::new().decode(0);
    for (bytes, least_heard) in [(0, 0), (1, 0), (Files::new().data.len() / 2 + 1, 4)] {
        let (reports, _) = Files { data: Files::new().data[..bytes].to_vec(), ..Files::new() }.decode(0);
        // The opportunities that end, where the next starts, within the samples.
        let heard = whole[1..].iter().filter(|next| next["time_s"].as_f64().unwrap() * 40.96e6 < bytes as f64).count();
        assert!(heard >= least_heard && frames_in(&reports[..heard]) == frames_in(&whole[..heard]));
        assert_eq!(statuses(&reports[heard + 1..]), vec!["no_samples"; whole.len() - heard - 1]);
    }
}

#[test]
fn a_plan_that_is_cut_is_used_as_far_as_it_is_whole() {
    let (whole, _) = Files::new().decode(0);
    let (reports, messages) = Files::with_plan(|plan| plan.truncate(plan.len() - 9)).decode(0);
    assert!(!reports.is_empty() && reports.len() < whole.len() && messages.contains("cut short"), "{messages}");
    assert_eq!(frames_in(&reports), frames_in(&whole[..reports.len()]));
}

#[test]
fn hopeless_input_is_refused_with_the_cause() {
    let deep = format!(r#"{{"global": {{"x": {}}}}}"#, "[".repeat(1_000_000));
    let elsewhere = capture_of([profiles::qpsk(1, 5_000_000, 160_000).encode()]);
    for (files, cause) in [
        (Files::with_plan(|plan| plan[32..40].fill(0xFF)), "record 1 claims a length of 4294967"),
        (Files::with_plan(|plan| plan[20] = 1), "link type is 1 "),
        (Files::with_rate(0.0), "sample rate of 0"),
        (Files::with_rate(1e15), "sample rate of 1e15"),
        (Files { plan: elsewhere, ..Files::new() }, "no channel lies inside the feed's band"),
        (Files { meta: deep, ..Files::new() }, "nested more than 64 deep"),
        (Files { plan: format!("channel = {}", "[".repeat(100_000)).into(), ..Files::new() }, "nor TOML"),
    ] {
        let (reports, message) = files.decode(1);
        assert!(reports.is_empty() && message.contains(cause), "{message}");
    }
}

#[test]
fn every_other_channel_id_may_be_a_slow_channel_with_the_longest_ranging_window() {
    let frames = (1..=255).filter(|&id| id != own_id()).flat_map(|id| {
        let ucd = Ucd { minislot_ticks: 128, ..profiles::qpsk(id, 26_000_000 + 1000 * u32::from(id), 160_000) };
        [ucd.encode(), region(&ucd, Iuc::INITIAL_MAINTENANCE, 0, 16_383)]
    });
    let (others, _) = Files::with_frames(frames).decode_whole();
    assert_eq!((others.len(), frames_in(&others).len()), (254, 0));
}

#[test]
fn channels_past_the_ports_memory_are_left_out_with_a_warning() {
    let wide =
        |id: u8| Ucd { minislot_ticks: 128, ..profiles::qam16(id, 30_000_000 + u32::from(id), 5_120_000) }.encode();
    let frames = (1..=255).filter(|&id| id != own_id()).map(wide);
    let (_, messages) = Files::with_plan(|plan| plan.extend(&capture_of(frames)[24..])).decode_whole();
    assert!(messages.contains("the history that the port's bands need"), "{messages}");
}

#[test]
fn maps_far_from_the_samples_are_reported_and_hold_nothing_up() {
    let ucd = profiles::qpsk(200, 26_000_000, 160_000);
    let minutes = [-3, 0, 3, 6, 9, 12].map(|minutes: i64| minutes * 60 * 10_240_000 + 10_240_000);
    let maps = minutes
        .map(|count| region(&ucd, Iuc::INITIAL_MAINTENANCE, (count / i64::from(ucd.minislot_counts())) as u32, 999));
    let (others, _) = Files::with_frames([ucd.encode()].into_iter().chain(maps)).decode_whole();
    assert_eq!(statuses(&others), ["no_samples"; 6]);
}

#[test]
fn a_new_ucd_for_every_map_takes_little_memory() {
    let frames = (0..3000).flat_map(|index: u32| {
        let ucd =
            Ucd { downstream_id: index as u8, minislot_ticks: 128, ..profiles::qam16(200, 30_000_000, 2_560_000) };
        [ucd.encode(), region(&ucd, Iuc::INITIAL_MAINTENANCE, 100 + 10 * index, 10)]
    });
    let (others, _) = Files::with_plan(|plan| plan.extend(&capture_of(frames)[24..])).decode_whole();
    assert_eq!(statuses(&others), ["no_samples"; 3000]);
}

#[test]
fn a_port_at_its_limit_of_memory_is_still_diagnosed() {
    let own = own_ucd();
    let others = (1..=255).filter(|&id| id != own_id());
    let ucds =
        others.map(|id| Ucd { channel_id: id, frequency_hz: own.frequency_hz + u32::from(id), ..own.clone() }.encode());
    let mut files = Files::with_plan(|plan| plan.extend(&capture_of(ucds)[24..]));
    files.data.chunks_mut(4).for_each(|sample| sample.rotate_left(2));
    assert!(files.decode(0).1.contains("I and Q are swapped"));
}

#[test]
fn the_search_for_bursts_takes_ucds_up_to_its_limits() {
    let slow = |index: u32| profiles::qpsk(100 + (index / 200) as u8, 26_000_000, 160_000);
    let revision = |index: u32| Ucd { change_count: (index % 200) as u8, ..slow(index) };
    let wide = |index: u32| Ucd { minislot_ticks: 128, ..profiles::qam16(100, 30_000_000 + index, 5_120_000) };
    let cases = [
        (&revision as &dyn Fn(u32) -> Ucd, 255, None),
        (&revision, 256, Some(1_u32)),
        (&wide, 26, None),
        (&wide, 27, Some(1)),
        (&wide, 999, Some(973)),
    ];
    for (ucd, count, left_out) in cases {
        let mut files =
            Files::with_plan(|plan| plan.extend(&capture_of((0..count).map(|index| ucd(index).encode()))[24..]));
        files.data.truncate(400);
        let (_, messages) = files.decode_with(&["--timestamp=auto"], 1);
        let told =
            messages.split_once(" UCDs were left out").and_then(|(before, _)| before.rsplit(' ').next()?.parse().ok());
        assert_eq!(told, left_out, "{count}: {messages}");
    }
}

#[test]
fn history_that_the_machine_has_no_memory_for_is_an_error() {
    let wide = |id: u8| profiles::qam16(id, 30_000_000 + u32::from(id), 5_120_000).encode();
    let directory = TempDir::new().unwrap();
    let plan = save(directory.path(), "plan", capture_of((1..=12).map(wide)));
    let flags =
        ["--sample-rate=10.24M", "--frequency=30M", "--format=cs16", "--hold=1s", "--backend=cpu", "--threads=1"];
    let mut command = limited("-v 1048576", &["serve", "--listen=127.0.0.1:0", "--feed=-", "--plan", &plan]);
    let (_, message) = run(command.args(flags).stdin(fs::File::open(reference(NAME, "sigmf-data")).unwrap()), 1);
    assert!(message.contains("out of memory: a band needs 128 MiB") && !message.contains("panic"), "{message}");
}
