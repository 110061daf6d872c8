//! Opens the dataset that SigMF metadata describes.

use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom};
use std::path::{Path, PathBuf};

use super::metadata::{SigmfCapture, SigmfMetadata};
use super::segments::place_segments;
use crate::error::{Error, Fault};
use crate::hints::Hints;
use crate::read::{ByteStream, skip_bytes};
use crate::recording::dataset::Dataset;
use crate::recording::files::{OpenedFile, display_name, find_maybe_compressed, find_with_extension, unpacked_name};
use crate::recording::warnings::SharedWarnings;

const MAX_LINES: usize = 255;

/// Where one file lies within a tar archive.
struct ArchiveMember {
    path: PathBuf,
    offset_bytes: u64,
    length_bytes: u64,
}

fn read_metadata(path: &Path) -> Result<SigmfMetadata, Fault> {
    SigmfMetadata::parse(OpenedFile::open(&[path.to_owned()], &SharedWarnings::default())?.input)
}

fn data_path(metadata_path: &Path, metadata: Option<&SigmfMetadata>) -> PathBuf {
    // The specification allows a bare file name only.
    if let Some(name) = metadata.and_then(|metadata| metadata.global.dataset.as_deref()?.file_name()) {
        let path = metadata_path.with_file_name(name);
        return find_maybe_compressed(&path).unwrap_or(path);
    }
    let stem = unpacked_name(metadata_path).with_extension("");
    find_with_extension(&stem, "sigmf-data").unwrap_or(stem.with_added_extension("sigmf-data"))
}

/// The dataset that a metadata file describes. A pipe is not read for its name.
pub(in crate::recording) fn data_path_of(metadata_path: &Path) -> PathBuf {
    let metadata = metadata_path.is_file().then(|| read_metadata(metadata_path).ok()).flatten();
    data_path(metadata_path, metadata.as_ref())
}

/// Opens a metadata file and the dataset beside it.
pub(in crate::recording) fn open_pair(
    metadata_path: &Path,
    hints: &Hints,
    warnings: &SharedWarnings,
) -> Result<Dataset, Error> {
    let metadata_error = |fault| Error::new(metadata_path.display(), fault);
    let metadata = read_metadata(metadata_path).map_err(metadata_error)?;
    let data_path = data_path(metadata_path, Some(&metadata));
    let file = OpenedFile::open(std::slice::from_ref(&data_path), warnings)
        .map_err(|error| Error::new(display_name(&data_path), error))?;
    describe_dataset(metadata, file, hints, warnings).map_err(metadata_error)
}

fn not_tar(_: io::Error) -> Fault {
    Fault::Malformed("this is not a whole tar file, as a SigMF archive is".to_owned())
}

/// Opens a tar archive that holds one recording. A compressed one is read twice, as its metadata may come last.
pub(in crate::recording) fn open_archive(
    path: &Path,
    hints: &Hints,
    warnings: &SharedWarnings,
) -> Result<Dataset, Fault> {
    let open_unpacked = || OpenedFile::open(&[path.to_owned()], warnings);
    let unpacked = open_unpacked()?;
    let (metadata, data, input): (_, _, ByteStream) = if unpacked.length_bytes.is_some() {
        let mut file = File::open(path)?;
        let (metadata, data) = find_members(tar::Archive::new(&file).entries_with_seek().map_err(not_tar)?)?;
        file.seek(SeekFrom::Start(data.offset_bytes))?;
        (metadata, data, Box::new(file))
    } else if path.is_file() {
        let (metadata, data) = find_members(tar::Archive::new(unpacked.input).entries().map_err(not_tar)?)?;
        let mut input = open_unpacked()?.input;
        skip_bytes(&mut input, data.offset_bytes)?;
        (metadata, data, input)
    } else {
        return Err(Fault::Unsupported("a SigMF archive cannot be read from a pipe".to_owned()));
    };
    describe_dataset(metadata, OpenedFile { input, length_bytes: Some(data.length_bytes) }, hints, warnings)
}

/// An archive's metadata, and where its dataset is.
fn find_members(entries: tar::Entries<'_, impl Read>) -> Result<(SigmfMetadata, ArchiveMember), Fault> {
    let mut found_metadata = None;
    let mut other_members = Vec::new();
    for entry in entries {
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
    let Some(data) = other_members.into_iter().find(|member| member.path == data_path) else {
        return Err(Fault::Malformed(format!("the archive holds no {}", display_name(&data_path))));
    };
    Ok((metadata, data))
}

fn is_metadata_path(path: &Path) -> bool {
    // For each file in an archive, macOS adds one of attributes, whose name is the same with `._` before it.
    let is_macos_attributes = path.file_name().is_some_and(|name| name.as_encoded_bytes().starts_with(b"._"));
    !is_macos_attributes && path.extension().is_some_and(|extension| extension == "sigmf-meta")
}

/// `file` is at the start of the dataset.
fn describe_dataset(
    metadata: SigmfMetadata,
    file: OpenedFile,
    user_hints: &Hints,
    warnings: &SharedWarnings,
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

    let mut segments = place_segments(&captures, signal.sample_rate_hz, warnings)?;
    // Samples before the first capture segment have no known time or frequency, so they are skipped.
    let undescribed_samples = first.sample_start.saturating_sub(global.offset);
    let stride = (signal.datatype.bytes_per_sample() * lines) as u64;
    segments[0].skip_bytes = first.header_bytes.saturating_add(undescribed_samples.saturating_mul(stride));

    let length_bytes = file.length_bytes.map(|bytes| bytes.saturating_sub(global.trailing_bytes));
    let input = Box::new(file.input.take(length_bytes.unwrap_or(u64::MAX)));
    let timestamp_fraction = if user_hints.timestamp.is_some() { 0.0 } else { first.timestamp_fraction };
    if !(0.0..=1.0).contains(&timestamp_fraction) {
        return Err(Fault::Malformed(format!("headwater:timestamp_fraction is {timestamp_fraction}, outside 0 to 1")));
    }
    let dataset = Dataset {
        input,
        length_bytes,
        hints,
        timestamp_fraction,
        lines,
        segments,
        later_headers: None,
        start_time: first.time,
    };
    if dataset.is_retuned() && (lines > 1 || !signal.datatype.is_complex) {
        return Err(Fault::Unsupported("core:frequency changes, which only one complex signal can follow".to_owned()));
    }
    Ok(dataset)
}
