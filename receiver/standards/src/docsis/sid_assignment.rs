//! Which SIDs belong to a bonded flow, as registration, DSA and DBC messages tell a modem (MULPI 3.0, C.1.5.2).

use super::ids::Sid;
use super::parse_error::ParseError;
use super::tlv::{TlvType, Tlvs, put};
use crate::IllegalValue;

const UPSTREAM_FLOW: TlvType = TlvType::new(24, "upstream service flow");
// Within that:
const FLOW_ID: TlvType = TlvType::new(2, "service flow ID");
const TRANSMISSION_POLICY: TlvType = TlvType::new(16, "request/transmission policy");
/// The policy's bit for a flow that sends whole frames with no segment headers.
const NO_SEGMENT_HEADERS: u32 = 1 << 9;

const CLUSTER_ASSIGNMENT: TlvType = TlvType::new(47, "SID cluster assignment");
// Within that:
const ASSIGNED_FLOW_ID: TlvType = TlvType::new(1, "service flow ID");
const CLUSTER: TlvType = TlvType::new(2, "SID cluster");
// Within a cluster:
const CLUSTER_ID: TlvType = TlvType::new(1, "SID cluster ID");
const MAPPING: TlvType = TlvType::new(2, "SID-to-channel mapping");
// Within a mapping:
const CHANNEL_ID: TlvType = TlvType::new(1, "upstream channel ID");
const SID: TlvType = TlvType::new(2, "SID");
const ACTION: TlvType = TlvType::new(3, "SID mapping's action");
const ADD: u8 = 1;
const DELETE: u8 = 2;
/// As many mappings as one TLV 47 has room for.
const MAPPINGS_PER_TLV: usize = 20;

/// A SID on one channel. Another channel may give the same SID to another flow.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct ChannelSid {
    pub channel_id: u8,
    pub sid: Sid,
}

impl ChannelSid {
    /// Checks that a modem could be given these values.
    pub fn new(channel_id: u32, sid: u32) -> Result<Self, IllegalValue> {
        IllegalValue::within("the channel ID", channel_id as usize, 1..=255)?;
        let unicast = u16::try_from(sid).ok().and_then(Sid::new).filter(|sid| sid.is_unicast());
        let sid = unicast.ok_or_else(|| IllegalValue::new("the SID", sid, "1 to 15871"))?;
        Ok(Self { channel_id: channel_id as u8, sid })
    }
}

/// Adds a SID to a bonded flow, or deletes it from that flow.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct SidAssignment {
    pub flow_id: u32,
    pub place: ChannelSid,
    pub is_deleted: bool,
}

/// The assignments in a message's TLVs. The SIDs of a flow with no segment headers are left out.
pub(super) fn parse_assignments(bytes: &[u8]) -> Result<Vec<SidAssignment>, ParseError> {
    let tlvs = Tlvs::parse(bytes)?;
    let mut unsegmented_flows = Vec::new();
    for flow in tlvs.nested(UPSTREAM_FLOW) {
        let flow = flow?;
        if let (Some(flow_id), Some(policy)) = (flow.optional(FLOW_ID)?, flow.optional(TRANSMISSION_POLICY)?)
            && u32::from_be_bytes(policy) & NO_SEGMENT_HEADERS != 0
        {
            unsegmented_flows.push(u32::from_be_bytes(flow_id));
        }
    }

    let mut assignments = Vec::new();
    for assignment in tlvs.nested(CLUSTER_ASSIGNMENT) {
        let assignment = assignment?;
        let flow_id = u32::from_be_bytes(assignment.required(ASSIGNED_FLOW_ID)?);
        if unsegmented_flows.contains(&flow_id) {
            continue;
        }
        for cluster in assignment.nested(CLUSTER) {
            for mapping in cluster?.nested(MAPPING) {
                let mapping = mapping?;
                let [channel_id] = mapping.required(CHANNEL_ID)?;
                let place = ChannelSid::new(channel_id.into(), u16::from_be_bytes(mapping.required(SID)?).into())?;
                assignments.push(SidAssignment { flow_id, place, is_deleted: mapping.has_choice(ACTION, DELETE)? });
            }
        }
    }
    Ok(assignments)
}

/// The TLVs that give a flow the SIDs of these clusters, whose IDs count from 0.
pub(super) fn encode_assignments(flow_id: u32, clusters: &[Vec<ChannelSid>]) -> Vec<u8> {
    let mut tlvs = Vec::new();
    for (cluster_id, sids) in (0..).zip(clusters) {
        for places in sids.chunks(MAPPINGS_PER_TLV) {
            put_assignment(&mut tlvs, flow_id, cluster_id, places, ADD);
        }
    }
    tlvs
}

/// The TLVs that make these changes, in this order.
pub(super) fn encode_changes(changes: &[SidAssignment]) -> Vec<u8> {
    let mut tlvs = Vec::new();
    for change in changes {
        put_assignment(&mut tlvs, change.flow_id, 0, &[change.place], if change.is_deleted { DELETE } else { ADD });
    }
    tlvs
}

fn put_assignment(tlvs: &mut Vec<u8>, flow_id: u32, cluster_id: u8, places: &[ChannelSid], action: u8) {
    let mut cluster = Vec::new();
    put(&mut cluster, CLUSTER_ID, &[cluster_id]);
    for place in places {
        let mut mapping = Vec::new();
        put(&mut mapping, CHANNEL_ID, &[place.channel_id]);
        put(&mut mapping, SID, &place.sid.get().to_be_bytes());
        put(&mut mapping, ACTION, &[action]);
        put(&mut cluster, MAPPING, &mapping);
    }
    let mut assignment = Vec::new();
    put(&mut assignment, ASSIGNED_FLOW_ID, &flow_id.to_be_bytes());
    put(&mut assignment, CLUSTER, &cluster);
    put(tlvs, CLUSTER_ASSIGNMENT, &assignment);
}
