//! What a perfect receiver would report.

use headwater_standards::docsis::SegmentHeader;
use headwater_standards::{QueueRequest, Request};
use serde::{Deserialize, Serialize};

/// Bytes, written as hexadecimal text.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Hex(#[serde(with = "hex")] pub Vec<u8>);

/// A request for minislots, in the form that is written to files.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct ExpectedRequest {
    pub sid: u16,
    pub minislots: u8,
}

impl From<Request> for ExpectedRequest {
    fn from(Request { sid, minislots }: Request) -> Self {
        Self { sid, minislots }
    }
}

/// A queue-depth request, in the form that is written to files.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct ExpectedQueueRequest {
    pub sid: u16,
    pub units: u16,
}

impl From<QueueRequest> for ExpectedQueueRequest {
    fn from(QueueRequest { sid, units }: QueueRequest) -> Self {
        Self { sid, units }
    }
}

/// A segment's header, in the form that is written to files.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct ExpectedSegment {
    pub sequence: u16,
    pub pointer: Option<u16>,
    pub sid_cluster: u8,
    pub request: u16,
}

impl From<SegmentHeader> for ExpectedSegment {
    fn from(SegmentHeader { sequence, pointer, sid_cluster, request }: SegmentHeader) -> Self {
        Self { sequence, pointer, sid_cluster, request }
    }
}

/// One transmit opportunity: a line of `NAME.expected.jsonl`. A field that is `None` is not scored.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Expected {
    pub channel_id: u8,
    /// The opportunity's first minislot. For DVB-RCC it is the slot's number, and for RADSL the cell's.
    pub minislot: u32,
    #[serde(default)]
    pub sid: u16,
    #[serde(default)]
    pub iuc: u8,
    /// The symbol rate in Hz.
    pub symbol_rate: u32,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub status: Option<String>,
    /// The burst's length, preamble included.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub symbols: Option<usize>,
    /// The MAC frames or ATM cells that must be delivered.
    pub frames: Vec<Hex>,
    /// The AAL5 message that the frame completes.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub message: Option<Hex>,
    /// Frames that need not come through: those that collided, and those of a late modem.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub may_deliver: Option<Vec<Hex>>,
    /// How many of the frames are encrypted, so that their CRC cannot be checked.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub unchecked: Option<usize>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub requests: Option<Vec<ExpectedRequest>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub queue_requests: Option<Vec<ExpectedQueueRequest>>,
    /// The bonded flow whose grant this is. `frames` then has those that end in its segment, and they may come with any of the
    /// flow's reports.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub flow: Option<u32>,
    /// The segment's place in its flow.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub order: Option<u64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub segment: Option<ExpectedSegment>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub fragments: Option<Vec<Hex>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub codeword_count: Option<usize>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub spectrum_inverted: Option<bool>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub timing_error_ns: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub frequency_error_hz: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub power_dbfs: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub mer_db: Option<f64>,
    /// If several modems sent without overlapping: what each one's burst must be reported as. `frames` has the frames of all.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub bursts: Vec<Self>,
}
