//! Names, finds and opens the files of a recording.

use std::fs::File;
use std::io::{self, Read};
use std::path::{Path, PathBuf};

use super::warnings::SharedWarnings;
use crate::compression::unpack;
use crate::error::Warning;
use crate::read::ByteStream;

const COMPRESSED_EXTENSIONS: [&str; 4] = ["gz", "zst", "zstd", "xz"];

/// What messages call the input at this path. Control characters are escaped, as a path may come from metadata.
pub fn display_name(path: &Path) -> String {
    if path == "-" {
        return "standard input".to_owned();
    }
    let mut name = String::new();
    for character in path.to_string_lossy().chars() {
        if character.is_control() {
            name.extend(character.escape_debug());
        } else {
            name.push(character);
        }
    }
    name
}

/// The name that a file had before it was compressed.
pub(super) fn unpacked_name(path: &Path) -> PathBuf {
    let is_compressed = COMPRESSED_EXTENSIONS.contains(&extension_of(path).as_str());
    if is_compressed { path.with_extension("") } else { path.to_owned() }
}

/// In small letters, and empty if there is none.
pub(super) fn extension_of(path: &Path) -> String {
    path.extension().unwrap_or_default().to_string_lossy().to_ascii_lowercase()
}

/// The file at this path, or else a compressed one that was.
pub(super) fn find_maybe_compressed(path: &Path) -> Option<PathBuf> {
    let compressed = COMPRESSED_EXTENSIONS.iter().map(|extension| path.with_added_extension(extension));
    std::iter::once(path.to_owned()).chain(compressed).find(|path| path.exists())
}

/// The existing file with this stem and extension. The extension may be in small letters or in capitals.
pub(super) fn find_with_extension(stem: &Path, extension: &str) -> Option<PathBuf> {
    let spellings = [extension.to_owned(), extension.to_ascii_uppercase()];
    spellings.into_iter().find_map(|extension| find_maybe_compressed(&stem.with_added_extension(extension)))
}

/// A stream of bytes that are not compressed.
pub(super) struct OpenedFile {
    pub input: ByteStream,
    /// A pipe and a compressed file have none.
    pub length_bytes: Option<u64>,
}

impl OpenedFile {
    /// Opens the pieces into which one file has been cut, and unpacks it. There is at least one.
    pub fn open(paths: &[PathBuf], warnings: &SharedWarnings) -> io::Result<Self> {
        let mut length_bytes = Some(0);
        for path in paths {
            let metadata = path.metadata()?;
            length_bytes = length_bytes.filter(|_| metadata.is_file()).map(|bytes| bytes + metadata.len());
        }
        let pieces = Pieces { current: File::open(&paths[0])?, later: Vec::from(&paths[1..]).into_iter() };
        Self::unpacked(Box::new(pieces), length_bytes, warnings)
    }

    pub fn unpacked(input: ByteStream, length_bytes: Option<u64>, warnings: &SharedWarnings) -> io::Result<Self> {
        let unpacked = unpack(input)?;
        if !unpacked.was_compressed {
            return Ok(Self { input: unpacked.input, length_bytes });
        }
        Ok(Self {
            input: Box::new(Unpacking { input: unpacked.input, warnings: warnings.clone() }),
            length_bytes: None,
        })
    }
}

/// Reads files one after another, with only one open at a time.
struct Pieces {
    current: File,
    later: std::vec::IntoIter<PathBuf>,
}

impl Read for Pieces {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        loop {
            let length_bytes = self.current.read(buffer)?;
            if length_bytes > 0 || buffer.is_empty() {
                return Ok(length_bytes);
            }
            let Some(path) = self.later.next() else { return Ok(0) };
            self.current = File::open(&path)
                .map_err(|error| io::Error::new(error.kind(), format!("{}: {error}", path.display())))?;
        }
    }
}

/// Ends with a warning where compressed data is cut short, as a plain file would.
struct Unpacking {
    input: ByteStream,
    warnings: SharedWarnings,
}

impl Read for Unpacking {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        match self.input.read(buffer) {
            Err(error) if error.kind() == io::ErrorKind::UnexpectedEof => {
                self.warnings.add(Warning::CompressedCut);
                self.input = Box::new(io::empty());
                Ok(0)
            }
            outcome => outcome.map_err(|error| io::Error::new(error.kind(), format!("it cannot be unpacked: {error}"))),
        }
    }
}
