//! Runs the program, and handles its files.

use std::path::Path;
use std::process::Command;

use serde_json::Value;

pub const SUCCESS: i32 = 0;
pub const FAILURE: i32 = 1;
pub const USAGE_ERROR: i32 = 2;

pub fn headwater(arguments: &[&str]) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_headwater"));
    command.args(arguments).env_remove("RUST_LOG");
    command
}

/// The program, under the limit that these flags of `ulimit` set.
#[cfg(target_os = "linux")]
pub fn headwater_with_ulimit(ulimit_flags: &str, arguments: &[&str]) -> Command {
    let mut command = Command::new("sh");
    command.args(["-c", &format!(r#"ulimit {ulimit_flags} && exec "$@""#), "sh", env!("CARGO_BIN_EXE_headwater")]);
    command.args(arguments).env_remove("RUST_LOG");
    command
}

/// What a command printed.
pub struct Printed {
    pub stdout: String,
    pub stderr: String,
}

impl Printed {
    /// The reports of a run with `--jsonl=-`.
    pub fn reports(&self) -> Vec<Value> {
        json_lines(&self.stdout)
    }
}

/// Runs a command to its end, and checks its exit code.
#[track_caller]
pub fn run(command: &mut Command, exit_code: i32) -> Printed {
    let output = command.output().unwrap();
    let [stdout, stderr] = [output.stdout, output.stderr].map(|bytes| String::from_utf8_lossy(&bytes).into_owned());
    assert_eq!(output.status.code(), Some(exit_code), "{stderr}");
    Printed { stdout, stderr }
}

/// Runs the program in a directory, with the words of `command_line` as its arguments.
#[track_caller]
pub fn run_in(directory: &Path, command_line: &str, exit_code: i32) -> Printed {
    run(headwater(&Vec::from_iter(command_line.split(' '))).current_dir(directory), exit_code)
}

/// Writes a file, and returns its path.
pub fn save(directory: &Path, name: &str, bytes: impl AsRef<[u8]>) -> String {
    let path = directory.join(name);
    std::fs::write(&path, bytes).unwrap();
    path.display().to_string()
}

pub fn json_lines(text: &str) -> Vec<Value> {
    text.lines().map(|line| serde_json::from_str(line).unwrap()).collect()
}

pub fn read_json_lines(path: impl AsRef<Path>) -> Vec<Value> {
    json_lines(&std::fs::read_to_string(path).unwrap())
}
