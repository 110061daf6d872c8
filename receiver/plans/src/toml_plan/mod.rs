//! TOML plans: a `[[channel]]` table for each channel, read as a person would type it.
//!
//! | Files | Job |
//! |---|---|
//! | `text`, `parse` | Turn a file's bytes into valid TOML, and walk its tables |
//! | `table`, `value` | Look up keys, and convert their values |
//! | `docsis`, `burst`, `scdma`, `dvb_rcc`, `radsl`, `flows` | Read and write the keys of one kind of table |
//! | `profiles`, `preamble` | The defaults of a DOCSIS channel |
//! | `advice` | Names the key that mends an illegal UCD |
//! | `write`, `templates` | Write tables, and whole plans to start from |

mod advice;
mod burst;
mod docsis;
mod dvb_rcc;
mod flows;
mod parse;
mod preamble;
mod profiles;
mod radsl;
mod scdma;
mod table;
mod templates;
mod text;
mod value;
mod write;

pub use parse::parse_toml_plan;
pub(crate) use parse::{MAX_BYTES, TomlChannels, parse};
pub use profiles::profile_names;
pub use templates::{describe_profile, starting_plan};
pub(crate) use text::is_utf_16;
pub use write::write_toml_plan;
pub(crate) use write::{comment, flow_table, planned_table, ucd_table};
