//! A batch of reports, which owns the bytes and the symbols that they refer to.

use std::ops::Range;

use headwater_phy::{CodewordStatus, Complex32};

use crate::docsis::SegmentHeader;
use crate::dvb_rcc::MacMessage;
use crate::{Crc, DecodedBurst, FailedBurst, Frame, QueueRequest, Ranging, Report, Request, Segment, Status, atm};

/// Reports, in minislot order within each channel. A report that is given to a method must be one of
/// this batch's own.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct ReportBatch {
    pub reports: Vec<Report>,
    /// The feed's position when the batch was made.
    pub end_sample: i64,
    pub(crate) bytes: Vec<u8>,
    pub(crate) frames: Vec<ListedFrame>,
    /// Each fragment's range in `bytes`.
    pub(crate) fragments: Vec<Range<usize>>,
    pub(crate) requests: Vec<Request>,
    pub(crate) queue_requests: Vec<QueueRequest>,
    pub(crate) segments: Vec<ListedSegment>,
    failed_bursts: Vec<ListedFailure>,
    codeword_statuses: Vec<CodewordStatus>,
    symbols: Vec<Complex32>,
    pub(crate) other_bursts: Vec<Report>,
}

/// A [`Frame`], as a range of a batch's bytes.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct ListedFrame {
    pub bytes: Range<usize>,
    pub crc: Crc,
    pub flow_id: Option<u32>,
}

/// A [`Segment`], as a range of a batch's bytes.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct ListedSegment {
    pub header: SegmentHeader,
    pub payload: Range<usize>,
    /// The parts of the payload that only a CRC can vouch for, counted from its start.
    pub doubtful: Vec<Range<usize>>,
}

/// A [`FailedBurst`], as ranges of a batch's bytes and of its codeword statuses.
#[derive(Clone, Debug, PartialEq)]
struct ListedFailure {
    bytes: Range<usize>,
    statuses: Range<usize>,
    codeword_bytes: usize,
}

/// The lengths of the lists that a batch's reports refer to.
#[derive(Clone, Copy)]
pub(crate) struct ContentCounts {
    frames: usize,
    fragments: usize,
    requests: usize,
    queue_requests: usize,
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
            queue_requests: self.queue_requests.len(),
            other_bursts: self.other_bursts.len(),
        }
    }

    /// Drops what has been listed since the batch had these counts.
    pub(crate) fn truncate_contents(&mut self, counts: ContentCounts) {
        self.frames.truncate(counts.frames);
        self.fragments.truncate(counts.fragments);
        self.requests.truncate(counts.requests);
        self.queue_requests.truncate(counts.queue_requests);
        self.other_bursts.truncate(counts.other_bursts);
    }

    /// Adds bytes to the batch's own, and returns where they lie.
    pub(crate) fn append_bytes(&mut self, bytes: &[u8]) -> Range<usize> {
        self.bytes.extend_from_slice(bytes);
        self.bytes.len() - bytes.len()..self.bytes.len()
    }

    /// Gives the report `index` the frames that `list` adds to the batch, after those that it has.
    pub(crate) fn add_frames_to(&mut self, index: usize, list: impl FnOnce(&mut Self)) {
        let earlier = self.reports[index].frames.clone();
        let mut start = earlier.start;
        if earlier.end != self.frames.len() {
            start = self.frames.len();
            self.frames.extend_from_within(earlier);
        }
        list(self);
        self.reports[index].frames = start..self.frames.len();
    }

    /// An estimate of the memory that the batch takes.
    pub fn size_bytes(&self) -> usize {
        let ranging_count =
            self.reports.iter().chain(&self.other_bursts).filter(|report| report.ranging.is_some()).count();
        // The factor 2 allows for the taps, which lie on the heap.
        let ranging_bytes = ranging_count * 2 * size_of::<Ranging>();
        let list_bytes = size_of_val(&self.frames[..])
            + size_of_val(&self.fragments[..])
            + size_of_val(&self.requests[..])
            + size_of_val(&self.queue_requests[..])
            + size_of_val(&self.segments[..])
            + size_of_val(&self.failed_bursts[..])
            + size_of_val(&self.codeword_statuses[..]);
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
    /// fragment. A bonded flow's frames come in its order, with whichever of its reports puts them in that order.
    pub fn frames(&self, report: &Report) -> impl ExactSizeIterator<Item = Frame<'_>> + use<'_> {
        let frames = self.frames[report.frames.clone()].iter();
        frames.map(|frame| Frame { data: &self.bytes[frame.bytes.clone()], crc: frame.crc, flow_id: frame.flow_id })
    }

    /// Each fragment frame as it arrived, header included.
    pub fn fragments(&self, report: &Report) -> impl ExactSizeIterator<Item = &[u8]> + use<'_> {
        self.fragments[report.fragments.clone()].iter().map(|range| &self.bytes[range.clone()])
    }

    /// The requests of request frames and piggybacks, in order.
    pub fn requests(&self, report: &Report) -> &[Request] {
        &self.requests[report.requests.clone()]
    }

    /// The requests of queue-depth request frames.
    pub fn queue_requests(&self, report: &Report) -> &[QueueRequest] {
        &self.queue_requests[report.queue_requests.start as usize..report.queue_requests.end as usize]
    }

    /// The segment of a bonded flow that the burst held.
    pub fn segment(&self, report: &Report) -> Option<Segment<'_>> {
        let segment = &self.segments[report.segment? as usize];
        Some(Segment { header: segment.header, payload: &self.bytes[segment.payload.clone()] })
    }

    /// What the burst was decoded as, if it was demodulated and is not `ok`.
    pub fn failed_burst(&self, report: &Report) -> Option<FailedBurst<'_>> {
        let ListedFailure { bytes, statuses, codeword_bytes } =
            self.failed_bursts[report.failed_burst? as usize].clone();
        Some(FailedBurst { data: &self.bytes[bytes], statuses: &self.codeword_statuses[statuses], codeword_bytes })
    }

    /// Keeps a burst's bytes and its codewords' statuses for [`Self::failed_burst`].
    #[cold]
    pub(crate) fn list_failure(&mut self, report: &mut Report, burst: &DecodedBurst<'_>, codeword_bytes: usize) {
        report.failed_burst = Some(self.failed_bursts.len() as u32);
        let statuses = self.codeword_statuses.len()..self.codeword_statuses.len() + burst.codewords.len();
        self.codeword_statuses.extend(burst.codewords);
        self.failed_bursts.push(ListedFailure { bytes: burst.bytes.clone(), statuses, codeword_bytes });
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
            report.message = self.append_bytes(message);
        }
        report.frames = self.frames.len()..self.frames.len() + 1;
        self.frames.push(ListedFrame { bytes: cell, crc: Crc::Good, flow_id: None });
        report.status = Status::Ok;
        report.circuit = Some(header.circuit());
    }
}
