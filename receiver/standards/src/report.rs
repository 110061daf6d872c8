//! Reports: one for each transmit opportunity, in batches that own their bytes.

use std::ops::Range;

use headwater_phy::Complex32;

use crate::atm::Circuit;
use crate::dvb_rcc::{Feedback, MacMessage};
use crate::radsl::Margin;
use crate::{Ranging, Slot};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Status {
    /// Everything that the burst carried is delivered.
    Ok,
    NoEnergy,
    NoPreamble,
    /// A contention burst failed, with a MER far under what its power and the noise floor imply.
    Collision,
    FecFailed,
    /// An HCS or a CRC failed, or the burst was too poor to believe without one.
    CheckFailed,
    /// The feed did not cover the opportunity, or its MAP came too late.
    NoSamples,
}

impl Status {
    /// In the order of `status as usize`.
    pub const ALL: [Self; 7] = [
        Self::Ok,
        Self::NoEnergy,
        Self::NoPreamble,
        Self::Collision,
        Self::FecFailed,
        Self::CheckFailed,
        Self::NoSamples,
    ];

    pub fn name(self) -> &'static str {
        match self {
            Self::Ok => "ok",
            Self::NoEnergy => "no_energy",
            Self::NoPreamble => "no_preamble",
            Self::Collision => "collision",
            Self::FecFailed => "fec_failed",
            Self::CheckFailed => "check_failed",
            Self::NoSamples => "no_samples",
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Crc {
    Good,
    /// The CRC is encrypted along with the data.
    Unchecked,
}

impl Crc {
    pub fn name(self) -> &'static str {
        match self {
            Self::Good => "good",
            Self::Unchecked => "unchecked",
        }
    }
}

/// A whole MAC frame, header included.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Frame<'a> {
    pub data: &'a [u8],
    pub crc: Crc,
}

/// A request for bandwidth.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Request {
    pub sid: u16,
    pub minislots: u8,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct CodewordCounts {
    pub clean: u32,
    pub corrected: u32,
    pub uncorrectable: u32,
}

/// What one opportunity held. Its frames, fragments, requests and symbols are read through its [`ReportBatch`].
#[derive(Clone, Debug, PartialEq)]
pub struct Report {
    pub channel_id: u8,
    /// The opportunity's first, as the MAP counts.
    pub minislot: u32,
    pub sid: u16,
    pub iuc: u8,
    /// The master clock at the opportunity's start.
    pub timestamp: u32,
    /// The feed's sample at the opportunity's start.
    pub sample: i64,
    pub status: Status,
    /// Positive is late.
    pub timing_error_ns: Option<f64>,
    pub frequency_error_hz: Option<f32>,
    pub power_dbfs: Option<f32>,
    pub mer_db: Option<f32>,
    /// `None` with no burst or no FEC.
    pub codewords: Option<CodewordCounts>,
    pub spectrum_inverted: bool,
    /// For a ranging burst that was received.
    pub ranging: Option<Box<Ranging>>,
    /// The virtual channel, if the frame is an ATM cell.
    pub circuit: Option<Circuit>,
    /// For a DVB-RCC slot that had samples.
    pub feedback: Option<Feedback>,
    /// For a cell of a continuous line.
    pub margin: Option<Margin>,
    /// The message is one of DVB-RCC's MAC.
    pub(crate) mac: bool,
    pub(crate) message: Range<usize>,
    pub(crate) frames: Range<usize>,
    pub(crate) fragments: Range<usize>,
    pub(crate) requests: Range<usize>,
    pub(crate) symbols: Range<usize>,
}

impl Report {
    /// A report that holds nothing yet, with the status [`Status::NoSamples`].
    #[inline]
    pub fn new(slot: &Slot, sample: i64) -> Self {
        let (sid, iuc, timestamp) = (slot.sid, slot.iuc, slot.start_count as u32);
        Self { sid, iuc, timestamp, ..Self::of_cell(slot.channel_id, slot.minislot, sample) }
    }

    /// The same for a line's cell, which no schedule announces. The port fills in `timestamp`.
    #[inline]
    pub(crate) fn of_cell(channel_id: u8, minislot: u32, sample: i64) -> Self {
        Self {
            channel_id,
            minislot,
            sid: 0,
            iuc: 0,
            timestamp: 0,
            sample,
            status: Status::NoSamples,
            timing_error_ns: None,
            frequency_error_hz: None,
            power_dbfs: None,
            mer_db: None,
            codewords: None,
            spectrum_inverted: false,
            ranging: None,
            circuit: None,
            feedback: None,
            margin: None,
            mac: false,
            message: 0..0,
            frames: 0..0,
            fragments: 0..0,
            requests: 0..0,
            symbols: 0..0,
        }
    }
}

/// Reports, in minislot order within each channel. The methods take only this batch's own reports.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct ReportBatch {
    pub reports: Vec<Report>,
    /// How far the feed had come when the batch was cut.
    pub end_sample: i64,
    pub(crate) bytes: Vec<u8>,
    pub(crate) frames: Vec<(Range<usize>, Crc)>,
    pub(crate) fragments: Vec<Range<usize>>,
    pub(crate) requests: Vec<Request>,
    symbols: Vec<Complex32>,
}

impl ReportBatch {
    /// Takes over a backend's decoded bytes and symbols, so that frames are never copied.
    pub fn new(end_sample: i64, capacity: usize, bytes: Vec<u8>, symbols: Vec<Complex32>) -> Self {
        let (reports, frames) = (Vec::with_capacity(capacity), Vec::with_capacity(capacity));
        Self { reports, end_sample, bytes, frames, symbols, ..Self::default() }
    }

    /// About the memory that it takes.
    pub fn size_bytes(&self) -> usize {
        let ranging = self.reports.iter().filter(|report| report.ranging.is_some()).count() * 2 * size_of::<Ranging>();
        let lists = size_of_val(&self.frames[..]) + size_of_val(&self.fragments[..]) + size_of_val(&self.requests[..]);
        size_of_val(&self.reports[..]) + self.bytes.len() + size_of_val(&self.symbols[..]) + ranging + lists
    }

    /// Concatenations are split, and a reassembled frame comes with its last fragment.
    pub fn frames(&self, report: &Report) -> impl ExactSizeIterator<Item = Frame<'_>> + use<'_> {
        let frames = self.frames[report.frames.clone()].iter();
        frames.map(|(range, crc)| Frame { data: &self.bytes[range.clone()], crc: *crc })
    }

    /// Each fragment frame as it arrived, header included.
    pub fn fragments(&self, report: &Report) -> impl ExactSizeIterator<Item = &[u8]> + use<'_> {
        self.fragments[report.fragments.clone()].iter().map(|range| &self.bytes[range.clone()])
    }

    /// From request frames and piggybacks, in order.
    pub fn requests(&self, report: &Report) -> &[Request] {
        &self.requests[report.requests.clone()]
    }

    /// The AAL5 message that the report's cell completes.
    pub fn message(&self, report: &Report) -> Option<&[u8]> {
        Some(&self.bytes[report.message.clone()]).filter(|message| !message.is_empty())
    }

    /// That message decoded, if it is one of DVB-RCC's MAC.
    pub fn mac_message(&self, report: &Report) -> Option<MacMessage> {
        self.message(report).filter(|_| report.mac).and_then(MacMessage::parse)
    }

    /// The equalized data symbols with a mean energy of 1, if the channel keeps them.
    pub fn symbols(&self, report: &Report) -> &[Complex32] {
        &self.symbols[report.symbols.clone()]
    }
}
