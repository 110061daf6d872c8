//! Files and pipes for the checks to read from.

use std::io::{self, Cursor, Read};
use std::path::PathBuf;

use tempfile::TempDir;

const MAX_READ_BYTES: usize = 61;

/// A stand-in for a pipe, which delivers only 1 to [`MAX_READ_BYTES`] bytes at a time.
pub struct ShortReader {
    data: Cursor<Vec<u8>>,
}

impl ShortReader {
    pub fn new(data: &[u8]) -> Self {
        Self { data: Cursor::new(data.to_vec()) }
    }
}

impl Read for ShortReader {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let length = buffer.len().min(1 + self.data.position() as usize % MAX_READ_BYTES);
        self.data.read(&mut buffer[..length])
    }
}

/// Writes a file, and returns its path.
pub fn save(directory: &TempDir, name: &str, bytes: &[u8]) -> PathBuf {
    let path = directory.path().join(name);
    std::fs::write(&path, bytes).unwrap();
    path
}

/// The contents of the files in `testdata/` whose names end with `suffix`, in order of name.
pub fn testdata(suffix: &str) -> Vec<Vec<u8>> {
    let entries = std::fs::read_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/../../testdata")).unwrap();
    let mut paths: Vec<_> = entries.map(|entry| entry.unwrap().path()).collect();
    paths.retain(|path| path.to_string_lossy().ends_with(suffix));
    paths.sort();
    paths.iter().map(|path| std::fs::read(path).unwrap()).collect()
}
