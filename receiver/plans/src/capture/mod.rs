//! Captures of the downstream, read as streams of MAC frames. Clause numbers are those of the DOCSIS 2.0 RFI.
//!
//! | Files | Job |
//! |---|---|
//! | `sequence`, `file` | A plan's captures in turn, and one capture's records |
//! | `pcap`, `link` | The records of pcap and pcapng, and the frame in a record |
//! | `ts_sync`, `ts_packet`, `convergence` | The packets of MPEG-TS, and the frames in them |
//! | `frame_queue` | Frames that wait to be read |

mod convergence;
mod file;
mod frame_queue;
mod link;
mod pcap;
mod sequence;
mod ts_packet;
mod ts_sync;

pub use file::MAX_RECORD_BYTES;
pub(crate) use file::{CaptureFile, Container};
pub(crate) use sequence::{CaptureSequence, Source};
pub use ts_sync::MAX_SYNC_SEARCH_BYTES;
pub(crate) use ts_sync::is_transport_stream;
