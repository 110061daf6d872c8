//! Reads a plan's captures one after another, as one stream of frames.

use std::collections::VecDeque;
use std::fs::File;
use std::path::PathBuf;

use headwater_iq::{ByteStream, Error, Fault, Warning};

use super::convergence::Damage;
use super::file::{CaptureFile, Deframer};

/// While a file is being read, its damage is warned of again each time it has grown by this factor.
const DAMAGE_WARNING_FACTOR: u64 = 10;

/// A capture whose turn has not come.
pub(crate) enum Source {
    Closed(PathBuf),
    /// None of its bytes has been read.
    Stream(ByteStream),
    Open(Box<CaptureFile>),
}

impl Source {
    fn open(self) -> Result<CaptureFile, Fault> {
        match self {
            Self::Closed(path) => CaptureFile::open(Box::new(File::open(path)?)),
            Self::Stream(stream) => CaptureFile::open(stream),
            Self::Open(file) => Ok(*file),
        }
    }
}

#[derive(Default)]
pub(crate) struct CaptureSequence {
    /// The names of all the files, in order.
    names: Vec<String>,
    waiting: VecDeque<Source>,
    /// The file that is being read. Its index is the number of files that have ended.
    current: Option<CaptureFile>,
    /// For each file that has ended, the records of it and of all files before it.
    records_at_ends: Vec<u64>,
    deframer: Deframer,
    /// The record of the current file at which damage was first seen.
    first_damaged_record: Option<u64>,
    /// The total of the current file's damage when it was last warned of.
    warned_damage: u64,
    warnings: VecDeque<Warning>,
}

impl CaptureSequence {
    pub fn push(&mut self, name: String, source: Source) {
        self.names.push(name);
        self.waiting.push_back(source);
    }

    pub fn names(&self) -> &[String] {
        &self.names
    }

    /// How many records have been read, of all files together.
    pub fn record_count(&self) -> u64 {
        self.records_at_ends.last().unwrap_or(&0) + self.current.as_ref().map_or(0, CaptureFile::record_count)
    }

    /// The file that has a record which has been read, and the record's number within that file.
    pub fn locate(&self, record: u64) -> Option<(&str, u64)> {
        let index = self.records_at_ends.partition_point(|&end| end < record);
        let earlier_records = self.records_at_ends[..index].last().unwrap_or(&0);
        Some((self.names.get(index)?, record - earlier_records))
    }

    /// The next downstream MAC frame, or `None` at the end. Nothing follows an error.
    pub fn next_frame(&mut self) -> Result<Option<&[u8]>, Error> {
        while self.deframer.frames.is_empty() && (self.current.is_some() || !self.waiting.is_empty()) {
            if let Err(error) = self.advance() {
                self.waiting.clear();
                self.close_current();
                return Err(error);
            }
        }
        Ok(self.deframer.frames.pop())
    }

    fn advance(&mut self) -> Result<(), Error> {
        let index = self.records_at_ends.len();
        let Some(file) = &mut self.current else {
            self.current = self.open_next()?;
            return Ok(());
        };
        let has_more = file.read_next(&mut self.deframer).map_err(|fault| Error::new(&self.names[index], fault))?;
        if self.deframer.damage.total() > 0 {
            self.first_damaged_record.get_or_insert(file.record_count());
        }
        if has_more { Ok(()) } else { self.finish_file(index) }
    }

    fn open_next(&mut self) -> Result<Option<CaptureFile>, Error> {
        let index = self.names.len() - self.waiting.len();
        self.waiting.pop_front().map(Source::open).transpose().map_err(|fault| Error::new(&self.names[index], fault))
    }

    fn close_current(&mut self) -> Option<CaptureFile> {
        let record_count = self.record_count();
        let file = self.current.take()?;
        self.records_at_ends.push(record_count);
        Some(file)
    }

    /// Notes what was wrong with the file that has ended, and goes on to the next.
    fn finish_file(&mut self, index: usize) -> Result<(), Error> {
        let damage_warning = self.damage_warning();
        self.warnings.extend(damage_warning);
        self.deframer.damage = Damage::default();
        self.first_damaged_record = None;
        self.warned_damage = 0;

        let Some(mut ended) = self.close_current() else { return Ok(()) };
        if let Some(reason) = ended.why_no_frames() {
            // One of several files may span a time in which nothing was sent.
            if self.names.len() == 1 {
                return Err(Error::new(&self.names[index], Fault::Unsupported(reason)));
            }
            self.warnings.push_back(self.in_file(index, Warning::PlanFileUnused { reason }));
        }
        self.current = self.open_next()?;
        if let Some(next) = &mut self.current {
            next.join_to(&mut ended, &mut self.deframer);
        }
        if let Some(warning) = ended.cut_warning() {
            self.warnings.push_back(self.in_file(index, warning));
        }
        Ok(())
    }

    pub fn take_warning(&mut self) -> Option<Warning> {
        if let Some(warning) = self.warnings.pop_front() {
            return Some(warning);
        }
        // A live capture has no end to wait for.
        let is_due = self.deframer.damage.total() >= DAMAGE_WARNING_FACTOR * self.warned_damage;
        if is_due && self.current.is_some() { self.damage_warning() } else { None }
    }

    /// A warning of all the current file's damage, if there has been more since the last.
    fn damage_warning(&mut self) -> Option<Warning> {
        let damage = self.deframer.damage;
        let first_record = self.first_damaged_record.filter(|_| damage.total() > self.warned_damage)?;
        self.warned_damage = damage.total();
        Some(self.in_file(self.records_at_ends.len(), damage.warning(first_record)))
    }

    /// Adds the file's name to a warning, if there are several files.
    fn in_file(&self, index: usize, warning: Warning) -> Warning {
        match self.names.len() {
            1 => warning,
            _ => Warning::InPlanFile { name: self.names[index].clone(), warning: Box::new(warning) },
        }
    }
}
