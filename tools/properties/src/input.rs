//! A fuzzer's bytes as choices, as a pipe and as files.

use std::io::{self, Cursor, Read};
use std::path::PathBuf;

use tempfile::TempDir;

/// Past the end, every choice is 0.
pub struct Input<'a>(pub &'a [u8]);

impl<'a> Input<'a> {
    pub fn is_spent(&self) -> bool {
        self.0.is_empty()
    }

    pub fn byte(&mut self) -> u8 {
        self.0.split_off_first().copied().unwrap_or(0)
    }

    pub fn array<const N: usize>(&mut self) -> [u8; N] {
        std::array::from_fn(|_| self.byte())
    }

    pub fn word(&mut self) -> u16 {
        u16::from_be_bytes(self.array())
    }

    pub fn choose<T: Copy>(&mut self, options: &[T]) -> T {
        options[usize::from(self.byte()) % options.len()]
    }

    /// At most so many.
    pub fn bytes(&mut self, count: usize) -> &'a [u8] {
        self.0.split_off(..count.min(self.0.len())).unwrap_or_default()
    }

    /// What [`piece`] wrote.
    pub fn piece(&mut self) -> &'a [u8] {
        let length = self.word();
        self.bytes(length.into())
    }
}

/// Bytes after their length.
pub fn piece(bytes: &[u8]) -> Vec<u8> {
    [&(bytes.len() as u16).to_be_bytes(), bytes].concat()
}

/// For the checks to which any bytes are a list of operations.
pub fn operation_seeds() -> Vec<Vec<u8>> {
    [1_u32, 7, 64, 101].map(|step| (0..200).map(|index| (index * index * step / 3) as u8).collect()).into()
}

/// A pipe that delivers 1 to 61 bytes at a time.
pub struct Dribble(pub Cursor<Vec<u8>>);

impl Read for Dribble {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let length = buffer.len().min(1 + self.0.position() as usize % 61);
        self.0.read(&mut buffer[..length])
    }
}

pub fn save(directory: &TempDir, name: &str, bytes: &[u8]) -> PathBuf {
    let path = directory.path().join(name);
    std::fs::write(&path, bytes).unwrap();
    path
}

/// The reference captures' files whose names end like this, in order.
pub fn testdata(ending: &str) -> Vec<Vec<u8>> {
    let entries = std::fs::read_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/../../testdata")).unwrap();
    let mut paths = Vec::from_iter(entries.map(|entry| entry.unwrap().path()));
    paths.retain(|path| path.to_string_lossy().ends_with(ending));
    paths.sort();
    paths.iter().map(|path| std::fs::read(path).unwrap()).collect()
}
