//! A UDP socket whose datagrams are read many at a time, each with its middle part set down in the caller's memory.

use std::io::{self, ErrorKind, IoSliceMut};
use std::net::{IpAddr, Ipv4Addr, UdpSocket};
use std::ops::Range;
use std::time::Duration;

use socket2::Socket;

/// The kernel may grant less: on Linux, up to `net.core.rmem_max`.
const SOCKET_BUFFER_BYTES: usize = 64 << 20;
/// After this long with no packet, those that are missing count as lost.
const IDLE: Duration = Duration::from_millis(100);
const MAX_DATAGRAM_BYTES: usize = 1 << 16;

/// The most that one call to the system reads.
const SLOTS: usize = 64;
/// A wait for more datagrams lasts at most this long, and is not worth making for less than the second.
const LONGEST_PAUSE: Duration = Duration::from_micros(400);
const SHORTEST_PAUSE: Duration = Duration::from_micros(20);
/// By how much a sleep may overrun.
const TIMER_SLACK: Duration = Duration::from_micros(70);

/// The place of one datagram.
struct Slot {
    /// Each of its bytes is at its own offset here, but for those in `hole`.
    buffer: Vec<u8>,
    length: usize,
    /// The part that is in the caller's room instead, from `room_at` on.
    hole: Range<usize>,
    room_at: usize,
}

/// What the next datagrams are expected to look like.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(super) struct Layout {
    pub header_bytes: usize,
    /// 0 if there is no telling. One datagram is then read at a time.
    pub payload_bytes: usize,
}

pub(super) struct Datagrams {
    socket: Socket,
    /// What the kernel holds for it, with its own overhead.
    buffer_bytes: usize,
    slots: Vec<Slot>,
    /// Those that were read and are not done with. The first is the present one.
    unread: Range<usize>,
    /// The last read took all that had come.
    was_drained: bool,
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
        // Memory that is never written takes no room.
        let slot = |_| Slot { buffer: vec![0; MAX_DATAGRAM_BYTES], length: 0, hole: 0..0, room_at: 0 };
        let buffer_bytes = socket.recv_buffer_size()?;
        Ok(Self { socket, buffer_bytes, slots: (0..SLOTS).map(slot).collect(), unread: 0..0, was_drained: false })
    }

    /// If the socket is empty, lets it gather datagrams for a while: to be woken for each costs more than to read it.
    /// It sleeps for less than the `wanted_bytes` take to come, and for less than would half fill the socket.
    pub fn pause(&self, wanted_bytes: usize, bytes_per_s: f64) {
        // The kernel counts up to twice a datagram's length.
        let bytes = wanted_bytes.min(self.buffer_bytes / 4);
        let pause = Duration::from_secs_f64((bytes as f64 / bytes_per_s).min(1.0)).saturating_sub(TIMER_SLACK);
        if self.was_drained && self.unread.is_empty() && pause >= SHORTEST_PAUSE {
            std::thread::sleep(pause.min(LONGEST_PAUSE));
        }
    }

    /// Makes sure that there is a present datagram, and returns its length. `None` if the feed is idle.
    ///
    /// If it has to read, the payloads go end to end to `room`, as far as that reaches.
    pub fn receive(&mut self, layout: Layout, room: &mut [u8]) -> io::Result<Option<usize>> {
        if self.unread.is_empty() {
            match self.read(layout, room) {
                Ok(count) => self.unread = 0..count,
                Err(error) if is_idle(&error) => {}
                Err(error) => return Err(error),
            }
        }
        Ok(self.present().map(|slot| slot.length))
    }

    fn read(&mut self, layout: Layout, room: &mut [u8]) -> io::Result<usize> {
        let most_bytes = MAX_DATAGRAM_BYTES - layout.header_bytes;
        let (share_bytes, count) = match layout.payload_bytes {
            0 => (most_bytes, 1),
            _ if room.is_empty() => (1, SLOTS),
            bytes => (bytes.min(most_bytes), room.len().div_ceil(bytes).min(SLOTS)),
        };
        let mut shares = room.chunks_mut(share_bytes);
        let mut messages = Vec::with_capacity(count);
        for (index, slot) in self.slots[..count].iter_mut().enumerate() {
            let share = shares.next().unwrap_or_default();
            slot.hole = layout.header_bytes..layout.header_bytes + share.len();
            slot.room_at = if share.is_empty() { 0 } else { index * share_bytes };
            let (header, rest) = slot.buffer.split_at_mut(layout.header_bytes);
            let tail = &mut rest[share.len()..];
            messages.push([header, share, tail].map(IoSliceMut::new));
        }
        let lengths = read_messages(&self.socket, &mut messages)?;
        for (slot, &length) in self.slots.iter_mut().zip(&lengths) {
            slot.length = length;
            slot.hole = slot.hole.start.min(length)..slot.hole.end.min(length);
        }
        self.was_drained = cfg!(target_os = "linux") && lengths.len() < count;
        Ok(lengths.len())
    }

    fn present(&self) -> Option<&Slot> {
        self.slots[self.unread.clone()].first()
    }

    /// The present datagram's length, if its payload was read to this place in the room.
    pub fn length_if_at(&self, room_at: usize) -> Option<usize> {
        self.present().filter(|slot| slot.room_at == room_at && !slot.hole.is_empty()).map(|slot| slot.length)
    }

    /// Goes on to the next. Returns the number by which [`Self::bytes_of`] knows this one until the next read.
    pub fn advance(&mut self) -> usize {
        self.unread.next().unwrap_or(0)
    }

    /// Copies back the parts that went to `room`, of the present datagram and of all after it.
    pub fn reassemble(&mut self, room: &[u8]) {
        for slot in &mut self.slots[self.unread.clone()] {
            let hole = std::mem::take(&mut slot.hole);
            if !hole.is_empty() {
                slot.buffer[hole.clone()].copy_from_slice(&room[slot.room_at..][..hole.len()]);
            }
        }
    }

    /// How many bytes of this part of the present datagram are in the room.
    pub fn bytes_in_room(&self, part: &Range<usize>) -> usize {
        self.present().map_or(0, |slot| slot.hole.end.min(part.end).saturating_sub(slot.hole.start.max(part.start)))
    }

    /// A part of the present datagram that is not in the room.
    pub fn bytes(&self, part: Range<usize>) -> &[u8] {
        self.bytes_of(self.unread.start, part)
    }

    pub fn bytes_of(&self, number: usize, part: Range<usize>) -> &[u8] {
        &self.slots[number].buffer[part]
    }
}

fn is_idle(error: &io::Error) -> bool {
    matches!(error.kind(), ErrorKind::WouldBlock | ErrorKind::TimedOut | ErrorKind::Interrupted)
}

/// Waits for one datagram, and reads as many more as have come. Returns their lengths.
#[cfg(target_os = "linux")]
fn read_messages(socket: &Socket, messages: &mut [[IoSliceMut<'_>; 3]]) -> io::Result<Vec<usize>> {
    use std::os::fd::AsRawFd;

    use nix::sys::socket::{MsgFlags, MultiHeaders, recvmmsg};

    let mut headers = MultiHeaders::<()>::preallocate(messages.len(), None);
    // The call ties its headers to the lifetime of the slices, so these are borrowed anew.
    let mut messages =
        Vec::from_iter(messages.iter_mut().map(|parts| parts.each_mut().map(|part| IoSliceMut::new(part))));
    let received = recvmmsg(socket.as_raw_fd(), &mut headers, &mut messages, MsgFlags::MSG_WAITFORONE, None)?;
    Ok(received.map(|message| message.bytes).collect())
}

#[cfg(not(target_os = "linux"))]
fn read_messages(mut socket: &Socket, messages: &mut [[IoSliceMut<'_>; 3]]) -> io::Result<Vec<usize>> {
    Ok(vec![io::Read::read_vectored(&mut socket, &mut messages[0])?])
}
