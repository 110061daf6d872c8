//! Live feeds: standard input, TCP, VITA 49 packets over UDP, and ZeroMQ.
//!
//! Each is a transport that reads samples straight into their *destination*: the unfilled rest of the present batch's block.
//! Samples that cannot go there wait in the transport's own buffer, and are copied.

mod address;
mod counters;
mod datagrams;
mod discard_log;
mod feed;
mod first_context;
pub mod gnu_radio;
mod listener;
mod packet_time;
mod peer;
pub(crate) mod pmt;
mod radio_tags;
mod raw_stream;
pub mod rtl_tcp;
mod sequencer;
mod tag_header;
mod timestamp_steps;
mod transport;
mod transport_source;
mod udp;
pub mod vita;
mod zmq;
pub mod zmtp;

pub use self::address::FeedAddress;
pub use self::counters::FeedCounters;
pub use self::feed::LiveFeed;
pub use self::sequencer::Sequencer;
