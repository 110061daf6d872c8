//! No command destroys a user's file, or lets its text steer the terminal.

use std::fs::{self, File};

use tempfile::TempDir;

use crate::support::*;

const DECODE: &str = "decode a --plan a.plan.pcap --backend=cpu";

fn directory_with_recording() -> TempDir {
    let directory = TempDir::new().unwrap();
    for extension in ["sigmf-meta", "sigmf-data", "plan.pcap"] {
        save(directory.path(), &format!("a.{extension}"), fs::read(reference("qpsk-classic", extension)).unwrap());
    }
    directory
}

#[test]
fn an_input_is_no_output_by_any_name() {
    let directory = directory_with_recording();
    let path = |name: &str| directory.path().join(name);
    let samples = fs::read(path("a.sigmf-data")).unwrap();
    fs::hard_link(path("a.sigmf-data"), path("link.svg")).unwrap();
    let commands = ["--jsonl", "--pcap", "--report"].map(|flag| format!("{DECODE} {flag}"));
    for command in commands.iter().map(String::as_str).chain(["survey a --picture", "survey a --write-plan"]) {
        let stderr = run_in(directory.path(), &format!("{command} link.svg"), FAILURE).stderr;
        assert!(stderr.contains("link.svg: this is an input"), "{stderr}");
    }
    let mut from_stdin = headwater(&["decode", "-", "--plan=a.plan.pcap", "--jsonl=a.sigmf-data"]);
    from_stdin.current_dir(&directory).stdin(File::open(path("a.sigmf-data")).unwrap());
    assert!(run(&mut from_stdin, FAILURE).stderr.contains("this is an input"));

    let mut to_stdout = headwater(&["decode", "a", "--plan=a.plan.pcap", "--jsonl=-"]);
    to_stdout.current_dir(&directory).stdout(File::options().append(true).open(path("a.sigmf-data")).unwrap());
    assert!(run(&mut to_stdout, FAILURE).stderr.contains("this is an input"));
    assert!(fs::read(path("a.sigmf-data")).unwrap() == samples);
}

#[test]
fn two_outputs_are_not_one_file() {
    let directory = directory_with_recording();
    let stderr = run_in(directory.path(), &format!("{DECODE} --jsonl x --pcap ./x"), USAGE_ERROR).stderr;
    assert!(stderr.contains("x and ./x are one file"), "{stderr}");
    assert!(!directory.path().join("x").exists());
}

#[test]
fn old_outputs_stay_until_there_are_new_ones() {
    let directory = directory_with_recording();
    let old = "old\n".repeat(100_000);
    let output = save(directory.path(), "x", &old);
    for fault in ["--pcap missing/y", "--report missing/y", "--frequency 80M", "--pcap y --real-time"] {
        run_in(directory.path(), &format!("{DECODE} --jsonl x {fault}"), FAILURE);
        assert!(fs::read_to_string(&output).unwrap() == old, "{fault}");
    }
    run_in(directory.path(), &format!("{DECODE} --jsonl x"), SUCCESS);
    assert_eq!(json_frames(&read_json_lines(&output)), reference_frames("qpsk-classic"));
}

#[test]
fn simulate_replaces_only_its_own_files() {
    let directory = TempDir::new().unwrap();
    for name in ["a.sigmf-meta", "b.sigmf-data", "c.plan.pcap"] {
        let path = save(directory.path(), name, "{}");
        let stderr = run_in(directory.path(), &format!("simulate qpsk-classic --out {}", &name[..1]), FAILURE).stderr;
        assert!(stderr.contains(name) && stderr.contains("--out"), "{stderr}");
        assert_eq!(fs::read_to_string(path).unwrap(), "{}");
    }
    let samples = [1, 2].map(|seed| {
        run_in(directory.path(), &format!("simulate qpsk-classic --duration 2ms --out d --seed {seed}"), SUCCESS);
        fs::read(directory.path().join("d.sigmf-data")).unwrap()
    });
    assert!(samples[0] != samples[1]);
}

#[test]
fn control_characters_in_metadata_are_escaped() {
    let directory = directory_with_recording();
    save(directory.path(), "a.sigmf-meta", r#"{"global": {"core:datatype": "\u001b]0;x\u0007\u009b\r\nerror: x"}}"#);
    let stderr = run_in(directory.path(), DECODE, FAILURE).stderr;
    assert!(stderr.contains("]0;x"), "{stderr}");
    assert!(!stderr.contains(|c: char| c.is_control() && c != '\n'), "{stderr:?}");
    assert_eq!(stderr.lines().filter(|line| line.starts_with("error")).count(), 1);
}

#[test]
fn a_stream_with_no_samples_leaves_old_outputs() {
    let directory = directory_with_recording();
    let output = save(directory.path(), "x", "old");
    let command = "decode - --plan a.plan.pcap --jsonl x --format cs16 --sample-rate 5M --frequency 24M";
    assert!(run_in(directory.path(), command, SUCCESS).stderr.contains("x: no samples came"));
    assert_eq!(fs::read_to_string(output).unwrap(), "old");
}

#[test]
fn the_summary_goes_into_no_input_and_no_output() {
    let directory = directory_with_recording();
    let decode = |stdout: &str, exit_code| {
        let stdout = File::options().create(true).append(true).open(directory.path().join(stdout)).unwrap();
        run(
            headwater(&["decode", "a", "--plan=a.plan.pcap", "--jsonl=x"]).current_dir(&directory).stdout(stdout),
            exit_code,
        )
        .stderr
    };
    assert!(decode("a.sigmf-data", FAILURE).contains("standard output: this is an input"));
    assert!(decode("x", SUCCESS).contains("ms of signal"));
    assert_eq!(json_frames(&read_json_lines(directory.path().join("x"))), reference_frames("qpsk-classic"));
}
