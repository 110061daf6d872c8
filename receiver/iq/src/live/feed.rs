//! Opens a live feed in two steps: binding its socket, which never waits, and starting to read it, which may.

use std::sync::Arc;

use super::address::FeedAddress;
use super::counters::FeedCounters;
use super::datagrams::DatagramReader;
use super::first_context;
use super::raw_stream::RawStreamTransport;
use super::rtl_tcp;
use super::transport::Transport;
use super::transport_source::TransportSource;
use super::udp::UdpTransport;
use super::zmq::ZmqTransport;
use crate::datatype::{Datatype, Scalar};
use crate::error::{Error, Fault};
use crate::hints::Hints;
use crate::source::Source;

/// What GNU Radio sends unless the hints say otherwise.
const GNU_RADIO_SAMPLES: Datatype = Datatype { scalar: Scalar::F32, is_complex: true, big_endian: None };

enum FeedEndpoint {
    /// A transport that the hints describe in full.
    Transport(Box<dyn Transport>),
    /// A UDP socket, whose context packets may complete the hints.
    Udp(DatagramReader),
    /// A source within the program.
    InProcess(Box<dyn Source>),
}

/// A feed whose socket is bound, and that has not been read yet.
pub struct LiveFeed {
    name: String,
    hints: Hints,
    endpoint: FeedEndpoint,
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
        Self { name, hints: Hints::default(), endpoint: FeedEndpoint::InProcess(source), counters: Arc::default() }
    }

    fn bind(address: &FeedAddress, user_hints: &Hints) -> Result<Self, Fault> {
        let default_datatype = match address {
            FeedAddress::ZmqSub(_) | FeedAddress::ZmqPull(_) => Some(GNU_RADIO_SAMPLES),
            // The transport fails if the server then does not greet as rtl_tcp.
            FeedAddress::Tcp(_) => Some(rtl_tcp::SAMPLES),
            FeedAddress::Stdin | FeedAddress::TcpListen(_) | FeedAddress::Udp(_) => None,
        };
        let hints = Hints { datatype: user_hints.datatype.or(default_datatype), ..*user_hints };
        let counters = Arc::<FeedCounters>::default();
        let stride = || hints.signal().map(|signal| signal.datatype.bytes_per_sample() * hints.lines_or(1));
        let rate_hz = || hints.signal().map(|signal| signal.sample_rate_hz);
        // Binding writes the port that was chosen into this copy.
        let mut address = address.clone();
        let endpoint = match &mut address {
            FeedAddress::Udp(local) => FeedEndpoint::Udp(DatagramReader::bind(local)?),
            FeedAddress::Stdin => {
                FeedEndpoint::Transport(Box::new(RawStreamTransport::stdin(user_hints, stride()?, counters.clone())?))
            }
            FeedAddress::Tcp(remote) => FeedEndpoint::Transport(Box::new(RawStreamTransport::connect(
                remote,
                user_hints,
                stride()?,
                counters.clone(),
            ))),
            FeedAddress::TcpListen(local) => FeedEndpoint::Transport(Box::new(RawStreamTransport::listen(
                local,
                user_hints,
                stride()?,
                counters.clone(),
            )?)),
            FeedAddress::ZmqSub(remote) => FeedEndpoint::Transport(Box::new(ZmqTransport::subscribe(
                remote,
                rate_hz()?,
                stride()?,
                counters.clone(),
            ))),
            FeedAddress::ZmqPull(remote) => {
                FeedEndpoint::Transport(Box::new(ZmqTransport::pull(remote, rate_hz()?, stride()?, counters.clone())))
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

    /// Whether its time comes from counting samples, and not from its packets or from within the program.
    pub fn is_counted(&self) -> bool {
        match self.endpoint {
            FeedEndpoint::Transport(_) => true,
            FeedEndpoint::Udp(_) => self.hints.timestamp.is_some(),
            FeedEndpoint::InProcess(_) => false,
        }
    }

    /// Whether [`Self::start`] must wait for a context packet to learn what the hints leave out.
    pub fn needs_context(&self) -> bool {
        matches!(self.endpoint, FeedEndpoint::Udp(_)) && first_context::is_needed(&self.hints)
    }

    pub fn start(self) -> Result<Box<dyn Source>, Error> {
        let name = self.name.clone();
        self.into_source().map_err(|fault| Error::new(name, fault))
    }

    fn into_source(self) -> Result<Box<dyn Source>, Fault> {
        let (transport, signal) = match self.endpoint {
            FeedEndpoint::Transport(transport) => (transport, self.hints.signal()?),
            FeedEndpoint::Udp(datagrams) => {
                let (udp, signal) = UdpTransport::start(datagrams, &self.hints, self.counters.clone())?;
                (Box::new(udp) as Box<dyn Transport>, signal)
            }
            FeedEndpoint::InProcess(source) => return Ok(source),
        };
        Ok(Box::new(TransportSource::new(self.name, transport, signal, &self.hints, self.counters)))
    }
}
