//! Finds out which kind of recording a path or a stream holds, and opens it.

use std::fs::File;
use std::io::{self, BufReader};
use std::path::{Path, PathBuf};

use super::dataset::Dataset;
use super::files::{OpenedFile, display_name, extension_of, find_with_extension, unpacked_name};
use super::warnings::SharedWarnings;
use super::{file_name, foreign, gnu_radio_meta, sdrangel, sigmf, wav};
use crate::error::{Error, Fault};
use crate::hints::Hints;
use crate::read::{peek, skip_bytes};

/// So many of a file's first bytes tell its kind.
pub(super) const START_BYTES: u64 = 262;
/// rtl_tcp greets its client with this, its tuner's type and its number of gains.
const RTL_TCP_MAGIC: &[u8] = b"RTL0";
const RTL_TCP_GREETING_BYTES: u64 = 12;

/// What a path names.
pub(super) enum Location {
    StandardInput,
    /// The path is that of the metadata.
    SigmfPair(PathBuf),
    SigmfArchive(PathBuf),
    /// A file whose first bytes tell its kind.
    File,
}

impl Location {
    /// A SigMF recording may be given by either file's name, or by their stem.
    pub fn of(path: &Path) -> Self {
        if path == "-" {
            return Self::StandardInput;
        }
        let name = unpacked_name(path);
        let extension = extension_of(&name);
        let metadata_path = match extension.as_str() {
            "sigmf-meta" => Some(path.to_owned()),
            "sigmf-data" => find_with_extension(&name.with_extension(""), "sigmf-meta"),
            _ if path.is_file() => None,
            "sigmf" => find_with_extension(&name.with_extension(""), "sigmf-meta"),
            _ => find_with_extension(path, "sigmf-meta"),
        };
        if let Some(metadata_path) = metadata_path {
            return Self::SigmfPair(metadata_path);
        }
        if extension == "sigmf" {
            return Self::SigmfArchive(path.to_owned());
        }
        find_with_extension(path, "sigmf").filter(|_| !path.exists()).map_or(Self::File, Self::SigmfArchive)
    }
}

/// The files that a recording at this path is read from. Some may not exist.
pub fn recording_files(path: &Path) -> Vec<PathBuf> {
    match Location::of(path) {
        Location::StandardInput => Vec::new(),
        Location::SigmfPair(metadata_path) => vec![sigmf::data_path_of(&metadata_path), metadata_path],
        Location::SigmfArchive(archive_path) => vec![archive_path],
        Location::File => std::iter::once(path.to_owned()).chain(detached_headers_path(path)).collect(),
    }
}

/// GNU Radio's File Meta Sink may keep its headers in a file beside the samples.
pub(super) fn detached_headers_path(path: &Path) -> Option<PathBuf> {
    find_with_extension(&unpacked_name(path), "hdr").filter(|path| path.is_file())
}

/// Whether these first bytes are a header of any kind that is known.
pub(super) fn has_header(start: &[u8]) -> bool {
    wav::is_wav(start)
        || sdrangel::is_sdrangel(start)
        || gnu_radio_meta::is_gnu_radio_meta(start)
        || start.starts_with(RTL_TCP_MAGIC)
        || foreign::refusal(start).is_some()
}

/// Opens one file, which may have been cut into several `pieces`.
pub(super) fn open_pieces(pieces: &[PathBuf], hints: &Hints, warnings: &SharedWarnings) -> Result<Dataset, Error> {
    let path = &pieces[0];
    let outcome = match Location::of(path) {
        Location::SigmfPair(metadata_path) => return sigmf::open_pair(&metadata_path, hints, warnings),
        Location::SigmfArchive(archive_path) => {
            return sigmf::open_archive(&archive_path, hints, warnings)
                .map_err(|fault| Error::new(archive_path.display(), fault));
        }
        Location::StandardInput => OpenedFile::unpacked(Box::new(io::stdin()), None, warnings)
            .map_err(Fault::from)
            .and_then(|file| open_stream(file, hints, warnings)),
        Location::File => open_file(pieces, hints, warnings),
    };
    outcome.map_err(|fault| Error::new(display_name(path), fault))
}

/// The user's `hints` override a header, and that overrides the file's name.
fn open_file(pieces: &[PathBuf], hints: &Hints, warnings: &SharedWarnings) -> Result<Dataset, Fault> {
    let path = &pieces[0];
    let name = unpacked_name(path);
    let mut file = OpenedFile::open(pieces, warnings)?;
    match extension_of(&name).as_str() {
        "sigmf-data" if hints.datatype.is_none() => {
            let metadata_path = name.with_extension("sigmf-meta");
            let advice = "restore it, or give --format, --sample-rate and --frequency";
            return Err(Fault::Malformed(format!("its metadata, {}, is missing; {advice}", metadata_path.display())));
        }
        "sdriq" if !sdrangel::is_sdrangel(&peek(&mut file.input, START_BYTES)?) => {
            let advice = "cut the header off, and give --format, --sample-rate and --frequency";
            return Err(Fault::Malformed(format!(
                "its SDRangel header is damaged, or is of an old kind with no CRC; {advice}"
            )));
        }
        "hdr" if gnu_radio_meta::is_gnu_radio_meta(&peek(&mut file.input, START_BYTES)?) => {
            let advice = format!("give the file of its samples, {}", name.with_extension("").display());
            return Err(Fault::Unsupported(format!(
                "it holds only the headers of GNU Radio's File Meta Sink; {advice}"
            )));
        }
        _ => {}
    }
    let mut guesses = file_name::hints(&name);
    let is_seekable = file.length_bytes.is_some() && pieces.len() == 1;
    let wav_tail = if is_seekable { wav::read_tail(BufReader::new(File::open(path)?)) } else { None };
    let mut detached = None;
    if let Some(headers_path) = detached_headers_path(path) {
        let mut headers = OpenedFile::open(&[headers_path], warnings)?.input;
        detached = gnu_radio_meta::is_gnu_radio_meta(&peek(&mut headers, START_BYTES)?).then_some(headers);
    }
    let mut dataset = match detached {
        Some(_) => gnu_radio_meta::open(file.input, detached, hints)?,
        None => open_stream(file, hints, warnings)?,
    };
    if let Some(tail) = wav_tail {
        guesses.frequency_hz = tail.frequency_hz.or(guesses.frequency_hz);
        dataset.length_bytes = Some(tail.data_bytes);
    }
    dataset.hints = dataset.hints.or(guesses);
    dataset.start_time = dataset.start_time.or(file_name::start_time(&name));
    Ok(dataset)
}

/// Tells a stream's kind by its first bytes. With no header, it is raw samples.
pub(super) fn open_stream(mut file: OpenedFile, hints: &Hints, warnings: &SharedWarnings) -> Result<Dataset, Fault> {
    let start = peek(&mut file.input, START_BYTES)?;
    if wav::is_wav(&start) {
        wav::open(file, hints, warnings)
    } else if sdrangel::is_sdrangel(&start) {
        sdrangel::open(file, &start, hints)
    } else if gnu_radio_meta::is_gnu_radio_meta(&start) {
        gnu_radio_meta::open(file.input, None, hints)
    } else if start.starts_with(RTL_TCP_MAGIC) {
        skip_bytes(&mut file.input, RTL_TCP_GREETING_BYTES)?;
        let length_bytes = file.length_bytes.map(|bytes| bytes.saturating_sub(RTL_TCP_GREETING_BYTES));
        Ok(Dataset::contiguous(
            file.input,
            length_bytes,
            hints.or(Hints { datatype: "cu8".parse().ok(), ..Hints::default() }),
        ))
    } else if let Some(refusal) = foreign::refusal(&start) {
        Err(Fault::Unsupported(refusal))
    } else {
        Ok(Dataset::contiguous(file.input, file.length_bytes, *hints))
    }
}
