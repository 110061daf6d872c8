//! Makes the plan of a capture from the MAPs that the port has logged.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;

use headwater_engine::Port;
use headwater_engine::docsis::{ChannelSid, LoggedMap, registration_response};

/// The receiver does not know a flow's modem, so its REG-RSP-MP goes to this locally administered address.
const ANY_MODEM: [u8; 6] = [2, 0, 0, 0, 0, 0];
/// A flow with more SIDs takes several messages, so that each fits an Ethernet frame.
const MAX_SIDS_PER_MESSAGE: usize = 100;

/// The MAC frames that describe these samples: first the bonded flows, and then the UCDs and the MAPs in order of time.
pub(super) fn plan_frames(port: &Port, samples: &Range<i64>) -> Vec<Vec<u8>> {
    if !port.is_anchored() {
        return Vec::new();
    }
    let is_in_capture = |logged: &&LoggedMap| {
        port.sample_at(logged.counts.start) < samples.end && port.sample_at(logged.counts.end) > samples.start
    };
    let mut flows = BTreeMap::<u32, BTreeSet<ChannelSid>>::new();
    let mut timed_frames = Vec::new();
    for channel_id in 0..=u8::MAX {
        let mut previous: Option<&LoggedMap> = None;
        for logged in port.logged_maps(channel_id).filter(is_in_capture) {
            if !previous.is_some_and(|previous| previous.has_ucd_of(logged)) {
                timed_frames.push((logged.counts.start, logged.ucd().encode()));
            }
            timed_frames.push((logged.counts.start, logged.map.encode()));
            for element in &logged.map.elements {
                let place = ChannelSid { channel_id, sid: element.sid };
                if let Some(flow_id) = port.bonding().flow_of(place) {
                    flows.entry(flow_id).or_default().insert(place);
                }
            }
            previous = Some(logged);
        }
    }
    // The sort is stable, so each UCD stays before its first MAP.
    timed_frames.sort_by_key(|&(start_count, _)| start_count);

    let mut frames = Vec::new();
    for (flow_id, places) in flows {
        for cluster in Vec::from_iter(places).chunks(MAX_SIDS_PER_MESSAGE) {
            frames.push(registration_response(ANY_MODEM, flow_id, &[cluster.to_vec()]));
        }
    }
    frames.extend(timed_frames.into_iter().map(|(_, frame)| frame));
    frames
}
