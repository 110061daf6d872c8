//! The methods of the gRPC service `headwater.v1.Receiver`.
//!
//! `service` checks each caller's rights, and passes the call to the module of the method's name.

mod configure;
mod port_list;
mod schedule;
mod service;
mod subscribe;
mod watch_spectrum;

pub use self::service::ReceiverService;
