//! GNU Radio's ZeroMQ PUB and PUSH sinks.

use std::io::{self, BufReader};
use std::net::TcpStream;
use std::sync::Arc;
use std::thread;

use super::gnu_radio::Messages;
use super::peer::{Peer, RETRY};
use super::{FeedCounters, Run, Transport, zmtp};

pub(super) struct Zmq {
    peer: Peer,
    subscribe: bool,
    connection: Option<BufReader<TcpStream>>,
    message: Vec<u8>,
    messages: Messages,
    run: Vec<u8>,
    /// A failure has been logged since the last message.
    warned: bool,
    counters: Arc<FeedCounters>,
}

impl Zmq {
    /// Connects as a SUB socket, or else as a PULL socket.
    pub fn new(remote: &str, subscribe: bool, stride: usize, counters: Arc<FeedCounters>) -> Self {
        let (peer, messages) = (Peer::Server(remote.to_owned()), Messages::new(stride, counters.clone()));
        let (message, run) = Default::default();
        Self { peer, subscribe, connection: None, message, messages, run, warned: false, counters }
    }

    fn read_message(&mut self) -> io::Result<()> {
        let connection = match &mut self.connection {
            Some(connection) => connection,
            None => {
                let stream = self.peer.connect();
                zmtp::greet(&mut &stream, &mut &stream, self.subscribe)?;
                self.messages.handle_connection();
                self.connection.insert(BufReader::new(stream))
            }
        };
        zmtp::read_message(connection, &mut self.message)
    }
}

impl Transport for Zmq {
    fn receive(&mut self) -> io::Result<Option<Run<'_>>> {
        loop {
            if let Err(error) = self.read_message() {
                self.counters.discard(usize::from(error.kind() == io::ErrorKind::InvalidData));
                if !std::mem::replace(&mut self.warned, true) {
                    tracing::warn!("the ZeroMQ connection has ended, and will be made again: {error}");
                }
                self.connection = None;
                thread::sleep(RETRY);
                continue;
            }
            self.warned = false;
            match self.messages.place(&self.message, &mut self.run) {
                Some(first_sample) => return Ok(Some(Run { first_sample, bytes: &mut self.run, timestamp: None })),
                None => self.counters.discard(1),
            }
        }
    }
}
