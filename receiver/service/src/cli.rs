//! What several commands share: checks of arguments that clap cannot make, and the choice of a stream for their text.

use std::io::{self, Write};
use std::path::{Path, PathBuf};

use clap::error::ErrorKind;
use headwater_iq::recording_files;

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

/// The files that are read for a recording's `sources`, such as both of a SigMF pair.
pub fn files_of_recording(sources: &[PathBuf]) -> Vec<PathBuf> {
    sources.iter().flat_map(|source| recording_files(source)).chain(sources.iter().cloned()).collect()
}
