//! The transport for VITA 49 packets over UDP.
//!
//! Datagrams are read on the prediction that they are the next packets in order, each laid out as the last one was. Their
//! payloads then lie where they belong in the destination. From the first datagram for which the prediction fails, the
//! payloads are copied back to their headers, and the packets take the slower way through the sequencer. Payloads that must
//! be decoded first, such as those of 12-bit samples, never go straight to the destination.

use std::io;
use std::ops::Range;
use std::sync::Arc;

use super::counters::FeedCounters;
use super::datagrams::{DatagramLayout, DatagramReader};
use super::discard_log::DiscardLog;
use super::first_context;
use super::packet_time::master_clock_after;
use super::sequencer::Sequencer;
use super::transport::{ReceivedSamples, Transport};
use super::vita::{self, DataHeader, INSPECTED_BYTES, Packet, StreamDecoder, WORD_BYTES};
use crate::error::Fault;
use crate::hints::{Hints, SignalDescription};

/// After so many reads of packets that are in order and laid out alike, many packets are read at a time.
const MIN_STEADY_READS: usize = 64;

/// Where those of the last samples received are that are not in the destination.
enum BufferedSamples {
    InDatagram { slot: usize, part: Range<usize> },
    InOwnBuffer,
}

pub(super) struct UdpTransport {
    datagrams: DatagramReader,
    discards: DiscardLog,
    decoder: StreamDecoder,
    sequencer: Sequencer,
    /// The ID of the stream that is followed, which is `Some(None)` for a stream whose packets have none. It is the described
    /// stream if that sends, or else the first that is seen, at the start or after the feed was idle.
    followed_stream_id: Option<Option<u32>>,
    /// The stream whose context packets gave the rate or the frequency.
    described_stream_id: Option<u32>,
    /// The layout of the followed stream's last packet.
    layout: DatagramLayout,
    /// The reads since a packet last differed in layout from the one before, or came out of order.
    steady_reads: usize,
    bytes_per_s: f64,
    buffered: BufferedSamples,
    /// The last samples that came out of the decoder or the sequencer.
    own_buffer: Vec<u8>,
}

impl UdpTransport {
    /// Waits for a context packet if the hints leave the rate or the frequency open.
    pub fn start(
        mut datagrams: DatagramReader,
        hints: &Hints,
        counters: Arc<FeedCounters>,
    ) -> Result<(Self, SignalDescription), Fault> {
        let mut discards = DiscardLog::new(counters.clone());
        let (described_stream_id, description) = first_context::wait(&mut datagrams, hints, &mut discards)?;
        let mut decoder = StreamDecoder::new(hints, &description)?;
        if let Some(stream_id) = described_stream_id {
            decoder.handle_context(stream_id, description);
        }
        let signal = decoder.signal();
        let stride = decoder.stride();
        let udp = Self {
            datagrams,
            discards,
            decoder,
            sequencer: Sequencer::new(signal.sample_rate_hz, stride, counters),
            followed_stream_id: None,
            described_stream_id,
            layout: DatagramLayout::default(),
            steady_reads: 0,
            bytes_per_s: signal.sample_rate_hz * stride as f64,
            buffered: BufferedSamples::InOwnBuffer,
            own_buffer: Vec::new(),
        };
        Ok((udp, signal))
    }

    /// The current datagram's header, if it is a data packet's and has the predicted length.
    fn predicted_header(&self, length_bytes: usize) -> Option<DataHeader> {
        let start = self.datagrams.current_bytes(0..self.layout.header_bytes.min(length_bytes));
        vita::data_header(start, length_bytes).filter(|header| header.payload.start == self.layout.header_bytes)
    }

    /// The current datagram's header, or `None` if it is no data packet. A context packet goes to the decoder. Unless the
    /// header has the predicted length, the datagram is reassembled first.
    fn data_header(&mut self, length_bytes: usize, destination: &[u8]) -> Result<Option<DataHeader>, &'static str> {
        if let Some(header) = self.predicted_header(length_bytes) {
            return Ok(Some(header));
        }
        self.datagrams.reassemble(destination);
        let datagram = self.datagrams.current_bytes(0..length_bytes);
        if let Packet::Context { stream_id, context } = vita::parse(datagram)? {
            self.decoder.handle_context(stream_id, context);
        }
        Ok(vita::data_header(datagram, length_bytes))
    }

    /// Checks that a packet belongs to the followed stream, and chooses that stream if need be.
    fn check_stream(&mut self, header: &DataHeader) -> Result<(), &'static str> {
        if self.followed_stream_id == Some(header.stream_id) {
            return Ok(());
        }
        let is_described = header.stream_id.is_some() && header.stream_id == self.described_stream_id;
        if self.followed_stream_id.is_some() && !is_described {
            return Err("it belongs to another stream");
        }
        self.followed_stream_id = Some(header.stream_id);
        self.decoder.follow(self.described_stream_id.or(header.stream_id));
        Ok(())
    }

    /// Shows the decoder what it needs of the current datagram. Returns whether the payload can be used as it stands.
    fn prepare_decoder(&mut self, header: &DataHeader, destination: &[u8]) -> bool {
        if let Some(offset) = header.trailer_offset {
            let mut trailer = [0; WORD_BYTES];
            self.datagrams.copy_current(offset, destination, &mut trailer);
            self.decoder.handle_trailer(trailer);
        }
        if self.decoder.needs_inspection() {
            let payload_start = &mut [0; INSPECTED_BYTES][..header.payload.len().min(INSPECTED_BYTES)];
            self.datagrams.copy_current(header.payload.start, destination, payload_start);
            self.decoder.inspect(payload_start);
        }
        self.decoder.is_transparent()
    }

    /// Returns `None` if the current datagram has no samples, or if they must wait in the sequencer. An error says why the
    /// datagram is discarded.
    fn handle_datagram(
        &mut self,
        length_bytes: usize,
        destination: &[u8],
    ) -> Result<Option<ReceivedSamples>, &'static str> {
        let Some(header) = self.data_header(length_bytes, destination)? else { return Ok(None) };
        let is_first_of_feed = self.followed_stream_id.is_none();
        self.check_stream(&header)?;
        let outcome = if self.prepare_decoder(&header, destination) {
            self.pass_payloads(header, destination)
        } else {
            self.decode_payload(header, destination)
        };
        // A stream that cannot be read must not keep out one that can.
        if is_first_of_feed && outcome.is_err() {
            self.followed_stream_id = None;
        }
        outcome
    }

    fn note_layout(&mut self, payload: &Range<usize>) {
        let layout = DatagramLayout { header_bytes: payload.start, payload_bytes: payload.len() };
        self.steady_reads = if layout == self.layout { self.steady_reads.saturating_add(1) } else { 0 };
        self.layout = layout;
    }

    /// Handles the current datagram, whose payload must be decoded.
    fn decode_payload(
        &mut self,
        header: DataHeader,
        destination: &[u8],
    ) -> Result<Option<ReceivedSamples>, &'static str> {
        self.datagrams.reassemble(destination);
        let payload = self.datagrams.current_bytes(header.payload.clone());
        self.decoder.decode(payload, header.pad_bits, &mut self.own_buffer)?;
        self.note_layout(&header.payload);
        let Some(first_sample) = self.sequencer.pass_if_next(header.time, self.own_buffer.len()) else {
            self.sequencer.push(header.time, &self.own_buffer);
            return Ok(None);
        };
        self.datagrams.advance();
        self.buffered = BufferedSamples::InOwnBuffer;
        Ok(Some(self.received(first_sample, 0)))
    }

    /// Handles the current datagram, whose payload is used as it stands, and any that follow on from it in the destination.
    fn pass_payloads(
        &mut self,
        header: DataHeader,
        destination: &[u8],
    ) -> Result<Option<ReceivedSamples>, &'static str> {
        let DataHeader { time, payload, .. } = header;
        self.decoder.check_length(payload.len())?;
        self.note_layout(&payload);
        let Some(first_sample) = self.sequencer.pass_if_next(time, payload.len()) else {
            self.steady_reads = 0;
            self.datagrams.reassemble(destination);
            self.sequencer.push(time, self.datagrams.current_bytes(payload));
            return Ok(None);
        };
        let mut placed_bytes = self.take_payload(payload);
        // The packets after it are taken too, for as long as the prediction holds.
        while self.buffered().is_empty()
            && !self.sequencer.has_queued_packets()
            && let Some(length_bytes) = self.datagrams.length_if_placed_at(placed_bytes)
            && let Some(header) = self.predicted_header(length_bytes)
            && self.followed_stream_id == Some(header.stream_id)
            && self.prepare_decoder(&header, destination)
            && self.decoder.check_length(header.payload.len()).is_ok()
            && self.sequencer.pass_if_next(header.time, header.payload.len()).is_some()
        {
            placed_bytes += self.take_payload(header.payload);
        }
        Ok(Some(self.received(first_sample, placed_bytes)))
    }

    fn received(&self, first_sample: i64, placed_bytes: usize) -> ReceivedSamples {
        let adjusted = |timestamp| master_clock_after(timestamp, self.decoder.timestamp_adjustment_s());
        ReceivedSamples { first_sample, placed_bytes, timestamp: self.sequencer.timestamp().map(adjusted) }
    }

    /// Takes the current datagram's payload, and goes on to the next datagram. Returns how many of the payload's bytes are in
    /// the destination.
    fn take_payload(&mut self, payload: Range<usize>) -> usize {
        let placed_bytes = self.datagrams.placed_bytes(&payload);
        let slot = self.datagrams.advance();
        self.buffered = BufferedSamples::InDatagram { slot, part: payload.start + placed_bytes..payload.end };
        placed_bytes
    }
}

impl Transport for UdpTransport {
    fn receive(&mut self, destination: &mut [u8]) -> io::Result<Option<ReceivedSamples>> {
        loop {
            if let Some(first_sample) = self.sequencer.pop(&mut self.own_buffer) {
                self.buffered = BufferedSamples::InOwnBuffer;
                return Ok(Some(self.received(first_sample, 0)));
            }
            self.datagrams.pause_if_drained(destination.len(), self.bytes_per_s);
            let payload_bytes = if self.steady_reads >= MIN_STEADY_READS { self.layout.payload_bytes } else { 0 };
            let destination = if self.decoder.is_transparent() { &mut *destination } else { &mut [] };
            let Some(length_bytes) =
                self.datagrams.receive(DatagramLayout { payload_bytes, ..self.layout }, destination)?
            else {
                // The feed is idle, so the missing packets will not come, and another stream may take over.
                self.sequencer.release();
                self.followed_stream_id = None;
                continue;
            };
            let outcome = self.handle_datagram(length_bytes, destination);
            // The caller is about to take or overwrite the destination, so the pending datagrams must leave it.
            self.datagrams.reassemble(destination);
            match outcome {
                Ok(Some(received)) => return Ok(Some(received)),
                Ok(None) => {}
                Err(cause) => self.discards.count(cause),
            }
            self.datagrams.advance();
        }
    }

    fn buffered(&self) -> &[u8] {
        match &self.buffered {
            BufferedSamples::InDatagram { slot, part } => self.datagrams.slot_bytes(*slot, part.clone()),
            BufferedSamples::InOwnBuffer => &self.own_buffer,
        }
    }
}
