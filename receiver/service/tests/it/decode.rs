use std::fs::{self, File};

use tempfile::TempDir;

use super::*;

const NAME: &str = "qam64-atdma";
const RAW_FLAGS: [&str; 4] = ["--sample-rate=10.24M", "--frequency=30MHz", "--format=cs16", "--timestamp=4294958295"];

fn decode(source: &str, plan: &str, flags: &[&str]) -> Command {
    headwater(&[&["decode", source, "--plan", plan, "--backend=cpu"], flags].concat())
}

fn decode_reference(name: &str, flags: &[&str]) -> Command {
    decode(&reference(name, "sigmf-meta"), &reference(name, "plan.pcap"), flags)
}

/// Decodes the reference's samples after a change to each (I, Q).
fn decode_altered(alter: fn([i16; 2]) -> [i16; 2], flags: &[&str]) -> (Vec<String>, String) {
    let samples = bytemuck::pod_collect_to_vec(&fs::read(reference(NAME, "sigmf-data")).unwrap());
    let (directory, altered) = (TempDir::new().unwrap(), Vec::from_iter(samples.into_iter().map(alter)));
    let path = save(directory.path(), "altered", bytemuck::cast_slice(&altered));
    let (lines, messages) =
        run(decode(&path, &reference(NAME, "plan.pcap"), &RAW_FLAGS).arg("--jsonl=-").args(flags), 0);
    (frames_in(&json_lines(&lines)), messages)
}

#[test]
fn reports_match_the_reference_field_by_field() {
    let (lines, summary) = run(&mut decode_reference("mixed-port", &["--jsonl=-"]), 0);
    let (reports, expected) = (json_lines(&lines), expected("mixed-port"));
    assert_eq!((reports.len(), frames_in(&reports)), (expected.len(), frames_in(&expected)));
    for want in &expected {
        let got =
            reports.iter().find(|got| ["channel_id", "minislot"].iter().all(|key| got[key] == want[key])).unwrap();
        for key in ["sid", "iuc", "status", "requests", "fragments"] {
            assert!(want.get(key).is_none_or(|value| *value == got[key]), "{key} of {got}");
        }
        assert!(
            want["power_dbfs"].as_f64().is_none_or(|dbfs| (dbfs - got["power_dbfs"].as_f64().unwrap()).abs() < 0.5)
        );
    }
    let total = summary.lines().find(|line| line.trim_start().starts_with("all")).unwrap();
    assert_eq!(total.split_whitespace().nth(8), Some(&*frames_in(&expected).len().to_string()));
    assert!(!summary.contains("warning"), "{summary}");
}

#[test]
fn a_pipe_and_any_thread_count_give_the_same_lines() {
    let (from_file, _) = run(&mut decode_reference(NAME, &["--jsonl=-", "--threads=1"]), 0);
    let mut piped = decode("-", &reference(NAME, "plan.pcap"), &RAW_FLAGS);
    piped.args(["--jsonl=-", "--threads=3"]).stdin(File::open(reference(NAME, "sigmf-data")).unwrap());
    assert!(!from_file.is_empty() && run(&mut piped, 0).0 == from_file);
}

#[test]
fn wireshark_finds_every_frame_sound() {
    let directory = TempDir::new().unwrap();
    let pcap = save(directory.path(), "frames.pcapng", "");
    run(&mut decode_reference("mixed-port", &["--pcap", &pcap]), 0);
    let fields =
        ["docsis.hcs.status", "_ws.malformed", "frame.interface_name", "frame.comment"].map(|name| ["-e", name]);
    let (records, _) = run(Command::new("tshark").args(["-r", &pcap, "-T", "fields"]).args(fields.as_flattened()), 0);
    assert_eq!(records.lines().count(), frames_in(&expected("mixed-port")).len());
    for record in records.lines() {
        let ["1", "", channel, comment] = record.split('\t').collect::<Vec<_>>()[..] else { panic!("{record}") };
        assert!(comment.starts_with(&format!("{channel}, SID ")) && comment.contains("MER"), "{record}");
    }
}

#[test]
fn a_dc_spike_costs_nothing() {
    let (frames, messages) = decode_altered(|[i, q]| [i + 4000, q - 2500], &[]);
    assert_eq!(frames, frames_in(&expected(NAME)));
    assert!(messages.contains("DC offset"), "{messages}");
}

#[test]
fn swapped_samples_are_diagnosed_and_mended() {
    let (_, messages) = decode_altered(|[i, q]| [q, i], &[]);
    assert!(messages.contains("I and Q are swapped") && messages.contains("add --swap-iq"), "{messages}");
    assert_eq!(decode_altered(|[i, q]| [q, i], &["--swap-iq"]).0, frames_in(&expected(NAME)));
}

#[test]
fn a_plan_that_matches_nothing_says_so() {
    for timestamp in ["--timestamp=1000000", "--timestamp=4294958000"] {
        let (_, messages) = run(&mut decode_reference(NAME, &[timestamp]), 0);
        assert!(messages.contains("warning") && messages.contains("--timestamp auto"), "{messages}");
    }
}

#[test]
fn maps_may_come_before_their_ucd_and_the_plan_may_be_cut() {
    let (directory, plan) = (TempDir::new().unwrap(), fs::read(reference(NAME, "plan.pcap")).unwrap());
    let (header, records) = plan.split_at(24);
    let (ucd, maps) = records.split_at(16 + usize::from(u16::from_le_bytes([records[8], records[9]])));
    let plan = save(directory.path(), "late.pcap", [header, maps, ucd, &ucd[..30]].concat());
    let (lines, messages) = run(&mut decode(&reference(NAME, "sigmf-meta"), &plan, &["--jsonl=-"]), 0);
    assert_eq!(frames_in(&json_lines(&lines)), frames_in(&expected(NAME)));
    assert!(messages.contains("late.pcap: cut short"), "{messages}");
}

#[test]
fn errors_name_the_file_and_the_cause() {
    let (meta, plan) = (reference(NAME, "sigmf-meta"), reference(NAME, "plan.pcap"));
    let directory = TempDir::new().unwrap();
    let copy = save(directory.path(), "copy.pcap", fs::read(&plan).unwrap());
    for (mut command, code, cause) in [
        (decode("absent.cs16", &plan, &[]), 1, "absent.cs16: "),
        (decode(&meta, &meta, &[]), 1, "sigmf-meta: this is not a pcap"),
        (decode(&meta, &plan, &["--frequency=5M"]), 1, "plan.pcap: no channel lies inside the feed's band"),
        (decode(&meta, &plan, &["--jsonl=absent/out"]), 1, "absent/out: "),
        (decode(&meta, &copy, &["--pcap", &copy]), 1, "copy.pcap: this is an input"),
        (decode(&meta, &plan, &["--jsonl=-", "--pcap=-"]), 2, "different outputs"),
        (decode(&meta, &plan, &["--sample-rate=fast"]), 2, "`fast`"),
        (headwater(&["serve", "--config=a.toml", "--sample-rate=1M"]), 2, "cannot be used with"),
    ] {
        let (_, message) = run(&mut command, code);
        assert!(message.contains(cause), "{message}");
    }
}

#[test]
fn a_simulation_decodes_to_what_it_expects() {
    let directory = TempDir::new().unwrap();
    let stem = directory.path().join("run.1").display().to_string();
    run(&mut headwater(&["simulate", "full-port", "--duration=3ms", "--seed=3", "--out", &stem]), 0);
    let (lines, _) = run(&mut decode(&stem, &format!("{stem}.plan.pcap"), &["--jsonl=-"]), 0);
    let sent = frames_in(&json_lines(&fs::read_to_string(format!("{stem}.expected.jsonl")).unwrap()));
    assert!(!sent.is_empty() && frames_in(&json_lines(&lines)) == sent);
}

#[test]
fn the_demo_passes() {
    assert!(run(&mut headwater(&["demo", "--backend=cpu"]), 0).0.contains("came out intact"));
}
