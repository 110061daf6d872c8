//! Parses and prints the address of a live feed.

use std::fmt;

/// Where a live feed comes from. Each string is `HOST:PORT`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum FeedAddress {
    Stdin,
    /// Raw samples from a server.
    Tcp(String),
    /// Raw samples from one client at a time.
    TcpListen(String),
    /// VITA 49 packets, sent to this address.
    Udp(String),
    /// Messages from a ZeroMQ PUB socket.
    ZmqSub(String),
    /// Messages from a ZeroMQ PUSH socket.
    ZmqPull(String),
}

impl FeedAddress {
    /// Returns `None` if the text is a file's path.
    pub fn parse(text: &str) -> Result<Option<Self>, String> {
        let Some((scheme, address)) = text.split_once("://") else {
            return Ok((text == "-").then_some(Self::Stdin));
        };
        let variant = match scheme.to_ascii_lowercase().as_str() {
            "tcp" => Self::Tcp,
            "tcp-listen" => Self::TcpListen,
            "udp" => Self::Udp,
            "zmq" => Self::ZmqSub,
            "zmq-pull" => Self::ZmqPull,
            _ => return Err(format!("`{scheme}` is no kind of feed; use tcp, tcp-listen, udp, zmq or zmq-pull")),
        };
        match address.rsplit_once(':') {
            Some((host, port)) if !host.is_empty() && !host.contains('/') && port.parse::<u16>().is_ok() => {
                Ok(Some(variant(address.to_owned())))
            }
            _ => Err(format!("`{text}` is not {scheme}://HOST:PORT")),
        }
    }
}

impl fmt::Display for FeedAddress {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Stdin => write!(f, "standard input"),
            Self::Tcp(address) => write!(f, "tcp://{address}"),
            Self::TcpListen(address) => write!(f, "tcp-listen://{address}"),
            Self::Udp(address) => write!(f, "udp://{address}"),
            Self::ZmqSub(address) => write!(f, "zmq://{address}"),
            Self::ZmqPull(address) => write!(f, "zmq-pull://{address}"),
        }
    }
}
