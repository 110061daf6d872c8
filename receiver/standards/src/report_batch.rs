//! A batch of reports, which owns the bytes and the symbols that they refer to.

use std::ops::Range;

use headwater_phy::Complex32;

use crate::dvb_rcc::MacMessage;
use crate::{Crc, Frame, Ranging, Report, Request, Status, atm};

/// Reports, in minislot order within each channel. A report that is given to a method must be one of
/// this batch's own.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct ReportBatch {
    pub reports: Vec<Report>,
    /// The feed's position when the batch was made.
    pub end_sample: i64,
    pub(crate) bytes: Vec<u8>,
    /// Each frame's range in `bytes`, and the state of its CRC.
    pub(crate) frames: Vec<(Range<usize>, Crc)>,
    /// Each fragment's range in `bytes`.
    pub(crate) fragments: Vec<Range<usize>>,
    pub(crate) requests: Vec<Request>,
    symbols: Vec<Complex32>,
    pub(crate) other_bursts: Vec<Report>,
}

/// The lengths of the lists that a batch's reports refer to.
#[derive(Clone, Copy)]
pub(crate) struct ContentCounts {
    frames: usize,
    fragments: usize,
    requests: usize,
    other_bursts: usize,
}

impl ReportBatch {
    /// Takes over a backend's decoded bytes and symbols, so that frames are never copied.
    pub fn new(end_sample: i64, capacity: usize, bytes: Vec<u8>, symbols: Vec<Complex32>) -> Self {
        let reports = Vec::with_capacity(capacity);
        let frames = Vec::with_capacity(capacity);
        Self { reports, end_sample, bytes, frames, symbols, ..Self::default() }
    }

    #[inline]
    pub(crate) fn content_counts(&self) -> ContentCounts {
        ContentCounts {
            frames: self.frames.len(),
            fragments: self.fragments.len(),
            requests: self.requests.len(),
            other_bursts: self.other_bursts.len(),
        }
    }

    /// Drops what has been listed since the batch had these counts.
    pub(crate) fn truncate_contents(&mut self, counts: ContentCounts) {
        self.frames.truncate(counts.frames);
        self.fragments.truncate(counts.fragments);
        self.requests.truncate(counts.requests);
        self.other_bursts.truncate(counts.other_bursts);
    }

    /// An estimate of the memory that the batch takes.
    pub fn size_bytes(&self) -> usize {
        let ranging_count =
            self.reports.iter().chain(&self.other_bursts).filter(|report| report.ranging.is_some()).count();
        // The factor 2 allows for the taps, which lie on the heap.
        let ranging_bytes = ranging_count * 2 * size_of::<Ranging>();
        let list_bytes =
            size_of_val(&self.frames[..]) + size_of_val(&self.fragments[..]) + size_of_val(&self.requests[..]);
        let report_bytes = size_of_val(&self.reports[..]) + size_of_val(&self.other_bursts[..]);
        report_bytes + self.bytes.len() + size_of_val(&self.symbols[..]) + ranging_bytes + list_bytes
    }

    /// The further bursts that were heard in the report's opportunity, in order of arrival. Each is a report on the same
    /// opportunity, which this batch's methods take, and has no other bursts itself.
    #[inline]
    pub fn other_bursts(&self, report: &Report) -> &[Report] {
        &self.other_bursts[report.other_bursts.start as usize..report.other_bursts.end as usize]
    }

    /// The report itself, and then its other bursts.
    #[inline]
    pub fn bursts<'a>(&'a self, report: &'a Report) -> impl Iterator<Item = &'a Report> {
        std::iter::once(report).chain(self.other_bursts(report))
    }

    /// The report's MAC frames or its cell. Concatenations are split, and a reassembled frame comes with its last
    /// fragment.
    pub fn frames(&self, report: &Report) -> impl ExactSizeIterator<Item = Frame<'_>> + use<'_> {
        let frames = self.frames[report.frames.clone()].iter();
        frames.map(|(range, crc)| Frame { data: &self.bytes[range.clone()], crc: *crc })
    }

    /// Each fragment frame as it arrived, header included.
    pub fn fragments(&self, report: &Report) -> impl ExactSizeIterator<Item = &[u8]> + use<'_> {
        self.fragments[report.fragments.clone()].iter().map(|range| &self.bytes[range.clone()])
    }

    /// The requests of request frames and piggybacks, in order.
    pub fn requests(&self, report: &Report) -> &[Request] {
        &self.requests[report.requests.clone()]
    }

    /// The AAL5 message that the report's cell completes.
    pub fn message(&self, report: &Report) -> Option<&[u8]> {
        let message = &self.bytes[report.message.clone()];
        if message.is_empty() { None } else { Some(message) }
    }

    /// The same message parsed, if it is a DVB-RCC MAC message.
    pub fn mac_message(&self, report: &Report) -> Option<MacMessage> {
        if report.is_mac_message { MacMessage::parse(self.message(report)?) } else { None }
    }

    /// The equalized data symbols with a mean energy of 1, if the channel keeps them.
    pub fn symbols(&self, report: &Report) -> &[Complex32] {
        &self.symbols[report.symbols.clone()]
    }

    /// Makes the ATM cell in the batch's bytes `cell` the report's frame, and adds any message that it completes.
    pub(crate) fn deliver_cell(
        &mut self,
        report: &mut Report,
        cell: Range<usize>,
        header: atm::Header,
        reassembly: &mut atm::Reassembly,
    ) {
        let payload = &self.bytes[cell.start + atm::HEADER_BYTES..cell.end];
        if let Some(message) = reassembly.push(header, payload) {
            report.message = self.bytes.len()..self.bytes.len() + message.len();
            self.bytes.extend_from_slice(message);
        }
        report.frames = self.frames.len()..self.frames.len() + 1;
        self.frames.push((cell, Crc::Good));
        report.status = Status::Ok;
        report.circuit = Some(header.circuit());
    }
}
