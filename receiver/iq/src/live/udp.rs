//! The transport for VITA 49 packets over UDP.
//!
//! Datagrams are read on the prediction that they are the next packets in order, each laid out as the last one was. Their
//! payloads then lie where they belong in the destination. From the first datagram for which the prediction fails, the
//! payloads are copied back to their headers, and the packets take the slower way through the sequencer.

use std::io;
use std::ops::Range;
use std::sync::Arc;

use super::counters::FeedCounters;
use super::datagrams::{DatagramLayout, DatagramReader};
use super::sequencer::Sequencer;
use super::transport::{ReceivedSamples, Transport};
use super::vita::{self, DataHeader, Packet};
use crate::datatype::{Datatype, Scalar};
use crate::error::Fault;
use crate::hints::{Hints, SignalDescription};

const DIFI_SAMPLES: Datatype = Datatype { scalar: Scalar::I16, is_complex: true, big_endian: Some(true) };

/// After so many reads of packets that are in order and laid out alike, many packets are read at a time.
const MIN_STEADY_READS: usize = 64;

/// Whether the hints leave out something that only a context packet can give.
pub(super) fn needs_context(hints: &Hints) -> bool {
    matches!(with_difi_defaults(*hints).signal(), Err(Fault::Unknown { .. }))
}

/// Takes the samples to be DIFI's, and big-endian, unless the hints say otherwise.
fn with_difi_defaults(hints: Hints) -> Hints {
    let datatype = hints.datatype.unwrap_or(DIFI_SAMPLES);
    Hints { datatype: Some(Datatype { big_endian: datatype.big_endian.or(Some(true)), ..datatype }), ..hints }
}

/// Counts discarded packets, and logs the first of each cause.
struct DiscardLog {
    logged_causes: Vec<&'static str>,
    counters: Arc<FeedCounters>,
}

impl DiscardLog {
    fn count(&mut self, cause: &'static str) {
        self.counters.count_discarded(1);
        if !self.logged_causes.contains(&cause) {
            self.logged_causes.push(cause);
            tracing::warn!("a VITA 49 packet was discarded, as {cause}; more of its kind are only counted");
        }
    }
}

/// Where those of the last samples received are that are not in the destination.
enum BufferedSamples {
    InDatagram { slot: usize, part: Range<usize> },
    InSequencedPayload,
}

pub(super) struct UdpTransport {
    datagrams: DatagramReader,
    discards: DiscardLog,
    sequencer: Sequencer,
    stride: usize,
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
    /// The last payload that came out of the sequencer.
    sequenced_payload: Vec<u8>,
}

impl UdpTransport {
    /// Waits for a context packet if the hints leave the rate or the frequency open.
    pub fn start(
        mut datagrams: DatagramReader,
        hints: &Hints,
        counters: Arc<FeedCounters>,
    ) -> Result<(Self, SignalDescription), Fault> {
        let mut discards = DiscardLog { logged_causes: Vec::new(), counters: counters.clone() };
        let mut hints = *hints;
        let mut described_stream_id = None;
        while needs_context(&hints) {
            let Some(length_bytes) = datagrams.receive(DatagramLayout::default(), &mut [])? else { continue };
            match vita::parse(datagrams.current_bytes(0..length_bytes)) {
                Ok(Packet::Context { stream_id, told: context })
                    if described_stream_id.is_none_or(|id| id == stream_id) =>
                {
                    if context != Hints::default() {
                        described_stream_id = Some(stream_id);
                    }
                    hints = hints.or(context);
                }
                Ok(Packet::Data { .. }) => {
                    discards.count("no context packet has given the rate and frequency (--sample-rate, --frequency)");
                }
                Ok(Packet::Context { .. } | Packet::Other) => {}
                Err(cause) => discards.count(cause),
            }
            datagrams.advance();
        }
        let signal = with_difi_defaults(hints).signal()?;
        let stride = signal.datatype.bytes_per_sample() * hints.lines_or(1);
        let udp = Self {
            datagrams,
            discards,
            sequencer: Sequencer::new(signal.sample_rate_hz, stride, counters),
            stride,
            followed_stream_id: None,
            described_stream_id,
            layout: DatagramLayout::default(),
            steady_reads: 0,
            bytes_per_s: signal.sample_rate_hz * stride as f64,
            buffered: BufferedSamples::InSequencedPayload,
            sequenced_payload: Vec::new(),
        };
        Ok((udp, signal))
    }

    /// The current datagram's header, if it is a data packet's and has the predicted length.
    fn predicted_header(&self, length_bytes: usize) -> Option<DataHeader> {
        let start = self.datagrams.current_bytes(0..self.layout.header_bytes.min(length_bytes));
        vita::data_header(start, length_bytes).filter(|header| header.payload.start == self.layout.header_bytes)
    }

    /// The current datagram's header, or `None` if it is no data packet. Unless the header has the predicted length, the
    /// datagram is reassembled first.
    fn data_header(&mut self, length_bytes: usize, destination: &[u8]) -> Result<Option<DataHeader>, &'static str> {
        if let Some(header) = self.predicted_header(length_bytes) {
            return Ok(Some(header));
        }
        self.datagrams.reassemble(destination);
        let datagram = self.datagrams.current_bytes(0..length_bytes);
        vita::parse(datagram)?;
        Ok(vita::data_header(datagram, length_bytes))
    }

    /// Checks that a packet holds samples of the followed stream, and chooses that stream if need be.
    fn check_stream(&mut self, header: &DataHeader) -> Result<(), &'static str> {
        if header.stream_id.is_some() && header.stream_id == self.described_stream_id {
            self.followed_stream_id = Some(header.stream_id);
        }
        if header.payload.is_empty() || !header.payload.len().is_multiple_of(self.stride) {
            return Err("its payload is not a whole number of samples");
        }
        if *self.followed_stream_id.get_or_insert(header.stream_id) != header.stream_id {
            return Err("it belongs to another stream");
        }
        Ok(())
    }

    /// Returns `None` if the current datagram has no samples, or if they must wait in the sequencer. An error says why the
    /// datagram is discarded.
    fn handle_datagram(
        &mut self,
        length_bytes: usize,
        destination: &[u8],
    ) -> Result<Option<ReceivedSamples>, &'static str> {
        let Some(header) = self.data_header(length_bytes, destination)? else { return Ok(None) };
        self.check_stream(&header)?;
        let DataHeader { time, payload, .. } = header;
        let layout = DatagramLayout { header_bytes: payload.start, payload_bytes: payload.len() };
        self.steady_reads = if layout == self.layout { self.steady_reads.saturating_add(1) } else { 0 };
        self.layout = layout;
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
            && self.check_stream(&header).is_ok()
            && self.sequencer.pass_if_next(header.time, header.payload.len()).is_some()
        {
            placed_bytes += self.take_payload(header.payload);
        }
        Ok(Some(ReceivedSamples { first_sample, placed_bytes, timestamp: self.sequencer.timestamp() }))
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
            if let Some(first_sample) = self.sequencer.pop(&mut self.sequenced_payload) {
                self.buffered = BufferedSamples::InSequencedPayload;
                return Ok(Some(ReceivedSamples {
                    first_sample,
                    placed_bytes: 0,
                    timestamp: self.sequencer.timestamp(),
                }));
            }
            self.datagrams.pause_if_drained(destination.len(), self.bytes_per_s);
            let payload_bytes = if self.steady_reads >= MIN_STEADY_READS { self.layout.payload_bytes } else { 0 };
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
            BufferedSamples::InSequencedPayload => &self.sequenced_payload,
        }
    }
}
