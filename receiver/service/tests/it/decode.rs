//! `headwater decode` on DOCSIS recordings, and `headwater demo`.

use std::fs::{self, File};
use std::process::Command;

use headwater_sim::{Capture, Scenario, Step};
use tempfile::TempDir;

use crate::support::*;

const CAPTURE: &str = "qam64-atdma";
/// What the capture's SigMF metadata says, for runs that get its bare samples.
const RAW_FLAGS: [&str; 4] = ["--sample-rate=10.24M", "--frequency=30MHz", "--format=cs16", "--timestamp=4294958295"];

fn decode(source: &str, plan: &str, flags: &[&str]) -> Command {
    headwater(&[&["decode", source, "--plan", plan, "--backend=cpu"], flags].concat())
}

fn decode_reference(name: &str, flags: &[&str]) -> Command {
    decode(&reference(name, "sigmf-meta"), &reference(name, "plan.pcap"), flags)
}

/// Decodes the reference's samples after a change to each [I, Q]. Returns the frames and the log.
fn decode_altered(alter: fn([i16; 2]) -> [i16; 2], flags: &[&str]) -> (Vec<String>, String) {
    let samples = bytemuck::pod_collect_to_vec(&fs::read(reference(CAPTURE, "sigmf-data")).unwrap());
    let directory = TempDir::new().unwrap();
    let altered = Vec::from_iter(samples.into_iter().map(alter));
    let path = save(directory.path(), "altered", bytemuck::cast_slice(&altered));
    let printed =
        run(decode(&path, &reference(CAPTURE, "plan.pcap"), &RAW_FLAGS).arg("--jsonl=-").args(flags), SUCCESS);
    (json_frames(&printed.reports()), printed.stderr)
}

#[test]
fn reports_match_the_reference_field_by_field() {
    let Printed { stdout, stderr: summary } = run(&mut decode_reference("mixed-port", &["--jsonl=-"]), SUCCESS);
    let reports = json_lines(&stdout);
    let expected = expected("mixed-port");
    assert_eq!((reports.len(), json_frames(&reports)), (expected.len(), json_frames(&expected)));
    for want in &expected {
        let got = report_for(&reports, want);
        for key in ["sid", "iuc", "status", "requests", "fragments"] {
            assert!(want.get(key).is_none_or(|value| *value == got[key]), "{key} of {got}");
        }
        if let Some(power_dbfs) = want["power_dbfs"].as_f64() {
            assert!((power_dbfs - got["power_dbfs"].as_f64().unwrap()).abs() < 0.5);
        }
    }
    // The ninth column of the summary counts the frames.
    let total = summary.lines().find(|line| line.trim_start().starts_with("all")).unwrap();
    assert_eq!(total.split_whitespace().nth(8), Some(&*json_frames(&expected).len().to_string()));
    assert!(!summary.contains("warning"), "{summary}");
}

#[test]
fn a_pipe_and_any_thread_count_give_the_same_lines() {
    let from_file = run(&mut decode_reference(CAPTURE, &["--jsonl=-", "--threads=1"]), SUCCESS).stdout;
    let mut piped = decode("-", &reference(CAPTURE, "plan.pcap"), &RAW_FLAGS);
    piped.args(["--jsonl=-", "--threads=3"]).stdin(File::open(reference(CAPTURE, "sigmf-data")).unwrap());
    assert!(!from_file.is_empty() && run(&mut piped, SUCCESS).stdout == from_file);
}

#[test]
fn wireshark_finds_every_frame_valid() {
    let directory = TempDir::new().unwrap();
    let pcap = save(directory.path(), "frames.pcapng", "");
    run(&mut decode_reference("mixed-port", &["--pcap", &pcap]), SUCCESS);
    let fields =
        ["docsis.hcs.status", "_ws.malformed", "frame.interface_name", "frame.comment"].map(|name| ["-e", name]);
    let records =
        run(Command::new("tshark").args(["-r", &pcap, "-T", "fields"]).args(fields.as_flattened()), SUCCESS).stdout;
    assert_eq!(records.lines().count(), reference_frames("mixed-port").len());
    for record in records.lines() {
        // The header check sequence is good, and nothing is malformed.
        let ["1", "", channel, comment] = record.split('\t').collect::<Vec<_>>()[..] else { panic!("{record}") };
        assert!(comment.starts_with(&format!("{channel}, SID ")) && comment.contains("MER"), "{record}");
    }
}

#[test]
fn a_dc_spike_costs_nothing() {
    let (frames, messages) = decode_altered(|[i, q]| [i + 4000, q - 2500], &[]);
    assert_eq!(frames, reference_frames(CAPTURE));
    assert!(messages.contains("DC offset"), "{messages}");
}

#[test]
fn swapped_samples_are_diagnosed_and_corrected() {
    let (_, messages) = decode_altered(|[i, q]| [q, i], &[]);
    assert!(messages.contains("I and Q are swapped") && messages.contains("add --swap-iq"), "{messages}");
    let (frames, _) = decode_altered(|[i, q]| [q, i], &["--swap-iq"]);
    assert_eq!(frames, reference_frames(CAPTURE));
}

/// The log of decoding a simulation with a timestamp that is so many counts too high.
fn log_of_decoding(scenario: &Scenario, slip_counts: u32) -> String {
    let directory = TempDir::new().unwrap();
    let capture = Capture::new(scenario, 1).unwrap();
    let samples = save(directory.path(), "signal.raw", &capture.samples);
    let plan = save(directory.path(), "plan.pcap", pcap_of(capture.plan));
    let timestamp = format!("--timestamp={}", scenario.feed.timestamp.wrapping_add(slip_counts));
    run(&mut decode(&samples, &plan, &[&RAW_FLAGS[..3], &[&timestamp]].concat()), SUCCESS).stderr
}

#[test]
fn a_timestamp_that_is_a_little_wrong_is_named() {
    let (scenario, _) = simulation(40e-3);
    let log = log_of_decoding(&scenario, 40);
    let (_, advice) = log.split_once("try --timestamp ").expect(&log);
    let advised: u32 = advice.split(',').next().unwrap().parse().expect(&log);
    assert!(advised.wrapping_sub(scenario.feed.timestamp).cast_signed().abs() <= 2, "{log}");
}

#[test]
fn bursts_that_are_found_are_not_blamed_on_the_timestamp() {
    let (mut scenario, _) = simulation(8e-3);
    scenario.traffic.steps = vec![Step::Packet];
    let log = log_of_decoding(&Scenario { es_n0_db: 14.0, ..scenario.clone() }, 0);
    assert!(log.contains("bursts are found where") && !log.contains("--timestamp"), "{log}");
}

#[test]
fn a_recording_of_nothing_but_joining_modems_needs_no_advice() {
    assert_eq!(run(&mut decode_reference("joining-together", &[]), SUCCESS).stderr, "");
}

#[test]
fn a_plan_that_matches_nothing_says_so() {
    for timestamp in ["--timestamp=1000000", "--timestamp=4294958000"] {
        let messages = run(&mut decode_reference(CAPTURE, &[timestamp]), SUCCESS).stderr;
        assert!(messages.contains("warning") && messages.contains("--timestamp auto"), "{messages}");
    }
}

#[test]
fn maps_may_come_before_their_ucd_and_the_plan_may_be_cut() {
    let directory = TempDir::new().unwrap();
    let plan = fs::read(reference(CAPTURE, "plan.pcap")).unwrap();
    let (header, records) = plan.split_at(PCAP_HEADER_BYTES);
    // The first record is the UCD. A record's length follows the eight bytes of its time.
    let ucd_bytes = usize::from(u16::from_le_bytes([records[8], records[9]]));
    let (ucd, maps) = records.split_at(PCAP_RECORD_HEADER_BYTES + ucd_bytes);
    let plan = save(directory.path(), "late.pcap", [header, maps, ucd, &ucd[..30]].concat());
    let Printed { stdout: lines, stderr: messages } =
        run(&mut decode(&reference(CAPTURE, "sigmf-meta"), &plan, &["--jsonl=-"]), SUCCESS);
    assert_eq!(json_frames(&json_lines(&lines)), reference_frames(CAPTURE));
    assert!(messages.contains("late.pcap: cut short"), "{messages}");
}

#[test]
fn errors_name_the_file_and_the_cause() {
    let meta = reference(CAPTURE, "sigmf-meta");
    let plan = reference(CAPTURE, "plan.pcap");
    let directory = TempDir::new().unwrap();
    let copy = save(directory.path(), "copy.pcap", fs::read(&plan).unwrap());
    for (mut command, exit_code, cause) in [
        (decode("absent.cs16", &plan, &[]), FAILURE, "absent.cs16: "),
        (decode(&meta, &meta, &[]), FAILURE, "sigmf-meta: this is not a pcap"),
        (decode(&meta, &plan, &["--frequency=5M"]), FAILURE, "plan.pcap: no channel lies inside the feed's band"),
        (decode(&meta, &plan, &["--jsonl=absent/out"]), FAILURE, "absent/out: "),
        (decode(&meta, &copy, &["--pcap", &copy]), FAILURE, "copy.pcap: this is an input"),
        (decode(&meta, &plan, &["--jsonl=-", "--pcap=-"]), USAGE_ERROR, "different outputs"),
        (decode(&meta, &plan, &["--sample-rate=fast"]), USAGE_ERROR, "`fast`"),
        (headwater(&["serve", "--config=a.toml", "--sample-rate=1M"]), USAGE_ERROR, "cannot be used with"),
    ] {
        let message = run(&mut command, exit_code).stderr;
        assert!(message.contains(cause), "{message}");
    }
}

#[test]
fn a_simulation_decodes_to_what_it_expects() {
    let directory = TempDir::new().unwrap();
    let stem = directory.path().join("run.1").display().to_string();
    run(&mut headwater(&["simulate", "full-port", "--duration=3ms", "--seed=3", "--out", &stem]), SUCCESS);
    let lines = run(&mut decode(&stem, &format!("{stem}.plan.pcap"), &["--jsonl=-"]), SUCCESS).stdout;
    let sent = json_frames(&read_json_lines(format!("{stem}.expected.jsonl")));
    assert!(!sent.is_empty() && json_frames(&json_lines(&lines)) == sent);
}

#[test]
fn the_demo_passes() {
    assert!(run(&mut headwater(&["demo", "--backend=cpu"]), SUCCESS).stdout.contains("came out intact"));
}
