//! Finding out which kind of recording a path names.

use std::fs::File;
use std::io::{self, BufReader, Cursor, Read};
use std::path::{Path, PathBuf};

use super::{Input, Layout, names, sigmf, wav};
use crate::{Error, Fault, Hints};

/// The first bytes of files that are surely not samples, and what to do with them.
const NOT_SAMPLES: [(&[u8], &str); 6] = [
    (b"\x1f\x8b\x08", "this is a gzip file; unpack it first"),
    (b"PK\x03\x04", "this is a zip file; unpack it first"),
    (b"\xfd7zXZ\0", "this is an xz file; unpack it first"),
    (b"\x28\xb5\x2f\xfd", "this is a zstd file; unpack it first"),
    (b"\xd4\xc3\xb2\xa1", "this is a pcap file, not samples; a plan goes after --plan"),
    (b"\x0a\x0d\x0d\x0a", "this is a pcapng file, not samples; a plan goes after --plan"),
];

/// What messages call the input at this path.
pub fn display_name(path: &Path) -> String {
    if path == "-" { "standard input".to_owned() } else { path.display().to_string() }
}

pub(super) fn layout(path: &Path, hints: &Hints) -> Result<Layout, Error> {
    let named = |fault| Error::new(display_name(path), fault);
    if path == "-" {
        return sniff(Box::new(io::stdin()), None, hints, Hints::default()).map_err(named);
    }
    let extension = path.extension().unwrap_or_default().to_string_lossy().to_ascii_lowercase();
    let meta = match extension.as_str() {
        "sigmf-meta" => Some(path.to_owned()),
        "sigmf-data" => sibling(&path.with_extension(""), "sigmf-meta"),
        _ if path.is_file() => None,
        "sigmf" => sibling(&path.with_extension(""), "sigmf-meta"),
        _ => sibling(path, "sigmf-meta"),
    };
    if let Some(meta) = meta {
        return sigmf::open_pair(&meta, hints);
    }
    if extension == "sigmf" {
        return sigmf::open_archive(path, hints).map_err(named);
    }
    if let Some(archive) = sibling(path, "sigmf").filter(|_| !path.exists()) {
        return layout(&archive, hints);
    }
    if extension == "sigmf-data" && hints.datatype.is_none() && path.exists() {
        let meta = path.with_extension("sigmf-meta");
        let advice = "restore it, or give --format, --sample-rate and --frequency";
        return Err(named(Fault::Malformed(format!("its metadata, {}, is missing; {advice}", meta.display()))));
    }
    open_file(path, hints).map_err(named)
}

/// The existing file with this stem and extension, in small letters or capitals.
pub(super) fn sibling(stem: &Path, extension: &str) -> Option<PathBuf> {
    let candidates = [extension.to_owned(), extension.to_ascii_uppercase()];
    candidates.map(|extension| stem.with_added_extension(extension)).into_iter().find(|path| path.exists())
}

/// Opens a file or a named pipe. Only the first has a length.
pub(super) fn open_sized(path: &Path) -> io::Result<(File, Option<u64>)> {
    let file = File::open(path)?;
    let metadata = file.metadata()?;
    Ok((file, metadata.is_file().then_some(metadata.len())))
}

fn open_file(path: &Path, hints: &Hints) -> Result<Layout, Fault> {
    let (file, bytes) = open_sized(path)?;
    let mut guesses = names::hints(path);
    if bytes.is_some() {
        guesses.frequency_hz = wav::trailing_frequency_hz(BufReader::new(File::open(path)?)).or(guesses.frequency_hz);
    }
    sniff(Box::new(file), bytes, hints, guesses)
}

/// Tells WAV from raw samples by the first bytes. `guesses` yield to both the hints and the file's own header.
pub(super) fn sniff(mut input: Input, bytes: Option<u64>, hints: &Hints, guesses: Hints) -> Result<Layout, Fault> {
    let mut magic = Vec::new();
    input.by_ref().take(wav::MAGIC_BYTES).read_to_end(&mut magic)?;
    if wav::is_wav(&magic) {
        let mut layout = wav::open(input, bytes, hints)?;
        layout.hints = layout.hints.or(guesses);
        return Ok(layout);
    }
    let hints = hints.or(guesses);
    if let Some((_, advice)) = NOT_SAMPLES.iter().find(|kind| hints.datatype.is_none() && magic.starts_with(kind.0)) {
        return Err(Fault::Unsupported((*advice).to_owned()));
    }
    Ok(Layout::plain(Box::new(Cursor::new(magic).chain(input)), bytes, hints))
}
