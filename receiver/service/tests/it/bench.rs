//! `headwater bench`, `headwater check`, and the archive that takes both to another machine.

use super::*;

fn bench(flags: &[&str]) -> (Value, String) {
    let (json, screen) = run(&mut headwater(&[&["bench", "--json"], flags].concat()), 0);
    (serde_json::from_str(&json).unwrap(), screen)
}

#[test]
fn ports_share_the_ticks_of_an_adapter_and_the_json_names_what_was_measured() {
    let (json, screen) =
        bench(&["--scenario=qam16-legacy", "--duration=8ms", "--ports=4", "--backend=gpu", "--batch=2ms"]);
    assert_eq!((&json["version"], &json["batch_s"]), (&env!("CARGO_PKG_VERSION").into(), &0.002.into()));
    let result = &json["results"][0];
    for name in [&json["cpu"], &result["driver"], &result["device"]] {
        assert!(name.as_str().is_some_and(|name| name.len() > 2 && screen.contains(name)), "{name} in {screen}");
    }
    let (one, _) = bench(&["--scenario=qam16-legacy", "--duration=8ms", "--ports=1", "--backend=cpu"]);
    let frames = one["results"][0]["frames_sent"].as_u64().unwrap();
    assert!(frames > 0 && result["ports"] == 4 && result["frames_received"] == frames, "{result}");
    assert!(result["traffic"]["ports_per_tick"].as_f64().unwrap() > 1.0, "{result}");
    assert!(result["mib_per_port"]["device"].as_f64().unwrap() > 0.5, "{result}");
    assert!(result["stages"]["error correction"].as_f64().unwrap() > 0.0, "{result}");
}

#[test]
fn a_search_ranks_every_device_by_the_live_ports_that_it_holds() {
    let (json, screen) = bench(&["--scenario=radsl", "--duration=120ms", "--backend=cpu"]);
    let results = json["results"].as_array().unwrap();
    let ranked = Vec::from_iter(
        json["ranking"].as_array().unwrap().iter().map(|index| &results[index.as_u64().unwrap() as usize]),
    );
    assert!(ranked.len() == results.len() && ranked.len() > 1 && screen.contains("Rank"), "{screen}");
    assert!(ranked.is_sorted_by(|a, b| a["live_ports"].as_u64() >= b["live_ports"].as_u64()), "{json}");
    assert!(results.iter().all(|result| result["frames_sent"] == results[0]["frames_sent"]), "{json}");
}

fn copy_capture(name: &str, directory: &Path) {
    for ending in ["sigmf-meta", "sigmf-data", "plan.pcap", "expected.jsonl"] {
        std::fs::copy(reference(name, ending), directory.join(format!("{name}.{ending}"))).unwrap();
    }
}

#[test]
fn check_names_the_capture_that_differs_or_cannot_be_read() {
    let directory = tempfile::tempdir().unwrap();
    let check = |code| run(&mut headwater(&["check", "--backend=cpu", &directory.path().display().to_string()]), code);
    assert!(check(1).1.contains("no file there is named NAME.expected.jsonl"));
    ["f1499", "qam64-atdma"].into_iter().for_each(|name| copy_capture(name, directory.path()));
    let text = std::fs::read_to_string(reference("qam64-atdma", "expected.jsonl")).unwrap();
    save(directory.path(), "qam64-atdma.expected.jsonl", format!("\u{feff}{}", text.replace('\n', "\r\n")));
    assert!(check(0).0.ends_with("All 2 captures passed.\n"));

    let frame = &frames_in(&expected("qam64-atdma"))[0];
    save(directory.path(), "qam64-atdma.expected.jsonl", text.replace(frame, &format!("{frame}00")));
    let (screen, error) = check(1);
    assert!(screen.contains("passed: 34 of 34") && screen.contains("failed: 16 of 17"), "{screen}");
    assert!(error.contains("1 of 2 captures failed"), "{error}");
    std::fs::remove_file(directory.path().join("f1499.plan.pcap")).unwrap();
    let (screen, error) = check(1);
    assert!(screen.contains("f1499: it has no .plan.pcap or .plan.toml") && screen.contains("16 of 17"), "{screen}");
    assert!(error.contains("2 of 2 captures failed"), "{error}");
}

#[test]
fn check_is_told_the_standard_of_a_capture_with_another_name() {
    let directory = tempfile::tempdir().unwrap();
    let folder = directory.path().display().to_string();
    run(&mut headwater(&["simulate", "f1499", "--out", &format!("{folder}/mine")]), 0);
    run(&mut headwater(&["check", "--backend=cpu", &folder]), 1);
    run(&mut headwater(&["check", "--backend=cpu", "--standard=f1499", &folder]), 0);
}

#[cfg(target_os = "linux")]
#[test]
fn the_packed_program_checks_the_captures_and_writes_one_file_to_send_back() {
    let directory = tempfile::tempdir().unwrap();
    let shell = |line: &str, code| run(Command::new("sh").args(["-c", line]).current_dir(&directory), code).0;
    let pack = concat!(env!("CARGO_MANIFEST_DIR"), "/../../scripts/pack");
    shell(&format!("tar -xzf \"$('{pack}' '{}' .)\"", env!("CARGO_BIN_EXE_headwater")), 0);
    let screen = shell("SCENARIOS=qam16-legacy headwater-pack/measure --duration 2ms --backend gpu", 0);
    assert!(screen.contains("Send back"), "{screen}");
    let log = shell("tar -xzOf headwater-results.tar.gz headwater-results/log.txt", 0);
    assert!(log.contains("All 14 captures passed.") && !log.contains("on the CPU ("), "{log}");
    let json: Value =
        serde_json::from_str(&shell("tar -xzOf headwater-results.tar.gz headwater-results/qam16-legacy.json", 0))
            .unwrap();
    assert_eq!(json["results"][0]["passed"], true);

    shell(
        "VK_ICD_FILENAMES=/none VK_DRIVER_FILES=/none SCENARIOS=qam16-legacy headwater-pack/measure --backend gpu",
        1,
    );
    let log = shell("tar -xzOf headwater-results.tar.gz headwater-results/log.txt", 0);
    assert!(log.contains("no GPU adapter was found"), "{log}");
}
