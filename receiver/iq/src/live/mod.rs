//! Live feeds: standard input, TCP, VITA 49 packets over UDP, and ZeroMQ.

mod address;
pub mod gnu_radio;
mod peer;
mod sequencer;
mod stream;
mod udp;
pub mod vita;
mod zmq;
pub mod zmtp;

use std::io;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

pub use self::address::FeedAddress;
pub use self::sequencer::Sequencer;
use self::stream::Stream;
use self::udp::Udp;
use self::zmq::Zmq;
use crate::datatype::Scalar;
use crate::recording::Converter;
use crate::{Block, Datatype, Error, Fault, Hints, Source, SourceInfo};

/// What has gone wrong with a feed so far. Other threads may read it.
#[derive(Debug, Default)]
pub struct FeedCounters {
    pub gaps: AtomicU64,
    pub missing_samples: AtomicU64,
    pub discarded_packets: AtomicU64,
    pub restarts: AtomicU64,
}

impl FeedCounters {
    fn gap(&self, samples: u64) {
        self.gaps.fetch_add(1, Ordering::Relaxed);
        self.missing_samples.fetch_add(samples, Ordering::Relaxed);
    }

    fn discard(&self, packets: usize) {
        self.discarded_packets.fetch_add(packets as u64, Ordering::Relaxed);
    }

    fn restart(&self) {
        self.restarts.fetch_add(1, Ordering::Relaxed);
    }
}

/// Whole samples, as they were stored.
struct Run<'a> {
    first_sample: i64,
    bytes: &'a mut [u8],
    /// The master-clock count at position 0, if the transport tells it.
    timestamp: Option<(u32, f64)>,
}

/// One way for samples to arrive.
trait Transport: Send {
    /// `None` at the end.
    fn receive(&mut self) -> io::Result<Option<Run<'_>>>;
}

enum Endpoint {
    Ready(Box<dyn Transport>),
    Udp(udp::Unstarted),
}

/// A feed whose socket is bound, and that has not been read yet.
pub struct LiveFeed {
    name: String,
    hints: Hints,
    endpoint: Endpoint,
    counters: Arc<FeedCounters>,
}

impl LiveFeed {
    /// Returns at once: a sender need not be there yet.
    pub fn open(address: &FeedAddress, hints: &Hints) -> Result<Self, Error> {
        Self::bind(address, hints).map_err(|fault| Error::new(address, fault))
    }

    fn bind(address: &FeedAddress, hints: &Hints) -> Result<Self, Fault> {
        let (mut hints, counters) = (*hints, Arc::<FeedCounters>::default());
        if matches!(address, FeedAddress::ZmqSub(_) | FeedAddress::ZmqPull(_)) {
            hints.datatype.get_or_insert(Datatype { scalar: Scalar::F32, complex: true, big_endian: None });
        }
        let stride = || hints.signal().map(|signal| signal.datatype.bytes_per_sample() * hints.lines_or(1));
        let mut address = address.clone();
        let endpoint = match &mut address {
            FeedAddress::Udp(local) => Endpoint::Udp(udp::Unstarted::bind(local)?),
            FeedAddress::Stdin => Endpoint::Ready(Box::new(Stream::stdin(stride()?, counters.clone()))),
            FeedAddress::Tcp(remote) => Endpoint::Ready(Box::new(Stream::connect(remote, stride()?, counters.clone()))),
            FeedAddress::TcpListen(local) => {
                Endpoint::Ready(Box::new(Stream::listen(local, stride()?, counters.clone())?))
            }
            FeedAddress::ZmqSub(remote) => {
                Endpoint::Ready(Box::new(Zmq::new(remote, true, stride()?, counters.clone())))
            }
            FeedAddress::ZmqPull(remote) => {
                Endpoint::Ready(Box::new(Zmq::new(remote, false, stride()?, counters.clone())))
            }
        };
        Ok(Self { name: address.to_string(), hints, endpoint, counters })
    }

    /// The address, with the port that was bound.
    pub fn name(&self) -> &str {
        &self.name
    }

    pub fn counters(&self) -> Arc<FeedCounters> {
        self.counters.clone()
    }

    /// Whether [`Self::start`] must wait for a context packet to learn what the hints leave out.
    pub fn needs_context(&self) -> bool {
        matches!(self.endpoint, Endpoint::Udp(_)) && udp::needs_context(&self.hints)
    }

    pub fn start(self) -> Result<Box<dyn Source>, Error> {
        let name = self.name.clone();
        self.into_source().map_err(|fault| Error::new(name, fault))
    }

    fn into_source(self) -> Result<Box<dyn Source>, Fault> {
        let (transport, signal) = match self.endpoint {
            Endpoint::Ready(transport) => (transport, self.hints.signal()?),
            Endpoint::Udp(socket) => {
                let (udp, signal) = Udp::start(socket, &self.hints, self.counters)?;
                (Box::new(udp) as Box<dyn Transport>, signal)
            }
        };
        let datatype = signal.datatype;
        let swap_bytes = datatype.scalar == Scalar::I16 && datatype.is_big_endian();
        let swapped = if swap_bytes { Datatype { big_endian: None, ..datatype } } else { datatype };
        let native = swapped.native().filter(|_| !self.hints.swap_iq);
        Ok(Box::new(Running {
            info: SourceInfo {
                name: self.name,
                sample_rate_hz: signal.sample_rate_hz,
                frequency_hz: signal.frequency_hz,
                format: native.unwrap_or(datatype.as_floats()),
                lines: self.hints.lines_or(1),
                timestamp: self.hints.timestamp.unwrap_or(0),
                timestamp_fraction: 0.0,
                end_sample: None,
            },
            transport,
            ask_timestamp: self.hints.timestamp.is_none(),
            converter: native.is_none().then(|| Converter::new(datatype, self.hints.swap_iq, None)),
            swap_bytes,
        }))
    }
}

struct Running {
    info: SourceInfo,
    transport: Box<dyn Transport>,
    ask_timestamp: bool,
    converter: Option<Converter>,
    /// Big-endian 16-bit samples are the usual packet payload, and stay integers.
    swap_bytes: bool,
}

impl Source for Running {
    fn info(&self) -> &SourceInfo {
        &self.info
    }

    fn read(&mut self) -> Result<Option<Block<'_>>, Error> {
        let received = self.transport.receive().map_err(|error| Error::new(&self.info.name, error))?;
        let Some(Run { first_sample, bytes, timestamp }) = received else { return Ok(None) };
        if let Some(timestamp) = timestamp.filter(|_| self.ask_timestamp) {
            (self.info.timestamp, self.info.timestamp_fraction) = timestamp;
        }
        if let Some(converter) = &mut self.converter {
            return Ok(Some(Block { first_sample, bytes: converter.convert(bytes, first_sample, 0.0) }));
        }
        if self.swap_bytes {
            bytes.as_chunks_mut().0.iter_mut().for_each(|pair| *pair = u16::from_be_bytes(*pair).to_le_bytes());
        }
        Ok(Some(Block { first_sample, bytes }))
    }
}
