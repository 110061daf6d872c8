//! The other end of a feed over TCP.

use std::net::{TcpListener, TcpStream};
use std::thread;
use std::time::Duration;

use socket2::{SockRef, TcpKeepalive};

pub(super) const RETRY: Duration = Duration::from_millis(100);
/// A sender that vanished without closing must not hold the feed for long.
const KEEPALIVE: TcpKeepalive = TcpKeepalive::new().with_time(Duration::from_secs(2));

pub(super) enum Peer {
    Server(String),
    Client(TcpListener),
}

impl Peer {
    /// Waits for the next connection.
    pub fn connect(&self) -> TcpStream {
        let mut warned = false;
        loop {
            let attempt = match self {
                Self::Server(remote) => TcpStream::connect(remote),
                Self::Client(listener) => listener.accept().map(|(stream, _)| stream),
            };
            match attempt.and_then(|stream| SockRef::from(&stream).set_tcp_keepalive(&KEEPALIVE).map(|()| stream)) {
                Ok(stream) => return stream,
                Err(error) if !warned => tracing::warn!("no connection to the feed's sender yet: {error}"),
                Err(_) => {}
            }
            warned = true;
            thread::sleep(RETRY);
        }
    }
}
