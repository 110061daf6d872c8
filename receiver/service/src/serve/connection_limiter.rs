//! The accept loop of both the gRPC socket and the HTTP socket.
//!
//! tonic's own loop takes any number of connections, and spins when no more files can be opened.

use std::io;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll};
use std::time::{Duration, Instant};

use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::{OwnedSemaphorePermit, Semaphore};
use tonic::transport::server::{Connected, TcpConnectInfo};

/// The pause after `accept` fails, as it does for as long as no more files can be opened.
const RETRY_DELAY: Duration = Duration::from_millis(100);
const WARNING_INTERVAL: Duration = Duration::from_secs(5);

/// A TCP listener that has at most a fixed number of connections open. Any further one is closed at once.
pub struct ConnectionLimiter {
    listener: TcpListener,
    /// One permit for each connection that may still be opened.
    permits: Arc<Semaphore>,
    /// The flag that gave the listener's address. Each warning starts with it.
    flag: &'static str,
    /// The rest of the warning that the limit has been reached.
    limit_warning: String,
    last_warning_at: Option<Instant>,
}

impl ConnectionLimiter {
    pub fn new(listener: TcpListener, flag: &'static str, max_connections: usize, limit_warning: String) -> Self {
        Self {
            listener,
            permits: Arc::new(Semaphore::new(max_connections)),
            flag,
            limit_warning,
            last_warning_at: None,
        }
    }

    /// Waits for the next connection that is within the limit.
    pub async fn accept(&mut self) -> LimitedConnection {
        loop {
            let problem = match self.listener.accept().await {
                Ok((stream, _)) => match self.permits.clone().try_acquire_owned() {
                    Ok(permit) => {
                        let _ = stream.set_nodelay(true);
                        return LimitedConnection { stream, _permit: permit };
                    }
                    Err(_) => self.limit_warning.clone(),
                },
                Err(error) => {
                    tokio::time::sleep(RETRY_DELAY).await;
                    format!("cannot take a connection: {error}")
                }
            };
            if self.last_warning_at.is_none_or(|time| time.elapsed() >= WARNING_INTERVAL) {
                self.last_warning_at = Some(Instant::now());
                tracing::warn!("{} {problem}", self.flag);
            }
        }
    }
}

/// A TCP stream that counts against its listener's limit until it is dropped.
pub struct LimitedConnection {
    stream: TcpStream,
    _permit: OwnedSemaphorePermit,
}

impl Connected for LimitedConnection {
    type ConnectInfo = TcpConnectInfo;

    fn connect_info(&self) -> TcpConnectInfo {
        self.stream.connect_info()
    }
}

impl AsyncRead for LimitedConnection {
    fn poll_read(mut self: Pin<&mut Self>, context: &mut Context, buffer: &mut ReadBuf) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_read(context, buffer)
    }
}

impl AsyncWrite for LimitedConnection {
    fn poll_write(mut self: Pin<&mut Self>, context: &mut Context, bytes: &[u8]) -> Poll<io::Result<usize>> {
        Pin::new(&mut self.stream).poll_write(context, bytes)
    }

    fn poll_write_vectored(
        mut self: Pin<&mut Self>,
        context: &mut Context,
        pieces: &[io::IoSlice],
    ) -> Poll<io::Result<usize>> {
        Pin::new(&mut self.stream).poll_write_vectored(context, pieces)
    }

    fn is_write_vectored(&self) -> bool {
        self.stream.is_write_vectored()
    }

    fn poll_flush(mut self: Pin<&mut Self>, context: &mut Context) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_flush(context)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, context: &mut Context) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_shutdown(context)
    }
}
