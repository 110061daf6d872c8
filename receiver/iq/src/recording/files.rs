//! Names, finds and opens the files of a recording.

use std::fs::File;
use std::io;
use std::path::{Path, PathBuf};

/// What messages call the input at this path.
pub fn display_name(path: &Path) -> String {
    if path == "-" { "standard input".to_owned() } else { path.display().to_string() }
}

/// The existing file with this stem and extension. The extension may be in small letters or in capitals.
pub(super) fn find_with_extension(stem: &Path, extension: &str) -> Option<PathBuf> {
    let spellings = [extension.to_owned(), extension.to_ascii_uppercase()];
    spellings.into_iter().map(|extension| stem.with_added_extension(extension)).find(|path| path.exists())
}

/// Opens a file, and gives its length in bytes. A named pipe has no length.
pub(super) fn open_with_length(path: &Path) -> io::Result<(File, Option<u64>)> {
    let file = File::open(path)?;
    let metadata = file.metadata()?;
    Ok((file, metadata.is_file().then_some(metadata.len())))
}
