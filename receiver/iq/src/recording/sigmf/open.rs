//! Opens the dataset that SigMF metadata describes.

use std::fs::File;
use std::io::{Read, Seek, SeekFrom};
use std::path::{Path, PathBuf};

use super::metadata::{SigmfCapture, SigmfMetadata};
use super::segments::place_segments;
use crate::error::{Error, Fault};
use crate::hints::Hints;
use crate::recording::dataset::Dataset;
use crate::recording::files::{find_with_extension, open_with_length};

const MAX_LINES: usize = 255;

/// Where one file lies within a tar archive.
struct ArchiveMember {
    path: PathBuf,
    offset_bytes: u64,
    length_bytes: u64,
}

/// Opens a metadata file and the dataset beside it.
pub(in crate::recording) fn open_pair(metadata_path: &Path, hints: &Hints) -> Result<Dataset, Error> {
    let metadata_error = |fault| Error::new(metadata_path.display(), fault);
    let metadata =
        File::open(metadata_path).map_err(Fault::from).and_then(SigmfMetadata::parse).map_err(metadata_error)?;
    // The specification allows a bare file name only.
    let data_path = match metadata.global.dataset.as_deref().and_then(Path::file_name) {
        Some(name) => metadata_path.with_file_name(name),
        None => find_with_extension(&metadata_path.with_extension(""), "sigmf-data")
            .unwrap_or(metadata_path.with_extension("sigmf-data")),
    };
    let (file, length_bytes) = open_with_length(&data_path).map_err(|error| Error::new(data_path.display(), error))?;
    describe_dataset(metadata, file, length_bytes, hints).map_err(metadata_error)
}

/// Opens a tar archive that holds one recording.
pub(in crate::recording) fn open_archive(path: &Path, hints: &Hints) -> Result<Dataset, Fault> {
    let mut file = File::open(path)?;
    let not_tar = |_| Fault::Malformed("this is not a whole, uncompressed tar file, as a SigMF archive is".to_owned());
    let mut found_metadata = None;
    let mut other_members = Vec::new();
    for entry in tar::Archive::new(&file).entries_with_seek().map_err(not_tar)? {
        let entry = entry.map_err(not_tar)?;
        let path = entry.path().map_err(not_tar)?.into_owned();
        if !is_metadata_path(&path) {
            other_members.push(ArchiveMember {
                path,
                offset_bytes: entry.raw_file_position(),
                length_bytes: entry.size(),
            });
            continue;
        }
        let metadata = SigmfMetadata::parse(entry)?;
        if found_metadata.is_some() {
            return Err(Fault::Unsupported("the archive holds several recordings; unpack it and name one".to_owned()));
        }
        found_metadata = Some((path, metadata));
    }
    let Some((metadata_path, metadata)) = found_metadata else {
        return Err(Fault::Malformed("the archive holds no .sigmf-meta file".to_owned()));
    };
    let data_path = match &metadata.global.dataset {
        Some(name) => metadata_path.with_file_name(name),
        None => metadata_path.with_extension("sigmf-data"),
    };
    let Some(data) = other_members.iter().find(|member| member.path == data_path) else {
        return Err(Fault::Malformed(format!("the archive holds no {}", data_path.display())));
    };
    file.seek(SeekFrom::Start(data.offset_bytes))?;
    describe_dataset(metadata, file, Some(data.length_bytes), hints)
}

fn is_metadata_path(path: &Path) -> bool {
    // For each file in an archive, macOS adds one of attributes, whose name is the same with `._` before it.
    let is_macos_attributes = path.file_name().is_some_and(|name| name.as_encoded_bytes().starts_with(b"._"));
    !is_macos_attributes && path.extension().is_some_and(|extension| extension == "sigmf-meta")
}

/// `file` is at the start of the dataset, which is `length_bytes` long.
fn describe_dataset(
    metadata: SigmfMetadata,
    file: File,
    length_bytes: Option<u64>,
    user_hints: &Hints,
) -> Result<Dataset, Fault> {
    let SigmfMetadata { global, mut captures } = metadata;
    let lines = user_hints.lines_or(global.lines.unwrap_or(1));
    if !(1..=MAX_LINES).contains(&lines) {
        return Err(Fault::Malformed(format!("core:num_channels is {lines}, outside 1 to {MAX_LINES}")));
    }
    if captures.is_empty() {
        captures.push(SigmfCapture::default());
    }
    let first = captures[0];
    let mut hints = user_hints.or(Hints {
        sample_rate_hz: global.sample_rate_hz,
        frequency_hz: first.frequency_hz,
        timestamp: first.timestamp,
        ..Hints::default()
    });
    if hints.datatype.is_none()
        && let Some(name) = &global.datatype
    {
        let unknown = |why| Fault::Malformed(format!("core:datatype: {why}; give one with --format"));
        hints.datatype = Some(name.parse().map_err(unknown)?);
    }
    let signal = hints.signal()?;

    let mut segments = place_segments(&captures, signal.sample_rate_hz)?;
    // Samples before the first capture segment have no known time or frequency, so they are skipped.
    let undescribed_samples = first.sample_start.saturating_sub(global.offset);
    let stride = (signal.datatype.bytes_per_sample() * lines) as u64;
    segments[0].skip_bytes = first.header_bytes.saturating_add(undescribed_samples.saturating_mul(stride));

    let length_bytes = length_bytes.map(|bytes| bytes.saturating_sub(global.trailing_bytes));
    let input = Box::new(file.take(length_bytes.unwrap_or(u64::MAX)));
    let timestamp_fraction = if user_hints.timestamp.is_some() { 0.0 } else { first.timestamp_fraction };
    if !(0.0..=1.0).contains(&timestamp_fraction) {
        return Err(Fault::Malformed(format!("headwater:timestamp_fraction is {timestamp_fraction}, outside 0 to 1")));
    }
    let dataset = Dataset { input, length_bytes, hints, timestamp_fraction, lines, segments };
    if dataset.is_retuned() && (lines > 1 || !signal.datatype.is_complex) {
        return Err(Fault::Unsupported("core:frequency changes, which only one complex signal can follow".to_owned()));
    }
    Ok(dataset)
}
