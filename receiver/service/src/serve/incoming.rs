//! The connections to the gRPC socket. tonic itself takes any number, and spins when no more files can be opened.

use std::convert::Infallible;
use std::io;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll};
use std::time::{Duration, Instant};

use futures_util::{Stream, stream};
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::{OwnedSemaphorePermit, Semaphore};
use tonic::transport::server::{Connected, TcpConnectInfo};

const RETRY: Duration = Duration::from_millis(100);
const WARNING_EVERY: Duration = Duration::from_secs(5);

/// It holds its place for as long as it is open.
pub(super) struct Connection {
    stream: TcpStream,
    _place: OwnedSemaphorePermit,
}

struct Door {
    listener: TcpListener,
    limit: usize,
    places: Arc<Semaphore>,
    warned: Option<Instant>,
}

/// Past the limit, a connection is closed at once.
pub(super) fn connections(listener: TcpListener, limit: usize) -> impl Stream<Item = Result<Connection, Infallible>> {
    let door = Door { listener, limit, places: Arc::new(Semaphore::new(limit)), warned: None };
    stream::unfold(door, async |mut door| Some((Ok(door.admit().await), door)))
}

impl Door {
    async fn admit(&mut self) -> Connection {
        loop {
            let why = match (self.listener.accept().await, self.places.clone().try_acquire_owned()) {
                (Ok((stream, _)), Ok(_place)) => {
                    drop(stream.set_nodelay(true));
                    return Connection { stream, _place };
                }
                (Ok(_), Err(_)) => format!("it has its limit of {}", self.limit),
                (Err(error), _) => {
                    tokio::time::sleep(RETRY).await;
                    error.to_string()
                }
            };
            if self.warned.is_none_or(|then| then.elapsed() >= WARNING_EVERY) {
                self.warned = Some(Instant::now());
                tracing::warn!("--listen cannot take a connection: {why}");
            }
        }
    }
}

impl Connected for Connection {
    type ConnectInfo = TcpConnectInfo;

    fn connect_info(&self) -> TcpConnectInfo {
        self.stream.connect_info()
    }
}

impl AsyncRead for Connection {
    fn poll_read(mut self: Pin<&mut Self>, context: &mut Context, buffer: &mut ReadBuf) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_read(context, buffer)
    }
}

impl AsyncWrite for Connection {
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
