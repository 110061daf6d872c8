//! `headwater serve`: ports behind the gRPC API.
//!
//! Each port has two threads. All ports share one tokio runtime, whose tasks serve the sockets.
//!
//! ```text
//!  feed ─► feed reader ─► Inbox ─► port thread ─► Outbox ─► Subscribe tasks ─► clients
//!          (thread)         ▲      (the engine)   (report history, progress)
//!                           └── commands from gRPC and HTTP tasks, through a PortHandle
//! ```
//!
//! The feed reader reads samples into pooled blocks. The port thread alone owns the engine: it takes samples and
//! commands from the inbox, and adds reports to the outbox, which each subscriber reads at its own pace.
//!
//! A port is *lossless* if its feed is a recording or has `--lossless`. It then goes at the pace of its slowest
//! subscriber, and its feed waits. Any other port goes at its feed's pace: it sheds work if it falls behind, and a slow
//! subscriber misses reports.
//!
//! | Module | Job |
//! |---|---|
//! | `command`, `config` | The command, and each port's settings from flags or from `--config` |
//! | `server` | Starts the ports and both listeners, and stops them in order |
//! | `listen`, `access`, `connection_limiter` | Addresses and TLS; who may do what; the accept loop |
//! | `port` | One port's threads, and the queues between them |
//! | `rpc`, `run_id` | The gRPC methods, and the ID of the run that their responses carry |
//! | `http` | The live page, the metrics and the health probes |
//! | `local` | The same ports with no sockets, for `bench` and `check` |

mod access;
mod command;
mod config;
mod connection_limiter;
mod http;
mod listen;
mod local;
mod port;
mod rpc;
mod run_id;
mod server;

pub(crate) use self::command::{ServeArgs, run};
pub use self::listen::ListenArgs;
pub(crate) use self::local::{LocalPorts, PortReception};
pub use self::port::{Feed, PortSetup};
pub use self::server::{Server, runtime};
