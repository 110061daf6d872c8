//! Makes and remakes the TCP connection to a feed's sender.

use std::net::TcpStream;
use std::time::Duration;
use std::{io, thread};

use socket2::{SockRef, TcpKeepalive};

use super::listener::SenderListener;

pub(super) const RECONNECT_DELAY: Duration = Duration::from_millis(100);
/// A sender that vanished without closing must not hold the feed for long.
const KEEPALIVE: TcpKeepalive = TcpKeepalive::new().with_time(Duration::from_secs(2));

pub(super) enum TcpPeer {
    /// The sender listens at this address.
    Server(String),
    /// The sender connects to this listener.
    Client(SenderListener),
}

impl TcpPeer {
    /// Waits for the next connection.
    pub fn connect(&mut self) -> TcpStream {
        let mut has_warned = false;
        loop {
            match self.try_connect() {
                Ok(stream) => return stream,
                Err(error) if !has_warned => tracing::warn!("no connection to the feed's sender yet: {error}"),
                Err(_) => {}
            }
            has_warned = true;
            thread::sleep(RECONNECT_DELAY);
        }
    }

    fn try_connect(&mut self) -> io::Result<TcpStream> {
        let stream = match self {
            Self::Server(remote) => TcpStream::connect(remote.as_str())?,
            Self::Client(listener) => listener.accept()?,
        };
        SockRef::from(&stream).set_tcp_keepalive(&KEEPALIVE)?;
        Ok(stream)
    }
}
