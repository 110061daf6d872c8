//! VITA 49 packets over UDP.
//!
//! Each datagram is read on the guess that it is the next packet in order, with a header as long as the last one's. Its
//! payload then lies where it belongs. When the guess proves wrong, the datagram is copied back together.

use std::io;
use std::ops::Range;
use std::sync::Arc;

use super::FeedCounters;
use super::datagrams::Datagrams;
use super::running::{Arrival, Transport};
use super::sequencer::Sequencer;
use super::vita::{self, DataHeader, Packet};
use crate::datatype::Scalar;
use crate::source::Signal;
use crate::{Datatype, Fault, Hints};

const DIFI_SAMPLES: Datatype = Datatype { scalar: Scalar::I16, complex: true, big_endian: Some(true) };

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
    InDatagram(Range<usize>),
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
    /// The length of the header of that stream's last packet.
    header_bytes: usize,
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
            let Some(length) = datagrams.receive(0, &mut [])? else { continue };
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
            header_bytes: 0,
            buffered: Buffered::Sequenced,
            sequenced: Vec::new(),
        };
        Ok((udp, signal))
    }

    /// The header of the last datagram, or `None` if that is no data packet. If the payload does not start at the start
    /// of the room, the datagram is reassembled.
    fn data_header(&mut self, length: usize, room: &[u8]) -> Result<Option<DataHeader>, &'static str> {
        let start = self.datagrams.bytes(0..self.header_bytes.min(length));
        if let Some(header) = vita::data_header(start, length)
            && header.payload.start == self.header_bytes
        {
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
        self.header_bytes = payload.start;
        let Some(first_sample) = self.sequencer.pass_if_next(time, payload.len()) else {
            self.datagrams.reassemble(room);
            self.sequencer.push(time, self.datagrams.bytes(payload));
            return Ok(None);
        };
        let placed_bytes = self.datagrams.bytes_in_room(&payload);
        self.buffered = Buffered::InDatagram(payload.start + placed_bytes..payload.end);
        Ok(Some(Arrival { first_sample, placed_bytes, timestamp: self.sequencer.timestamp() }))
    }
}

impl Transport for Udp {
    fn receive(&mut self, room: &mut [u8]) -> io::Result<Option<Arrival>> {
        loop {
            if let Some(first_sample) = self.sequencer.pop(&mut self.sequenced) {
                self.buffered = Buffered::Sequenced;
                return Ok(Some(Arrival { first_sample, placed_bytes: 0, timestamp: self.sequencer.timestamp() }));
            }
            let Some(length) = self.datagrams.receive(self.header_bytes, room)? else {
                self.sequencer.release();
                self.stream_id = None;
                continue;
            };
            match self.handle_datagram(length, room) {
                Ok(Some(arrival)) => return Ok(Some(arrival)),
                Ok(None) => {}
                Err(cause) => self.discards.count(cause),
            }
        }
    }

    fn buffered(&self) -> &[u8] {
        match &self.buffered {
            Buffered::InDatagram(part) => self.datagrams.bytes(part.clone()),
            Buffered::Sequenced => &self.sequenced,
        }
    }
}
