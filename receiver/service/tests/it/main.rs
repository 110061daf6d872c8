//! Runs the `headwater` program as its users do: from the command line, and through its gRPC and HTTP interfaces.

mod access;
mod bench;
mod bonding;
mod capture;
mod control;
#[cfg(target_os = "linux")]
mod damage;
mod decode;
mod dropped_samples;
mod dvb_rcc;
#[cfg(target_os = "linux")]
mod faults;
mod feeds;
#[cfg(target_os = "linux")]
mod gpu_faults;
mod inspection;
mod lab;
mod many_ports;
mod monitoring;
mod other_bursts;
mod radsl;
mod released;
mod restarts;
#[cfg(unix)]
mod sniffer;
mod subscribe;
mod support;
#[cfg(unix)]
mod users_files;
mod written_plans;
