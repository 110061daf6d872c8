//! The plans that the program writes, and the choice of one node's channels from a plan.

use headwater_engine::docsis::Message;
use tempfile::TempDir;

use crate::support::*;

fn decode(plan: &str, flags: &[&str]) -> Printed {
    let recording = reference("qpsk-classic", "sigmf-meta");
    run(headwater(&["decode", &recording, "--plan", plan, "--backend=cpu", "--jsonl=-"]).args(flags), SUCCESS)
}

#[test]
fn a_printed_plan_and_a_surveys_plan_both_decode() {
    let directory = TempDir::new().unwrap();
    let printed = run(&mut headwater(&["plan", &reference("qpsk-classic", "plan.pcap")]), SUCCESS);
    let surveyed =
        run(&mut headwater(&["survey", &reference("qpsk-classic", "sigmf-meta"), "--write-plan=-"]), SUCCESS);
    for toml in [printed.stdout, surveyed.stdout] {
        let reports = decode(&save(directory.path(), "plan.toml", toml), &[]).reports();
        assert_eq!(json_frames(&reports), reference_frames("qpsk-classic"));
    }
}

#[test]
fn a_profile_with_another_preamble_gets_advice_that_names_it() {
    let directory = TempDir::new().unwrap();
    let toml = run(&mut headwater(&["plan", "--profile=cisco-openrpd"]), SUCCESS).stdout;
    let plan = save(directory.path(), "plan.toml", toml.replace("frequency_hz = 20000000", "frequency_hz = 24300000"));
    let printed = decode(&plan, &[]);
    assert!(json_frames(&printed.reports()).is_empty() && printed.stderr.contains("`preamble`"), "{}", printed.stderr);
}

#[test]
fn two_nodes_on_one_frequency_are_warned_of_and_one_can_be_chosen() {
    let directory = TempDir::new().unwrap();
    let (scenario, capture) = simulation(0.01);
    let [recording, _] = save_recording(directory.path(), &scenario, &capture);
    let other_node = seeded_simulation(0.01, 2).1.plan.into_iter().map(|frame| match Message::parse(&frame).unwrap() {
        Message::Ucd(ucd) => headwater_engine::Ucd { channel_id: 99, ..ucd }.encode(),
        Message::Map(map) => headwater_engine::docsis::Map { channel_id: 99, ..map }.encode(),
        _ => frame,
    });
    let plan = save(directory.path(), "two.pcap", pcap_of(capture.plan.iter().cloned().chain(other_node)));
    let decode = || headwater(&["decode", &recording, "--plan", &plan, "--backend=cpu", "--jsonl=-"]);
    let stderr = run(&mut decode(), SUCCESS).stderr;
    assert!(stderr.contains(", 99] are granted the same") && stderr.contains("--channel"), "{stderr}");

    let chosen = run(decode().arg(format!("--channel={}", capture.expected[0].channel_id)), SUCCESS);
    assert_eq!(json_frames(&chosen.reports()), simulated_frames(&capture));
    assert!(!chosen.stderr.contains("warning"), "{}", chosen.stderr);
    assert!(run(decode().arg("--channel=98"), FAILURE).stderr.contains("no channel that --channel names"));
}

#[test]
fn logical_channels_that_take_turns_are_no_clash() {
    for name in ["mixed-port", "bonded", "changes"] {
        let flags =
            ["decode", &reference(name, "sigmf-meta"), "--plan", &reference(name, "plan.pcap"), "--backend=cpu"];
        let stderr = run(&mut headwater(&flags), SUCCESS).stderr;
        assert!(!stderr.contains("--channel"), "{stderr}");
    }
}
