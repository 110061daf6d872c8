//! Reads UDP datagrams many at a time, with scatter reads.
//!
//! Each datagram is split in three. Its header and its tail go to a buffer of its own, and the part between them, which should
//! be its payload, goes straight to the caller's destination.

use std::io::{self, ErrorKind, IoSliceMut};
use std::net::{IpAddr, Ipv4Addr, UdpSocket};
use std::ops::Range;
use std::time::Duration;

use socket2::Socket;

/// The kernel may grant less: on Linux, up to `net.core.rmem_max`.
const SOCKET_BUFFER_BYTES: usize = 64 << 20;
/// So many sizes of socket buffer are asked for, each half the one before.
const SOCKET_BUFFER_ATTEMPTS: u32 = 8;
/// After this long with no datagram, the feed is idle, and the packets that are missing count as lost.
const IDLE_TIMEOUT: Duration = Duration::from_millis(100);
const MAX_DATAGRAM_BYTES: usize = 1 << 16;

const MAX_DATAGRAMS_PER_READ: usize = 64;
/// The longest wait for more datagrams to gather in the socket.
const MAX_PAUSE: Duration = Duration::from_micros(400);
/// A shorter wait than this is not worth making.
const MIN_PAUSE: Duration = Duration::from_micros(20);
/// The time by which a sleep may overrun.
const TIMER_SLACK: Duration = Duration::from_micros(70);

/// The memory for one datagram.
struct DatagramSlot {
    /// Each of the datagram's bytes is at its own offset here, except for those in `placed`.
    buffer: Vec<u8>,
    length_bytes: usize,
    /// The part of the datagram that is in the destination instead.
    placed: Range<usize>,
    /// Where that part starts in the destination.
    destination_offset: usize,
}

/// What the next datagrams are expected to look like.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(super) struct DatagramLayout {
    pub header_bytes: usize,
    /// This is 0 if the length cannot be predicted. Datagrams are then read one at a time.
    pub payload_bytes: usize,
}

pub(super) struct DatagramReader {
    socket: Socket,
    /// How much the kernel can hold for the socket, its own overhead included.
    socket_buffer_bytes: usize,
    slots: Vec<DatagramSlot>,
    /// The slots of the last read that have yet to be handled. The first holds the *current* datagram.
    pending: Range<usize>,
    /// Whether the last read emptied the socket.
    was_drained: bool,
}

impl DatagramReader {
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
        for halvings in 0..SOCKET_BUFFER_ATTEMPTS {
            if socket.set_recv_buffer_size(SOCKET_BUFFER_BYTES >> halvings).is_ok() {
                break;
            }
        }
        socket.set_read_timeout(Some(IDLE_TIMEOUT))?;
        *local = bound.to_string();
        // The buffers cost little, as the system backs only the pages that are written.
        let empty_slot = |_| DatagramSlot {
            buffer: vec![0; MAX_DATAGRAM_BYTES],
            length_bytes: 0,
            placed: 0..0,
            destination_offset: 0,
        };
        Ok(Self {
            socket_buffer_bytes: socket.recv_buffer_size()?,
            socket,
            slots: (0..MAX_DATAGRAMS_PER_READ).map(empty_slot).collect(),
            pending: 0..0,
            was_drained: false,
        })
    }

    /// If the socket is empty, sleeps while it gathers datagrams: to be woken for each costs more than to read it. The sleep
    /// is shorter than the `wanted_bytes` take to come, and too short to fill half of the socket's buffer.
    pub fn pause_if_drained(&self, wanted_bytes: usize, bytes_per_s: f64) {
        // The kernel counts up to twice a datagram's length, so a quarter of the buffer's size may fill half of it.
        let bytes = wanted_bytes.min(self.socket_buffer_bytes / 4);
        let pause = Duration::from_secs_f64((bytes as f64 / bytes_per_s).min(1.0)).saturating_sub(TIMER_SLACK);
        if self.was_drained && self.pending.is_empty() && pause >= MIN_PAUSE {
            std::thread::sleep(pause.min(MAX_PAUSE));
        }
    }

    /// Returns the current datagram's length, or `None` if the feed is idle.
    ///
    /// If no datagram is pending, it first reads the socket. The payloads then go end to end into `destination`, as far as
    /// that reaches.
    pub fn receive(&mut self, layout: DatagramLayout, destination: &mut [u8]) -> io::Result<Option<usize>> {
        if self.pending.is_empty() {
            match self.read_socket(layout, destination) {
                Ok(datagrams) => self.pending = 0..datagrams,
                Err(error) if is_idle(&error) => {}
                Err(error) => return Err(error),
            }
        }
        Ok(self.current().map(|slot| slot.length_bytes))
    }

    /// Fills the first slots, and returns how many.
    fn read_socket(&mut self, layout: DatagramLayout, destination: &mut [u8]) -> io::Result<usize> {
        let max_payload_bytes = MAX_DATAGRAM_BYTES - layout.header_bytes;
        // Each datagram gets one piece of the destination.
        let (piece_bytes, max_datagrams) = if layout.payload_bytes == 0 {
            (max_payload_bytes, 1)
        } else if destination.is_empty() {
            // There are no pieces, so any size but 0 will do.
            (1, MAX_DATAGRAMS_PER_READ)
        } else {
            let datagrams_to_fill = destination.len().div_ceil(layout.payload_bytes);
            (layout.payload_bytes.min(max_payload_bytes), datagrams_to_fill.min(MAX_DATAGRAMS_PER_READ))
        };
        let mut pieces = destination.chunks_mut(piece_bytes);
        let mut messages = Vec::with_capacity(max_datagrams);
        for (index, slot) in self.slots[..max_datagrams].iter_mut().enumerate() {
            let piece = pieces.next().unwrap_or_default();
            slot.placed = layout.header_bytes..layout.header_bytes + piece.len();
            slot.destination_offset = if piece.is_empty() { 0 } else { index * piece_bytes };
            let (header, rest) = slot.buffer.split_at_mut(layout.header_bytes);
            let tail = &mut rest[piece.len()..];
            messages.push([header, piece, tail].map(IoSliceMut::new));
        }
        let lengths = read_messages(&self.socket, &mut messages)?;
        for (slot, &length_bytes) in self.slots.iter_mut().zip(&lengths) {
            slot.length_bytes = length_bytes;
            slot.placed = slot.placed.start.min(length_bytes)..slot.placed.end.min(length_bytes);
        }
        // Other systems read one datagram at a time, which does not show whether more are waiting.
        self.was_drained = cfg!(target_os = "linux") && lengths.len() < max_datagrams;
        Ok(lengths.len())
    }

    fn current(&self) -> Option<&DatagramSlot> {
        self.slots[self.pending.clone()].first()
    }

    /// The current datagram's length, if its payload was read to this offset in the destination.
    pub fn length_if_placed_at(&self, destination_offset: usize) -> Option<usize> {
        let slot = self.current()?;
        (slot.destination_offset == destination_offset && !slot.placed.is_empty()).then_some(slot.length_bytes)
    }

    /// Goes on to the next datagram. Returns the slot of the one that was current, which [`Self::slot_bytes`] can use until
    /// the socket is read again.
    pub fn advance(&mut self) -> usize {
        self.pending.next().unwrap_or(0)
    }

    /// Makes every pending datagram whole in its slot, by copying back the part that went to `destination`.
    pub fn reassemble(&mut self, destination: &[u8]) {
        for slot in &mut self.slots[self.pending.clone()] {
            let placed = std::mem::take(&mut slot.placed);
            if !placed.is_empty() {
                slot.buffer[placed.clone()].copy_from_slice(&destination[slot.destination_offset..][..placed.len()]);
            }
        }
    }

    /// How many bytes of this part of the current datagram are in the destination.
    pub fn placed_bytes(&self, part: &Range<usize>) -> usize {
        let Some(slot) = self.current() else { return 0 };
        slot.placed.end.min(part.end).saturating_sub(slot.placed.start.max(part.start))
    }

    /// A part of the current datagram. It must not be in the destination.
    pub fn current_bytes(&self, part: Range<usize>) -> &[u8] {
        self.slot_bytes(self.pending.start, part)
    }

    /// Copies the current datagram's bytes from `offset` on, wherever they were read to.
    pub fn copy_current(&self, offset: usize, destination: &[u8], copy: &mut [u8]) {
        let slot = &self.slots[self.pending.start];
        for (offset, byte) in (offset..).zip(copy) {
            *byte = if slot.placed.contains(&offset) {
                destination[slot.destination_offset + offset - slot.placed.start]
            } else {
                slot.buffer[offset]
            };
        }
    }

    pub fn slot_bytes(&self, slot: usize, part: Range<usize>) -> &[u8] {
        &self.slots[slot].buffer[part]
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
