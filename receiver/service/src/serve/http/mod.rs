//! `--http`: the live page, the Prometheus metrics and the health probes.
//!
//! `connections` and `tls` serve the socket, and `routes` checks rights and picks the handler: `live` for the page's
//! data, or `metrics`. Both read a port through a `snapshot`. The page's own files are in `page/`.

mod connections;
mod live;
mod metrics;
mod routes;
mod snapshot;
mod state;
mod tls;

pub use self::connections::serve;
pub use self::routes::router;
pub use self::tls::tls_acceptor;
