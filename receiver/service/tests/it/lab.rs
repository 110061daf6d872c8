//! Recordings that come with less than a full plan.

use std::fs;
use std::process::Command;

use headwater_engine::docsis::{Map, Message};
use headwater_plans::PlanReader;
use serde_json::Value;
use tempfile::TempDir;

use crate::support::*;

fn decode(name: &str, plan: &str, flags: &[&str]) -> Command {
    headwater(&[&["decode", &reference(name, "sigmf-meta"), "--plan", plan, "--backend=cpu"], flags].concat())
}

/// A plan's encoded UCDs, and its MAPs.
fn split_plan(path: &str) -> (Vec<Vec<u8>>, Vec<Map>) {
    let mut reader = PlanReader::open(path.as_ref()).unwrap();
    let mut ucds = Vec::new();
    let mut maps = Vec::new();
    while let Some(frame) = reader.next_frame().unwrap() {
        match Message::parse(frame).unwrap() {
            Message::Map(map) => maps.push(map),
            _ => ucds.push(frame.to_vec()),
        }
    }
    (ucds, maps)
}

/// Decodes a simulation of 300 ms twice, and returns the frames of each run. The first has changed MAPs and must find
/// the timestamp. The second has the true plan and timestamp.
fn frames_with_changed_maps(change: impl Fn(Vec<Map>) -> Vec<Map>) -> [Vec<String>; 2] {
    let directory = TempDir::new().unwrap();
    let stem = directory.path().join("capture").display().to_string();
    run(&mut headwater(&["simulate", "qam64-atdma", "--duration=300ms", "--out", &stem]), SUCCESS);
    let true_plan = format!("{stem}.plan.pcap");
    let (mut messages, maps) = split_plan(&true_plan);
    messages.extend(change(maps).iter().map(Map::encode));
    let changed_plan = save(directory.path(), "changed.pcap", pcap_of(messages));
    let frames = |flags: &[&str]| {
        let mut reports =
            run(headwater(&["decode", &stem, "--backend=cpu", "--jsonl=-"]).args(flags), SUCCESS).reports();
        // IUCs 1 and 2 are for contention. Whether a frame survives a collision depends on the last digit of the timing.
        reports.retain(|report| report["iuc"].as_u64() > Some(2));
        json_frames(&reports)
    };
    [frames(&["--plan", &changed_plan, "--timestamp=auto"]), frames(&["--plan", &true_plan])]
}

#[test]
fn a_survey_finds_the_channel_and_draws_it() {
    let directory = TempDir::new().unwrap();
    let picture = save(directory.path(), "spectrum.svg", "");
    let source = reference("qam64-atdma", "sigmf-meta");
    let json = run(&mut headwater(&["survey", &source, "--json", "--picture", &picture]), SUCCESS).stdout;
    let json: Value = serde_json::from_str(&json).unwrap();
    let [channel] = &json["channels"].as_array().unwrap()[..] else { panic!("{json}") };
    assert_eq!(channel["symbol_rate"], 5_120_000);
    assert!(fs::read_to_string(picture).unwrap().starts_with("<svg"));
    assert!(run(&mut headwater(&["survey", &source]), SUCCESS).stdout.contains(" 5.120 "));
}

#[test]
fn the_timestamp_is_found_from_the_bursts() {
    let name = "qam64-atdma";
    let Printed { stdout: lines, stderr: messages } =
        run(&mut decode(name, &reference(name, "plan.pcap"), &["--timestamp=auto", "--jsonl=-"]), SUCCESS);
    assert_eq!(json_frames(&json_lines(&lines)), reference_frames(name));
    let found: u32 = messages.split("--timestamp ").nth(1).unwrap().split(' ').next().unwrap().parse().unwrap();
    assert!(found.abs_diff(4_294_958_295) <= 3, "{messages}");

    let messages =
        run(&mut decode(name, &reference("plant-echoes", "plan.pcap"), &["--timestamp=auto"]), FAILURE).stderr;
    assert!(messages.contains("found no place in the plan"), "{messages}");
    run(&mut headwater(&["serve", "--feed", &reference(name, "sigmf-meta"), "--timestamp=auto"]), USAGE_ERROR);
}

#[test]
fn a_plan_may_run_for_longer_than_the_clock_takes_to_wrap() {
    let [found, sent] = frames_with_changed_maps(|maps| {
        // This channel has 80,000 minislots in a second, and their count wraps at 2^25.
        // The first MAP is repeated every 10 s, for ten minutes before the recording and ten after it.
        let moved = |steps: i32| Map {
            start_minislot: maps[0].start_minislot.wrapping_add_signed(steps * 800_000) % (1 << 25),
            ..maps[0].clone()
        };
        (-60..0).map(moved).chain(maps.clone()).chain((1..60).map(moved)).collect()
    });
    assert_eq!(found, sent);
}

#[test]
fn a_recording_may_start_before_its_plan() {
    let [found, sent] = frames_with_changed_maps(|maps| maps[maps.len() * 2 / 3..].to_vec());
    assert!(found.len() > sent.len() * 3 / 10, "{} of {}", found.len(), sent.len());
    assert!(found.iter().all(|frame| sent.binary_search(frame).is_ok()));
}

#[test]
fn ucds_alone_give_every_frame() {
    let directory = TempDir::new().unwrap();
    let name = "qam64-atdma";
    let (ucds, _) = split_plan(&reference(name, "plan.pcap"));
    let plan = save(directory.path(), "ucds.pcap", pcap_of(ucds));
    let lines = run(&mut decode(name, &plan, &["--jsonl=-"]), SUCCESS).stdout;
    assert_eq!(json_frames(&json_lines(&lines)), reference_frames(name));
}

#[test]
fn a_toml_channel_with_a_vendor_profile_gives_every_frame() {
    let directory = TempDir::new().unwrap();
    let name = "qpsk-classic";
    let mut reader = PlanReader::open(reference(name, "plan.pcap").as_ref()).unwrap();
    let Ok(Message::Ucd(ucd)) = Message::parse(reader.next_frame().unwrap().unwrap()) else { panic!("no UCD") };
    let text = format!(
        "[[channel]]\nid = 1\nstandard = DOCSIS\nfrequency_hz = {}\nsymbol_rate = {}\nprofile = Cisco uBR\n",
        ucd.frequency_hz, ucd.symbol_rate_hz
    );
    let lines = run(&mut decode(name, &save(directory.path(), "plan.toml", &text), &["--jsonl=-"]), SUCCESS).stdout;
    assert_eq!(json_frames(&json_lines(&lines)), reference_frames(name));

    let misspelt = save(directory.path(), "plan.toml", text + "[[channel.burst]]\niuc = 6\nshortend = true\n");
    assert!(run(&mut decode(name, &misspelt, &[]), FAILURE).stderr.contains("did you mean `shortened`"));
}

#[test]
fn the_report_is_one_page_with_every_modem() {
    let directory = TempDir::new().unwrap();
    let name = "qam64-atdma";
    // The page must escape this name.
    let source = save(directory.path(), "<b>.sigmf-meta", fs::read(reference(name, "sigmf-meta")).unwrap());
    save(directory.path(), "<b>.sigmf-data", fs::read(reference(name, "sigmf-data")).unwrap());
    let plan = reference(name, "plan.pcap");
    let page = save(directory.path(), "report.html", "");
    run(&mut headwater(&["decode", &source, "--plan", &plan, "--backend=cpu", "--report", &page]), SUCCESS);
    let html = fs::read_to_string(page).unwrap();
    // The page has the spectrum, and three charts for the channel and for each of four modems.
    assert_eq!(html.matches("<svg").count(), 1 + 3 * 5);
    assert!(html.contains("SID 6133") && html.contains("&lt;b&gt;"));
    assert!(["<b>", "src=", "NaN"].iter().all(|text| !html.contains(text)));
}
