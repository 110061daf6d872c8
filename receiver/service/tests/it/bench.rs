//! `headwater bench`, `headwater check`, and the archive that takes both to another machine.

use std::path::Path;

use serde_json::Value;

use crate::support::*;

/// Returns the JSON result, and the table that is printed beside it.
fn bench(flags: &[&str]) -> (Value, String) {
    let printed = run(&mut headwater(&[&["bench", "--json"], flags].concat()), SUCCESS);
    (serde_json::from_str(&printed.stdout).unwrap(), printed.stderr)
}

#[test]
fn ports_share_the_ticks_of_an_adapter_and_the_json_names_what_was_measured() {
    let (json, table) =
        bench(&["--scenario=qam16-legacy", "--duration=8ms", "--ports=4", "--backend=gpu", "--batch=2ms"]);
    assert_eq!(json["version"], env!("CARGO_PKG_VERSION"));
    assert_eq!(json["batch_s"], 0.002);
    let result = &json["results"][0];
    for name in [&json["cpu"], &result["driver"], &result["device"]] {
        assert!(name.as_str().is_some_and(|name| name.len() > 2 && table.contains(name)), "{name} in {table}");
    }
    let (one_port, _) = bench(&["--scenario=qam16-legacy", "--duration=8ms", "--ports=1", "--backend=cpu"]);
    let frames = one_port["results"][0]["frames_sent"].as_u64().unwrap();
    assert!(frames > 0 && result["ports"] == 4 && result["frames_received"] == frames, "{result}");
    assert!(result["traffic"]["ports_per_tick"].as_f64().unwrap() > 1.0, "{result}");
    assert!(result["mib_per_port"]["device"].as_f64().unwrap() > 0.5, "{result}");
    assert!(result["stages"]["error correction"].as_f64().unwrap() > 0.0, "{result}");
}

#[test]
fn a_search_ranks_every_device_by_the_live_ports_that_it_holds() {
    let (json, table) = bench(&["--scenario=radsl", "--duration=120ms", "--backend=cpu"]);
    let results = json["results"].as_array().unwrap();
    let ranking = json["ranking"].as_array().unwrap();
    let ranked = Vec::from_iter(ranking.iter().map(|index| &results[index.as_u64().unwrap() as usize]));
    assert!(ranked.len() == results.len() && ranked.len() > 1 && table.contains("Rank"), "{table}");
    assert!(ranked.is_sorted_by(|a, b| a["live_ports"].as_u64() >= b["live_ports"].as_u64()), "{json}");
    assert!(results.iter().all(|result| result["frames_sent"] == results[0]["frames_sent"]), "{json}");
}

fn copy_capture(name: &str, directory: &Path) {
    for extension in ["sigmf-meta", "sigmf-data", "plan.pcap", "expected.jsonl"] {
        std::fs::copy(reference(name, extension), directory.join(format!("{name}.{extension}"))).unwrap();
    }
}

#[test]
fn check_names_the_capture_that_differs_or_cannot_be_read() {
    let directory = tempfile::tempdir().unwrap();
    let check = |exit_code| run(headwater(&["check", "--backend=cpu"]).arg(directory.path()), exit_code);
    assert!(check(FAILURE).stderr.contains("no file there is named NAME.expected.jsonl"));

    // A byte order mark and CRLF line ends, as a Windows editor leaves them, do no harm.
    copy_capture("f1499", directory.path());
    copy_capture("qam64-atdma", directory.path());
    let text = std::fs::read_to_string(reference("qam64-atdma", "expected.jsonl")).unwrap();
    save(directory.path(), "qam64-atdma.expected.jsonl", format!("\u{feff}{}", text.replace('\n', "\r\n")));
    assert!(check(SUCCESS).stdout.ends_with("All 2 captures passed.\n"));

    let frame = &reference_frames("qam64-atdma")[0];
    save(directory.path(), "qam64-atdma.expected.jsonl", text.replace(frame, &format!("{frame}00")));
    let Printed { stdout, stderr } = check(FAILURE);
    assert!(stdout.contains("passed: 34 of 34") && stdout.contains("failed: 16 of 17"), "{stdout}");
    assert!(stderr.contains("1 of 2 captures failed"), "{stderr}");

    std::fs::remove_file(directory.path().join("f1499.plan.pcap")).unwrap();
    let Printed { stdout, stderr } = check(FAILURE);
    assert!(stdout.contains("f1499: it has no .plan.pcap or .plan.toml") && stdout.contains("16 of 17"), "{stdout}");
    assert!(stderr.contains("2 of 2 captures failed"), "{stderr}");
}

#[test]
fn check_is_told_the_standard_of_a_capture_with_another_name() {
    let directory = tempfile::tempdir().unwrap();
    let folder = directory.path().display().to_string();
    run(&mut headwater(&["simulate", "f1499", "--out", &format!("{folder}/mine")]), SUCCESS);
    run(&mut headwater(&["check", "--backend=cpu", &folder]), FAILURE);
    run(&mut headwater(&["check", "--backend=cpu", "--standard=f1499", &folder]), SUCCESS);
}

#[cfg(target_os = "linux")]
#[test]
fn the_packed_program_checks_the_captures_and_writes_one_file_to_send_back() {
    let directory = tempfile::tempdir().unwrap();
    let shell = |line: &str, exit_code| {
        run(std::process::Command::new("sh").args(["-c", line]).current_dir(&directory), exit_code).stdout
    };
    let packed_result = |name| shell(&format!("tar -xzOf headwater-results.tar.gz headwater-results/{name}"), SUCCESS);
    let pack = concat!(env!("CARGO_MANIFEST_DIR"), "/../../scripts/pack");
    shell(&format!("tar -xzf \"$('{pack}' '{}' .)\"", env!("CARGO_BIN_EXE_headwater")), SUCCESS);
    let stdout = shell("SCENARIOS=qam16-legacy headwater-pack/measure --duration 2ms --backend gpu", SUCCESS);
    assert!(stdout.contains("Send back"), "{stdout}");
    let log = packed_result("log.txt");
    assert!(log.contains("All 21 captures passed.") && !log.contains("on the CPU ("), "{log}");
    let json: Value = serde_json::from_str(&packed_result("qam16-legacy.json")).unwrap();
    assert_eq!(json["results"][0]["passed"], true);

    // With no Vulkan driver the run fails, and still writes the file, with the cause in it.
    shell(
        "VK_ICD_FILENAMES=/none VK_DRIVER_FILES=/none SCENARIOS=qam16-legacy headwater-pack/measure --backend gpu",
        FAILURE,
    );
    let log = packed_result("log.txt");
    assert!(log.contains("no GPU adapter was found"), "{log}");
}
