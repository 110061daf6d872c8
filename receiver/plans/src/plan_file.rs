//! Opens one file of a plan, and tells a capture from TOML by its contents.

use std::fs::File;
use std::io;
use std::path::Path;

use headwater_iq::{ByteStream, Fault};

use crate::capture::{CaptureFile, Container, Source};
use crate::identify::other_kind_of_file;
use crate::input::{Input, cut_archive};
use crate::toml_plan::{self, TomlChannels};

pub(crate) enum PlanFile {
    Toml(TomlChannels),
    Capture(Source),
}

impl PlanFile {
    /// `-` is standard input. Unless `stays_open`, a capture that can be opened again is closed until its turn comes.
    pub fn open(path: &Path, stays_open: bool) -> Result<Self, Fault> {
        let is_stdin = path == "-";
        let stream: ByteStream = if is_stdin { Box::new(io::stdin()) } else { Box::new(File::open(path)?) };
        let mut input = Input::new(stream)?;
        let Some(container) = Container::detect(&mut input)? else { return read_toml(input).map(Self::Toml) };
        if !stays_open && !is_stdin && path.is_file() {
            return Ok(Self::Capture(Source::Closed(path.to_owned())));
        }
        Ok(Self::Capture(Source::Open(Box::new(CaptureFile::new(input, container)))))
    }
}

fn read_toml(mut input: Input) -> Result<TomlChannels, Fault> {
    input.fill(toml_plan::MAX_BYTES + 1)?;
    let fault = match toml_plan::parse(input.bytes()) {
        Ok(channels) if !input.is_archive_cut() => return Ok(channels),
        Ok(_) => cut_archive(),
        Err(fault) => other_kind_of_file(&input).unwrap_or(fault),
    };
    Err(input.root_cause(fault))
}
