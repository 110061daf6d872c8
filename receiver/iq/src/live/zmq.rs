//! GNU Radio's ZeroMQ PUB and PUSH sinks.

use std::io;
use std::net::TcpStream;
use std::sync::Arc;
use std::thread;

use super::gnu_radio::{Messages, Placement};
use super::peer::{Peer, RETRY};
use super::running::{Arrival, Transport};
use super::{FeedCounters, zmtp};

pub(super) struct Zmq {
    peer: Peer,
    subscribe: bool,
    /// It has no buffer, as that would copy the samples.
    connection: Option<TcpStream>,
    messages: Messages,
    /// A failure has been logged since the last message.
    warned: bool,
    counters: Arc<FeedCounters>,
}

impl Zmq {
    /// Connects as a SUB socket, or else as a PULL socket.
    pub fn new(remote: &str, subscribe: bool, stride: usize, counters: Arc<FeedCounters>) -> Self {
        let peer = Peer::Server(remote.to_owned());
        let messages = Messages::new(stride, counters.clone());
        Self { peer, subscribe, connection: None, messages, warned: false, counters }
    }

    /// `None` if the message is malformed.
    fn read_message(&mut self, room: &mut [u8]) -> io::Result<Option<Placement>> {
        let connection = match &mut self.connection {
            Some(connection) => connection,
            None => {
                let stream = self.peer.connect();
                zmtp::greet(&mut &stream, &mut &stream, self.subscribe)?;
                self.messages.handle_connection();
                self.connection.insert(stream)
            }
        };
        let length = zmtp::skip_to_last_part(connection)?;
        self.messages.read(connection, length, room)
    }
}

impl Transport for Zmq {
    fn receive(&mut self, room: &mut [u8]) -> io::Result<Option<Arrival>> {
        loop {
            match self.read_message(room) {
                Ok(Some(Placement { first_sample, placed_bytes })) => {
                    self.warned = false;
                    return Ok(Some(Arrival { first_sample, placed_bytes, timestamp: None }));
                }
                Ok(None) => {
                    self.warned = false;
                    self.counters.discard(1);
                }
                Err(error) => {
                    self.counters.discard(usize::from(error.kind() == io::ErrorKind::InvalidData));
                    if !std::mem::replace(&mut self.warned, true) {
                        tracing::warn!("the ZeroMQ connection has ended, and will be made again: {error}");
                    }
                    self.connection = None;
                    thread::sleep(RETRY);
                }
            }
        }
    }

    fn buffered(&self) -> &[u8] {
        self.messages.buffered()
    }
}
