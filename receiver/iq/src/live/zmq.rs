//! GNU Radio's ZeroMQ PUB and PUSH sinks. With "Pass Tags" on, each message says which sample it starts with.

use std::io;
use std::sync::Arc;
use std::sync::mpsc::{self, Receiver, SyncSender};
use std::thread;

use futures_util::StreamExt;
use zeromq::{PullSocket, Socket, SocketEvent, SocketOptions, SocketRecv, SubSocket, ZmqMessage, ZmqResult};

use super::stream::RETRY;
use super::{FeedCounters, Transport};

/// The magic number 0x5FF0 and version 1.
const TAG_HEADER: [u8; 3] = [0xF0, 0x5F, 1];
/// A greater step forward is a sender that has restarted.
const MAX_GAP_SAMPLES: u64 = 1 << 40;

enum Event {
    Connected,
    Message(ZmqMessage),
}

pub(super) struct Zmq {
    events: Receiver<io::Result<Event>>,
    stride: usize,
    /// Whether this connection's messages have tag headers, once one has come.
    tagged: Option<bool>,
    /// The sender's count for `next_sample`.
    next_offset: Option<u64>,
    next_sample: i64,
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
        Self { events, stride, tagged: None, next_offset: None, next_sample: 0, counters }
    }

    fn place(&mut self, message: &[u8], run: &mut Vec<u8>) -> Option<i64> {
        let fresh = self.tagged.is_none();
        let (offset, samples) = if *self.tagged.get_or_insert(message.starts_with(&TAG_HEADER)) {
            strip_tags(message).map(|(offset, samples)| (Some(offset), samples))?
        } else {
            (None, message)
        };
        if samples.len() % self.stride != 0 {
            return None;
        }
        match offset.zip(self.next_offset).map(|(offset, due)| offset.wrapping_sub(due)) {
            Some(0) => {}
            Some(missing @ ..MAX_GAP_SAMPLES) => {
                self.counters.gap(missing);
                self.next_sample += missing as i64;
            }
            Some(_) => self.counters.restart(),
            None if fresh && self.next_sample > 0 => self.counters.restart(),
            None => {}
        }
        samples.clone_into(run);
        let count = samples.len() / self.stride;
        self.next_offset = offset.map(|offset| offset.wrapping_add(count as u64));
        self.next_sample += count as i64;
        Some(self.next_sample - count as i64)
    }
}

impl Transport for Zmq {
    fn receive(&mut self, run: &mut Vec<u8>) -> io::Result<Option<i64>> {
        while let Ok(event) = self.events.recv() {
            match event? {
                Event::Connected => self.tagged = None,
                // A key, if the sink has one, is a part of its own before the samples.
                Event::Message(message) => match message.iter().last().and_then(|part| self.place(part, run)) {
                    Some(position) => return Ok(Some(position)),
                    None => self.counters.discard(1),
                },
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

/// Splits a tagged message into its first sample's count and its samples.
fn strip_tags(message: &[u8]) -> Option<(u64, &[u8])> {
    let (offset, rest) = message.strip_prefix(&TAG_HEADER)?.split_first_chunk()?;
    let (tags, mut rest) = rest.split_first_chunk()?;
    for _ in 0..u64::from_le_bytes(*tags) {
        // A tag is its offset, key, value and source.
        rest = skip_pmts(rest.get(8..)?, 3)?;
    }
    Some((u64::from_le_bytes(*offset), rest))
}

/// Skips serialized polymorphic types, each a type byte and big-endian contents.
fn skip_pmts(mut bytes: &[u8], mut pending: usize) -> Option<&[u8]> {
    /// Bytes in an element, by a uniform vector's type.
    const ELEMENT_BYTES: [usize; 12] = [1, 1, 2, 2, 4, 4, 8, 8, 4, 8, 8, 16];
    fn number(bytes: &mut &[u8], width: usize) -> Option<usize> {
        Some(bytes.split_off(..width)?.iter().fold(0, |value, &byte| value << 8 | usize::from(byte)))
    }
    while pending > 0 {
        let (length, children) = match number(&mut bytes, 1)? {
            0x00 | 0x01 | 0x06 => (0, 0),
            0x02 => (number(&mut bytes, 2)?, 0),
            0x03 => (4, 0),
            0x04 | 0x0B | 0x0D => (8, 0),
            0x05 => (16, 0),
            0x07 | 0x09 => (0, 2),
            0x08 | 0x0C => (0, number(&mut bytes, 4)?),
            0x0A => {
                let elements = ELEMENT_BYTES.get(number(&mut bytes, 1)?)?.checked_mul(number(&mut bytes, 4)?)?;
                (elements.checked_add(number(&mut bytes, 1)?)?, 0)
            }
            _ => return None,
        };
        (bytes, pending) = (bytes.get(length..)?, (pending - 1).checked_add(children)?);
    }
    Some(bytes)
}
