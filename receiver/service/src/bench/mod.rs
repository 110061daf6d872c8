//! `headwater bench`: how many ports this machine can receive, on each of its devices.
//!
//! `command` lists the devices to measure, `search` finds each one's best number of ports, and each step of that is a
//! `trial` of the service's ports on a simulated `signal`. [`Workload`] is for the benchmarks of the engine alone.

mod burst_ends;
mod command;
mod machine;
mod memory;
mod result;
mod search;
mod signal;
mod trial;
mod workload;

pub use self::burst_ends::BurstEnds;
pub use self::command::{BenchArgs, run};
pub use self::result::{Percentiles, Traffic};
pub use self::workload::{NewBackend, ScoredRun, Workload};
