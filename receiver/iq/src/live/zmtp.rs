//! The receiving end of ZMTP 3.0, ZeroMQ's protocol, with no security mechanism.
//!
//! The `zeromq` crate would do, but it allocates whatever length a frame claims, and so one bad frame aborts the process.

use std::io::{self, Read, Write};

pub const MAX_MESSAGE_BYTES: u64 = 64 << 20;

const GREETING_BYTES: usize = 64;
/// A greeting holds a signature of ten bytes, the version, and the name of the security mechanism. The rest is zeros.
const GREETING_START: &[u8] = b"\xFF\0\0\0\0\0\0\0\0\x7F\x03\0NULL";
const MAJOR_VERSION_OFFSET: usize = 10;
const MECHANISM_OFFSET: usize = 12;

/// The flag of a frame that is not its message's last.
const FLAG_MORE: u8 = 1;
/// The flag of a frame whose length takes eight bytes rather than one.
const FLAG_LONG: u8 = 2;
const FLAG_COMMAND: u8 = 4;

// Each name follows a byte that gives its length.
const READY_COMMAND: &[u8] = b"\x05READY";
const SOCKET_TYPE_PROPERTY: &[u8] = b"\x0BSocket-Type";

/// A frame with no flags and a body of one byte, which subscribes to the empty prefix.
const SUBSCRIBE_TO_ALL: [u8; 3] = [0, 1, 1];

struct FrameHeader {
    flags: u8,
    body_bytes: usize,
}

fn invalid_data(why: String) -> io::Error {
    io::Error::new(io::ErrorKind::InvalidData, why)
}

/// Opens a connection as a SUB socket that subscribes to everything, or else as a PULL socket.
pub fn greet(input: &mut impl Read, output: &mut impl Write, is_subscriber: bool) -> io::Result<()> {
    exchange_greetings(input, output)?;
    exchange_ready_commands(input, output, if is_subscriber { b"SUB" } else { b"PULL" })?;
    if is_subscriber {
        output.write_all(&SUBSCRIBE_TO_ALL)?;
    }
    Ok(())
}

fn exchange_greetings(input: &mut impl Read, output: &mut impl Write) -> io::Result<()> {
    let mut ours = [0; GREETING_BYTES];
    ours[..GREETING_START.len()].copy_from_slice(GREETING_START);
    output.write_all(&ours)?;
    let mut theirs = [0; GREETING_BYTES];
    input.read_exact(&mut theirs)?;
    let is_compatible = theirs[0] == ours[0]
        && theirs[MAJOR_VERSION_OFFSET] >= ours[MAJOR_VERSION_OFFSET]
        && theirs[MECHANISM_OFFSET..].starts_with(b"NULL\0");
    if !is_compatible {
        return Err(invalid_data("the sender does not speak ZMTP 3 with the NULL mechanism".to_owned()));
    }
    Ok(())
}

fn exchange_ready_commands(input: &mut impl Read, output: &mut impl Write, socket_type: &[u8]) -> io::Result<()> {
    let ours = [READY_COMMAND, SOCKET_TYPE_PROPERTY, &(socket_type.len() as u32).to_be_bytes(), socket_type].concat();
    output.write_all(&[&[FLAG_COMMAND, ours.len() as u8], &ours[..]].concat())?;
    let header = read_frame_header(input)?;
    let mut theirs = Vec::new();
    read_appending(input, header.body_bytes, &mut theirs)?;
    if header.flags & FLAG_COMMAND == 0 || !theirs.starts_with(READY_COMMAND) {
        return Err(invalid_data("the sender refused the handshake".to_owned()));
    }
    Ok(())
}

/// Reads up to the body of the next message's last part, and returns that body's length in bytes. This skips commands, and
/// the key that a publisher may send as a first part.
pub fn skip_to_last_part(input: &mut impl Read) -> io::Result<usize> {
    loop {
        let header = read_frame_header(input)?;
        if header.flags & (FLAG_MORE | FLAG_COMMAND) == 0 {
            return Ok(header.body_bytes);
        }
        read_appending(input, header.body_bytes, &mut Vec::new())?;
    }
}

fn read_frame_header(input: &mut impl Read) -> io::Result<FrameHeader> {
    let mut start = [0; 2];
    input.read_exact(&mut start)?;
    let [flags, first_length_byte] = start;
    let mut length = u64::from(first_length_byte);
    if flags & FLAG_LONG != 0 {
        let mut long_length = [first_length_byte; 8];
        input.read_exact(&mut long_length[1..])?;
        length = u64::from_be_bytes(long_length);
    }
    if length > MAX_MESSAGE_BYTES {
        return Err(invalid_data(format!("a message claims {length} bytes; the limit is {MAX_MESSAGE_BYTES}")));
    }
    Ok(FrameHeader { flags, body_bytes: length as usize })
}

/// Reads exactly `length` bytes onto the end of `body`, which grows only as they come.
pub(super) fn read_appending(input: &mut impl Read, length: usize, body: &mut Vec<u8>) -> io::Result<()> {
    if input.take(length as u64).read_to_end(body)? < length {
        return Err(io::ErrorKind::UnexpectedEof.into());
    }
    Ok(())
}
