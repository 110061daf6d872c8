//! A child process, and the lines that it prints.

use std::env::consts::EXE_SUFFIX;
use std::io::{BufRead, BufReader};
use std::process::{Child, Command};
use std::time::Duration;

use anyhow::{Context, Result, bail};
use tokio::sync::mpsc::{UnboundedReceiver, unbounded_channel};
use tokio::time::timeout;

/// How long a process may be silent before its output is taken to have ended.
const SILENCE_TIMEOUT: Duration = Duration::from_secs(5);

/// A running program, which is killed when this is dropped.
pub struct ChildProcess {
    name: &'static str,
    child: Child,
    /// The lines of standard output and standard error together.
    lines: UnboundedReceiver<String>,
}

impl ChildProcess {
    /// Starts a program that lies beside this one.
    pub fn start<'a>(name: &'static str, arguments: impl IntoIterator<Item = &'a str>) -> Result<Self> {
        let path = std::env::current_exe()?.with_file_name(format!("{name}{EXE_SUFFIX}"));
        let (reader, writer) = std::io::pipe()?;
        let child = Command::new(&path)
            .args(arguments)
            .env_remove("RUST_LOG")
            .stdout(writer.try_clone()?)
            .stderr(writer)
            .spawn();
        let child = child.with_context(|| format!("cannot run {}: build the whole workspace first", path.display()))?;
        let (sender, lines) = unbounded_channel();
        std::thread::spawn(move || {
            for line in BufReader::new(reader).lines().map_while(Result::ok) {
                if sender.send(line).is_err() {
                    break;
                }
            }
        });
        Ok(Self { name, child, lines })
    }

    /// The next line, or `None` once the process has ended.
    pub async fn next_line(&mut self) -> Option<String> {
        self.lines.recv().await
    }

    /// Waits for a line that holds `marker`, and returns the rest of it.
    pub async fn line_after(&mut self, marker: &str) -> Result<String> {
        while let Some(line) = self.next_line().await {
            match line.split_once(marker) {
                Some((_, rest)) => return Ok(rest.to_owned()),
                None => eprintln!("{}: {line}", self.name),
            }
        }
        bail!("{} has ended too soon", self.name)
    }

    /// The lines that were not read, and any more until the process ends or falls silent.
    pub async fn remaining_lines(mut self) -> Vec<String> {
        let mut lines = Vec::new();
        while let Ok(Some(line)) = timeout(SILENCE_TIMEOUT, self.next_line()).await {
            lines.push(line);
        }
        lines
    }

    /// Waits for the process to end, and returns whether it exited with 0.
    pub fn wait_for_success(&mut self) -> Result<bool> {
        Ok(self.child.wait()?.success())
    }
}

impl Drop for ChildProcess {
    fn drop(&mut self) {
        // These fail only if the process has ended already.
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}
