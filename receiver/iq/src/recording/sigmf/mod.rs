//! SigMF recordings: a metadata file beside its dataset, or both in a tar archive.

mod metadata;
mod open;
mod segments;
mod write;

pub(super) use self::open::{data_path_of, open_archive, open_pair};
pub(super) use self::segments::gap_by_timestamp;
pub use self::write::write_sigmf_meta;
