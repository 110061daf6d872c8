//! `Configure`: adds, changes and removes channels and bonded flows, and moves the time anchor.
//!
//! All of a request is checked before any of it is applied.

use std::collections::HashMap;

use headwater_engine::bonding::FlowSids;
use headwater_engine::docsis::Message;
use headwater_engine::{AirInterface, Anchor, PlannedChannel, Port, PortError, Refusal, Tuning, Ucd};
use headwater_proto::v1::channel_config::Form;
use headwater_proto::v1::{self};
use tonic::Status;

use crate::serve::port::{PortHandle, PortThread};
use crate::serve::run_id::run_id;
use crate::wire;

/// The limit on each list in a request. It allows two UCDs for every channel ID: the current one and a pending change.
const MAX_ENTRIES: usize = 512;

enum ChannelDescription {
    Docsis(Ucd),
    /// A DVB-RCC channel or a RADSL line.
    Planned(PlannedChannel),
}

/// An entry of a request's `channels`.
enum Entry {
    Channel(ChannelDescription),
    Bonding(BondingChanges),
}

struct BondingChanges {
    flows: FlowSids,
    reassemble: Option<bool>,
}

/// A request, in the engine's types.
struct PortChanges {
    anchor: Option<Anchor>,
    removed_ids: Vec<u32>,
    /// Each has its index in the request.
    channels: Vec<(usize, ChannelDescription)>,
    bonding: Option<BondingChanges>,
}

pub async fn apply(port: &PortHandle, request: v1::ConfigureRequest) -> Result<v1::ConfigureResponse, Status> {
    let changes = PortChanges::parse(request)?;
    port.check_running()?;
    port.call(move |port_thread| {
        let outcome = changes.check(&port_thread.port).and_then(|()| changes.apply(port_thread));
        // A change can complete batches, whose reports should not wait for the next samples.
        port_thread.publish_reports();
        outcome.map(|()| v1::ConfigureResponse {
            time: port_thread.port.feed_time().map(wire::feed_time),
            run_id: run_id(),
        })
    })
    .await?
}

impl PortChanges {
    fn parse(request: v1::ConfigureRequest) -> Result<Self, Status> {
        check_length("channels", request.channels.len(), MAX_ENTRIES)?;
        check_length("remove_channel_ids", request.remove_channel_ids.len(), MAX_ENTRIES)?;
        let mut channels = Vec::new();
        let mut bonding = None;
        for (index, entry) in request.channels.iter().enumerate() {
            match parse_entry(entry).map_err(|status| with_channel_index(index, &status))? {
                Entry::Channel(channel) => channels.push((index, channel)),
                Entry::Bonding(changes) if bonding.is_none() => bonding = Some(changes),
                Entry::Bonding(_) => {
                    return Err(with_channel_index(index, &Status::invalid_argument("bonding is given twice")));
                }
            }
        }
        let anchor =
            request.anchor.map(|time| Anchor { sample: time.sample, timestamp: time.timestamp, ..Anchor::default() });
        Ok(Self { anchor, removed_ids: request.remove_channel_ids, channels, bonding })
    }

    /// Checks that the port can take the removals, the channels and the flows.
    fn check(&self, port: &Port) -> Result<(), Status> {
        let existing = port.channels();
        for &id in &self.removed_ids {
            if !existing.iter().any(|channel| u32::from(channel.channel_id) == id) {
                return Err(Status::not_found(format!("remove_channel_ids: there is no channel {id}")));
            }
        }
        let is_kept = |channel_id: u8| !self.removed_ids.contains(&channel_id.into());
        let kept = existing.iter().filter(|channel| is_kept(channel.channel_id));
        let mut ids_in_use = kept.map(|channel| (channel.channel_id, channel.air_interface)).collect();
        let mut tunings = Vec::new();
        for &(index, ref channel) in &self.channels {
            let tuning = check_channel(port, channel, &mut ids_in_use)
                .map_err(|refusal| with_channel_index(index, &refusal_status(&refusal)))?;
            tunings.push(tuning);
        }
        if let Some(changes) = &self.bonding {
            let bonding = port.bonding();
            bonding
                .check(&bonding.assignments_for(&changes.flows))
                .map_err(|error| Status::resource_exhausted(format!("bonding.flows: {error}")))?;
        }
        port.check_capacity(&tunings, is_kept).map_err(|fault| Status::resource_exhausted(format!("channels: {fault}")))
    }

    fn apply(self, port_thread: &mut PortThread) -> Result<(), Status> {
        // The anchor is checked as it is set, so it goes first: a refusal then leaves the port unchanged.
        if let Some(anchor) = self.anchor {
            let outcome = port_thread.anchor.set(&mut port_thread.port, anchor);
            outcome.map_err(|error| Status::invalid_argument(format!("anchor: {error}")))?;
        }
        for id in self.removed_ids {
            port_thread
                .port
                .remove_channel(id as u8)
                .map_err(|error: PortError| Status::internal(error.to_string()))?;
            // Its last reports must not bring it back into the table.
            port_thread.publish_reports();
            port_thread.quality.remove_channel(id as u8);
        }
        let port = &mut port_thread.port;
        for (_, channel) in self.channels {
            let outcome = match channel {
                ChannelDescription::Docsis(ucd) => port.handle_ucd(ucd).map(drop),
                ChannelDescription::Planned(planned) => port.handle_planned(planned),
            };
            outcome.map_err(|refusal| refusal_status(&refusal))?;
        }
        if let Some(BondingChanges { flows, reassemble }) = self.bonding {
            port.assign_sids(&port.bonding().assignments_for(&flows)).map_err(|refusal| refusal_status(&refusal))?;
            if let Some(is_on) = reassemble {
                port.set_reassembly(is_on);
            }
        }
        Ok(())
    }
}

pub(super) fn check_length(field: &str, count: usize, limit: usize) -> Result<(), Status> {
    if count > limit {
        return Err(Status::invalid_argument(format!("{field} has {count} entries; the limit is {limit}")));
    }
    Ok(())
}

fn parse_entry(entry: &v1::ChannelConfig) -> Result<Entry, Status> {
    let Some(form) = &entry.form else {
        return Err(Status::invalid_argument("it has neither ucd nor ucd_frame, nor any other form"));
    };
    let docsis = |ucd| Entry::Channel(ChannelDescription::Docsis(ucd));
    let planned = |channel| Entry::Channel(ChannelDescription::Planned(channel));
    let (field, parsed) = match form {
        Form::DvbRcc(channel) => ("dvb_rcc", wire::parse_dvb_rcc_channel(channel).map(planned)),
        Form::Radsl(channel) => ("radsl", wire::parse_radsl_channel(channel).map(planned)),
        Form::Ucd(ucd) => ("ucd", wire::parse_ucd(ucd).map(docsis)),
        Form::UcdFrame(frame) => return parse_ucd_frame(frame).map(docsis),
        Form::Bonding(config) => {
            let entry = |flows| Entry::Bonding(BondingChanges { flows, reassemble: config.reassemble });
            ("bonding", wire::parse_flows(&config.flows).map(entry))
        }
    };
    parsed.map_err(|why| Status::invalid_argument(format!("{field}.{why}")))
}

fn parse_ucd_frame(frame: &[u8]) -> Result<Ucd, Status> {
    match Message::parse(frame) {
        Ok(Message::Ucd(ucd)) => Ok(ucd),
        Ok(Message::LaterUcd { message_type, channel_id }) => {
            Err(Status::unimplemented(Refusal::LaterDocsis { channel_id, message_type }.to_string()))
        }
        Ok(_) => Err(Status::invalid_argument("ucd_frame is not a whole MAC frame that holds a UCD")),
        Err(error) => Err(Status::invalid_argument(format!("ucd_frame: {error}"))),
    }
}

/// Checks one channel, and adds it to `ids_in_use`. That map holds the channels that the port keeps and the request's
/// earlier ones, as an ID may be used again only with the same air interface.
fn check_channel(
    port: &Port,
    channel: &ChannelDescription,
    ids_in_use: &mut HashMap<u8, AirInterface>,
) -> Result<Tuning, Refusal> {
    let (tuning, channel_id, air_interface) = match channel {
        ChannelDescription::Docsis(ucd) => (port.check_ucd(ucd.clone())?, ucd.channel_id, AirInterface::Docsis),
        ChannelDescription::Planned(planned) => (port.check_planned(planned)?, planned.id(), planned.into()),
    };
    if *ids_in_use.entry(channel_id).or_insert(air_interface) != air_interface {
        return Err(Refusal::OtherStandard { channel_id });
    }
    Ok(tuning)
}

fn refusal_status(refusal: &Refusal) -> Status {
    Status::invalid_argument(refusal.to_string())
}

/// Says which entry of the request's `channels` an error is about.
fn with_channel_index(index: usize, status: &Status) -> Status {
    Status::new(status.code(), format!("channels[{index}]: {}", status.message()))
}
