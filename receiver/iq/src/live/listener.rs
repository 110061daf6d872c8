//! Accepts a feed's senders one at a time, and finds the successor of one that has hung.

use std::collections::VecDeque;
use std::io::{self, ErrorKind};
use std::net::{TcpListener, TcpStream};
use std::time::Duration;

/// A sender that is silent for this long gives way to another that has sent something.
const MAX_SILENCE: Duration = Duration::from_secs(1);
/// Past this many connections that have sent nothing, the oldest is closed.
const MAX_WAITING_CONNECTIONS: usize = 16;

pub(super) struct SenderListener {
    listener: TcpListener,
    /// The connections that were accepted while the sender was silent, with the next in turn at the front. They do not block.
    waiting: VecDeque<TcpStream>,
}

impl SenderListener {
    /// Replaces `local` with the address that was bound.
    pub fn bind(local: &mut String) -> io::Result<Self> {
        let listener = TcpListener::bind(local.as_str())?;
        *local = listener.local_addr()?.to_string();
        Ok(Self { listener, waiting: VecDeque::new() })
    }

    /// Waits for the next sender. A read from it fails after [`MAX_SILENCE`], with an error for which [`is_silence`] holds.
    pub fn accept(&mut self) -> io::Result<TcpStream> {
        let stream = match self.waiting.pop_front() {
            Some(stream) => stream,
            None => {
                self.listener.set_nonblocking(false)?;
                self.listener.accept()?.0
            }
        };
        stream.set_nonblocking(false)?;
        stream.set_read_timeout(Some(MAX_SILENCE))?;
        Ok(stream)
    }

    /// Whether another connection has sent something. It is then the next that [`Self::accept`] gives. One that only
    /// connects, such as a health check, does not count.
    pub fn has_active_sender(&mut self) -> bool {
        // The bound keeps a flood of connections from holding up the present sender.
        for _ in 0..=MAX_WAITING_CONNECTIONS {
            self.waiting.retain(|stream| !has_closed(stream));
            if let Some(index) = self.waiting.iter().position(has_sent) {
                self.waiting.swap(0, index);
                return true;
            }
            if self.accept_without_waiting().is_err() {
                break;
            }
        }
        false
    }

    fn accept_without_waiting(&mut self) -> io::Result<()> {
        self.listener.set_nonblocking(true)?;
        let (stream, _) = self.listener.accept()?;
        stream.set_nonblocking(true)?;
        if self.waiting.len() == MAX_WAITING_CONNECTIONS {
            self.waiting.pop_front();
        }
        self.waiting.push_back(stream);
        Ok(())
    }
}

/// Whether a read failed only because nothing has come. Windows reports that as it does a connection that has timed out.
pub(super) fn is_silence(error: &io::Error) -> bool {
    error.kind() == ErrorKind::WouldBlock || (cfg!(windows) && error.kind() == ErrorKind::TimedOut)
}

fn has_sent(stream: &TcpStream) -> bool {
    stream.peek(&mut [0]).is_ok_and(|bytes| bytes > 0)
}

fn has_closed(stream: &TcpStream) -> bool {
    match stream.peek(&mut [0]) {
        Ok(bytes) => bytes == 0,
        Err(error) => !is_silence(&error),
    }
}
