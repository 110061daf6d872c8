//! A child process, and the lines that it prints.

use std::env::consts::EXE_SUFFIX;
use std::io::{BufRead, BufReader};
use std::process::{Child, Command};
use std::time::Duration;

use anyhow::{Context, Result, bail};
use tokio::sync::mpsc::{UnboundedReceiver, unbounded_channel};
use tokio::time::timeout;

/// Dropping it kills it.
pub struct Process {
    name: &'static str,
    child: Child,
    /// Standard output and error together.
    lines: UnboundedReceiver<String>,
}

impl Process {
    /// Starts a program that lies beside this one.
    pub fn start<'a>(name: &'static str, arguments: impl IntoIterator<Item = &'a str>) -> Result<Self> {
        let path = std::env::current_exe()?.with_file_name(format!("{name}{EXE_SUFFIX}"));
        let (output, input) = std::io::pipe()?;
        let child =
            Command::new(&path).args(arguments).env_remove("RUST_LOG").stdout(input.try_clone()?).stderr(input).spawn();
        let child = child.with_context(|| format!("cannot run {}: build the whole workspace first", path.display()))?;
        let (sender, lines) = unbounded_channel();
        std::thread::spawn(move || {
            BufReader::new(output).lines().map_while(Result::ok).try_for_each(|line| sender.send(line))
        });
        Ok(Self { name, child, lines })
    }

    /// `None` once it has ended.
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

    /// The lines that were not read, and those that it prints in a few seconds more.
    pub async fn last_words(mut self) -> Vec<String> {
        let mut lines = Vec::new();
        while let Ok(Some(line)) = timeout(Duration::from_secs(5), self.next_line()).await {
            lines.push(line);
        }
        lines
    }

    /// Waits for its end.
    pub fn succeeded(&mut self) -> Result<bool> {
        Ok(self.child.wait()?.success())
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        // These fail only if it has ended already.
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}
