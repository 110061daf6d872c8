//! Manual pages and shell completions, made from the command line's own definition.

use std::io::Write;
use std::path::Path;

use anyhow::{Context, Result};
use clap::Command;
use clap_complete::Shell;

pub fn print_completions(mut command: Command, shell: Shell) -> Result<()> {
    // The generator panics on a write error, so it writes to memory first.
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut command, "headwater", &mut script);
    std::io::stdout().write_all(&script).context("standard output")
}

pub fn write_pages(command: Command, directory: &Path) -> Result<()> {
    clap_mangen::generate_to(command, directory).with_context(|| directory.display().to_string())
}
