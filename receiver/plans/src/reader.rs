//! Reads a plan's files, TOML and captures, as one plan.

use std::collections::VecDeque;
use std::io::Read;
use std::path::{Path, PathBuf};

use headwater_iq::{Error, Fault, Warning, display_name};
use headwater_standards::PlannedChannel;
use headwater_standards::bonding::FlowSids;

use crate::capture::{CaptureSequence, Source};
use crate::channel_filter::{ChannelFilter, Verdict};
use crate::plan_file::PlanFile;
use crate::toml_plan::TomlChannels;

/// A plan that is being read. Its frames are the UCDs of its TOML files, and then the frames of its captures in order.
pub struct PlanReader {
    name: String,
    captures: CaptureSequence,
    /// The UCDs are removed as they are read.
    toml_channels: TomlChannels,
    filter: Option<ChannelFilter>,
    /// Frames that the filter has made of one of a capture's, and that have not been read.
    rewritten_frames: VecDeque<Vec<u8>>,
    /// The frame that was read last.
    frame: Vec<u8>,
}

impl PlanReader {
    fn empty(name: &str) -> Self {
        Self {
            name: name.to_owned(),
            captures: CaptureSequence::default(),
            toml_channels: TomlChannels::default(),
            filter: None,
            rewritten_frames: VecDeque::new(),
            frame: Vec::new(),
        }
    }

    /// Reads a capture.
    pub fn from_reader(name: &str, input: impl Read + Send + 'static) -> Self {
        Self::from_parts(name, Some(input), Vec::new())
    }

    /// Makes a plan of a capture, if there is one, and of channels that have no UCDs.
    pub fn from_parts(name: &str, capture: Option<impl Read + Send + 'static>, planned: Vec<PlannedChannel>) -> Self {
        let mut plan = Self::empty(name);
        plan.toml_channels.planned = planned;
        if let Some(capture) = capture {
            plan.captures.push(name.to_owned(), Source::Stream(Box::new(capture)));
        }
        plan
    }

    /// Opens a capture or a TOML file, told apart by their contents. Either may be compressed. `-` is standard input.
    pub fn open(path: &Path) -> Result<Self, Error> {
        let mut plan = Self::empty("");
        plan.add_file(path)?;
        Ok(plan)
    }

    /// Opens TOML files and captures as one plan. The captures are read in the order given, and only one that is a
    /// regular file is open at a time. Returns `None` if there are no paths.
    pub fn open_all(paths: &[PathBuf]) -> Result<Option<Self>, Error> {
        let Some((first_path, other_paths)) = paths.split_first() else { return Ok(None) };
        if let Some(again) = paths.iter().filter(|path| *path == Path::new("-")).nth(1) {
            return Err(Error::new(display_name(again), Fault::Malformed("it is given as a plan twice".into())));
        }
        let mut plan = Self::open(first_path)?;
        for path in other_paths {
            plan.add_file(path)?;
        }
        Ok(Some(plan))
    }

    fn add_file(&mut self, path: &Path) -> Result<(), Error> {
        let name = display_name(path);
        let is_first_capture = !self.has_capture();
        match PlanFile::open(path, is_first_capture).map_err(|fault| Error::new(&name, fault))? {
            PlanFile::Capture(source) => self.captures.push(name.clone(), source),
            PlanFile::Toml(channels) => {
                self.add_toml(channels).map_err(|reason| Error::new(&name, Fault::Malformed(reason)))?
            }
        }
        self.name = match self.captures.names() {
            [] => name,
            [only] => only.clone(),
            [first, others @ ..] => format!("{first} and {} more", others.len()),
        };
        Ok(())
    }

    fn add_toml(&mut self, mut channels: TomlChannels) -> Result<(), String> {
        self.toml_channels.flows.append(std::mem::take(&mut channels.flows))?;
        self.toml_channels
            .append(channels)
            .map_err(|id| format!("id is {id}, which a channel of an earlier plan has too"))
    }

    /// Leaves out the UCDs, MAPs, TOML channels and bonded SIDs of all channels but these. Call it once, before the plan
    /// is read. An empty list leaves out nothing.
    pub fn keep_channels(&mut self, ids: &[u8]) {
        if ids.is_empty() {
            return;
        }
        let filter = self.filter.insert(ChannelFilter::new(ids));
        let TomlChannels { planned, ucds, flows } = &mut self.toml_channels;
        planned.retain(|channel| filter.admit(channel.id()));
        ucds.retain(|ucd| filter.admit(ucd.channel_id));
        flows.sids.retain(|_, places| {
            places.retain(|place| filter.keeps(place.channel_id));
            !places.is_empty()
        });
    }

    /// The IDs given to [`Self::keep_channels`] that no TOML channel has, and no UCD or MAP that has been read so far.
    pub fn unseen_channels(&self) -> Vec<u8> {
        self.filter.as_ref().map_or(Vec::new(), ChannelFilter::unseen)
    }

    /// The name of its capture, or else of its last file. With several captures it is like "a.pcap and 2 more".
    pub fn name(&self) -> &str {
        &self.name
    }

    pub fn has_capture(&self) -> bool {
        !self.captures.names().is_empty()
    }

    /// The channels of the TOML files that have no UCDs.
    pub fn planned(&self) -> &[PlannedChannel] {
        &self.toml_channels.planned
    }

    /// The bonded flows of the TOML files.
    pub fn flows(&self) -> &FlowSids {
        &self.toml_channels.flows.sids
    }

    /// The number of the record in which the last frame ended, counted through all the captures. It is 0 for a UCD from
    /// a TOML file. A record of a raw MPEG-TS is one packet.
    pub fn record(&self) -> u64 {
        self.captures.record_count()
    }

    /// For messages: the file that has a [`Self::record`], and the number that Wireshark gives it there, as in
    /// "b.pcap: record 7".
    pub fn record_name(&self, record: u64) -> String {
        let (name, number) = self.captures.locate(record).unwrap_or((&self.name, record));
        format!("{name}: record {number}")
    }

    /// The next warning. It may be called at any time: damage to an MPEG-TS is warned of when it is first seen, each time
    /// it has grown tenfold, and at the file's end.
    pub fn take_warning(&mut self) -> Option<Warning> {
        self.captures.take_warning()
    }

    /// The next downstream MAC frame, header included, or `None` at the end.
    pub fn next_frame(&mut self) -> Result<Option<&[u8]>, Error> {
        if !self.toml_channels.ucds.is_empty() {
            self.frame = self.toml_channels.ucds.remove(0).encode();
            return Ok(Some(&self.frame));
        }
        let Some(filter) = &mut self.filter else { return self.captures.next_frame() };
        loop {
            if let Some(frame) = self.rewritten_frames.pop_front() {
                self.frame = frame;
                return Ok(Some(&self.frame));
            }
            let Some(frame) = self.captures.next_frame()? else { return Ok(None) };
            match filter.judge(frame) {
                Verdict::Keep => {
                    frame.clone_into(&mut self.frame);
                    return Ok(Some(&self.frame));
                }
                Verdict::Replace(frames) => self.rewritten_frames.extend(frames),
            }
        }
    }
}
