//! A recording in several files.
//!
//! A recorder that starts a new file writes a header in each, which makes that file a *part* of its own. A file with no header is
//! a further *piece* of the part before: their bytes are joined, wherever they were cut.

use std::collections::VecDeque;
use std::fs::File;
use std::path::{Path, PathBuf};

use super::dataset::{Dataset, MAX_POSITION};
use super::file_name;
use super::files::{display_name, unpacked_name};
use super::open::{Location, START_BYTES, detached_headers_path, has_header, open_pieces, recording_files};
use super::sigmf::gap_by_timestamp;
use super::stated_time::{Continuity, StatedTime};
use super::warnings::SharedWarnings;
use crate::compression::unpack;
use crate::error::{Error, Fault, Warning};
use crate::hints::{Hints, SignalDescription};
use crate::read::peek;

/// A recorder takes a file's time from its host, which may be this far from the samples' own.
const HOST_TIME_TOLERANCE_S: f64 = 1.0;

/// Each part's pieces. It fails if a file is missing.
pub(super) fn group(paths: &[PathBuf]) -> Result<VecDeque<Vec<PathBuf>>, Error> {
    let mut parts = VecDeque::<Vec<PathBuf>>::new();
    for path in paths {
        match parts.back_mut() {
            // A pattern such as `lab.*` names a recording's metadata as well as its samples.
            Some(pieces) if *path != pieces[0] && recording_files(&pieces[0]).contains(path) => {}
            Some(pieces) if is_piece_of(path, &pieces[0]).map_err(|error| Error::new(display_name(path), error))? => {
                pieces.push(path.clone())
            }
            _ => parts.push_back(vec![path.clone()]),
        }
    }
    Ok(parts)
}

fn is_piece_of(path: &Path, first_piece: &Path) -> std::io::Result<bool> {
    for file in recording_files(path) {
        file.metadata()?;
    }
    // A pipe cannot be looked at twice. A file that is named as compressed is whole.
    let may_have_pieces =
        matches!(Location::of(first_piece), Location::File) && unpacked_name(first_piece) == first_piece;
    if !may_have_pieces || !matches!(Location::of(path), Location::File) || !path.is_file() {
        return Ok(false);
    }
    let mut unpacked = unpack(Box::new(File::open(path)?))?;
    let is_headerless = !unpacked.was_compressed
        && !has_header(&peek(&mut unpacked.input, START_BYTES)?)
        && detached_headers_path(path).is_none();
    let [named, first_named] = [path, first_piece].map(|path| file_name::hints(&unpacked_name(path)));
    let agrees_in_name = named.or(first_named) == first_named;
    let has_own_time = file_name::start_time(path).is_some_and(|time| Some(time) != file_name::start_time(first_piece));
    Ok(is_headerless && agrees_in_name && !has_own_time)
}

/// The parts that have not been opened, and what they must agree with.
pub(super) struct LaterParts {
    parts: VecDeque<Vec<PathBuf>>,
    user_hints: Hints,
    signal: SignalDescription,
    lines: usize,
    /// The first part's timestamp, if that is its own.
    timestamp: Option<u32>,
    /// The time and the position of the part before.
    previous_start: Option<(StatedTime, i64)>,
}

impl LaterParts {
    pub fn new(parts: VecDeque<Vec<PathBuf>>, user_hints: Hints, first: &Dataset) -> Result<Self, Fault> {
        Ok(Self {
            parts,
            user_hints: Hints { timestamp: None, ..user_hints },
            signal: first.hints.signal()?,
            lines: first.lines,
            timestamp: first.hints.timestamp.filter(|_| user_hints.timestamp.is_none()),
            previous_start: first.start_time.map(|time| (time, 0)),
        })
    }

    pub fn is_empty(&self) -> bool {
        self.parts.is_empty()
    }

    /// Opens the part after the one that has ended at `end_sample`. Also returns the position of its first sample.
    pub fn open_next(&mut self, end_sample: i64, warnings: &SharedWarnings) -> Result<Option<(Dataset, i64)>, Error> {
        let Some(pieces) = self.parts.pop_front() else { return Ok(None) };
        let dataset = open_pieces(&pieces, &self.user_hints, warnings)?;
        let placing = self.check(&dataset).and_then(|()| self.place(&dataset, end_sample, warnings));
        let first_sample = placing.map_err(|why| Error::new(display_name(&pieces[0]), Fault::Unsupported(why)))?;
        self.previous_start = dataset.start_time.map(|time| (time, first_sample));
        Ok(Some((dataset, first_sample)))
    }

    fn check(&self, dataset: &Dataset) -> Result<(), String> {
        let Hints { datatype, sample_rate_hz, frequency_hz, .. } = dataset.hints;
        let differs =
            |what: &str| Err(format!("its {what} is not that of the first file, so they are not one recording"));
        if datatype.is_some_and(|datatype| datatype.to_string() != self.signal.datatype.to_string())
            || dataset.lines != self.lines
        {
            differs("sample format")
        } else if sample_rate_hz.is_some_and(|hz| hz != self.signal.sample_rate_hz) {
            differs("sample rate")
        } else if frequency_hz.is_some_and(|hz| hz != self.signal.frequency_hz) || dataset.is_retuned() {
            differs("frequency")
        } else {
            Ok(())
        }
    }

    /// By the part's timestamp, else by its time, else straight after the part before.
    fn place(&self, dataset: &Dataset, end_sample: i64, warnings: &SharedWarnings) -> Result<i64, String> {
        let out_of_order = || "it starts before the file before it ends; give the files in order of time".to_owned();
        let rate_hz = self.signal.sample_rate_hz;
        let gap_samples = if let (Some(timestamp), Some(first)) = (dataset.hints.timestamp, self.timestamp)
            && timestamp != first
        {
            u64::try_from(gap_by_timestamp(end_sample as u64, timestamp.wrapping_sub(first), rate_hz))
                .map_err(|_| out_of_order())?
        } else if let (Some(time), Some((earlier, earlier_sample))) = (dataset.start_time, self.previous_start) {
            let is_of_the_samples = time.resolution_s * rate_hz <= 1.0;
            let time = if is_of_the_samples {
                time
            } else {
                StatedTime { resolution_s: time.resolution_s + HOST_TIME_TOLERANCE_S, ..time }
            };
            match time.continuity(earlier, end_sample.abs_diff(earlier_sample), rate_hz) {
                Continuity::Gap { samples, is_rough } => {
                    if is_rough {
                        let resolution_s = time.resolution_s.max(earlier.resolution_s);
                        warnings.add(Warning::RoughGap { sample: end_sample, resolution_s });
                    }
                    samples
                }
                Continuity::Overlapping if time.time < earlier.time => return Err(out_of_order()),
                Continuity::Overlapping | Continuity::Contiguous => 0,
            }
        } else {
            0
        };
        let first_sample = gap_samples.saturating_add_signed(end_sample);
        if first_sample > MAX_POSITION {
            Err("it starts more than 2^52 samples after the first".to_owned())
        } else {
            Ok(first_sample as i64)
        }
    }
}
