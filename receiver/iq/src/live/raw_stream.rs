//! Raw samples on standard input or TCP. They carry no time, so each connection goes on where the last one stopped.

use std::io::{self, Read};
use std::sync::Arc;
use std::thread;

use super::counters::FeedCounters;
use super::listener::{SenderListener, is_silence};
use super::peer::{RECONNECT_DELAY, TcpPeer};
use super::rtl_tcp::{self, GreetingSkipper};
use super::transport::{ReceivedSamples, Transport};
use crate::datatype::Datatype;
use crate::error::Fault;
use crate::hints::Hints;
use crate::read::{ByteStream, read_whole_samples};

/// Samples that are to be converted are read into a buffer of this size.
const BUFFER_BYTES: usize = 64 << 10;

pub(super) struct RawStreamTransport {
    /// The sender, or `None` for standard input.
    peer: Option<TcpPeer>,
    /// This is `None` while there is no connection.
    input: Option<GreetingSkipper<ByteStream>>,
    /// The format that the user gave. With none, the sender must be rtl_tcp.
    given_datatype: Option<Datatype>,
    stride: usize,
    buffer: Vec<u8>,
    buffered_bytes: usize,
    partial_sample: Vec<u8>,
    next_sample: i64,
    counters: Arc<FeedCounters>,
}

impl RawStreamTransport {
    pub fn stdin(user_hints: &Hints, stride: usize, counters: Arc<FeedCounters>) -> io::Result<Self> {
        let input: ByteStream = Box::new(unbuffered_stdin()?);
        Ok(Self { input: Some(GreetingSkipper::new(input)), ..Self::new(None, user_hints, stride, counters) })
    }

    pub fn connect(remote: &str, user_hints: &Hints, stride: usize, counters: Arc<FeedCounters>) -> Self {
        Self::new(Some(TcpPeer::Server(remote.to_owned())), user_hints, stride, counters)
    }

    /// Replaces `local` with the address that was bound.
    pub fn listen(
        local: &mut String,
        user_hints: &Hints,
        stride: usize,
        counters: Arc<FeedCounters>,
    ) -> io::Result<Self> {
        Ok(Self::new(Some(TcpPeer::Client(SenderListener::bind(local)?)), user_hints, stride, counters))
    }

    fn new(peer: Option<TcpPeer>, user_hints: &Hints, stride: usize, counters: Arc<FeedCounters>) -> Self {
        Self {
            peer,
            input: None,
            given_datatype: user_hints.datatype,
            stride,
            buffer: vec![0; BUFFER_BYTES],
            buffered_bytes: 0,
            partial_sample: Vec::new(),
            next_sample: 0,
            counters,
        }
    }

    /// Reads into the destination, or into the buffer if that is empty. Returns how many samples it read: 0 if there is no
    /// connection, or it has ended, failed or given way to another.
    fn read_samples(&mut self, destination: &mut [u8]) -> io::Result<usize> {
        let Some(input) = &mut self.input else { return Ok(0) };
        let target = if destination.is_empty() { &mut self.buffer[..] } else { destination };
        loop {
            let outcome = read_whole_samples(input, target, self.stride, &mut self.partial_sample);
            match (outcome, &mut self.peer) {
                (Err(error), Some(TcpPeer::Client(listener))) if is_silence(&error) => {
                    if listener.has_active_sender() {
                        tracing::warn!("the feed's sender has fallen silent, and gives way to a new one");
                        return Ok(0);
                    }
                }
                (Err(_), Some(_)) => return Ok(0),
                (outcome, _) => return outcome,
            }
        }
    }

    /// Checks the format against whether the sender, which has just given its first samples, is rtl_tcp.
    fn check_format(&self) -> io::Result<()> {
        let is_rtl_tcp = self.input.as_ref().is_some_and(GreetingSkipper::has_greeted);
        match self.given_datatype {
            None if !is_rtl_tcp => {
                let unknown = Fault::Unknown { what: "sample format", flag: "--format, such as cu8, cs16 or cf32" };
                return Err(io::Error::other(unknown));
            }
            Some(given) if is_rtl_tcp && given.native_format() != rtl_tcp::SAMPLES.native_format() => {
                tracing::warn!("the feed's sender greets as rtl_tcp, which sends cu8, but --format says {given}");
            }
            _ => {}
        }
        Ok(())
    }
}

impl Transport for RawStreamTransport {
    fn receive(&mut self, destination: &mut [u8]) -> io::Result<Option<ReceivedSamples>> {
        let mut has_reconnected = false;
        let samples = loop {
            let samples = self.read_samples(destination)?;
            if samples > 0 {
                break samples;
            }
            let had_connection = self.input.take().is_some();
            self.partial_sample.clear();
            let Some(peer) = &mut self.peer else { return Ok(None) };
            // The delay keeps a server that hangs up at once from being flooded with connections.
            if had_connection && matches!(peer, TcpPeer::Server(_)) {
                thread::sleep(RECONNECT_DELAY);
            }
            self.input = Some(GreetingSkipper::new(Box::new(peer.connect())));
            has_reconnected = true;
        };
        if has_reconnected || self.next_sample == 0 {
            self.check_format()?;
        }
        if has_reconnected && self.next_sample > 0 {
            tracing::warn!("the feed's sender has reconnected, at sample {}", self.next_sample);
            self.counters.count_restart();
        }
        let length_bytes = samples * self.stride;
        let placed_bytes = length_bytes.min(destination.len());
        self.buffered_bytes = length_bytes - placed_bytes;
        let first_sample = self.next_sample;
        self.next_sample += samples as i64;
        Ok(Some(ReceivedSamples { first_sample, placed_bytes, timestamp: None }))
    }

    fn buffered(&self) -> &[u8] {
        &self.buffer[..self.buffered_bytes]
    }
}

/// Standard input with no buffer. [`io::Stdin`] would copy short reads through one of its own.
#[cfg(unix)]
fn unbuffered_stdin() -> io::Result<impl Read + Send> {
    use std::os::fd::AsFd;
    Ok(std::fs::File::from(io::stdin().as_fd().try_clone_to_owned()?))
}

#[cfg(not(unix))]
fn unbuffered_stdin() -> io::Result<impl Read + Send> {
    Ok(io::stdin())
}
