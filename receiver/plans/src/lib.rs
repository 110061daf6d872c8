//! Plans: the files that tell a port its channels and its schedule. A plan is a capture of the downstream's UCDs and
//! MAPs, or a TOML file of channels.
//!
//! Errors and warnings are those of every input, from `headwater-iq`. This crate is internal to Headwater and is no
//! public API.

mod capture;
mod channel_filter;
mod describe;
mod identify;
mod input;
mod plan_file;
mod printable;
mod reader;
mod toml_plan;
mod writer;

pub use capture::{MAX_RECORD_BYTES, MAX_SYNC_SEARCH_BYTES};
pub use describe::describe_plan;
pub use reader::PlanReader;
pub use toml_plan::{describe_profile, parse_toml_plan, profile_names, starting_plan, write_toml_plan};
pub use writer::PlanWriter;
