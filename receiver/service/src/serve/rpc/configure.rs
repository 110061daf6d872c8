//! `Configure`: all of a request is checked before any of it is applied.

use std::collections::HashMap;

use headwater_engine::docsis::Message;
use headwater_engine::{AirInterface, Anchor, Planned, Port, PortError, Refusal, Tuning, Ucd};
use headwater_proto::v1::{self, channel_config::Form};
use tonic::Status;

use crate::serve::handle::PortHandle;
use crate::serve::wire;

/// Every channel ID, with one change pending.
const MAX_UCDS: usize = 512;

enum Description {
    Ucd(Ucd),
    Planned(Planned),
}

pub(super) async fn apply(port: &PortHandle, request: v1::ConfigureRequest) -> Result<v1::ConfigureResponse, Status> {
    for (field, count) in
        [("channels", request.channels.len()), ("remove_channel_ids", request.remove_channel_ids.len())]
    {
        if count > MAX_UCDS {
            return Err(Status::invalid_argument(format!("{field} has {count} entries; the limit is {MAX_UCDS}")));
        }
    }
    let channels =
        request.channels.iter().enumerate().map(|(index, channel)| description(channel).map_err(within(index)));
    let channels = channels.collect::<Result<Vec<_>, _>>()?;
    let anchor =
        request.anchor.map(|time| Anchor { sample: time.sample, timestamp: time.timestamp, ..Anchor::default() });
    port.check_running()?;
    port.call(move |worker| {
        let outcome = change(&mut worker.port, anchor, &request.remove_channel_ids, channels);
        worker.publish();
        outcome.map(|()| v1::ConfigureResponse { time: worker.port.feed_time().map(wire::feed_time) })
    })
    .await?
}

fn within(index: usize) -> impl Fn(Status) -> Status {
    move |status| Status::new(status.code(), format!("channels[{index}]: {}", status.message()))
}

fn invalid(form: &str) -> impl Fn(String) -> Status {
    move |why| Status::invalid_argument(format!("{form}.{why}"))
}

fn description(channel: &v1::ChannelConfig) -> Result<Description, Status> {
    match channel
        .form
        .as_ref()
        .ok_or_else(|| Status::invalid_argument("it has neither ucd nor ucd_frame, nor any other form"))?
    {
        Form::DvbRcc(channel) => wire::dvb_rcc_channel(channel).map(Description::Planned).map_err(invalid("dvb_rcc")),
        Form::Radsl(channel) => wire::radsl_channel(channel).map(Description::Planned).map_err(invalid("radsl")),
        Form::Ucd(ucd) => wire::ucd(ucd).map(Description::Ucd).map_err(invalid("ucd")),
        Form::UcdFrame(frame) => match Message::parse(frame) {
            Ok(Message::Ucd(ucd)) => Ok(Description::Ucd(ucd)),
            Ok(Message::LaterUcd { message_type, channel_id }) => {
                Err(Status::unimplemented(Refusal::LaterDocsis { channel_id, message_type }.to_string()))
            }
            Ok(_) => Err(Status::invalid_argument("ucd_frame is not a whole MAC frame that holds a UCD")),
            Err(error) => Err(Status::invalid_argument(format!("ucd_frame: {error}"))),
        },
    }
}

fn change(
    port: &mut Port,
    anchor: Option<Anchor>,
    removals: &[u32],
    descriptions: Vec<Description>,
) -> Result<(), Status> {
    let refused = |refusal: Refusal| Status::invalid_argument(refusal.to_string());
    let channels = port.channels();
    if let Some(id) = removals.iter().find(|&&id| channels.iter().all(|channel| u32::from(channel.channel_id) != id)) {
        return Err(Status::not_found(format!("remove_channel_ids: there is no channel {id}")));
    }
    let kept = channels.iter().filter(|channel| !removals.contains(&channel.channel_id.into()));
    let mut taken = kept.map(|channel| (channel.channel_id, channel.air_interface)).collect();
    let mut tunings = Vec::new();
    for (index, description) in descriptions.iter().enumerate() {
        tunings.push(check(port, description, &mut taken).map_err(refused).map_err(within(index))?);
    }
    port.check_room(&tunings, |id| !removals.contains(&id.into()))
        .map_err(|fault| Status::resource_exhausted(format!("channels: {fault}")))?;
    if let Some(anchor) = anchor {
        port.set_anchor(anchor).map_err(|error| Status::invalid_argument(format!("anchor: {error}")))?;
    }
    for &id in removals {
        port.remove_channel(id as u8).map_err(|error: PortError| Status::internal(error.to_string()))?;
    }
    let add = |description| match description {
        Description::Ucd(ucd) => port.handle_ucd(ucd).map(drop),
        Description::Planned(planned) => port.handle_planned(planned),
    };
    descriptions.into_iter().try_for_each(add).map_err(refused)
}

/// `taken` has the IDs that will be in use by this description's turn.
fn check(port: &Port, description: &Description, taken: &mut HashMap<u8, AirInterface>) -> Result<Tuning, Refusal> {
    let (tuning, channel_id, air_interface) = match description {
        Description::Ucd(ucd) => (port.check_ucd(ucd.clone())?, ucd.channel_id, AirInterface::Docsis),
        Description::Planned(planned) => (port.check_planned(planned)?, planned.id(), planned.into()),
    };
    let free = *taken.entry(channel_id).or_insert(air_interface) == air_interface;
    if free { Ok(tuning) } else { Err(Refusal::OtherStandard { channel_id }) }
}
