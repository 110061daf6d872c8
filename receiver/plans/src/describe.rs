//! Writes what a plan holds as a TOML plan.

use std::collections::BTreeMap;

use headwater_iq::{Error, Fault};
use headwater_standards::Standard;
use headwater_standards::bonding::MAX_NAMED_SIDS;
use headwater_standards::docsis::{ChannelSid, Message, SidAssignment, Ucd};

use crate::PlanReader;
use crate::toml_plan::{MAX_BYTES, comment, flow_table, planned_table, ucd_table};

/// Further warnings are only counted.
const MAX_QUOTED_WARNINGS: usize = 20;

/// What the plan has said of one channel.
#[derive(Default)]
struct ChannelHistory {
    /// The latest legal UCD, and the standard that allows it.
    latest: Option<(Ucd, Standard)>,
    ucd_count: u64,
    ucd_changes: u64,
    map_count: u64,
    unusable_ucd_count: u64,
    /// What is wrong with the latest UCD that cannot be used.
    ucd_problem: String,
}

impl ChannelHistory {
    fn add_ucd(&mut self, ucd: Ucd) {
        let standard = match standard_of(&ucd) {
            Ok(standard) => standard,
            Err(problem) => return self.add_unusable_ucd(problem),
        };
        self.ucd_count += 1;
        if let Some((latest, _)) = &self.latest {
            if latest.change_count != ucd.change_count {
                self.ucd_changes += 1;
            } else if latest.is_docsis_3 && !ucd.is_docsis_3 {
                // This one is for older modems, and lacks some of the profiles (MULPI 3.0, 6.4.3).
                return;
            }
        }
        self.latest = Some((ucd, standard));
    }

    fn add_unusable_ucd(&mut self, problem: String) {
        self.unusable_ucd_count += 1;
        self.ucd_problem = problem;
    }

    fn comments(&self, id: u8) -> String {
        let Self { ucd_count, ucd_changes, map_count, unusable_ucd_count, ucd_problem, .. } = self;
        let mut text =
            comment(&format!("Channel {id}. UCDs: {ucd_count}, UCD changes: {ucd_changes}, MAPs: {map_count}."));
        if *unusable_ucd_count > 0 {
            text += &comment(&format!("UCDs left out: {unusable_ucd_count}. In the last, {ucd_problem}."));
        }
        match self.latest {
            None => text += &comment("With no usable UCD, the channel is left out."),
            Some((_, Standard::F1499)) => {
                text += &comment("Only F.1499 allows this UCD, so it needs --standard f1499.")
            }
            Some(_) => {}
        }
        text
    }
}

/// DOCSIS if it allows the UCD, or else F.1499. The error is why DOCSIS does not.
fn standard_of(ucd: &Ucd) -> Result<Standard, String> {
    if ucd.frequency_hz == 0 {
        return Err("the frequency is 0".into());
    }
    match ucd.validate(Standard::Docsis) {
        Ok(()) => Ok(Standard::Docsis),
        Err(_) if ucd.validate(Standard::F1499).is_ok() => Ok(Standard::F1499),
        Err(error) => Err(error.to_string()),
    }
}

#[derive(Default)]
struct Contents {
    channels: BTreeMap<u8, ChannelHistory>,
    /// The bonded flow that has each SID at the plan's end.
    flow_ids: BTreeMap<ChannelSid, u32>,
    /// SIDs that were assigned while the flows had as many as a port allows.
    excess_sid_count: u64,
    unreadable_frame_count: u64,
    first_unreadable_frame: Option<String>,
}

impl Contents {
    fn read(reader: &mut PlanReader) -> Result<Self, Error> {
        let mut contents = Self::default();
        for (&flow_id, places) in reader.flows() {
            contents.flow_ids.extend(places.iter().map(|&place| (place, flow_id)));
        }
        while let Some(frame) = reader.next_frame()? {
            match Message::parse(frame) {
                Ok(Message::Ucd(ucd)) => contents.channel(ucd.channel_id).add_ucd(ucd),
                Ok(Message::Map(map)) => contents.channel(map.channel_id).map_count += 1,
                Ok(Message::LaterUcd { message_type, channel_id }) => {
                    let problem = format!("the message type is {message_type}, which is DOCSIS 3.1's");
                    contents.channel(channel_id).add_unusable_ucd(problem);
                }
                Ok(Message::SidAssignments(changes)) => changes.into_iter().for_each(|change| contents.assign(change)),
                Ok(Message::Other) => {}
                Err(error) => {
                    contents.unreadable_frame_count += 1;
                    let describe = || format!("{}: {error}", reader.record_name(reader.record()));
                    contents.first_unreadable_frame.get_or_insert_with(describe);
                }
            }
        }
        Ok(contents)
    }

    fn channel(&mut self, id: u8) -> &mut ChannelHistory {
        self.channels.entry(id).or_default()
    }

    fn assign(&mut self, SidAssignment { flow_id, place, is_deleted }: SidAssignment) {
        let owner = self.flow_ids.get(&place).copied();
        if is_deleted {
            if owner == Some(flow_id) {
                self.flow_ids.remove(&place);
            }
        } else if owner.is_some() || self.flow_ids.len() < MAX_NAMED_SIDS {
            self.flow_ids.insert(place, flow_id);
        } else {
            self.excess_sid_count += 1;
        }
    }

    fn flows(&self) -> BTreeMap<u32, Vec<ChannelSid>> {
        let mut flows = BTreeMap::<u32, Vec<ChannelSid>>::new();
        for (&place, &flow_id) in &self.flow_ids {
            flows.entry(flow_id).or_default().push(place);
        }
        flows
    }

    /// What was wrong with the plan, apart from its channels' UCDs.
    fn problems(&self, reader: &mut PlanReader) -> Vec<String> {
        let mut warnings = std::iter::from_fn(|| reader.take_warning());
        let mut problems =
            Vec::from_iter(warnings.by_ref().take(MAX_QUOTED_WARNINGS).map(|warning| warning.to_string()));
        let unquoted = warnings.count();
        if unquoted > 0 {
            problems.push(format!("{unquoted} more warnings are left out"));
        }
        if let Some(first) = &self.first_unreadable_frame {
            problems.push(format!("{} frames could not be read; the first is {first}", self.unreadable_frame_count));
        }
        if self.excess_sid_count > 0 {
            let count = self.excess_sid_count;
            problems.push(format!("{count} SIDs of bonded flows are left out, as the limit is {MAX_NAMED_SIDS}"));
        }
        problems.extend(reader.unseen_channels().iter().map(|id| format!("the plan has no channel {id}")));
        problems
    }
}

/// Reads a plan to its end, and gives a TOML plan of each channel's latest UCD, the channels that have no UCDs, and the
/// bonded flows. Comments tell what else it held, and hold the reader's warnings. It is an error if the result would
/// not be accepted as a plan: if there is nothing to write, or too much.
pub fn describe_plan(mut reader: PlanReader) -> Result<String, Error> {
    let contents = Contents::read(&mut reader)?;
    let mut problems = contents.problems(&mut reader);
    let mut text = comment(&format!("The channels of {}. MAPs are only counted here.", reader.name()));
    for problem in &problems {
        text += &comment(&format!("Warning: {problem}."));
    }

    let mut tables = Vec::from_iter(reader.planned().iter().map(planned_table));
    let mut has_table = !tables.is_empty();
    for (&id, history) in &contents.channels {
        let mut table = history.comments(id);
        match &history.latest {
            Some(_) if reader.planned().iter().any(|channel| channel.id() == id) => {
                table += &comment("The channel is left out, as one above has its ID.");
            }
            Some((ucd, standard)) => {
                table += &ucd_table(ucd, *standard);
                has_table = true;
            }
            None if history.unusable_ucd_count > 0 => problems.push(format!("channel {id}: {}", history.ucd_problem)),
            None => problems.push(format!("channel {id} has only MAPs")),
        }
        tables.push(table);
    }
    for (flow_id, places) in contents.flows() {
        tables.push(flow_table(flow_id, &places));
        has_table = true;
    }
    for table in tables {
        text += "\n";
        text += &table;
    }

    let reason = if !has_table {
        let cause = problems.first().map_or(String::new(), |problem| format!(" ({problem})"));
        format!("the plan holds no usable UCD, so no channel is known{cause}")
    } else if text.len() > MAX_BYTES {
        format!(
            "as TOML it takes {} bytes, and the limit is {MAX_BYTES}; choose some channels with --channel",
            text.len()
        )
    } else {
        return Ok(text);
    };
    Err(Error::new(reader.name(), Fault::Unsupported(reason)))
}
