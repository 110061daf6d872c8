//! What several commands share: checks of arguments that clap cannot make, and the choice of a stream for their text.

use std::io::{self, Write};
use std::path::{Path, PathBuf};

use anyhow::{Result, ensure};
use clap::error::ErrorKind;

/// An error for arguments that are each valid, but conflict. `main` adds the usage text, and exits with code 2.
pub fn usage_error(message: &str) -> anyhow::Error {
    clap::Error::raw(ErrorKind::ArgumentConflict, message).into()
}

/// Whether `path` is `-`, which stands for standard input or standard output.
pub fn is_standard_stream(path: &Path) -> bool {
    path == "-"
}

/// Where a command prints its text for the user: standard output, unless an output file has taken that.
pub fn text_output(is_stdout_in_use: bool) -> Box<dyn Write> {
    if is_stdout_in_use { Box::new(io::stderr()) } else { Box::new(io::stdout()) }
}

/// Whether `path` is standard input, a named pipe or a device, none of which can be read twice.
pub fn is_pipe(path: &Path) -> bool {
    is_standard_stream(path) || (path.exists() && !path.is_file())
}

/// Fails if `output` is the recording, the other file of its SigMF pair, or a plan.
pub fn refuse_to_overwrite(source: &Path, plans: &[PathBuf], output: &Path) -> Result<()> {
    let mut inputs = plans.to_vec();
    inputs.push(source.to_owned());
    for extension in ["sigmf-meta", "sigmf-data"] {
        // `source` may name either file of the pair, or only their stem.
        inputs.push(source.with_extension(extension));
        inputs.push(source.with_added_extension(extension));
    }
    let input_files = Vec::from_iter(inputs.iter().filter(|path| path.is_file()).flat_map(|path| path.canonicalize()));
    let is_input = output.canonicalize().is_ok_and(|path| input_files.contains(&path));
    ensure!(!is_input, "{}: this is an input, and writing to it would destroy it", output.display());
    Ok(())
}
