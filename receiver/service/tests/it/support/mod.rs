//! What the tests share: ways to run the program, to talk to it, and to make its input.

mod captures;
mod certificates;
mod http;
mod monitored;
mod plans;
mod program;
mod rpc;
mod service;
mod vita;

pub use captures::*;
pub use certificates::*;
pub use http::*;
pub use monitored::*;
pub use plans::*;
pub use program::*;
pub use rpc::*;
pub use service::*;
pub use vita::*;
