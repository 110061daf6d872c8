//! TOML plans: a `[[channel]]` table for each channel, read as a person would type it.
//!
//! `text` turns a file's bytes into valid TOML, and `parse` walks its tables. `docsis`, `dvb_rcc` and `radsl` each read
//! one standard's keys, and `flows` reads `[[flow]]` tables, by means of `table` and `value`.

mod docsis;
mod dvb_rcc;
mod flows;
mod parse;
mod radsl;
mod table;
mod text;
mod value;
mod vendors;
mod write;

pub use parse::parse_toml_plan;
pub(crate) use parse::{MAX_BYTES, TomlChannels, parse};
pub(crate) use text::is_text;
pub use write::write_toml_plan;
