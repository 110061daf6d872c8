//! Recordings: SigMF, WAV and raw files, and pipes, read as a stream.

mod clipping;
mod dataset;
mod file_name;
mod files;
mod open;
mod reader;
mod sigmf;
mod wav;

pub use self::files::display_name;
pub use self::reader::{BorrowedSamples, Recording};
pub use self::sigmf::write_sigmf_meta;
