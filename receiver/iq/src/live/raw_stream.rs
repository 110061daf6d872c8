//! Raw samples on standard input or TCP. They carry no time, so each connection goes on where the last one stopped.

use std::io::{self, Read};
use std::net::TcpListener;
use std::sync::Arc;
use std::thread;

use super::counters::FeedCounters;
use super::peer::{RECONNECT_DELAY, TcpPeer};
use super::transport::{ReceivedSamples, Transport};
use crate::read::{ByteStream, read_whole_samples};

/// Samples that are to be converted are read into a buffer of this size.
const BUFFER_BYTES: usize = 64 << 10;

pub(super) struct RawStreamTransport {
    /// The sender, or `None` for standard input.
    peer: Option<TcpPeer>,
    /// This is `None` while there is no connection.
    input: Option<ByteStream>,
    stride: usize,
    buffer: Vec<u8>,
    buffered_bytes: usize,
    partial_sample: Vec<u8>,
    next_sample: i64,
    counters: Arc<FeedCounters>,
}

impl RawStreamTransport {
    pub fn stdin(stride: usize, counters: Arc<FeedCounters>) -> io::Result<Self> {
        Ok(Self { input: Some(Box::new(unbuffered_stdin()?)), ..Self::new(None, stride, counters) })
    }

    pub fn connect(remote: &str, stride: usize, counters: Arc<FeedCounters>) -> Self {
        Self::new(Some(TcpPeer::Server(remote.to_owned())), stride, counters)
    }

    /// Replaces `local` with the address that was bound.
    pub fn listen(local: &mut String, stride: usize, counters: Arc<FeedCounters>) -> io::Result<Self> {
        let listener = TcpListener::bind(local.as_str())?;
        *local = listener.local_addr()?.to_string();
        Ok(Self::new(Some(TcpPeer::Client(listener)), stride, counters))
    }

    fn new(peer: Option<TcpPeer>, stride: usize, counters: Arc<FeedCounters>) -> Self {
        Self {
            peer,
            input: None,
            stride,
            buffer: vec![0; BUFFER_BYTES],
            buffered_bytes: 0,
            partial_sample: Vec::new(),
            next_sample: 0,
            counters,
        }
    }

    /// Reads into the destination, or into the buffer if that is empty. Returns how many samples it read: 0 if there is no
    /// connection, or it has ended or failed.
    fn read_samples(&mut self, destination: &mut [u8]) -> io::Result<usize> {
        let Some(input) = &mut self.input else { return Ok(0) };
        let target = if destination.is_empty() { &mut self.buffer[..] } else { destination };
        let can_reconnect = self.peer.is_some();
        match read_whole_samples(input, target, self.stride, &mut self.partial_sample) {
            Err(_) if can_reconnect => Ok(0),
            outcome => outcome,
        }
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
            let Some(peer) = &self.peer else { return Ok(None) };
            // The delay keeps a server that hangs up at once from being flooded with connections.
            if had_connection && matches!(peer, TcpPeer::Server(_)) {
                thread::sleep(RECONNECT_DELAY);
            }
            self.input = Some(Box::new(peer.connect()));
            has_reconnected = true;
        };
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
