//! `Configure`: all of a request is checked before any of it is applied.

use headwater_engine::docsis::Message;
use headwater_engine::{Anchor, Port, PortError, Refusal, Ucd};
use headwater_proto::v1::{self, channel_config::Form};
use tonic::Status;

use crate::serve::handle::PortHandle;
use crate::serve::wire;

/// Every channel ID, with one change pending.
const MAX_UCDS: usize = 512;

pub(super) async fn apply(port: &PortHandle, request: v1::ConfigureRequest) -> Result<v1::ConfigureResponse, Status> {
    for (field, count) in
        [("channels", request.channels.len()), ("remove_channel_ids", request.remove_channel_ids.len())]
    {
        if count > MAX_UCDS {
            return Err(Status::invalid_argument(format!("{field} has {count} entries; the limit is {MAX_UCDS}")));
        }
    }
    let ucds = request.channels.iter().enumerate().map(|(index, channel)| ucd(channel).map_err(within(index)));
    let ucds = ucds.collect::<Result<Vec<_>, _>>()?;
    let anchor =
        request.anchor.map(|time| Anchor { sample: time.sample, timestamp: time.timestamp, ..Anchor::default() });
    port.check_running()?;
    port.call(move |worker| {
        let outcome = change(&mut worker.port, anchor, &request.remove_channel_ids, ucds);
        worker.publish();
        outcome.map(|()| v1::ConfigureResponse { time: worker.port.feed_time().map(wire::feed_time) })
    })
    .await?
}

fn within(index: usize) -> impl Fn(Status) -> Status {
    move |status| Status::new(status.code(), format!("channels[{index}]: {}", status.message()))
}

fn ucd(channel: &v1::ChannelConfig) -> Result<Ucd, Status> {
    match channel.form.as_ref().ok_or_else(|| Status::invalid_argument("it has neither ucd nor ucd_frame"))? {
        Form::Ucd(ucd) => wire::ucd(ucd).map_err(|why| Status::invalid_argument(format!("ucd.{why}"))),
        Form::UcdFrame(frame) => match Message::parse(frame) {
            Ok(Message::Ucd(ucd)) => Ok(ucd),
            Ok(Message::LaterUcd { message_type, channel_id }) => {
                Err(Status::unimplemented(Refusal::LaterDocsis { channel_id, message_type }.to_string()))
            }
            Ok(_) => Err(Status::invalid_argument("ucd_frame is not a whole MAC frame that holds a UCD")),
            Err(error) => Err(Status::invalid_argument(format!("ucd_frame: {error}"))),
        },
    }
}

fn change(port: &mut Port, anchor: Option<Anchor>, removals: &[u32], ucds: Vec<Ucd>) -> Result<(), Status> {
    let refused = |refusal: Refusal| Status::invalid_argument(refusal.to_string());
    let channels = port.channels();
    if let Some(id) = removals.iter().find(|&&id| channels.iter().all(|channel| u32::from(channel.channel_id) != id)) {
        return Err(Status::not_found(format!("remove_channel_ids: there is no channel {id}")));
    }
    for (index, ucd) in ucds.iter().enumerate() {
        port.check_ucd(ucd.clone()).map_err(refused).map_err(within(index))?;
    }
    if let Some(anchor) = anchor {
        port.set_anchor(anchor).map_err(|error| Status::invalid_argument(format!("anchor: {error}")))?;
    }
    for &id in removals {
        port.remove_channel(id as u8).map_err(|error: PortError| Status::internal(error.to_string()))?;
    }
    ucds.into_iter().try_for_each(|ucd| port.handle_ucd(ucd).map(drop)).map_err(refused)
}
