//! Runs the program as its users do.

mod access;
mod bench;
mod control;
#[cfg(target_os = "linux")]
mod damage;
mod decode;
mod dvb_rcc;
#[cfg(target_os = "linux")]
mod faults;
mod feeds;
#[cfg(target_os = "linux")]
mod gpu_faults;
mod lab;
mod many_ports;
mod monitoring;
mod radsl;
mod released;
mod service;
mod subscribe;

use std::path::{Path, PathBuf};
use std::process::{Command, Output};

use serde_json::Value;

/// A file of a reference capture.
fn reference(name: &str, extension: &str) -> String {
    format!("{}/../../testdata/{name}.{extension}", env!("CARGO_MANIFEST_DIR"))
}

fn headwater(arguments: &[&str]) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_headwater"));
    command.args(arguments).env_remove("RUST_LOG");
    command
}

/// Runs to the end, and checks the exit code. Returns the standard output and error.
#[track_caller]
fn run(command: &mut Command, code: i32) -> (String, String) {
    let Output { status, stdout, stderr } = command.output().unwrap();
    let [stdout, stderr] = [stdout, stderr].map(|bytes| String::from_utf8_lossy(&bytes).into_owned());
    assert_eq!(status.code(), Some(code), "{stderr}");
    (stdout, stderr)
}

fn save(directory: &Path, name: &str, bytes: impl AsRef<[u8]>) -> String {
    let path: PathBuf = directory.join(name);
    std::fs::write(&path, bytes).unwrap();
    path.display().to_string()
}

fn json_lines(text: &str) -> Vec<Value> {
    text.lines().map(|line| serde_json::from_str(line).unwrap()).collect()
}

/// The frames of some reports or expected reports, in hexadecimal and sorted.
fn frames_in(lines: &[Value]) -> Vec<String> {
    let frames = lines.iter().flat_map(|line| line["frames"].as_array().unwrap());
    let mut frames =
        Vec::from_iter(frames.map(|frame| frame.get("data").unwrap_or(frame).as_str().unwrap().to_owned()));
    frames.sort();
    frames
}

fn expected(name: &str) -> Vec<Value> {
    json_lines(&std::fs::read_to_string(reference(name, "expected.jsonl")).unwrap())
}
