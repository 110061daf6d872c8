//! Converts between the API's messages for bonded flows and the engine's types.

use std::collections::HashSet;

use headwater_engine::Segment;
use headwater_engine::bonding::{BondingCounters, FlowSids};
use headwater_engine::docsis::ChannelSid;
use headwater_proto::v1;

/// An error starts with the path of its field.
pub fn parse_flows(flows: &[v1::BondedFlow]) -> Result<FlowSids, String> {
    let mut parsed = FlowSids::new();
    let mut taken = HashSet::new();
    for (flow_index, flow) in flows.iter().enumerate() {
        let mut places = Vec::new();
        for (index, &v1::ChannelSid { channel_id, sid }) in flow.sids.iter().enumerate() {
            let place = ChannelSid::new(channel_id, sid)
                .map_err(|error| format!("flows[{flow_index}].sids[{index}]: {error}"))?;
            if !taken.insert(place) {
                return Err(format!(
                    "flows[{flow_index}].sids[{index}]: SID {sid} of channel {channel_id} is given twice"
                ));
            }
            places.push(place);
        }
        if parsed.insert(flow.flow_id, places).is_some() {
            return Err(format!("flows[{flow_index}]: flow {} is given twice", flow.flow_id));
        }
    }
    Ok(parsed)
}

pub(super) fn segment(Segment { header, payload }: Segment<'_>) -> v1::Segment {
    v1::Segment {
        sequence: header.sequence.into(),
        pointer: header.pointer.map(u32::from),
        sid_cluster: header.sid_cluster.into(),
        request: header.request.into(),
        payload: payload.to_vec(),
    }
}

pub fn bonding_counts(
    BondingCounters { lost_segments, late_segments, dropped_frames }: BondingCounters,
) -> v1::BondingCounts {
    v1::BondingCounts { lost_segments, late_segments, dropped_frames }
}
