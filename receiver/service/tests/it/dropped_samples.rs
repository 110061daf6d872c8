//! Recordings from which the recorder has dropped samples without a word.

use std::collections::BTreeSet;
use std::ops::Range;

use serde_json::Value;
use tempfile::TempDir;

use crate::support::*;

/// A burst is received if it starts no nearer than this to a loss, in samples. No burst of the simulation is longer.
const LONGEST_BURST: i64 = 8000;
/// No stretch of the simulation with no granted burst is longer, in samples.
const LONGEST_PAUSE: i64 = 20_000;

fn decode_without(losses: &[Range<usize>], flags: &[&str]) -> Printed {
    let directory = TempDir::new().unwrap();
    let (scenario, mut capture) = simulation(0.1);
    for loss in losses.iter().rev() {
        capture.samples.drain(loss.start * SAMPLE_BYTES..loss.end * SAMPLE_BYTES);
    }
    let [recording, plan] = save_recording(directory.path(), &scenario, &capture);
    run(headwater(&["decode", &recording, "--plan", &plan, "--backend=cpu", "--jsonl=-"]).args(flags), SUCCESS)
}

/// The number that follows `words` in each line that has them.
fn numbers_after(words: &str, text: &str) -> Vec<i64> {
    let rests = text.lines().filter_map(|line| Some(line.split_once(words)?.1));
    rests.map(|rest| rest.split(' ').next().unwrap().parse().unwrap()).collect()
}

fn minislots(reports: &[Value]) -> Vec<u64> {
    reports.iter().map(|report| report["minislot"].as_u64().unwrap()).collect()
}

#[test]
fn timestamp_auto_locks_again_after_each_loss_and_says_where() {
    let whole = decode_without(&[], &["--timestamp=auto"]);
    assert!(!whole.stderr.contains("warning"), "{}", whole.stderr);
    let whole = whole.reports();
    // The first loss lies within the first search.
    let losses = [100_000..100_034, 400_000..440_000, 800_000..801_000];
    let printed = decode_without(&losses, &["--timestamp=auto"]);
    let reports = printed.reports();
    assert_eq!(minislots(&reports), minislots(&whole));

    let is_clear = |report: &&Value| {
        let sample = (report["time_s"].as_f64().unwrap() * 10.24e6) as i64;
        let is_near = |loss: &Range<usize>| {
            (loss.start as i64 - LONGEST_BURST..loss.end as i64 + LONGEST_BURST).contains(&sample)
        };
        !losses.iter().any(is_near)
    };
    for want in whole.iter().filter(is_clear) {
        assert_eq!(report_for(&reports, want)["frames"], want["frames"], "{}", want["time_s"]);
    }
    let frames = json_frames(&reports);
    assert!(BTreeSet::from_iter(&frames).is_subset(&BTreeSet::from_iter(&json_frames(&whole))));
    let table_row =
        Vec::from_iter(printed.stderr.lines().find(|line| line.contains("5.120")).unwrap().split_whitespace());
    assert_eq!(table_row[10], frames.len().to_string());

    let lengths = numbers_after("dropped about ", &printed.stderr);
    let places = numbers_after("from sample ", &printed.stderr);
    assert_eq!(lengths.len(), losses.len(), "{}", printed.stderr);
    let mut lost_before = 0;
    for ((loss, length), place) in losses.iter().zip(lengths).zip(places) {
        assert!((length - loss.len() as i64).abs() <= 3, "{}", printed.stderr);
        assert!((place + lost_before - loss.start as i64).abs() < LONGEST_PAUSE, "{}", printed.stderr);
        lost_before += loss.len() as i64;
    }
}

#[test]
fn with_a_fixed_timestamp_the_start_of_the_misses_is_named() {
    let stderr = decode_without(&[500_000..500_034, 900_000..900_001], &[]).stderr;
    let [sample] = numbers_after("granted bursts after sample ", &stderr)[..] else { panic!("{stderr}") };
    assert!((sample - 500_000).abs() < LONGEST_PAUSE && stderr.contains("--timestamp auto"), "{stderr}");
}

#[test]
fn a_short_recording_whose_later_bursts_are_found_at_a_wrong_offset_is_warned_of() {
    let directory = TempDir::new().unwrap();
    let mut samples = std::fs::read(reference("qpsk-classic", "sigmf-data")).unwrap();
    samples.drain(20_000 * SAMPLE_BYTES..20_034 * SAMPLE_BYTES);
    let mut command =
        headwater(&["decode", &save(directory.path(), "a.cs16", samples), "--sample-rate=5M", "--frequency=24M"]);
    command.args(["--plan", &reference("qpsk-classic", "plan.pcap"), "--backend=cpu", "--jsonl=-"]);
    let stderr = run(&mut command, SUCCESS).stderr;
    assert_eq!(numbers_after("granted bursts after sample ", &stderr), [12625], "{stderr}");
    // Only the burst that was cut is lost.
    assert_eq!(json_frames(&run(command.arg("--timestamp=auto"), SUCCESS).reports()).len(), 16);
}

#[test]
fn a_tiny_loss_or_a_repeated_buffer_within_the_first_search_is_placed() {
    for (dropped, repeated, words) in [(13, 0, "dropped about "), (0, 1000, "added about ")] {
        let directory = TempDir::new().unwrap();
        let (scenario, mut capture) = simulation(0.05);
        let at = |sample: usize| sample * SAMPLE_BYTES;
        capture.samples =
            [&capture.samples[..at(150_000)], &capture.samples[at(150_000 + dropped - repeated)..]].concat();
        let [recording, plan] = save_recording(directory.path(), &scenario, &capture);
        let flags = ["decode", &recording, "--plan", &plan, "--backend=cpu", "--jsonl=-", "--timestamp=auto"];
        let printed = run(&mut headwater(&flags), SUCCESS);
        let [length] = numbers_after(words, &printed.stderr)[..] else { panic!("{}", printed.stderr) };
        assert!((length - (dropped + repeated) as i64).abs() <= 3, "{}", printed.stderr);
        assert!(json_frames(&printed.reports()).len() + 2 >= simulated_frames(&capture).len());
    }
}

#[test]
fn bursts_that_land_in_other_grants_do_not_hide_a_loss() {
    let directory = TempDir::new().unwrap();
    run_in(directory.path(), "simulate working-port --duration 15ms --seed 5 --out a", SUCCESS);
    let path = directory.path().join("a.sigmf-data");
    let mut samples = std::fs::read(&path).unwrap();
    // At 102.4 MS/s this is 2 ms, a whole number of minislots.
    samples.drain(700_000 * SAMPLE_BYTES..904_800 * SAMPLE_BYTES);
    std::fs::write(path, samples).unwrap();
    let stderr = run_in(directory.path(), "decode a --plan a.plan.pcap --timestamp auto --backend cpu", SUCCESS).stderr;
    let [place] = numbers_after("from sample ", &stderr)[..] else { panic!("{stderr}") };
    assert!((place - 700_000).abs() < 30_000, "{stderr}");
}
