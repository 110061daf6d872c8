//! TOML plans: a `[[channel]]` table for each channel, read as a person would type it.

mod docsis;
mod dvb_rcc;
mod radsl;
mod table;

use std::borrow::Cow;
use std::fmt::Write;

use headwater_standards::docsis::Ucd;
use headwater_standards::{Planned, Standard};
use toml::de::{DeTable, DeValue};

use self::table::Table;
use headwater_iq::Fault;

pub(crate) const MAX_BYTES: usize = 1 << 20;
const MAX_CHANNELS: usize = 255;

/// Reads the keys of one standard's channel.
type Reader = fn(&Table<'_>) -> Result<Planned, String>;

/// Each standard's name, its keys besides `id` and `standard`, and their reader.
const STANDARDS: [(&str, &[&str], Reader); 2] =
    [(dvb_rcc::NAME, dvb_rcc::KEYS, dvb_rcc::read), (radsl::NAME, radsl::KEYS, radsl::read)];

/// Whether a file that starts with these bytes is text rather than a capture.
pub(crate) fn is_text(start: &[u8]) -> bool {
    let printable = |byte: &u8| !byte.is_ascii_control() || byte.is_ascii_whitespace();
    matches!(start, [0xFF, 0xFE, ..] | [0xFE, 0xFF, ..]) || !start.is_empty() && start.iter().all(printable)
}

/// A plan's channels, each of which was held against its standard.
#[derive(Default)]
pub(crate) struct Channels {
    pub planned: Vec<Planned>,
    /// Those of DOCSIS and F.1499.
    pub ucds: Vec<Ucd>,
}

impl Channels {
    pub fn ids(&self) -> impl Iterator<Item = u8> {
        self.planned.iter().map(Planned::id).chain(self.ucds.iter().map(|ucd| ucd.channel_id))
    }

    /// Fails with an ID that both have.
    pub fn append(&mut self, other: Self) -> Result<(), u8> {
        other.ids().find(|&new| self.ids().any(|old| old == new)).map_or(Ok(()), Err)?;
        self.planned.extend(other.planned);
        self.ucds.extend(other.ucds);
        Ok(())
    }
}

/// The channels of a plan that have no UCDs. A [`PlanReader`](crate::PlanReader) gives the others too.
pub fn parse_toml_plan(bytes: &[u8]) -> Result<Vec<Planned>, Fault> {
    parse(bytes).map(|channels| channels.planned)
}

pub(crate) fn parse(bytes: &[u8]) -> Result<Channels, Fault> {
    if bytes.len() > MAX_BYTES {
        return Err(Fault::Malformed(format!("the plan is text of more than {MAX_BYTES} bytes, the limit for TOML")));
    }
    let text = String::from_iter(decode_text(bytes).lines().map(|line| quote_bare_value(line) + "\n"));
    channels(&text).map_err(Fault::Malformed)
}

/// The text of a plan that holds these channels.
pub fn write_toml_plan(channels: &[Planned]) -> String {
    let mut text = String::new();
    for channel in channels {
        let (standard, values) = match channel {
            Planned::DvbRcc(plan) => (dvb_rcc::NAME, dvb_rcc::values(plan)),
            Planned::Radsl(plan) => (radsl::NAME, radsl::values(plan)),
        };
        text += if text.is_empty() { "[[channel]]\n" } else { "\n[[channel]]\n" };
        for (key, value) in
            [("id", channel.id().to_string()), ("standard", format!("{standard:?}"))].iter().chain(&values)
        {
            let _ = writeln!(text, "{key} = {value}");
        }
    }
    text
}

/// UTF-8, or UTF-16 as some Windows programs write it, less any byte order mark.
fn decode_text(bytes: &[u8]) -> String {
    let wide = |rest: &[u8], unit: fn([u8; 2]) -> u16| {
        String::from_utf16_lossy(&Vec::from_iter(rest.as_chunks().0.iter().copied().map(unit)))
    };
    match bytes {
        [0xFF, 0xFE, rest @ ..] => wide(rest, u16::from_le_bytes),
        [0xFE, 0xFF, rest @ ..] => wide(rest, u16::from_be_bytes),
        [0xEF, 0xBB, 0xBF, rest @ ..] | rest => String::from_utf8_lossy(rest).into_owned(),
    }
}

/// Turns `key = 20 MHz`, which is not TOML, into `key = "20 MHz"`.
fn quote_bare_value(line: &str) -> Cow<'_, str> {
    let plain = |text: &str| text.chars().all(|c| c.is_alphanumeric() || " \t_-+./".contains(c));
    let uncommented = line.split('#').next().unwrap_or(line);
    match uncommented.split_once('=').map(|(key, value)| (key, value.trim())) {
        Some((key, value)) if plain(key) && plain(value) && !value.is_empty() && DeValue::parse(value).is_err() => {
            format!("{key}= \"{value}\"").into()
        }
        _ => line.into(),
    }
}

fn line_number(text: &str, offset: usize) -> usize {
    1 + text.bytes().take(offset).filter(|&byte| byte == b'\n').count()
}

fn channels(text: &str) -> Result<Channels, String> {
    let file = DeTable::parse(text).map_err(|error| {
        let line = line_number(text, error.span().map_or(0, |span| span.start));
        let quoted = text.lines().nth(line - 1).unwrap_or_default().trim();
        format!("this is not a pcap or pcapng file, nor TOML: line {line}, `{quoted:.60}`: {}", error.message())
    })?;
    let mut tables = Vec::new();
    for (key, value) in file.get_ref() {
        let line = line_number(text, key.span().start);
        match value.get_ref() {
            _ if !key.get_ref().eq_ignore_ascii_case("channel") => {
                return Err(format!(
                    "line {line}: unknown key `{:.60}`; a plan holds only [[channel]] tables",
                    key.get_ref()
                ));
            }
            DeValue::Array(array) => tables.extend(array.iter()),
            _ => tables.push(value),
        }
    }
    if !(1..=MAX_CHANNELS).contains(&tables.len()) {
        return Err(format!("the plan has {} [[channel]] tables, but must have 1 to {MAX_CHANNELS}", tables.len()));
    }
    tables.sort_by_key(|table| table.span().start);
    let mut channels = Channels::default();
    for table in tables {
        let place = |why| format!("the channel at line {}: {why}", line_number(text, table.span().start));
        let channel = channel(table.get_ref()).map_err(place)?;
        channels.append(channel).map_err(|id| place(format!("id is {id}, which an earlier channel has too")))?;
    }
    Ok(channels)
}

fn channel(value: &DeValue<'_>) -> Result<Channels, String> {
    let table = Table::new(value)?;
    let name = table.get("standard", table::name)?;
    if let Some(standard) = name.as_ref().and_then(|name| name.replace('.', "").parse::<Standard>().ok()) {
        return Ok(Channels { ucds: vec![docsis::read(&table, standard)?], ..Channels::default() });
    }
    let found = STANDARDS.iter().find(|standard| name.as_deref() == Some(&table::folded(standard.0)));
    let Some((_, keys, read)) = found else {
        let names = format!("{}, or docsis or f1499", STANDARDS.map(|standard| standard.0).join(" or "));
        return Err(match table.get("standard", table::text)? {
            Some(name) => format!("standard is `{name:.60}`, but must be {names}"),
            None => {
                table.allow_only(&[&STANDARDS.map(|standard| standard.1).concat(), docsis::KEYS].concat())?;
                format!("standard is missing; it must be {names}")
            }
        });
    };
    table.allow_only(keys)?;
    let channel = read(&table)?;
    channel.validate().map_err(|fault| fault.to_string())?;
    Ok(Channels { planned: vec![channel], ..Channels::default() })
}
