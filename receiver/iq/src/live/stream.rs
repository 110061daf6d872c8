//! Raw samples on standard input or TCP. They carry no time, so each connection goes on where the last one stopped.

use std::io::{self, Read};
use std::net::{TcpListener, TcpStream};
use std::sync::Arc;
use std::thread;
use std::time::Duration;

use socket2::{SockRef, TcpKeepalive};

use super::{FeedCounters, Transport};
use crate::recording::read_whole_samples;

const RUN_BYTES: usize = 64 << 10;
pub(super) const RETRY: Duration = Duration::from_millis(100);
/// A sender that vanished without closing must not hold the feed for long.
const KEEPALIVE: TcpKeepalive = TcpKeepalive::new().with_time(Duration::from_secs(2));

enum Peer {
    Stdin,
    Server(String),
    Client(TcpListener),
}

pub(super) struct Stream {
    peer: Peer,
    input: Option<Box<dyn Read + Send>>,
    stride: usize,
    partial: Vec<u8>,
    next_sample: i64,
    counters: Arc<FeedCounters>,
}

impl Stream {
    pub fn stdin(stride: usize, counters: Arc<FeedCounters>) -> Self {
        Self { input: Some(Box::new(io::stdin())), ..Self::new(Peer::Stdin, stride, counters) }
    }

    pub fn connect(remote: &str, stride: usize, counters: Arc<FeedCounters>) -> Self {
        Self::new(Peer::Server(remote.to_owned()), stride, counters)
    }

    /// Replaces `local` with the address that was bound.
    pub fn listen(local: &mut String, stride: usize, counters: Arc<FeedCounters>) -> io::Result<Self> {
        let listener = TcpListener::bind(local.as_str())?;
        *local = listener.local_addr()?.to_string();
        Ok(Self::new(Peer::Client(listener), stride, counters))
    }

    fn new(peer: Peer, stride: usize, counters: Arc<FeedCounters>) -> Self {
        Self { peer, input: None, stride, partial: Vec::new(), next_sample: 0, counters }
    }

    /// Waits for the next connection, if the peer can make one.
    fn reconnect(&self) -> Option<TcpStream> {
        let mut warned = false;
        loop {
            let attempt = match &self.peer {
                Peer::Stdin => return None,
                Peer::Server(remote) => TcpStream::connect(remote),
                Peer::Client(listener) => listener.accept().map(|(stream, _)| stream),
            };
            match attempt.and_then(|stream| SockRef::from(&stream).set_tcp_keepalive(&KEEPALIVE).map(|()| stream)) {
                Ok(stream) => return Some(stream),
                Err(error) if !warned => tracing::warn!("no connection to the feed's sender yet: {error}"),
                Err(_) => {}
            }
            warned = true;
            thread::sleep(RETRY);
        }
    }
}

impl Transport for Stream {
    fn receive(&mut self, run: &mut Vec<u8>) -> io::Result<Option<i64>> {
        run.resize(RUN_BYTES, 0);
        let mut reconnected = false;
        loop {
            match self.input.as_mut().map(|input| read_whole_samples(input, run, self.stride, &mut self.partial)) {
                Some(Ok(samples @ 1..)) => {
                    if reconnected && self.next_sample > 0 {
                        tracing::warn!("the feed's sender has reconnected, at sample {}", self.next_sample);
                        self.counters.restart();
                    }
                    run.truncate(samples * self.stride);
                    self.next_sample += samples as i64;
                    return Ok(Some(self.next_sample - samples as i64));
                }
                Some(Err(error)) if matches!(self.peer, Peer::Stdin) => return Err(error),
                // A server that hangs up at once is not to be hammered.
                Some(_) if matches!(self.peer, Peer::Server(_)) => thread::sleep(RETRY),
                _ => {}
            }
            self.input = None;
            self.partial.clear();
            let Some(stream) = self.reconnect() else { return Ok(None) };
            self.input = Some(Box::new(stream));
            reconnected = true;
        }
    }
}
