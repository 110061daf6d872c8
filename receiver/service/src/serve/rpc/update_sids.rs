//! `UpdateSids`: releases SIDs, and drops the equalizer taps of modems that have loaded new ones.

use headwater_engine::docsis::ChannelSid;
use headwater_proto::v1;
use tonic::Status;

use crate::serve::port::{ModemKey, PortHandle, PortThread};
use crate::serve::run_id::run_id;

/// The limit on each list in a request.
const MAX_ENTRIES: usize = 16_384;

pub async fn apply(port: &PortHandle, request: v1::UpdateSidsRequest) -> Result<v1::UpdateSidsResponse, Status> {
    let released = parse_places("released", request.released.iter().map(|entry| (entry.channel_id, entry.sid)))?;
    let retuned = parse_places("new_taps", request.new_taps.iter().map(|entry| (entry.channel_id, entry.sid)))?;
    port.check_running()?;
    port.call(move |port_thread| {
        check_channels(port_thread, "released", &released)?;
        check_channels(port_thread, "new_taps", &retuned)?;
        for (place, entry) in retuned.into_iter().zip(request.new_taps) {
            port_thread.port.forget_taps(place, entry.from_minislot);
        }
        for place in released {
            port_thread.port.release_sid(place);
            port_thread.quality.remove_modem(ModemKey { channel_id: place.channel_id, sid: place.sid.get() });
        }
        Ok(v1::UpdateSidsResponse { run_id: run_id() })
    })
    .await?
}

/// Each entry is a channel's ID and a SID.
fn parse_places(field: &str, entries: impl ExactSizeIterator<Item = (u32, u32)>) -> Result<Vec<ChannelSid>, Status> {
    super::configure::check_length(field, entries.len(), MAX_ENTRIES)?;
    let parse = |(index, (channel_id, sid))| {
        ChannelSid::new(channel_id, sid).map_err(|error| Status::invalid_argument(format!("{field}[{index}]: {error}")))
    };
    entries.enumerate().map(parse).collect()
}

fn check_channels(port_thread: &PortThread, field: &str, places: &[ChannelSid]) -> Result<(), Status> {
    for (index, ChannelSid { channel_id, .. }) in places.iter().enumerate() {
        if !port_thread.port.has_docsis_channel(*channel_id) {
            return Err(Status::not_found(format!("{field}[{index}]: there is no DOCSIS channel {channel_id}")));
        }
    }
    Ok(())
}
