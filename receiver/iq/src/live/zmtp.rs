//! The receiving end of ZMTP 3.0, ZeroMQ's protocol, with no security mechanism.
//!
//! The `zeromq` crate would do, but it allocates whatever length a frame claims, and so one bad frame aborts the process.

use std::io::{self, Read, Write};

pub const MAX_MESSAGE_BYTES: u64 = 64 << 20;

const GREETING_BYTES: usize = 64;
/// A frame's flags.
const MORE: u8 = 1;
const LONG: u8 = 2;
const COMMAND: u8 = 4;

fn invalid(why: String) -> io::Error {
    io::Error::new(io::ErrorKind::InvalidData, why)
}

/// Opens a connection as a SUB socket that wants everything, or else as a PULL socket.
pub fn greet(input: &mut impl Read, output: &mut impl Write, subscribe: bool) -> io::Result<()> {
    let mut greeting = [0; GREETING_BYTES];
    greeting[..16].copy_from_slice(b"\xFF\0\0\0\0\0\0\0\0\x7F\x03\0NULL");
    output.write_all(&greeting)?;
    input.read_exact(&mut greeting)?;
    if greeting[0] != 0xFF || greeting[10] < 3 || !greeting[12..].starts_with(b"NULL\0") {
        return Err(invalid("the sender does not speak ZMTP 3 with the NULL mechanism".to_owned()));
    }
    let kind: &[u8] = if subscribe { b"SUB" } else { b"PULL" };
    let mut ready = [b"\x05READY\x0BSocket-Type\0\0\0", &[kind.len() as u8][..], kind].concat();
    output.write_all(&[&[COMMAND, ready.len() as u8], &ready[..]].concat())?;
    let (flags, length) = read_frame_header(input)?;
    ready.clear();
    append(input, length, &mut ready)?;
    if flags & COMMAND == 0 || !ready.starts_with(b"\x05READY") {
        return Err(invalid("the sender refused the handshake".to_owned()));
    }
    if subscribe { output.write_all(&[0, 1, 1]) } else { Ok(()) }
}

/// Reads up to the body of the next message's last part, and returns that body's length. A key, if the sender has one, is
/// a part before it.
pub fn skip_to_last_part(input: &mut impl Read) -> io::Result<usize> {
    loop {
        let (flags, length) = read_frame_header(input)?;
        if flags & (MORE | COMMAND) == 0 {
            return Ok(length);
        }
        append(input, length, &mut Vec::new())?;
    }
}

/// Returns the frame's flags and the length of its body.
fn read_frame_header(input: &mut impl Read) -> io::Result<(u8, usize)> {
    let mut header = [0; 9];
    input.read_exact(&mut header[..2])?;
    let mut length = u64::from(header[1]);
    if header[0] & LONG != 0 {
        input.read_exact(&mut header[2..])?;
        let [_, long_length @ ..] = header;
        length = u64::from_be_bytes(long_length);
    }
    if length > MAX_MESSAGE_BYTES {
        return Err(invalid(format!("a message claims {length} bytes; the limit is {MAX_MESSAGE_BYTES}")));
    }
    Ok((header[0], length as usize))
}

/// Reads exactly `length` bytes onto the end of `body`, which grows only as they come.
pub(super) fn append(input: &mut impl Read, length: usize, body: &mut Vec<u8>) -> io::Result<()> {
    if input.take(length as u64).read_to_end(body)? < length {
        return Err(io::ErrorKind::UnexpectedEof.into());
    }
    Ok(())
}
