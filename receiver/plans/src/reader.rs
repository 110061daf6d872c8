//! Reads a plan's files as one plan: any number of TOML files, and at most one capture.

use std::fs::File;
use std::io::{self, Read};
use std::path::{Path, PathBuf};

use headwater_iq::{Error, Fault, Warning, display_name};
use headwater_standards::PlannedChannel;
use headwater_standards::bonding::FlowSids;

use crate::capture::CaptureReader;
use crate::toml_plan::{self, TomlChannels};

/// How many of a file's first bytes tell text from a capture. Every capture has a zero among them.
const SIGNATURE_BYTES: u64 = 8;

/// A plan that is being read. Its frames are the UCDs of its TOML files, and then the frames of its capture.
pub struct PlanReader {
    name: String,
    capture: Option<CaptureReader>,
    /// The UCDs are removed as they are read.
    toml_channels: TomlChannels,
    /// The frame of the TOML files' UCD that was read last.
    ucd_frame: Vec<u8>,
}

impl PlanReader {
    fn new(name: &str, capture: Option<CaptureReader>, toml_channels: TomlChannels) -> Self {
        Self { name: name.to_owned(), capture, toml_channels, ucd_frame: Vec::new() }
    }

    /// Reads a capture.
    pub fn from_reader(name: &str, input: impl Read + Send + 'static) -> Self {
        Self::new(name, Some(CaptureReader::new(input)), TomlChannels::default())
    }

    /// Makes a plan of a capture, if there is one, and of channels that have no UCDs.
    pub fn from_parts(name: &str, capture: Option<impl Read + Send + 'static>, planned: Vec<PlannedChannel>) -> Self {
        Self::new(name, capture.map(CaptureReader::new), TomlChannels { planned, ..TomlChannels::default() })
    }

    /// Opens a capture or a TOML file, told apart by their contents. `-` is standard input.
    pub fn open(path: &Path) -> Result<Self, Error> {
        let name = display_name(path);
        Self::open_named(path, &name).map_err(|fault| Error::new(&name, fault))
    }

    fn open_named(path: &Path, name: &str) -> Result<Self, Fault> {
        let mut input: Box<dyn Read + Send> =
            if path == "-" { Box::new(io::stdin()) } else { Box::new(File::open(path)?) };
        let mut bytes = Vec::new();
        input.by_ref().take(SIGNATURE_BYTES).read_to_end(&mut bytes)?;
        if !toml_plan::is_text(&bytes) {
            return Ok(Self::from_reader(name, io::Cursor::new(bytes).chain(input)));
        }
        // With the bytes that are already read, this is enough to tell a text that is too long.
        input.take(toml_plan::MAX_BYTES as u64).read_to_end(&mut bytes)?;
        Ok(Self::new(name, None, toml_plan::parse(&bytes)?))
    }

    /// Opens any TOML files and at most one capture, as one plan. It has the name of the capture, or else of the last
    /// file. Returns `None` if there are no paths.
    pub fn open_all(paths: &[PathBuf]) -> Result<Option<Self>, Error> {
        let Some((first_path, other_paths)) = paths.split_first() else { return Ok(None) };
        let mut plan = Self::open(first_path)?;
        for path in other_paths {
            let next = Self::open(path)?;
            plan.merge(next).map_err(|reason| Error::new(display_name(path), Fault::Malformed(reason)))?;
        }
        Ok(Some(plan))
    }

    fn merge(&mut self, mut other: Self) -> Result<(), String> {
        self.toml_channels.flows.append(std::mem::take(&mut other.toml_channels.flows))?;
        if let Err(id) = self.toml_channels.append(other.toml_channels) {
            return Err(format!("id is {id}, which a channel of an earlier plan has too"));
        }
        if self.capture.is_none() {
            self.name = other.name;
            self.capture = other.capture;
        } else if other.capture.is_some() {
            return Err("only one plan may be a capture; join them with mergecap".to_owned());
        }
        Ok(())
    }

    pub fn name(&self) -> &str {
        &self.name
    }

    pub fn has_capture(&self) -> bool {
        self.capture.is_some()
    }

    /// The channels of the TOML files that have no UCDs.
    pub fn planned(&self) -> &[PlannedChannel] {
        &self.toml_channels.planned
    }

    /// The bonded flows of the TOML files.
    pub fn flows(&self) -> &FlowSids {
        &self.toml_channels.flows.sids
    }

    /// The number that Wireshark gives the last frame's record. It is 0 for a UCD from a TOML file.
    pub fn record(&self) -> u64 {
        self.capture.as_ref().map_or(0, |capture| capture.record_count)
    }

    pub fn take_warning(&mut self) -> Option<Warning> {
        self.capture.as_mut()?.warning.take()
    }

    /// The next downstream MAC frame, header included, or `None` at the end.
    pub fn next_frame(&mut self) -> Result<Option<&[u8]>, Error> {
        if !self.toml_channels.ucds.is_empty() {
            self.ucd_frame = self.toml_channels.ucds.remove(0).encode();
            return Ok(Some(&self.ucd_frame));
        }
        match &mut self.capture {
            Some(capture) => capture.next_frame().map_err(|fault| Error::new(&self.name, fault)),
            None => Ok(None),
        }
    }
}
