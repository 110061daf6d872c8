//! SigMF recordings: a metadata file beside its dataset, or both in a tar archive.

use std::fs::File;
use std::io::{BufReader, Read, Seek, SeekFrom};
use std::path::{Path, PathBuf};

use serde::de::{Error as _, SeqAccess, Visitor};
use serde::{Deserialize, Deserializer};

use super::open::{open_sized, sibling};
use super::{Input, Layout, Segment};
use crate::{Error, Fault, Hints, MASTER_CLOCK_HZ};

const MAX_META_BYTES: u64 = 64 << 20;
const MAX_META_DEPTH: usize = 64;
const MAX_LINES: usize = 255;
/// An empty segment takes three bytes of JSON, and a hundred of memory.
const MAX_SEGMENTS: usize = 1_000_000;
/// Keeps sums of positions far from overflow.
const MAX_POSITION: u64 = 1 << 52;

#[derive(Deserialize)]
struct Meta {
    global: Global,
    #[serde(default, deserialize_with = "limited")]
    captures: Vec<Capture>,
}

fn limited<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Vec<Capture>, D::Error> {
    struct Limited;
    impl<'de> Visitor<'de> for Limited {
        type Value = Vec<Capture>;

        fn expecting(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
            f.write_str("a list of capture segments")
        }

        fn visit_seq<A: SeqAccess<'de>>(self, mut list: A) -> Result<Self::Value, A::Error> {
            let captures = std::iter::from_fn(|| list.next_element().transpose()).take(MAX_SEGMENTS + 1);
            let captures = Some(captures.collect::<Result<Vec<_>, _>>()?).filter(|all| all.len() <= MAX_SEGMENTS);
            captures.ok_or_else(|| A::Error::custom(format!("it has more than {MAX_SEGMENTS} capture segments")))
        }
    }
    deserializer.deserialize_seq(Limited)
}

#[derive(Deserialize)]
struct Global {
    #[serde(rename = "core:datatype")]
    datatype: Option<String>,
    #[serde(rename = "core:sample_rate")]
    sample_rate_hz: Option<f64>,
    #[serde(rename = "core:num_channels")]
    lines: Option<usize>,
    #[serde(rename = "core:dataset")]
    dataset: Option<PathBuf>,
    #[serde(rename = "core:offset", default)]
    offset: u64,
    #[serde(rename = "core:trailing_bytes", default)]
    trailing_bytes: u64,
}

#[derive(Clone, Copy, Default, Deserialize)]
struct Capture {
    #[serde(rename = "core:sample_start", default)]
    sample_start: u64,
    #[serde(rename = "core:global_index")]
    global_index: Option<u64>,
    #[serde(rename = "core:header_bytes", default)]
    header_bytes: u64,
    #[serde(rename = "core:frequency")]
    frequency_hz: Option<f64>,
    #[serde(rename = "headwater:timestamp")]
    timestamp: Option<u32>,
}

pub(super) fn open_pair(meta_path: &Path, hints: &Hints) -> Result<Layout, Error> {
    let named = |fault| Error::new(meta_path.display(), fault);
    let meta = File::open(meta_path).map_err(Fault::from).and_then(parse).map_err(named)?;
    // The specification allows a bare file name only.
    let data_path = match meta.global.dataset.as_deref().and_then(Path::file_name) {
        Some(name) => meta_path.with_file_name(name),
        None => sibling(&meta_path.with_extension(""), "sigmf-data").unwrap_or(meta_path.with_extension("sigmf-data")),
    };
    let (file, bytes) = open_sized(&data_path).map_err(|error| Error::new(data_path.display(), error))?;
    layout(meta, Box::new(file), bytes, hints).map_err(named)
}

pub(super) fn open_archive(path: &Path, hints: &Hints) -> Result<Layout, Fault> {
    let mut file = File::open(path)?;
    let not_tar = |_| Fault::Malformed("this is not a whole, uncompressed tar file, as a SigMF archive is".to_owned());
    let (mut found, mut members) = (None, Vec::new());
    for entry in tar::Archive::new(&file).entries_with_seek().map_err(not_tar)? {
        let entry = entry.map_err(not_tar)?;
        let name = entry.path().map_err(not_tar)?.into_owned();
        // macOS adds a `._` twin of each file.
        let twin = name.file_name().is_some_and(|name| name.as_encoded_bytes().starts_with(b"._"));
        if twin || name.extension().is_none_or(|extension| extension != "sigmf-meta") {
            members.push((name, entry.raw_file_position(), entry.size()));
        } else if found.replace((name, parse(entry)?)).is_some() {
            return Err(Fault::Unsupported("the archive holds several recordings; unpack it and name one".to_owned()));
        }
    }
    let (name, meta) = found.ok_or_else(|| Fault::Malformed("the archive holds no .sigmf-meta file".to_owned()))?;
    let data = meta.global.dataset.as_ref().map_or(name.with_extension("sigmf-data"), |data| name.with_file_name(data));
    let Some(&(_, position, bytes)) = members.iter().find(|member| member.0 == data) else {
        return Err(Fault::Malformed(format!("the archive holds no {}", data.display())));
    };
    file.seek(SeekFrom::Start(position))?;
    layout(meta, Box::new(file), Some(bytes), hints)
}

fn parse(input: impl Read) -> Result<Meta, Fault> {
    let mut bytes = Vec::new();
    BufReader::new(input).take(MAX_META_BYTES + 1).read_to_end(&mut bytes)?;
    if bytes.len() as u64 > MAX_META_BYTES {
        return Err(Fault::Malformed(format!("the metadata is larger than {} MiB", MAX_META_BYTES >> 20)));
    }
    if depth(&bytes) > MAX_META_DEPTH {
        return Err(Fault::Malformed(format!("the JSON is nested more than {MAX_META_DEPTH} deep")));
    }
    serde_json::from_slice(bytes.strip_prefix("\u{feff}".as_bytes()).unwrap_or(&bytes))
        .map_err(|error| Fault::Malformed(format!("this is not valid SigMF metadata (JSON): {error}")))
}

/// The deepest nesting. `serde_json` sets no limit within the fields that it skips.
fn depth(json: &[u8]) -> usize {
    let (mut now, mut deepest, mut quoted, mut escaped) = (0_usize, 0, false, false);
    for byte in json {
        match byte {
            _ if escaped => escaped = false,
            b'\\' => escaped = quoted,
            b'"' => quoted = !quoted,
            b'[' | b'{' if !quoted => now += 1,
            b']' | b'}' if !quoted => now = now.saturating_sub(1),
            _ => {}
        }
        deepest = deepest.max(now);
    }
    deepest
}

fn layout(mut meta: Meta, input: Input, bytes: Option<u64>, hints: &Hints) -> Result<Layout, Fault> {
    let global = &meta.global;
    let lines = hints.lines_or(global.lines.unwrap_or(1));
    if !(1..=MAX_LINES).contains(&lines) {
        return Err(Fault::Malformed(format!("core:num_channels is {lines}, outside 1 to {MAX_LINES}")));
    }
    if meta.captures.is_empty() {
        meta.captures.push(Capture::default());
    }
    let first = meta.captures[0];
    let datatype = global.datatype.as_deref().filter(|_| hints.datatype.is_none()).map(str::parse).transpose();
    let datatype = datatype.map_err(|why| Fault::Malformed(format!("core:datatype: {why}; give one with --format")))?;
    let own = Hints {
        sample_rate_hz: global.sample_rate_hz,
        frequency_hz: first.frequency_hz,
        datatype,
        timestamp: first.timestamp,
        swap_iq: false,
        lines: None,
    };
    let signal = hints.or(own).signal()?;
    let mut segments = segments(&meta.captures, signal.sample_rate_hz)?;
    if segments.iter().any(|segment| segment.retune_hz != 0.0) && (lines > 1 || !signal.datatype.complex) {
        return Err(Fault::Unsupported("core:frequency changes, which only one complex signal can follow".to_owned()));
    }
    // Samples before the first capture segment have no known time or frequency.
    let undescribed = first.sample_start.saturating_sub(global.offset);
    let stride = (signal.datatype.bytes_per_sample() * lines) as u64;
    segments[0].skip_bytes = first.header_bytes.saturating_add(undescribed.saturating_mul(stride));
    let bytes = bytes.map(|bytes| bytes.saturating_sub(global.trailing_bytes));
    Ok(Layout { input: Box::new(input.take(bytes.unwrap_or(u64::MAX))), bytes, hints: hints.or(own), lines, segments })
}

/// Places each capture segment: by its global index, else by its timestamp, else straight after the one before.
fn segments(captures: &[Capture], sample_rate_hz: f64) -> Result<Vec<Segment>, Fault> {
    let first = captures[0];
    let origin = first.global_index.unwrap_or(first.sample_start);
    let samples_per_count = sample_rate_hz / MASTER_CLOCK_HZ;
    let mut segments = vec![Segment::default()];
    for (index, &[before, capture]) in captures.array_windows().enumerate() {
        let misplaced = |why| Fault::Malformed(format!("capture segment {} {why}", index + 1));
        let length = capture.sample_start.checked_sub(before.sample_start);
        segments[index].samples = Some(length.ok_or_else(|| misplaced("is out of order in core:sample_start"))?);
        let follows = (segments[index].first_sample as u64).saturating_add(length.unwrap_or(0));
        let position = match (capture.global_index, capture.timestamp) {
            (Some(global_index), _) => global_index.checked_sub(origin),
            (None, Some(timestamp)) => {
                let due = follows as f64 / samples_per_count;
                let elapsed = timestamp.wrapping_sub(first.timestamp.unwrap_or(0));
                let late_counts = f64::from(elapsed.wrapping_sub(due as u64 as u32) as i32) - due.fract();
                // A timestamp is rounded to a count, which may be many samples.
                let gap = if late_counts.abs() < 1.0 { 0.0 } else { (late_counts * samples_per_count).round() };
                follows.checked_add_signed(gap as i64)
            }
            (None, None) => Some(follows),
        };
        let position = position.filter(|position| *position >= follows);
        let position = position.ok_or_else(|| misplaced("starts before the one before it ends"))?;
        if position > MAX_POSITION {
            return Err(misplaced("starts more than 2^52 samples after the first"));
        }
        let retune_hz = capture.frequency_hz.zip(first.frequency_hz).map(|(now, start)| now - start);
        segments.push(Segment {
            skip_bytes: capture.header_bytes,
            first_sample: position as i64,
            samples: None,
            retune_hz: retune_hz.unwrap_or(segments[index].retune_hz),
        });
    }
    Ok(segments)
}
