//! Reads bytes, integers and whole samples.

use std::io::{self, Read};

/// A file, a pipe or a connection.
pub type ByteStream = Box<dyn Read + Send>;

/// Discards so many bytes, or all that are left.
pub(crate) fn skip_bytes(input: &mut dyn Read, bytes: u64) -> io::Result<()> {
    if bytes > 0 {
        io::copy(&mut input.take(bytes), &mut io::sink())?;
    }
    Ok(())
}

/// Takes a big-endian integer of so many bytes from the front of `input`. Of a wider one, it returns the last 64 bits.
pub(crate) fn take_big_endian(input: &mut &[u8], width_bytes: usize) -> Option<u64> {
    Some(input.split_off(..width_bytes)?.iter().fold(0, |value, &byte| value << 8 | u64::from(byte)))
}

/// Reads until `buffer` starts with a whole sample, and returns how many it holds: 0 at the end of the input.
/// The first bytes of an incomplete sample wait in `partial_sample` for the next call.
pub(crate) fn read_whole_samples(
    input: &mut dyn Read,
    buffer: &mut [u8],
    stride: usize,
    partial_sample: &mut Vec<u8>,
) -> io::Result<usize> {
    if buffer.len() < stride {
        return Ok(0);
    }
    loop {
        let held_bytes = partial_sample.len();
        buffer[..held_bytes].copy_from_slice(partial_sample);
        let filled_bytes = match input.read(&mut buffer[held_bytes..]) {
            Ok(0) => return Ok(0),
            Ok(read_bytes) => held_bytes + read_bytes,
            Err(error) if error.kind() == io::ErrorKind::Interrupted => continue,
            Err(error) => return Err(error),
        };
        let samples = filled_bytes / stride;
        partial_sample.clear();
        partial_sample.extend_from_slice(&buffer[samples * stride..filled_bytes]);
        if samples > 0 {
            return Ok(samples);
        }
    }
}

/// Returns up to so many of a stream's next bytes, and leaves them in it. Each call adds a layer to the stream.
pub(crate) fn peek(input: &mut ByteStream, length_bytes: u64) -> io::Result<Vec<u8>> {
    let mut bytes = Vec::new();
    input.by_ref().take(length_bytes).read_to_end(&mut bytes)?;
    let rest = std::mem::replace(input, Box::new(io::empty()));
    *input = Box::new(io::Cursor::new(bytes.clone()).chain(rest));
    Ok(bytes)
}

/// The little-endian integer of `N` bytes at an offset.
pub(crate) fn little_endian<const N: usize>(bytes: &[u8], offset: usize) -> Option<u64> {
    let mut padded = [0; 8];
    padded[..N].copy_from_slice(bytes.get(offset..offset + N)?);
    Some(u64::from_le_bytes(padded))
}
