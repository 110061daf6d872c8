//! Finds out which kind of recording a path or a stream holds, and opens it.

use std::fs::File;
use std::io::{self, BufReader, Cursor, Read};
use std::path::Path;

use super::dataset::Dataset;
use super::files::{display_name, find_with_extension, open_with_length};
use super::{file_name, sigmf, wav};
use crate::error::{Error, Fault};
use crate::hints::Hints;
use crate::read::ByteStream;

/// The first bytes of files that are surely not samples, each with the advice that the user gets.
const NOT_SAMPLES: [(&[u8], &str); 6] = [
    (b"\x1f\x8b\x08", "this is a gzip file; unpack it first"),
    (b"PK\x03\x04", "this is a zip file; unpack it first"),
    (b"\xfd7zXZ\0", "this is an xz file; unpack it first"),
    (b"\x28\xb5\x2f\xfd", "this is a zstd file; unpack it first"),
    (b"\xd4\xc3\xb2\xa1", "this is a pcap file, not samples; a plan goes after --plan"),
    (b"\x0a\x0d\x0d\x0a", "this is a pcapng file, not samples; a plan goes after --plan"),
];

/// Opens standard input, a SigMF recording by any of its names, or a WAV or raw file.
pub(super) fn open_path(path: &Path, hints: &Hints) -> Result<Dataset, Error> {
    let with_name = |fault| Error::new(display_name(path), fault);
    if path == "-" {
        return open_stream(Box::new(io::stdin()), None, hints, Hints::default()).map_err(with_name);
    }
    let extension = path.extension().unwrap_or_default().to_string_lossy().to_ascii_lowercase();
    let metadata_path = match extension.as_str() {
        "sigmf-meta" => Some(path.to_owned()),
        "sigmf-data" => find_with_extension(&path.with_extension(""), "sigmf-meta"),
        _ if path.is_file() => None,
        "sigmf" => find_with_extension(&path.with_extension(""), "sigmf-meta"),
        _ => find_with_extension(path, "sigmf-meta"),
    };
    if let Some(metadata_path) = metadata_path {
        return sigmf::open_pair(&metadata_path, hints);
    }
    if extension == "sigmf" {
        return sigmf::open_archive(path, hints).map_err(with_name);
    }
    if let Some(archive) = find_with_extension(path, "sigmf").filter(|_| !path.exists()) {
        return open_path(&archive, hints);
    }
    if extension == "sigmf-data" && hints.datatype.is_none() && path.exists() {
        let metadata_path = path.with_extension("sigmf-meta");
        let advice = "restore it, or give --format, --sample-rate and --frequency";
        return Err(with_name(Fault::Malformed(format!(
            "its metadata, {}, is missing; {advice}",
            metadata_path.display()
        ))));
    }
    open_wav_or_raw_file(path, hints).map_err(with_name)
}

fn open_wav_or_raw_file(path: &Path, hints: &Hints) -> Result<Dataset, Fault> {
    let (file, length_bytes) = open_with_length(path)?;
    let mut guesses = file_name::hints(path);
    let is_seekable = length_bytes.is_some();
    if is_seekable {
        guesses.frequency_hz = wav::trailing_frequency_hz(BufReader::new(File::open(path)?)).or(guesses.frequency_hz);
    }
    open_stream(Box::new(file), length_bytes, hints, guesses)
}

/// Tells WAV from raw samples by the first bytes. The user's `hints` override a WAV header, and that overrides the `guesses`.
pub(super) fn open_stream(
    mut input: ByteStream,
    length_bytes: Option<u64>,
    hints: &Hints,
    guesses: Hints,
) -> Result<Dataset, Fault> {
    let mut magic = Vec::new();
    input.by_ref().take(wav::MAGIC_BYTES).read_to_end(&mut magic)?;
    if wav::is_wav(&magic) {
        let mut dataset = wav::open(input, length_bytes, hints)?;
        dataset.hints = dataset.hints.or(guesses);
        return Ok(dataset);
    }
    let hints = hints.or(guesses);
    if hints.datatype.is_none()
        && let Some((_, advice)) = NOT_SAMPLES.iter().find(|(start, _)| magic.starts_with(start))
    {
        return Err(Fault::Unsupported((*advice).to_owned()));
    }
    Ok(Dataset::contiguous(Box::new(Cursor::new(magic).chain(input)), length_bytes, hints))
}
