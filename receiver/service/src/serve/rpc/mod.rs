//! The methods of the gRPC service `headwater.v1.Receiver`.
//!
//! `service` checks each caller's rights, and passes the call to the module of the method's name.

mod capture;
mod configure;
mod port_list;
mod schedule;
mod service;
mod signal_quality;
mod subscribe;
mod update_sids;
mod watch_spectrum;

pub use self::service::ReceiverService;
