//! A UDP socket whose datagrams are read with their middle part set down in the caller's memory.

use std::io::{self, ErrorKind, IoSliceMut, Read};
use std::net::{IpAddr, Ipv4Addr, UdpSocket};
use std::ops::Range;
use std::time::Duration;

use socket2::Socket;

/// The kernel may grant less: on Linux, up to `net.core.rmem_max`.
const SOCKET_BUFFER_BYTES: usize = 64 << 20;
/// After this long with no packet, those that are missing count as lost.
const IDLE: Duration = Duration::from_millis(100);
const MAX_DATAGRAM_BYTES: usize = 1 << 16;

pub(super) struct Datagrams {
    socket: Socket,
    /// Each byte of the last datagram is at its own offset here, but for those in `hole`.
    buffer: Vec<u8>,
    /// The part of that datagram which is in the caller's room instead.
    hole: Range<usize>,
}

impl Datagrams {
    /// Replaces `local` with the address that was bound.
    pub fn bind(local: &mut String) -> io::Result<Self> {
        let socket = UdpSocket::bind(local.as_str())?;
        let bound = socket.local_addr()?;
        match bound.ip() {
            IpAddr::V4(group) if group.is_multicast() => socket.join_multicast_v4(&group, &Ipv4Addr::UNSPECIFIED)?,
            IpAddr::V6(group) if group.is_multicast() => socket.join_multicast_v6(&group, 0)?,
            _ => {}
        }
        let socket = Socket::from(socket);
        // Linux cuts an excessive size down, where other systems refuse it.
        let mut sizes = (0..8).map(|halvings| SOCKET_BUFFER_BYTES >> halvings);
        sizes.any(|bytes| socket.set_recv_buffer_size(bytes).is_ok());
        socket.set_read_timeout(Some(IDLE))?;
        *local = bound.to_string();
        Ok(Self { socket, buffer: vec![0; MAX_DATAGRAM_BYTES], hole: 0..0 })
    }

    /// Reads a datagram, and returns its length. `None` if the feed is idle.
    ///
    /// What follows its first `header_bytes` goes to `room`, as far as that reaches.
    pub fn receive(&mut self, header_bytes: usize, room: &mut [u8]) -> io::Result<Option<usize>> {
        let (header, rest) = self.buffer.split_at_mut(header_bytes);
        let room_bytes = room.len().min(rest.len());
        let mut slices = [header, &mut room[..room_bytes], &mut rest[room_bytes..]].map(IoSliceMut::new);
        match self.socket.read_vectored(&mut slices) {
            Ok(length) => {
                self.hole = header_bytes.min(length)..(header_bytes + room_bytes).min(length);
                Ok(Some(length))
            }
            Err(error) => match error.kind() {
                ErrorKind::WouldBlock | ErrorKind::TimedOut | ErrorKind::Interrupted => Ok(None),
                _ => Err(error),
            },
        }
    }

    /// Copies back the part of the datagram that went to `room`, unless that has been done.
    pub fn reassemble(&mut self, room: &[u8]) {
        let hole = std::mem::take(&mut self.hole);
        self.buffer[hole.clone()].copy_from_slice(&room[..hole.len()]);
    }

    /// How many bytes of this part of the datagram are in the room.
    pub fn bytes_in_room(&self, part: &Range<usize>) -> usize {
        self.hole.end.min(part.end).saturating_sub(self.hole.start.max(part.start))
    }

    /// A part of the datagram that is not in the room.
    pub fn bytes(&self, part: Range<usize>) -> &[u8] {
        &self.buffer[part]
    }
}
