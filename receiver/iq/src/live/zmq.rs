//! The transport for GNU Radio's ZeroMQ PUB and PUSH sinks.

use std::net::TcpStream;
use std::sync::Arc;
use std::{io, thread};

use super::counters::FeedCounters;
use super::gnu_radio::{Messages, Placement};
use super::peer::{RECONNECT_DELAY, TcpPeer};
use super::transport::{ReceivedSamples, Transport};
use super::zmtp;

pub(super) struct ZmqTransport {
    peer: TcpPeer,
    /// Whether this end is a SUB socket rather than a PULL socket.
    is_subscriber: bool,
    /// The connection is not buffered, as that would copy the samples.
    connection: Option<TcpStream>,
    messages: Messages,
    /// Whether a failure has been logged since the last message.
    has_warned: bool,
    counters: Arc<FeedCounters>,
}

impl ZmqTransport {
    pub fn subscribe(remote: &str, sample_rate_hz: f64, stride: usize, counters: Arc<FeedCounters>) -> Self {
        Self::new(remote, true, sample_rate_hz, stride, counters)
    }

    pub fn pull(remote: &str, sample_rate_hz: f64, stride: usize, counters: Arc<FeedCounters>) -> Self {
        Self::new(remote, false, sample_rate_hz, stride, counters)
    }

    fn new(remote: &str, is_subscriber: bool, sample_rate_hz: f64, stride: usize, counters: Arc<FeedCounters>) -> Self {
        let peer = TcpPeer::Server(remote.to_owned());
        let messages = Messages::new(sample_rate_hz, stride, counters.clone());
        Self { peer, is_subscriber, connection: None, messages, has_warned: false, counters }
    }

    /// Returns the last message's next run. If it has none, connects if need be, and reads another message. Returns `None` if
    /// that is malformed.
    fn read_run(&mut self, destination: &mut [u8]) -> io::Result<Option<Placement>> {
        if let Some(placement) = self.messages.next_run() {
            return Ok(Some(placement));
        }
        let connection = match &mut self.connection {
            Some(connection) => connection,
            None => {
                let stream = self.peer.connect();
                zmtp::greet(&mut &stream, &mut &stream, self.is_subscriber)?;
                self.messages.handle_connection();
                self.connection.insert(stream)
            }
        };
        let length_bytes = zmtp::skip_to_last_part(connection)?;
        self.messages.read(connection, length_bytes, destination)
    }
}

impl Transport for ZmqTransport {
    fn receive(&mut self, destination: &mut [u8]) -> io::Result<Option<ReceivedSamples>> {
        loop {
            match self.read_run(destination) {
                Ok(Some(Placement { first_sample, placed_bytes })) => {
                    self.has_warned = false;
                    return Ok(Some(ReceivedSamples { first_sample, placed_bytes, timestamp: None }));
                }
                Ok(None) => {
                    self.has_warned = false;
                    self.counters.count_discarded(1);
                }
                Err(error) => {
                    if error.kind() == io::ErrorKind::InvalidData {
                        self.counters.count_discarded(1);
                    }
                    if !self.has_warned {
                        self.has_warned = true;
                        tracing::warn!("the ZeroMQ connection has ended, and will be made again: {error}");
                    }
                    self.connection = None;
                    thread::sleep(RECONNECT_DELAY);
                }
            }
        }
    }

    fn buffered(&self) -> &[u8] {
        self.messages.buffered()
    }
}
