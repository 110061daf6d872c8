//! Raw samples on standard input or TCP. They carry no time, so each connection goes on where the last one stopped.

use std::io::{self, Read};
use std::net::TcpListener;
use std::sync::Arc;
use std::thread;

use super::peer::{Peer, RETRY};
use super::{FeedCounters, Run, Transport};
use crate::recording::read_whole_samples;

const RUN_BYTES: usize = 64 << 10;

pub(super) struct Stream {
    /// `None` for standard input.
    peer: Option<Peer>,
    input: Option<Box<dyn Read + Send>>,
    stride: usize,
    run: Vec<u8>,
    partial: Vec<u8>,
    next_sample: i64,
    counters: Arc<FeedCounters>,
}

impl Stream {
    pub fn stdin(stride: usize, counters: Arc<FeedCounters>) -> Self {
        Self { input: Some(Box::new(io::stdin())), ..Self::new(None, stride, counters) }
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
        Self { peer, input: None, stride, run: vec![0; RUN_BYTES], partial: Vec::new(), next_sample: 0, counters }
    }
}

impl Transport for Stream {
    fn receive(&mut self) -> io::Result<Option<Run<'_>>> {
        let mut reconnected = false;
        loop {
            let Self { input, run, stride, partial, .. } = self;
            match input.as_mut().map(|input| read_whole_samples(input, run, *stride, partial)) {
                Some(Ok(samples @ 1..)) => {
                    if reconnected && self.next_sample > 0 {
                        tracing::warn!("the feed's sender has reconnected, at sample {}", self.next_sample);
                        self.counters.restart();
                    }
                    let (first_sample, bytes) = (self.next_sample, &mut self.run[..samples * self.stride]);
                    self.next_sample += samples as i64;
                    return Ok(Some(Run { first_sample, bytes, timestamp: None }));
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
}
