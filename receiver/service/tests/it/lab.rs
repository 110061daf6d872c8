//! Recordings that come with less than a full plan.

use std::fs;

use headwater_engine::docsis::{Map, Message};
use headwater_plans::PlanReader;
use tempfile::TempDir;

use super::*;

fn decode(name: &str, plan: &str, flags: &[&str]) -> Command {
    headwater(&[&["decode", &reference(name, "sigmf-meta"), "--plan", plan, "--backend=cpu"], flags].concat())
}

/// A plan's UCDs as a pcap file, and its MAPs.
fn split_plan(path: &str) -> (Vec<u8>, Vec<Map>) {
    let (mut reader, mut pcap) = (PlanReader::open(path.as_ref()).unwrap(), fs::read(path).unwrap()[..24].to_vec());
    let mut maps = Vec::new();
    while let Some(frame) = reader.next_frame().unwrap() {
        match Message::parse(frame).unwrap() {
            Message::Map(map) => maps.push(map),
            _ => append_record(&mut pcap, frame),
        }
    }
    (pcap, maps)
}

fn append_record(pcap: &mut Vec<u8>, frame: &[u8]) {
    pcap.extend([0, 0, frame.len() as u32, frame.len() as u32].map(u32::to_le_bytes).as_flattened());
    pcap.extend(frame);
}

/// Decodes 300 ms with `--timestamp auto` and changed MAPs. Returns the frames, and those that the true plan and
/// timestamp give.
fn frames_with_maps(change: impl Fn(Vec<Map>) -> Vec<Map>) -> [Vec<String>; 2] {
    let directory = TempDir::new().unwrap();
    let stem = directory.path().join("capture").display().to_string();
    run(&mut headwater(&["simulate", "qam64-atdma", "--duration=300ms", "--out", &stem]), 0);
    let (mut pcap, maps) = split_plan(&format!("{stem}.plan.pcap"));
    change(maps).iter().for_each(|map| append_record(&mut pcap, &map.encode()));
    let plan = save(directory.path(), "changed.pcap", pcap);
    let frames = |flags: &[&str]| {
        let mut command = headwater(&[&["decode", &stem, "--backend=cpu", "--jsonl=-"], flags].concat());
        let mut lines = json_lines(&run(&mut command, 0).0);
        // Whether a request survives a collision turns on the last digit of the timing.
        lines.retain(|line| line["iuc"].as_u64() > Some(2));
        frames_in(&lines)
    };
    [frames(&["--plan", &plan, "--timestamp=auto"]), frames(&["--plan", &format!("{stem}.plan.pcap")])]
}

#[test]
fn a_survey_finds_the_channel_and_draws_it() {
    let directory = TempDir::new().unwrap();
    let picture = save(directory.path(), "spectrum.svg", "");
    let source = reference("qam64-atdma", "sigmf-meta");
    let (json, _) = run(&mut headwater(&["survey", &source, "--json", "--picture", &picture]), 0);
    let json: Value = serde_json::from_str(&json).unwrap();
    let [channel] = &json["channels"].as_array().unwrap()[..] else { panic!("{json}") };
    assert_eq!(channel["symbol_rate"], 5_120_000);
    assert!(fs::read_to_string(picture).unwrap().starts_with("<svg"));
    assert!(run(&mut headwater(&["survey", &source]), 0).0.contains(" 5.120 "));
}

#[test]
fn the_timestamp_is_found_from_the_bursts() {
    let name = "qam64-atdma";
    let (lines, messages) =
        run(&mut decode(name, &reference(name, "plan.pcap"), &["--timestamp=auto", "--jsonl=-"]), 0);
    assert_eq!(frames_in(&json_lines(&lines)), frames_in(&expected(name)));
    let found: u32 = messages.split("--timestamp ").nth(1).unwrap().split(' ').next().unwrap().parse().unwrap();
    assert!(found.abs_diff(4_294_958_295) <= 3, "{messages}");

    let (_, messages) = run(&mut decode(name, &reference("plant-echoes", "plan.pcap"), &["--timestamp=auto"]), 1);
    assert!(messages.contains("found no place in the plan"), "{messages}");
    run(&mut headwater(&["serve", "--feed", &reference(name, "sigmf-meta"), "--timestamp=auto"]), 2);
}

#[test]
fn a_plan_may_run_for_longer_than_the_clock_takes_to_wrap() {
    let [found, sent] = frames_with_maps(|maps| {
        // This channel has 80,000 minislots in a second, and their count wraps at 2^25.
        let moved = |tens_s: i32| Map {
            start_minislot: maps[0].start_minislot.wrapping_add_signed(tens_s * 800_000) % (1 << 25),
            ..maps[0].clone()
        };
        (-60..0).map(moved).chain(maps.clone()).chain((1..60).map(moved)).collect()
    });
    assert_eq!(found, sent);
}

#[test]
fn a_recording_may_start_before_its_plan() {
    let [found, sent] = frames_with_maps(|maps| maps[maps.len() * 2 / 3..].to_vec());
    assert!(found.len() > sent.len() * 3 / 10, "{} of {}", found.len(), sent.len());
    assert!(found.iter().all(|frame| sent.binary_search(frame).is_ok()));
}

#[test]
fn ucds_alone_give_every_frame() {
    let (directory, name) = (TempDir::new().unwrap(), "qam64-atdma");
    let plan = save(directory.path(), "ucds.pcap", split_plan(&reference(name, "plan.pcap")).0);
    let (lines, _) = run(&mut decode(name, &plan, &["--jsonl=-"]), 0);
    assert_eq!(frames_in(&json_lines(&lines)), frames_in(&expected(name)));
}

#[test]
fn a_typed_channel_with_a_vendor_profile_gives_every_frame() {
    let (directory, name) = (TempDir::new().unwrap(), "qpsk-classic");
    let mut reader = PlanReader::open(reference(name, "plan.pcap").as_ref()).unwrap();
    let Ok(Message::Ucd(ucd)) = Message::parse(reader.next_frame().unwrap().unwrap()) else { panic!() };
    let text = format!(
        "[[channel]]\nid = 1\nstandard = DOCSIS\nfrequency_hz = {}\nsymbol_rate = {}\nprofile = Cisco uBR\n",
        ucd.frequency_hz, ucd.symbol_rate_hz
    );
    let (lines, _) = run(&mut decode(name, &save(directory.path(), "plan.toml", &text), &["--jsonl=-"]), 0);
    assert_eq!(frames_in(&json_lines(&lines)), frames_in(&expected(name)));

    let misspelt = save(directory.path(), "plan.toml", text + "[[channel.burst]]\niuc = 6\nshortend = true\n");
    assert!(run(&mut decode(name, &misspelt, &[]), 1).1.contains("did you mean `shortened`"));
}

#[test]
fn the_report_is_one_page_with_every_modem() {
    let (directory, name) = (TempDir::new().unwrap(), "qam64-atdma");
    let source = save(directory.path(), "<b>.sigmf-meta", fs::read(reference(name, "sigmf-meta")).unwrap());
    save(directory.path(), "<b>.sigmf-data", fs::read(reference(name, "sigmf-data")).unwrap());
    let (plan, page) = (reference(name, "plan.pcap"), save(directory.path(), "report.html", ""));
    run(&mut headwater(&["decode", &source, "--plan", &plan, "--backend=cpu", "--report", &page]), 0);
    let html = fs::read_to_string(page).unwrap();
    // The spectrum, and three charts for the channel and for each of four modems.
    assert_eq!(html.matches("<svg").count(), 1 + 3 * 5);
    assert!(html.contains("SID 6133") && html.contains("&lt;b&gt;"));
    assert!(["<b>", "src=", "NaN"].iter().all(|text| !html.contains(text)));
}
