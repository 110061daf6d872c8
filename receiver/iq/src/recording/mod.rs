//! Recordings: files and pipes, read as a stream.
//!
//! `parts` groups the files of one recording, and `open` tells each one's kind. The module of that kind makes a `dataset` of
//! it, which `reader` reads.

mod clipping;
mod dataset;
mod file_name;
mod files;
mod foreign;
mod gnu_radio_meta;
mod open;
mod parts;
mod reader;
mod sdrangel;
mod sigmf;
mod signedness;
mod stated_time;
mod warnings;
mod wav;
mod wav_data;

pub use self::files::display_name;
pub use self::open::recording_files;
pub use self::reader::{BorrowedSamples, Recording};
pub use self::sigmf::write_sigmf_meta;
