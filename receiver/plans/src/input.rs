//! A window on the bytes of a file or a pipe, after any compression is undone.

use std::io::{self, Read};

use headwater_iq::{ByteStream, Fault, Unpacked, unpack};

/// The most bytes that one read asks for.
const READ_BYTES: usize = 64 << 10;
/// How far [`Input::root_cause`] reads on, to reach an archive's checksum.
const MAX_CHECKED_BYTES: u64 = 16 << 20;

pub(crate) struct Input {
    stream: ByteStream,
    is_compressed: bool,
    buffer: Vec<u8>,
    /// The unread bytes are those of `buffer` from `start` to `end`.
    start: usize,
    end: usize,
    has_ended: bool,
    is_archive_cut: bool,
}

impl Input {
    pub fn new(stream: ByteStream) -> io::Result<Self> {
        let Unpacked { input: stream, was_compressed: is_compressed } = unpack(stream)?;
        Ok(Self {
            stream,
            is_compressed,
            buffer: vec![0; 2 * READ_BYTES],
            start: 0,
            end: 0,
            has_ended: false,
            is_archive_cut: false,
        })
    }

    /// The bytes that have been read and not consumed.
    pub fn bytes(&self) -> &[u8] {
        &self.buffer[self.start..self.end]
    }

    pub fn consume(&mut self, count: usize) {
        self.start += count;
    }

    /// Whether the input ended in the middle of its compressed data.
    pub fn is_archive_cut(&self) -> bool {
        self.is_archive_cut
    }

    /// Reads until [`Self::bytes`] has at least `count` bytes. Returns false if the input ends first.
    pub fn fill(&mut self, count: usize) -> Result<bool, Fault> {
        while self.bytes().len() < count && !self.has_ended {
            self.read_once()?;
        }
        Ok(self.bytes().len() >= count)
    }

    fn read_once(&mut self) -> Result<(), Fault> {
        if self.start > 0 {
            self.buffer.copy_within(self.start..self.end, 0);
            self.end -= self.start;
            self.start = 0;
        }
        if self.buffer.len() < self.end + READ_BYTES {
            self.buffer.resize(self.end + READ_BYTES, 0);
        }
        match self.stream.read(&mut self.buffer[self.end..][..READ_BYTES]) {
            Ok(0) => self.has_ended = true,
            Ok(count) => self.end += count,
            Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
            Err(error) if !self.is_from_decompressor(&error) => return Err(error.into()),
            Err(error) => {
                self.has_ended = true;
                if error.kind() != io::ErrorKind::UnexpectedEof {
                    return Err(corrupt_archive(&error));
                }
                self.is_archive_cut = true;
            }
        }
        Ok(())
    }

    fn is_from_decompressor(&self, error: &io::Error) -> bool {
        self.is_compressed && error.raw_os_error().is_none()
    }

    /// The cause of a fault in the bytes. A corrupt archive gives wrong bytes long before its checksum fails.
    pub fn root_cause(&mut self, fault: Fault) -> Fault {
        if !self.is_compressed || self.has_ended {
            return fault;
        }
        match io::copy(&mut self.stream.by_ref().take(MAX_CHECKED_BYTES), &mut io::sink()) {
            Err(error) if self.is_from_decompressor(&error) => corrupt_archive(&error),
            _ => fault,
        }
    }
}

fn corrupt_archive(error: &io::Error) -> Fault {
    Fault::Malformed(format!("the compressed data is corrupt: {error}"))
}

pub(crate) fn cut_archive() -> Fault {
    Fault::Malformed("the compressed data is cut short (truncated)".into())
}
