//! Checks of the packets of live feeds: VITA 49 datagrams, and GNU Radio's ZeroMQ messages.

mod payloads;
mod vita;
mod zeromq;

pub use self::vita::vita;
pub(crate) use self::vita::vita_seeds;
pub use self::zeromq::zeromq;
pub(crate) use self::zeromq::zeromq_seeds;

const BYTES_PER_SAMPLE: usize = 4;
