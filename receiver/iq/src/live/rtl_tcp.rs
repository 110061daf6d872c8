//! Leaves out the greeting with which rtl_tcp starts each connection: `RTL0`, and then the tuner's type and its number of
//! gains, in 32 bits each.

use std::io::{self, Read};

use crate::datatype::{Datatype, Scalar};

/// What rtl_tcp sends after its greeting.
pub(super) const SAMPLES: Datatype = Datatype { scalar: Scalar::U8, is_complex: true, big_endian: None };

const MAGIC: &[u8] = b"RTL0";
const GREETING_BYTES: usize = 12;

/// Reads a stream without its greeting, if it has one. A read that fails loses nothing, and may be tried again.
pub struct GreetingSkipper<R> {
    input: R,
    /// The stream's first bytes, of which `head_bytes` have come.
    head: [u8; GREETING_BYTES],
    head_bytes: usize,
    /// How many of them have been handed on, as they turned out to be samples.
    passed_bytes: usize,
}

impl<R: Read> GreetingSkipper<R> {
    pub fn new(input: R) -> Self {
        Self { input, head: [0; GREETING_BYTES], head_bytes: 0, passed_bytes: 0 }
    }

    pub fn has_greeted(&self) -> bool {
        self.head[..self.head_bytes].starts_with(MAGIC)
    }

    fn may_be_within_greeting(&self) -> bool {
        let matches_so_far = MAGIC.starts_with(&self.head[..self.head_bytes.min(MAGIC.len())]);
        matches_so_far && self.head_bytes < GREETING_BYTES && self.passed_bytes == 0
    }
}

impl<R: Read> Read for GreetingSkipper<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        while self.may_be_within_greeting() {
            match self.input.read(&mut self.head[self.head_bytes..])? {
                0 => break,
                read_bytes => self.head_bytes += read_bytes,
            }
        }
        if self.has_greeted() || self.passed_bytes == self.head_bytes {
            return self.input.read(buffer);
        }
        let length_bytes = (&self.head[self.passed_bytes..self.head_bytes]).read(buffer)?;
        self.passed_bytes += length_bytes;
        Ok(length_bytes)
    }
}
