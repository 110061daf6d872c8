//! GNU Radio's ZeroMQ PUB and PUSH sinks.

use std::io;
use std::sync::Arc;
use std::sync::mpsc::{self, Receiver, SyncSender};
use std::thread;

use futures_util::StreamExt;
use zeromq::{PullSocket, Socket, SocketEvent, SocketOptions, SocketRecv, SubSocket, ZmqMessage, ZmqResult};

use super::gnu_radio::Messages;
use super::stream::RETRY;
use super::{FeedCounters, Transport};

enum Event {
    Connected,
    Message(ZmqMessage),
}

pub(super) struct Zmq {
    events: Receiver<io::Result<Event>>,
    messages: Messages,
    counters: Arc<FeedCounters>,
}

impl Zmq {
    /// Connects as a SUB socket, or else as a PULL socket.
    pub fn new(remote: &str, subscribe: bool, stride: usize, counters: Arc<FeedCounters>) -> Self {
        let (sender, events) = mpsc::sync_channel(4);
        let endpoint = format!("tcp://{remote}");
        thread::spawn(move || match tokio::runtime::Builder::new_current_thread().enable_all().build() {
            Ok(runtime) => runtime.block_on(stay_connected(&endpoint, subscribe, &sender)),
            Err(error) => drop(sender.send(Err(error))),
        });
        Self { events, messages: Messages::new(stride, counters.clone()), counters }
    }
}

impl Transport for Zmq {
    fn receive(&mut self, run: &mut Vec<u8>) -> io::Result<Option<i64>> {
        while let Ok(event) = self.events.recv() {
            match event? {
                Event::Connected => self.messages.handle_connection(),
                // A key, if the sink has one, is a part of its own before the samples.
                Event::Message(message) => {
                    match message.iter().last().and_then(|part| self.messages.place(part, run)) {
                        Some(position) => return Ok(Some(position)),
                        None => self.counters.discard(1),
                    }
                }
            }
        }
        Ok(None)
    }
}

async fn stay_connected(endpoint: &str, subscribe: bool, events: &SyncSender<io::Result<Event>>) {
    while events.send(Ok(Event::Connected)).is_ok() {
        let mut options = SocketOptions::default();
        options.connect_timeout(10 * RETRY);
        let outcome = if subscribe {
            let mut socket = SubSocket::with_options(options);
            socket.subscribe("").await.and(relay(socket, endpoint, events).await)
        } else {
            relay(PullSocket::with_options(options), endpoint, events).await
        };
        if let Err(error) = outcome {
            tracing::debug!("{endpoint}: {error}");
        }
        tokio::time::sleep(RETRY).await;
    }
}

/// Passes messages on until the connection or the reader is gone.
async fn relay(
    mut socket: impl Socket + SocketRecv,
    endpoint: &str,
    events: &SyncSender<io::Result<Event>>,
) -> ZmqResult<()> {
    let mut monitor = socket.monitor();
    socket.connect(endpoint).await?;
    loop {
        tokio::select! {
            biased;
            message = socket.recv() => if events.send(Ok(Event::Message(message?))).is_err() { return Ok(()) },
            event = monitor.next() => if matches!(event, None | Some(SocketEvent::Disconnected(_))) { return Ok(()) },
        }
    }
}
