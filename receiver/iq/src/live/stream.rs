//! Raw samples on standard input or TCP. They carry no time, so each connection goes on where the last one stopped.

use std::io::{self, Read};
use std::net::TcpListener;
use std::sync::Arc;
use std::thread;

use super::FeedCounters;
use super::peer::{Peer, RETRY};
use super::running::{Arrival, Transport};
use crate::recording::read_whole_samples;

/// The most that is read at once, of samples that are to be converted.
const BUFFER_BYTES: usize = 64 << 10;

pub(super) struct Stream {
    /// `None` for standard input.
    peer: Option<Peer>,
    input: Option<Box<dyn Read + Send>>,
    stride: usize,
    buffer: Vec<u8>,
    buffered_bytes: usize,
    partial: Vec<u8>,
    next_sample: i64,
    counters: Arc<FeedCounters>,
}

impl Stream {
    pub fn stdin(stride: usize, counters: Arc<FeedCounters>) -> io::Result<Self> {
        Ok(Self { input: Some(Box::new(unbuffered_stdin()?)), ..Self::new(None, stride, counters) })
    }

    pub fn connect(remote: &str, stride: usize, counters: Arc<FeedCounters>) -> Self {
        Self::new(Some(Peer::Server(remote.to_owned())), stride, counters)
    }

    /// Replaces `local` with the address that was bound.
    pub fn listen(local: &mut String, stride: usize, counters: Arc<FeedCounters>) -> io::Result<Self> {
        let listener = TcpListener::bind(local.as_str())?;
        *local = listener.local_addr()?.to_string();
        Ok(Self::new(Some(Peer::Client(listener)), stride, counters))
    }

    fn new(peer: Option<Peer>, stride: usize, counters: Arc<FeedCounters>) -> Self {
        Self {
            peer,
            input: None,
            stride,
            buffer: vec![0; BUFFER_BYTES],
            buffered_bytes: 0,
            partial: Vec::new(),
            next_sample: 0,
            counters,
        }
    }
}

impl Transport for Stream {
    fn receive(&mut self, room: &mut [u8]) -> io::Result<Option<Arrival>> {
        let mut reconnected = false;
        loop {
            let Self { input, buffer, stride, partial, .. } = self;
            let target = if room.is_empty() { &mut buffer[..] } else { &mut *room };
            match input.as_mut().map(|input| read_whole_samples(input, target, *stride, partial)) {
                Some(Ok(samples @ 1..)) => {
                    if reconnected && self.next_sample > 0 {
                        tracing::warn!("the feed's sender has reconnected, at sample {}", self.next_sample);
                        self.counters.restart();
                    }
                    let length_bytes = samples * self.stride;
                    let placed_bytes = length_bytes.min(room.len());
                    self.buffered_bytes = length_bytes - placed_bytes;
                    let first_sample = self.next_sample;
                    self.next_sample += samples as i64;
                    return Ok(Some(Arrival { first_sample, placed_bytes, timestamp: None }));
                }
                Some(Err(error)) if self.peer.is_none() => return Err(error),
                // A server that hangs up at once is not to be hammered.
                Some(_) if matches!(self.peer, Some(Peer::Server(_))) => thread::sleep(RETRY),
                _ => {}
            }
            self.input = None;
            self.partial.clear();
            let Some(peer) = &self.peer else { return Ok(None) };
            self.input = Some(Box::new(peer.connect()));
            reconnected = true;
        }
    }

    fn buffered(&self) -> &[u8] {
        &self.buffer[..self.buffered_bytes]
    }
}

/// [`io::Stdin`] would pass short reads through a buffer of its own.
#[cfg(unix)]
fn unbuffered_stdin() -> io::Result<impl Read + Send> {
    use std::os::fd::AsFd;
    Ok(std::fs::File::from(io::stdin().as_fd().try_clone_to_owned()?))
}

#[cfg(not(unix))]
fn unbuffered_stdin() -> io::Result<impl Read + Send> {
    Ok(io::stdin())
}
