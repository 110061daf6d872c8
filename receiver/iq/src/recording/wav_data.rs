//! The samples of a WAV file, whose stated length may be wrong.
//!
//! A length of 32 bits wraps at 4 GiB, and a recorder that is killed leaves the one that it wrote last. So what follows the stated
//! end is looked at: chunks are passed over, and anything else is more samples.

use std::io::{self, Read, Seek, SeekFrom};

use super::warnings::SharedWarnings;
use super::wav::is_file_id;
use crate::error::Warning;
use crate::read::{ByteStream, little_endian, peek, skip_bytes};

const WRAP_BYTES: u64 = 1 << 32;
/// A chunk's name and its size, after any pad byte.
const CHUNK_START_BYTES: u64 = 9;
const MAX_TRAILING_CHUNKS: usize = 64;
/// Samples may happen to spell a chunk's name. They would rarely give it a size under this as well.
const MAX_TRAILING_CHUNK_BYTES: u64 = 1 << 24;

/// How many bytes [`WavData`] would give from a file that is at its first sample.
pub(super) fn true_length(file: &mut (impl Read + Seek), stated_bytes: u64) -> io::Result<u64> {
    let data_start = file.stream_position()?;
    let remaining_bytes = file.seek(SeekFrom::End(0))?.saturating_sub(data_start);
    let mut data_bytes = stated_bytes;
    while data_bytes < remaining_bytes {
        let look_ahead = |length_bytes| {
            let mut bytes = Vec::new();
            file.seek(SeekFrom::Start(data_start + data_bytes))?;
            file.by_ref().take(length_bytes).read_to_end(&mut bytes)?;
            Ok(bytes)
        };
        if !samples_follow(look_ahead)? {
            return Ok(data_bytes);
        }
        data_bytes += WRAP_BYTES;
    }
    Ok(remaining_bytes)
}

/// `look_ahead` gives up to so many bytes from where the samples may end. What looks like a chunk must not lead to samples.
fn samples_follow(mut look_ahead: impl FnMut(u64) -> io::Result<Vec<u8>>) -> io::Result<bool> {
    let mut following = classify(&look_ahead(CHUNK_START_BYTES)?);
    if let Following::Chunk(length_bytes) = following {
        let bytes = look_ahead(length_bytes + CHUNK_START_BYTES)?;
        following = classify(bytes.get(length_bytes as usize..).unwrap_or_default());
    }
    Ok(matches!(following, Following::Samples))
}

/// What lies where a chunk could start.
enum Following {
    Nothing,
    /// A chunk of this length, with its header and the pad byte before it.
    Chunk(u64),
    AnotherFile {
        pad_bytes: u64,
    },
    Samples,
}

fn classify(bytes: &[u8]) -> Following {
    for pad_bytes in 0..=usize::from(bytes.first() == Some(&0)) {
        let Some(size) = little_endian::<4>(bytes, pad_bytes + 4) else { return Following::Nothing };
        let name = &bytes[pad_bytes..][..4];
        if is_file_id(name) {
            return Following::AnotherFile { pad_bytes: pad_bytes as u64 };
        }
        if name.iter().all(|byte| byte.is_ascii_alphanumeric() || b" _".contains(byte))
            && size < MAX_TRAILING_CHUNK_BYTES
        {
            return Following::Chunk(pad_bytes as u64 + 8 + size);
        }
    }
    Following::Samples
}

pub(super) struct WavData {
    input: ByteStream,
    /// What is left before the next place where the samples may end.
    remaining_bytes: u64,
    is_past_stated_end: bool,
    has_ended: bool,
    sample_bytes: u64,
    warnings: SharedWarnings,
}

impl WavData {
    pub fn new(input: ByteStream, data_bytes: u64, sample_bytes: usize, warnings: SharedWarnings) -> Self {
        Self {
            input,
            remaining_bytes: data_bytes,
            is_past_stated_end: false,
            has_ended: false,
            sample_bytes: sample_bytes as u64,
            warnings,
        }
    }

    /// Call this where the samples may end. Returns whether there are more.
    fn has_more_samples(&mut self) -> io::Result<bool> {
        if samples_follow(|length_bytes| peek(&mut self.input, length_bytes))? {
            return Ok(true);
        }
        for _ in 0..MAX_TRAILING_CHUNKS {
            match classify(&peek(&mut self.input, CHUNK_START_BYTES)?) {
                Following::Chunk(length_bytes) => skip_bytes(&mut self.input, length_bytes)?,
                Following::AnotherFile { pad_bytes } => {
                    skip_bytes(&mut self.input, pad_bytes)?;
                    self.warnings.add(Warning::JoinedFiles { bytes: io::copy(&mut self.input, &mut io::sink())? })
                }
                Following::Samples | Following::Nothing => break,
            }
        }
        Ok(false)
    }
}

impl Read for WavData {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        if self.remaining_bytes == 0 && !self.has_ended {
            self.has_ended = !self.has_more_samples()?;
            if !self.has_ended {
                self.warnings.add(Warning::LongerThanStated);
                self.is_past_stated_end = true;
                self.remaining_bytes = WRAP_BYTES;
            }
        }
        if self.has_ended || buffer.is_empty() {
            return Ok(0);
        }
        let length_bytes = self.input.by_ref().take(self.remaining_bytes).read(buffer)?;
        self.remaining_bytes -= length_bytes as u64;
        self.has_ended = length_bytes == 0;
        if self.has_ended && !self.is_past_stated_end {
            self.warnings.add(Warning::EndsEarly { missing: self.remaining_bytes.div_ceil(self.sample_bytes) });
        }
        Ok(length_bytes)
    }
}
