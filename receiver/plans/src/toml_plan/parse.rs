//! Walks a TOML plan's tables, and has each channel read by its standard.

use headwater_iq::Fault;
use headwater_standards::docsis::Ucd;
use headwater_standards::{PlannedChannel, Standard};
use toml::Spanned;
use toml::de::{DeString, DeTable, DeValue};

use super::flows::TomlFlows;
use super::table::Table;
use super::text::to_toml;
use super::value::{self, MAX_QUOTED_CHARS, normalized};
use super::{docsis, dvb_rcc, radsl};
use crate::identify::NOT_A_PLAN;
use crate::printable::printable;

pub(crate) const MAX_BYTES: usize = 1 << 20;
const MAX_CHANNELS: usize = 255;

/// A standard that has no UCDs.
struct PlannedStandard {
    name: &'static str,
    /// Its keys besides `id` and `standard`.
    keys: &'static [&'static str],
    read: fn(&Table<'_>) -> Result<PlannedChannel, String>,
}

const PLANNED_STANDARDS: [PlannedStandard; 2] = [
    PlannedStandard { name: dvb_rcc::NAME, keys: dvb_rcc::KEYS, read: dvb_rcc::read },
    PlannedStandard { name: radsl::NAME, keys: radsl::KEYS, read: radsl::read },
];

/// The channels of TOML plans, each of which has been checked against its standard.
#[derive(Default)]
pub(crate) struct TomlChannels {
    pub planned: Vec<PlannedChannel>,
    /// The DOCSIS and F.1499 channels.
    pub ucds: Vec<Ucd>,
    /// The bonded flows that span DOCSIS channels.
    pub flows: TomlFlows,
}

impl TomlChannels {
    fn ids(&self) -> impl Iterator<Item = u8> {
        self.planned.iter().map(PlannedChannel::id).chain(self.ucds.iter().map(|ucd| ucd.channel_id))
    }

    /// Adds the channels of `other`, but not its flows. The error is an ID that both have.
    pub fn append(&mut self, other: Self) -> Result<(), u8> {
        if let Some(shared_id) = other.ids().find(|&new_id| self.ids().any(|id| id == new_id)) {
            return Err(shared_id);
        }
        self.planned.extend(other.planned);
        self.ucds.extend(other.ucds);
        Ok(())
    }
}

/// The channels of a plan that have no UCDs. A [`PlanReader`](crate::PlanReader) gives the others too.
pub fn parse_toml_plan(bytes: &[u8]) -> Result<Vec<PlannedChannel>, Fault> {
    parse(bytes).map(|channels| channels.planned)
}

pub(crate) fn parse(bytes: &[u8]) -> Result<TomlChannels, Fault> {
    if bytes.len() > MAX_BYTES {
        return Err(Fault::Malformed(format!("the plan is text of more than {MAX_BYTES} bytes, the limit for TOML")));
    }
    read_channels(&to_toml(bytes)).map_err(|reason| Fault::Malformed(printable(&reason)))
}

/// The number, counted from 1, of the line that holds a byte.
fn line_number(text: &str, offset: usize) -> usize {
    1 + text.bytes().take(offset).filter(|&byte| byte == b'\n').count()
}

fn read_channels(text: &str) -> Result<TomlChannels, String> {
    let file = DeTable::parse(text).map_err(|error| syntax_error(text, &error))?;
    let mut channels = TomlChannels::default();
    let file = file.get_ref();
    if let Some((key, _)) = file.iter().find(|(key, _)| !is_named(key, "channel") && !is_named(key, "flow")) {
        let (line, name) = (line_number(text, key.span().start), key.get_ref());
        return Err(format!(
            "line {line}: unknown key `{name:.MAX_QUOTED_CHARS$}`; a plan holds only [[channel]] tables and [[flow]] tables"
        ));
    }
    let (channel_tables, flow_tables) = (tables_named(file, "channel"), tables_named(file, "flow"));
    let count = channel_tables.len();
    if count > MAX_CHANNELS || (count == 0 && flow_tables.is_empty()) {
        return Err(format!("the plan has {count} [[channel]] tables, but must have 1 to {MAX_CHANNELS}"));
    }
    for table in flow_tables {
        let with_line = |reason| format!("the flow at line {}: {reason}", line_number(text, table.span().start));
        channels.flows.read(table.get_ref()).map_err(with_line)?;
    }
    for table in channel_tables {
        let with_line = |reason| format!("the channel at line {}: {reason}", line_number(text, table.span().start));
        let channel = read_channel(table.get_ref()).map_err(with_line)?;
        channels.append(channel).map_err(|id| with_line(format!("id is {id}, which an earlier channel has too")))?;
    }
    Ok(channels)
}

fn syntax_error(text: &str, error: &toml::de::Error) -> String {
    let number = line_number(text, error.span().map_or(0, |span| span.start));
    let line = text.lines().nth(number - 1).unwrap_or_default().trim();
    let message = error.message();
    format!("{NOT_A_PLAN}: line {number}, `{line:.MAX_QUOTED_CHARS$}`: {message}")
}

fn is_named(key: &Spanned<DeString<'_>>, name: &str) -> bool {
    key.get_ref().eq_ignore_ascii_case(name)
}

/// The `[[name]]` tables in the file's order. A single `[name]` counts too, and so does any letter case.
fn tables_named<'a, 'i>(file: &'a DeTable<'i>, name: &str) -> Vec<&'a Spanned<DeValue<'i>>> {
    let mut tables = Vec::new();
    for (_, value) in file.iter().filter(|(key, _)| is_named(key, name)) {
        match value.get_ref() {
            DeValue::Array(array) => tables.extend(array.iter()),
            _ => tables.push(value),
        }
    }
    tables.sort_by_key(|table| table.span().start);
    tables
}

/// Reads one table. The result holds that one channel.
fn read_channel(value: &DeValue<'_>) -> Result<TomlChannels, String> {
    let table = Table::new(value)?;
    let Some(typed_name) = table.get("standard", value::text)? else {
        // The cause may be a misspelt key, which is the more useful error.
        let mut all_keys = PLANNED_STANDARDS.map(|standard| standard.keys).concat();
        all_keys.extend(docsis::keys());
        table.allow_only(&all_keys)?;
        return Err(format!("standard is missing; it must be {}", standard_names()));
    };
    let name = normalized(&typed_name);

    // F.1499 may be typed with its dot.
    if let Ok(standard) = name.replace('.', "").parse::<Standard>() {
        return Ok(TomlChannels { ucds: vec![docsis::read(&table, standard)?], ..TomlChannels::default() });
    }
    let Some(standard) = PLANNED_STANDARDS.iter().find(|standard| normalized(standard.name) == name) else {
        return Err(format!("standard is `{typed_name:.MAX_QUOTED_CHARS$}`, but must be {}", standard_names()));
    };
    table.allow_only(standard.keys)?;
    let channel = (standard.read)(&table)?;
    channel.validate().map_err(|error| error.to_string())?;
    Ok(TomlChannels { planned: vec![channel], ..TomlChannels::default() })
}

fn standard_names() -> String {
    format!("{}, or docsis or f1499", PLANNED_STANDARDS.map(|standard| standard.name).join(" or "))
}
