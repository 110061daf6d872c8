//! Live feeds: standard input, TCP, VITA 49 packets over UDP, and ZeroMQ.

mod address;
mod datagrams;
pub mod gnu_radio;
mod peer;
mod running;
mod sequencer;
mod stream;
mod udp;
pub mod vita;
mod zmq;
pub mod zmtp;

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

pub use self::address::FeedAddress;
use self::datagrams::Datagrams;
use self::running::{Running, Transport};
pub use self::sequencer::Sequencer;
use self::stream::Stream;
use self::udp::Udp;
use self::zmq::Zmq;
use crate::datatype::Scalar;
use crate::{Datatype, Error, Fault, Hints, Source};

/// What has gone wrong with a feed so far. Other threads may read it.
#[derive(Debug, Default)]
pub struct FeedCounters {
    pub gaps: AtomicU64,
    pub missing_samples: AtomicU64,
    pub discarded_packets: AtomicU64,
    pub restarts: AtomicU64,
    /// Of samples that could not be read straight into their place in a block. Those that are converted do not count.
    pub copied_bytes: AtomicU64,
}

impl FeedCounters {
    fn gap(&self, samples: u64) {
        self.gaps.fetch_add(1, Ordering::Relaxed);
        self.missing_samples.fetch_add(samples, Ordering::Relaxed);
    }

    fn discard(&self, packets: usize) {
        self.discarded_packets.fetch_add(packets as u64, Ordering::Relaxed);
    }

    fn copy(&self, bytes: usize) {
        self.copied_bytes.fetch_add(bytes as u64, Ordering::Relaxed);
    }

    fn restart(&self) {
        self.restarts.fetch_add(1, Ordering::Relaxed);
    }
}

enum Endpoint {
    Ready(Box<dyn Transport>),
    Udp(Datagrams),
    Source(Box<dyn Source>),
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

    /// A feed that comes from within the program, such as a benchmark's. The source sets the pace.
    pub fn from_source(source: Box<dyn Source>) -> Self {
        let name = source.info().name.clone();
        Self { name, hints: Hints::default(), endpoint: Endpoint::Source(source), counters: Arc::default() }
    }

    fn bind(address: &FeedAddress, hints: &Hints) -> Result<Self, Fault> {
        let (mut hints, counters) = (*hints, Arc::<FeedCounters>::default());
        if matches!(address, FeedAddress::ZmqSub(_) | FeedAddress::ZmqPull(_)) {
            hints.datatype.get_or_insert(Datatype { scalar: Scalar::F32, complex: true, big_endian: None });
        }
        let stride = || hints.signal().map(|signal| signal.datatype.bytes_per_sample() * hints.lines_or(1));
        let mut address = address.clone();
        let endpoint = match &mut address {
            FeedAddress::Udp(local) => Endpoint::Udp(Datagrams::bind(local)?),
            FeedAddress::Stdin => Endpoint::Ready(Box::new(Stream::stdin(stride()?, counters.clone())?)),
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
            Endpoint::Udp(datagrams) => {
                let (udp, signal) = Udp::start(datagrams, &self.hints, self.counters.clone())?;
                (Box::new(udp) as Box<dyn Transport>, signal)
            }
            Endpoint::Source(source) => return Ok(source),
        };
        Ok(Box::new(Running::new(self.name, transport, signal, &self.hints, self.counters)))
    }
}
