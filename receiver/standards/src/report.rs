//! Reports: one for each transmit opportunity, or for each cell of a continuous line.

use std::ops::Range;

use headwater_phy::CodewordStatus;

use crate::atm::Circuit;
use crate::docsis::SegmentHeader;
use crate::dvb_rcc::Feedback;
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
    /// An HCS or a CRC failed, or the burst had neither and was too poor to be trusted.
    CheckFailed,
    /// The feed did not cover the opportunity, or its MAP came too late.
    NoSamples,
}

impl Status {
    /// Every status, in the order of `status as usize`.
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
    /// The bonded flow that it was reassembled from. A flow that nobody has named goes by its SID.
    pub flow_id: Option<u32>,
}

/// One grant's part of a bonded flow.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Segment<'a> {
    pub header: SegmentHeader,
    /// All the burst's information bytes after the header.
    pub payload: &'a [u8],
}

/// What a burst that is not `ok` was decoded as.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct FailedBurst<'a> {
    /// The information bytes.
    pub data: &'a [u8],
    pub(crate) statuses: &'a [CodewordStatus],
    /// The information bytes in each codeword but the last.
    pub(crate) codeword_bytes: usize,
}

impl FailedBurst<'_> {
    /// Each codeword's part of `data`, and its status.
    pub fn codewords(&self) -> impl Iterator<Item = (Range<usize>, CodewordStatus)> {
        let start_of = |index: usize| (index * self.codeword_bytes).min(self.data.len());
        self.statuses.iter().enumerate().map(move |(index, &status)| (start_of(index)..start_of(index + 1), status))
    }
}

/// A DOCSIS 3.0 request for bandwidth. A unit is 4 bytes, unless the flow has another multiplier.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct QueueRequest {
    pub sid: u16,
    pub units: u16,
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

/// What one opportunity held. Its fields describe one burst. Its frames, fragments, requests and symbols, and any other
/// bursts of the opportunity, are read through its [`ReportBatch`](crate::ReportBatch).
#[derive(Clone, Debug, PartialEq)]
pub struct Report {
    pub channel_id: u8,
    /// The opportunity's first minislot, numbered as in the MAP. On DVB-RCC it is the slot's number, and on RADSL the
    /// cell's.
    pub minislot: u32,
    /// The opportunity's length in minislots. A slot or a cell counts as one.
    pub minislots: u16,
    pub sid: u16,
    pub iuc: u8,
    /// The master clock at the opportunity's start.
    pub timestamp: u32,
    /// The feed's sample at the opportunity's start.
    pub sample: i64,
    pub status: Status,
    /// It is positive if the burst came late.
    pub timing_error_ns: Option<f64>,
    pub frequency_error_hz: Option<f32>,
    pub power_dbfs: Option<f32>,
    pub mer_db: Option<f32>,
    /// `None` if there was no burst, or it has no FEC.
    pub codewords: Option<CodewordCounts>,
    pub spectrum_inverted: bool,
    /// Present if a ranging burst was received.
    pub ranging: Option<Box<Ranging>>,
    /// The virtual channel, if the frame is an ATM cell.
    pub circuit: Option<Circuit>,
    /// Present for a DVB-RCC slot that had samples.
    pub feedback: Option<Feedback>,
    /// Present for a cell of a continuous line.
    pub margin: Option<Margin>,
    /// Whether `message` came on DVB-RCC's MAC channel.
    pub(crate) is_mac_message: bool,
    /// The batch's bytes that hold the AAL5 message which this cell completes.
    pub(crate) message: Range<usize>,
    // Each of these indexes the batch's list of the same name.
    pub(crate) frames: Range<usize>,
    pub(crate) fragments: Range<usize>,
    pub(crate) requests: Range<usize>,
    pub(crate) symbols: Range<usize>,
    pub(crate) other_bursts: Range<u32>,
    pub(crate) queue_requests: Range<u32>,
    /// It indexes the batch's `segments`.
    pub(crate) segment: Option<u32>,
    /// It indexes the batch's `failed_bursts`.
    pub(crate) failed_burst: Option<u32>,
}

impl Report {
    /// A report that holds nothing yet, with the status [`Status::NoSamples`].
    #[inline]
    pub fn new(slot: &Slot, sample: i64) -> Self {
        Self {
            minislots: slot.minislots,
            sid: slot.sid,
            iuc: slot.iuc,
            timestamp: slot.start_count as u32,
            ..Self::of_cell(slot.channel_id, slot.minislot, sample)
        }
    }

    /// An empty report for a line's cell, which has no slot. The port fills in `timestamp`.
    #[inline]
    pub(crate) fn of_cell(channel_id: u8, minislot: u32, sample: i64) -> Self {
        Self {
            channel_id,
            minislot,
            minislots: 1,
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
            is_mac_message: false,
            message: 0..0,
            frames: 0..0,
            fragments: 0..0,
            requests: 0..0,
            symbols: 0..0,
            other_bursts: 0..0,
            queue_requests: 0..0,
            segment: None,
            failed_burst: None,
        }
    }
}
