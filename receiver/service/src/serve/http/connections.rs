//! Serves HTTP/1.1 connections, plain or over TLS.

use std::time::Duration;

use anyhow::Result;
use axum::{Extension, Router};
use hyper::server::conn::http1;
use hyper_util::rt::{TokioIo, TokioTimer};
use hyper_util::service::TowerToHyperService;
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::TcpListener;
use tokio::time::timeout;
use tokio_rustls::TlsAcceptor;

use super::tls::ClientCertificate;
use crate::serve::connection_limiter::{ConnectionLimiter, LimitedConnection};

const MAX_CONNECTIONS: usize = 256;
const MAX_HEADER_BYTES: usize = 32 << 10;
/// The time allowed for the TLS handshake, and for each request's headers.
const READ_TIMEOUT: Duration = Duration::from_secs(10);
/// Every connection is closed after this long, so that a client that has stopped reading does not count against the
/// limit for ever. Other clients simply connect again.
const MAX_CONNECTION_AGE: Duration = Duration::from_secs(600);

/// Accepts connections until the future is dropped, and serves each in a task of its own.
pub async fn serve(listener: TcpListener, tls: Option<TlsAcceptor>, router: Router) {
    let limit_warning = format!("has its limit of {MAX_CONNECTIONS} connections, and closed another");
    let mut limiter = ConnectionLimiter::new(listener, "--http", MAX_CONNECTIONS, limit_warning);
    loop {
        let connection = limiter.accept().await;
        let serving = timeout(MAX_CONNECTION_AGE, serve_connection(connection, tls.clone(), router.clone()));
        tokio::spawn(async move {
            if let Ok(Err(error)) = serving.await {
                tracing::debug!("an HTTP connection ended: {error}");
            }
        });
    }
}

async fn serve_connection(connection: LimitedConnection, tls: Option<TlsAcceptor>, mut router: Router) -> Result<()> {
    let Some(tls) = tls else { return serve_requests(Box::new(connection), router).await };
    let stream = timeout(READ_TIMEOUT, tls.accept(connection)).await??;
    let (_, session) = stream.get_ref();
    if let Some([leaf, ..]) = session.peer_certificates() {
        router = router.layer(Extension(ClientCertificate { der: leaf.as_ref().into() }));
    }
    serve_requests(Box::new(stream), router).await
}

/// A plain or a TLS stream. It is boxed so that hyper's code is compiled once for both.
trait ByteStream: AsyncRead + AsyncWrite + Send + Unpin {}
impl<T: AsyncRead + AsyncWrite + Send + Unpin> ByteStream for T {}

async fn serve_requests(stream: Box<dyn ByteStream>, router: Router) -> Result<()> {
    let mut builder = http1::Builder::new();
    builder.timer(TokioTimer::new()).header_read_timeout(READ_TIMEOUT).max_buf_size(MAX_HEADER_BYTES);
    Ok(builder.serve_connection(TokioIo::new(stream), TowerToHyperService::new(router)).await?)
}
