//! Unpacks a compressed stream.

use std::io::{self, Cursor, Read};

use liblzma::stream::{CONCATENATED, Stream};

use crate::read::ByteStream;

/// `xz -9` needs 65 MiB. zstd has a limit of its own, of 128 MiB.
const MAX_XZ_MEMORY_BYTES: u64 = 256 << 20;

/// A stream's bytes, as they were before any compression.
pub struct Unpacked {
    pub input: ByteStream,
    pub was_compressed: bool,
}

/// Unpacks gzip, zstd and xz, each of any number of members. Any other stream passes as it is.
///
/// Raw samples may start with any bytes, so the whole of each magic number must match. The crates that detect a format are
/// content with two bytes.
pub fn unpack(mut input: ByteStream) -> io::Result<Unpacked> {
    let mut magic = Vec::new();
    input.by_ref().take(6).read_to_end(&mut magic)?;
    let whole = Cursor::new(magic.clone()).chain(input);
    let input: ByteStream = match magic[..] {
        [0x1F, 0x8B, 0x08, ..] => Box::new(flate2::read::MultiGzDecoder::new(whole)),
        // pzstd starts its files with a skippable frame.
        [0x28, 0xB5, 0x2F, 0xFD, ..] | [0x50, 0x2A, 0x4D, 0x18, ..] => Box::new(zstd::Decoder::new(whole)?),
        [0xFD, b'7', b'z', b'X', b'Z', 0] => {
            let decoder = Stream::new_stream_decoder(MAX_XZ_MEMORY_BYTES, CONCATENATED)?;
            Box::new(liblzma::read::XzDecoder::new_stream(whole, decoder))
        }
        _ => return Ok(Unpacked { input: Box::new(whole), was_compressed: false }),
    };
    Ok(Unpacked { input, was_compressed: true })
}
