//! VITA 49 packets over UDP.

use std::io::{self, ErrorKind};
use std::net::{IpAddr, Ipv4Addr, UdpSocket};
use std::sync::Arc;
use std::time::Duration;

use socket2::SockRef;

use super::sequencer::Sequencer;
use super::vita::{self, Packet};
use super::{FeedCounters, Run, Transport};
use crate::datatype::Scalar;
use crate::source::Signal;
use crate::{Datatype, Fault, Hints};

/// The kernel may grant less: on Linux, up to `net.core.rmem_max`.
const SOCKET_BUFFER_BYTES: usize = 64 << 20;
/// After this long with no packet, those that are missing count as lost.
const IDLE: Duration = Duration::from_millis(100);
const DIFI_SAMPLES: Datatype = Datatype { scalar: Scalar::I16, complex: true, big_endian: Some(true) };

pub(super) fn needs_context(hints: &Hints) -> bool {
    matches!(assuming_difi(*hints).signal(), Err(Fault::Unknown { .. }))
}

fn assuming_difi(hints: Hints) -> Hints {
    let datatype = hints.datatype.unwrap_or(DIFI_SAMPLES);
    Hints { datatype: Some(Datatype { big_endian: datatype.big_endian.or(Some(true)), ..datatype }), ..hints }
}

pub(super) struct Unstarted(UdpSocket);

impl Unstarted {
    /// Replaces `local` with the address that was bound.
    pub fn bind(local: &mut String) -> io::Result<Self> {
        let socket = UdpSocket::bind(local.as_str())?;
        let bound = socket.local_addr()?;
        match bound.ip() {
            IpAddr::V4(group) if group.is_multicast() => socket.join_multicast_v4(&group, &Ipv4Addr::UNSPECIFIED)?,
            IpAddr::V6(group) if group.is_multicast() => socket.join_multicast_v6(&group, 0)?,
            _ => {}
        }
        // Linux cuts an excessive size down, where other systems refuse it.
        let mut sizes = (0..8).map(|halvings| SOCKET_BUFFER_BYTES >> halvings);
        sizes.any(|bytes| SockRef::from(&socket).set_recv_buffer_size(bytes).is_ok());
        socket.set_read_timeout(Some(IDLE))?;
        *local = bound.to_string();
        Ok(Self(socket))
    }
}

struct Datagrams {
    socket: UdpSocket,
    buffer: Vec<u8>,
    /// Causes that have been logged.
    told: Vec<&'static str>,
    counters: Arc<FeedCounters>,
}

impl Datagrams {
    /// The next datagram's length. `None` if the feed is idle.
    fn receive(&mut self) -> io::Result<Option<usize>> {
        match self.socket.recv(&mut self.buffer) {
            Ok(length) => Ok(Some(length)),
            Err(error) => match error.kind() {
                ErrorKind::WouldBlock | ErrorKind::TimedOut | ErrorKind::Interrupted => Ok(None),
                _ => Err(error),
            },
        }
    }

    fn discard(&mut self, cause: &'static str) {
        self.counters.discard(1);
        if !self.told.contains(&cause) {
            self.told.push(cause);
            tracing::warn!("a VITA 49 packet was discarded, as {cause}; more of its kind are only counted");
        }
    }
}

pub(super) struct Udp {
    datagrams: Datagrams,
    sequencer: Sequencer,
    stride: usize,
    /// The stream that is followed: the described one, else the first that is seen, or the first after an idle spell.
    stream_id: Option<Option<u32>>,
    /// The stream whose context packets gave the rate or the frequency.
    described_id: Option<u32>,
    run: Vec<u8>,
}

impl Udp {
    /// Waits for a context packet if the hints leave the rate or the frequency open.
    pub fn start(socket: Unstarted, hints: &Hints, counters: Arc<FeedCounters>) -> Result<(Self, Signal), Fault> {
        let mut datagrams = Datagrams { socket: socket.0, buffer: vec![0; 1 << 16], told: Vec::new(), counters };
        let (mut hints, mut described_id) = (*hints, None);
        while needs_context(&hints) {
            let Some(length) = datagrams.receive()? else { continue };
            match vita::parse(&datagrams.buffer[..length]) {
                Ok(Packet::Context { stream_id, told }) if described_id.is_none_or(|id| id == stream_id) => {
                    described_id = described_id.or((told != Hints::default()).then_some(stream_id));
                    hints = hints.or(told);
                }
                Ok(Packet::Data { .. }) => {
                    datagrams
                        .discard("no context packet has given the rate and frequency (--sample-rate, --frequency)");
                }
                Ok(Packet::Context { .. } | Packet::Other) => {}
                Err(cause) => datagrams.discard(cause),
            }
        }
        let signal = assuming_difi(hints).signal()?;
        let stride = signal.datatype.bytes_per_sample() * hints.lines_or(1);
        let sequencer = Sequencer::new(signal.sample_rate_hz, stride, datagrams.counters.clone());
        Ok((Self { datagrams, sequencer, stride, stream_id: None, described_id, run: Vec::new() }, signal))
    }
}

impl Transport for Udp {
    fn receive(&mut self) -> io::Result<Option<Run<'_>>> {
        loop {
            if let Some(first_sample) = self.sequencer.pop(&mut self.run) {
                return Ok(Some(Run { first_sample, bytes: &mut self.run, timestamp: self.sequencer.timestamp() }));
            }
            let Some(length) = self.datagrams.receive()? else {
                self.sequencer.release();
                self.stream_id = None;
                continue;
            };
            let packet = vita::parse(&self.datagrams.buffer[..length]);
            if let Ok(Packet::Data { stream_id: stream_id @ Some(_), .. }) = packet
                && stream_id == self.described_id
            {
                self.stream_id = Some(stream_id);
            }
            match packet {
                Ok(Packet::Data { payload, .. }) if payload.is_empty() || payload.len() % self.stride != 0 => {
                    self.datagrams.discard("its payload is not a whole number of samples");
                }
                Ok(Packet::Data { stream_id, .. }) if *self.stream_id.get_or_insert(stream_id) != stream_id => {
                    self.datagrams.discard("it belongs to another stream");
                }
                Ok(Packet::Data { time, payload, .. }) => self.sequencer.push(time, payload),
                Ok(Packet::Context { .. } | Packet::Other) => {}
                Err(cause) => self.datagrams.discard(cause),
            }
        }
    }
}
