//! VITA 49 packets over UDP.
//!
//! Datagrams are read on the guess that they are the next packets in order, each laid out as the last one was. Their
//! payloads then lie where they belong. From where the guess proves wrong, they are copied back together.

use std::io;
use std::ops::Range;
use std::sync::Arc;

use super::FeedCounters;
use super::datagrams::{Datagrams, Layout};
use super::running::{Arrival, Transport};
use super::sequencer::Sequencer;
use super::vita::{self, DataHeader, Packet};
use crate::datatype::Scalar;
use crate::source::Signal;
use crate::{Datatype, Fault, Hints};

const DIFI_SAMPLES: Datatype = Datatype { scalar: Scalar::I16, complex: true, big_endian: Some(true) };

/// After so many packets in order and alike, they are read many at a time.
const STEADY_PACKETS: usize = 64;

pub(super) fn needs_context(hints: &Hints) -> bool {
    matches!(assuming_difi(*hints).signal(), Err(Fault::Unknown { .. }))
}

fn assuming_difi(hints: Hints) -> Hints {
    let datatype = hints.datatype.unwrap_or(DIFI_SAMPLES);
    Hints { datatype: Some(Datatype { big_endian: datatype.big_endian.or(Some(true)), ..datatype }), ..hints }
}

struct Discards {
    /// Causes that have been logged.
    told: Vec<&'static str>,
    counters: Arc<FeedCounters>,
}

impl Discards {
    fn count(&mut self, cause: &'static str) {
        self.counters.discard(1);
        if !self.told.contains(&cause) {
            self.told.push(cause);
            tracing::warn!("a VITA 49 packet was discarded, as {cause}; more of its kind are only counted");
        }
    }
}

/// Where the samples of the last arrival are, apart from those in the room.
enum Buffered {
    /// With its number.
    InDatagram(usize, Range<usize>),
    /// In `Udp::sequenced`.
    Sequenced,
}

pub(super) struct Udp {
    datagrams: Datagrams,
    discards: Discards,
    sequencer: Sequencer,
    stride: usize,
    /// The stream that is followed: the described one, else the first that is seen, or the first after an idle spell.
    stream_id: Option<Option<u32>>,
    /// The stream whose context packets gave the rate or the frequency.
    described_id: Option<u32>,
    /// That of the stream's last packet.
    layout: Layout,
    /// Reads since a packet last differed from the one before, or came out of order.
    steady_reads: usize,
    bytes_per_s: f64,
    buffered: Buffered,
    /// The last payload that came out of the sequencer.
    sequenced: Vec<u8>,
}

impl Udp {
    /// Waits for a context packet if the hints leave the rate or the frequency open.
    pub fn start(
        mut datagrams: Datagrams,
        hints: &Hints,
        counters: Arc<FeedCounters>,
    ) -> Result<(Self, Signal), Fault> {
        let mut discards = Discards { told: Vec::new(), counters: counters.clone() };
        let mut hints = *hints;
        let mut described_id = None;
        while needs_context(&hints) {
            let Some(length) = datagrams.receive(Layout::default(), &mut [])? else { continue };
            match vita::parse(datagrams.bytes(0..length)) {
                Ok(Packet::Context { stream_id, told }) if described_id.is_none_or(|id| id == stream_id) => {
                    described_id = described_id.or((told != Hints::default()).then_some(stream_id));
                    hints = hints.or(told);
                }
                Ok(Packet::Data { .. }) => {
                    discards.count("no context packet has given the rate and frequency (--sample-rate, --frequency)");
                }
                Ok(Packet::Context { .. } | Packet::Other) => {}
                Err(cause) => discards.count(cause),
            }
            datagrams.advance();
        }
        let signal = assuming_difi(hints).signal()?;
        let stride = signal.datatype.bytes_per_sample() * hints.lines_or(1);
        let udp = Self {
            datagrams,
            discards,
            sequencer: Sequencer::new(signal.sample_rate_hz, stride, counters),
            stride,
            stream_id: None,
            described_id,
            layout: Layout::default(),
            steady_reads: 0,
            bytes_per_s: signal.sample_rate_hz * stride as f64,
            buffered: Buffered::Sequenced,
            sequenced: Vec::new(),
        };
        Ok((udp, signal))
    }

    /// The present datagram's, if it is that of a data packet and as long as the last one's.
    fn expected_header(&self, length: usize) -> Option<DataHeader> {
        let start = self.datagrams.bytes(0..self.layout.header_bytes.min(length));
        vita::data_header(start, length).filter(|header| header.payload.start == self.layout.header_bytes)
    }

    /// The header of the present datagram, or `None` if that is no data packet. If the payload does not start at the start
    /// of the room, the datagram is reassembled.
    fn data_header(&mut self, length: usize, room: &[u8]) -> Result<Option<DataHeader>, &'static str> {
        if let Some(header) = self.expected_header(length) {
            return Ok(Some(header));
        }
        self.datagrams.reassemble(room);
        let datagram = self.datagrams.bytes(0..length);
        vita::parse(datagram)?;
        Ok(vita::data_header(datagram, length))
    }

    /// Checks that a packet holds samples of the stream that is followed.
    fn check(&mut self, header: &DataHeader) -> Result<(), &'static str> {
        if header.stream_id.is_some() && header.stream_id == self.described_id {
            self.stream_id = Some(header.stream_id);
        }
        if header.payload.is_empty() || !header.payload.len().is_multiple_of(self.stride) {
            return Err("its payload is not a whole number of samples");
        }
        if *self.stream_id.get_or_insert(header.stream_id) != header.stream_id {
            return Err("it belongs to another stream");
        }
        Ok(())
    }

    /// `None` if the datagram has no samples, or if they must wait in the sequencer. The error says why it is discarded.
    fn handle_datagram(&mut self, length: usize, room: &[u8]) -> Result<Option<Arrival>, &'static str> {
        let Some(header) = self.data_header(length, room)? else { return Ok(None) };
        self.check(&header)?;
        let DataHeader { time, payload, .. } = header;
        let layout = Layout { header_bytes: payload.start, payload_bytes: payload.len() };
        self.steady_reads = if layout == self.layout { self.steady_reads.saturating_add(1) } else { 0 };
        self.layout = layout;
        let Some(first_sample) = self.sequencer.pass_if_next(time, payload.len()) else {
            self.steady_reads = 0;
            self.datagrams.reassemble(room);
            self.sequencer.push(time, self.datagrams.bytes(payload));
            return Ok(None);
        };
        let mut placed_bytes = self.place(payload);
        // The packets after it join it for as long as the guess holds.
        while self.buffered().is_empty()
            && !self.sequencer.is_holding()
            && let Some(length) = self.datagrams.length_if_at(placed_bytes)
            && let Some(header) = self.expected_header(length)
            && self.stream_id == Some(header.stream_id)
            && self.check(&header).is_ok()
            && self.sequencer.pass_if_next(header.time, header.payload.len()).is_some()
        {
            placed_bytes += self.place(header.payload);
        }
        Ok(Some(Arrival { first_sample, placed_bytes, timestamp: self.sequencer.timestamp() }))
    }

    /// Takes the present datagram's payload, and returns how much of it is in the room.
    fn place(&mut self, payload: Range<usize>) -> usize {
        let placed_bytes = self.datagrams.bytes_in_room(&payload);
        self.buffered = Buffered::InDatagram(self.datagrams.advance(), payload.start + placed_bytes..payload.end);
        placed_bytes
    }
}

impl Transport for Udp {
    fn receive(&mut self, room: &mut [u8]) -> io::Result<Option<Arrival>> {
        loop {
            if let Some(first_sample) = self.sequencer.pop(&mut self.sequenced) {
                self.buffered = Buffered::Sequenced;
                return Ok(Some(Arrival { first_sample, placed_bytes: 0, timestamp: self.sequencer.timestamp() }));
            }
            self.datagrams.pause(room.len(), self.bytes_per_s);
            let payload_bytes = if self.steady_reads >= STEADY_PACKETS { self.layout.payload_bytes } else { 0 };
            let Some(length) = self.datagrams.receive(Layout { payload_bytes, ..self.layout }, room)? else {
                self.sequencer.release();
                self.stream_id = None;
                continue;
            };
            let outcome = self.handle_datagram(length, room);
            // The room is about to be handed on or written to.
            self.datagrams.reassemble(room);
            match outcome {
                Ok(Some(arrival)) => return Ok(Some(arrival)),
                Ok(None) => {}
                Err(cause) => self.discards.count(cause),
            }
            self.datagrams.advance();
        }
    }

    fn buffered(&self) -> &[u8] {
        match &self.buffered {
            Buffered::InDatagram(number, part) => self.datagrams.bytes_of(*number, part.clone()),
            Buffered::Sequenced => &self.sequenced,
        }
    }
}
