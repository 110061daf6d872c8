//! What the parsers must do with any input. `fuzz/` and this crate's seeded tests run the same checks.
//!
//! Each check panics if its property fails, and returns whether the input was valid enough to exercise it.
//! This crate is internal to Headwater and is no public API.

pub mod atm;
pub mod bonding;
pub mod bursts;
mod docsis;
pub mod feeds;
mod files;
mod input;
mod mac_stage;
pub mod messages;
mod mpeg_sender;
pub mod plans;
pub mod port;
pub mod recordings;
mod runs;

/// One check, and what it takes to fuzz it.
pub struct Property {
    /// The name of the check, and of its fuzz target.
    pub name: &'static str,
    pub check: fn(&[u8]) -> bool,
    /// Makes the inputs that mutation starts from.
    pub seeds: fn() -> Vec<Vec<u8>>,
}

pub const ALL: [Property; 22] = [
    Property { name: "ucd", check: messages::ucd, seeds: messages::ucd_seeds },
    Property { name: "map", check: messages::map, seeds: messages::map_seeds },
    Property { name: "mac_frames", check: bursts::mac_frames, seeds: bursts::frame_seeds },
    Property { name: "concatenation", check: bursts::concatenation, seeds: input::operation_seeds },
    Property { name: "fragments", check: bursts::fragments, seeds: input::operation_seeds },
    Property { name: "segments", check: bonding::segments, seeds: input::operation_seeds },
    Property { name: "sid_assignments", check: bonding::sid_assignments, seeds: bonding::assignment_seeds },
    Property { name: "aal5", check: atm::aal5, seeds: input::operation_seeds },
    Property { name: "cells", check: atm::cells, seeds: input::operation_seeds },
    Property { name: "sigmf", check: recordings::sigmf, seeds: recordings::sigmf_seeds },
    Property { name: "wav", check: recordings::wav, seeds: recordings::wav_seeds },
    Property { name: "headers", check: recordings::headers, seeds: recordings::header_seeds },
    Property { name: "dates", check: recordings::dates, seeds: recordings::date_seeds },
    Property { name: "compressed", check: recordings::compressed, seeds: recordings::compressed_seeds },
    Property { name: "capture", check: plans::capture, seeds: plans::capture_seeds },
    Property { name: "mpeg_ts", check: plans::mpeg_ts, seeds: plans::mpeg_ts_seeds },
    Property { name: "convergence", check: plans::convergence, seeds: plans::convergence_seeds },
    Property { name: "plan_archive", check: plans::plan_archive, seeds: plans::archive_seeds },
    Property { name: "toml_plan", check: plans::toml_plan, seeds: plans::toml_seeds },
    Property { name: "vita", check: feeds::vita, seeds: feeds::vita_seeds },
    Property { name: "zeromq", check: feeds::zeromq, seeds: feeds::zeromq_seeds },
    Property { name: "port", check: port::port, seeds: port::seeds },
];
