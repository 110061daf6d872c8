//! A port's settings, from flags or from a file. A `[[port]]` table's keys are the flags' names.

use std::fs::File;
use std::io::Read;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, anyhow, bail, ensure};
use clap::{Args, Command, FromArgMatches};
use headwater_iq::{FeedAddress, LiveFeed, Recording, parse_duration_s};
use toml::{Table, Value};

use super::port::{Feed, PortSetup};
use crate::backend::BackendArgs;
use crate::cli::{is_standard_stream, usage_error};
use crate::port::{ChannelArgs, GPU_LIVE_BATCH_S, PortArgs, PortOptions};

const MAX_PORTS: usize = 256;
const MAX_NAME_CHARS: usize = 63;
const MAX_FILE_BYTES: u64 = 1 << 20;

/// The flags that conflict with `--config`. `SourceArgs` is the group that clap makes of that struct's flags.
pub(super) const PORT_FLAGS: [&str; 10] =
    ["SourceArgs", "feed", "plan", "channel", "name", "standard", "batch", "full_scale_dbmv", "hold", "lossless"];

#[derive(Clone, Debug)]
enum FeedLocation {
    Recording(PathBuf),
    Live(FeedAddress),
}

// All the settings of one port of the service. `PortArgs` is the part that `decode` has too.
#[derive(Args, Clone, Debug)]
#[command(next_help_heading = "Port")]
pub(super) struct FeedArgs {
    /// A recording, - for standard input, or tcp://, tcp-listen://, udp://, zmq:// or zmq-pull:// and HOST:PORT
    #[arg(long, value_name = "SOURCE", value_parser = parse_feed_location)]
    feed: Option<FeedLocation>,
    /// UCDs and MAPs, as a downstream capture, or channels as TOML; may be repeated, or left to the API
    #[arg(long)]
    plan: Vec<PathBuf>,
    #[command(flatten)]
    channels: ChannelArgs,
    /// The port's name in the API
    #[arg(long, value_parser = parse_name, default_value = "default")]
    name: String,
    #[command(flatten)]
    port: PortArgs,
    /// How long samples are held for MAPs that come late [default: 20ms]
    #[arg(long, value_name = "TIME", value_parser = parse_duration_s)]
    hold: Option<f64>,
    /// Treat a live feed as a recording: make the sender wait, and drop nothing
    #[arg(long)]
    lossless: bool,
}

fn parse_feed_location(text: &str) -> Result<FeedLocation, String> {
    Ok(FeedAddress::parse(text)?.map_or_else(|| FeedLocation::Recording(text.into()), FeedLocation::Live))
}

fn parse_name(text: &str) -> Result<String, &'static str> {
    let is_legal = (1..=MAX_NAME_CHARS).contains(&text.len())
        && text.chars().all(|c| c.is_ascii_alphanumeric() || "-_./:".contains(c));
    is_legal.then(|| text.to_owned()).ok_or("a name is 1 to 63 letters, digits and - _ . / :")
}

impl FeedArgs {
    /// How many of the port's inputs are standard input.
    fn stdin_uses(&self) -> usize {
        let is_feed_stdin = matches!(self.feed, Some(FeedLocation::Live(FeedAddress::Stdin)));
        usize::from(is_feed_stdin) + self.plan.iter().filter(|path| is_standard_stream(path)).count()
    }

    /// Opens the feed and the plan.
    pub fn open(&self) -> Result<PortSetup> {
        let finds_anchor = self.port.source.is_timestamp_auto();
        if finds_anchor && matches!(self.feed, Some(FeedLocation::Recording(_))) {
            return Err(usage_error(
                "on a recording, --timestamp auto is for decode, which prints the count to give here",
            ));
        }
        if self.stdin_uses() > 1 {
            return Err(usage_error("--feed and --plan cannot both be standard input"));
        }
        let hints = self.port.source.hints();
        let feed = match self.feed.as_ref().context("no feed is given")? {
            FeedLocation::Recording(path) => Feed::Recording(Box::new(Recording::open(path, &hints)?)),
            FeedLocation::Live(address) => {
                Feed::Live { feed: LiveFeed::open(address, &hints)?, is_lossless: self.lossless }
            }
        };
        let plan = self.channels.open_plan(&self.plan)?;
        let defaults = match feed {
            Feed::Recording(_) => PortOptions::for_recording(),
            Feed::Live { is_lossless, .. } => PortOptions { may_defer: !is_lossless, ..PortOptions::for_live_feed() },
        };
        let options = PortOptions { hold_s: self.hold, finds_anchor, ..self.port.options(defaults) };
        Ok(PortSetup { name: self.name.clone(), feed, plan, options })
    }
}

/// Opens the ports' feeds and plans, and then the GPUs, as the default batch length depends on whether there are any.
pub fn open_ports(ports: &[FeedArgs], backend: &BackendArgs) -> Result<Vec<PortSetup>> {
    let mut setups = ports.iter().map(FeedArgs::open).collect::<Result<Vec<_>>>()?;
    let has_gpu = !backend.open_gpus(ports.len().max(1))?.is_empty();
    for (setup, args) in setups.iter_mut().zip(ports) {
        if has_gpu && args.port.batch.is_none() && matches!(setup.feed, Feed::Live { .. }) {
            setup.options.batch_s = GPU_LIVE_BATCH_S;
        }
    }
    Ok(setups)
}

/// Reads the ports of a `--config` file. Paths in it are relative to its directory.
pub(super) fn load(path: &Path) -> Result<Vec<FeedArgs>> {
    let mut text = String::new();
    File::open(path)?.take(MAX_FILE_BYTES + 1).read_to_string(&mut text)?;
    ensure!(text.len() as u64 <= MAX_FILE_BYTES, "the file is larger than {MAX_FILE_BYTES} bytes");
    parse(&text, path.parent().unwrap_or(Path::new("")))
}

fn parse(text: &str, directory: &Path) -> Result<Vec<FeedArgs>> {
    let without_byte_order_mark = text.trim_start_matches('\u{feff}');
    let mut file: Table = without_byte_order_mark.parse()?;
    let tables = file.remove("port");
    if let Some(key) = file.keys().next() {
        bail!("unknown key `{key}`; the file holds only [[port]] tables");
    }
    let Some(Value::Array(tables)) = tables else { bail!("the file has no [[port]] table") };
    ensure!((1..=MAX_PORTS).contains(&tables.len()), "there are {} ports, outside 1 to {MAX_PORTS}", tables.len());
    let mut ports = Vec::<FeedArgs>::new();
    for (number, table) in (1..).zip(&tables) {
        let port = parse_port(table, directory).with_context(|| format!("port {number}"))?;
        ensure!(ports.iter().all(|other| other.name != port.name), "two ports have the name `{}`", port.name);
        ports.push(port);
    }
    ensure!(ports.iter().map(FeedArgs::stdin_uses).sum::<usize>() <= 1, "standard input is named more than once");
    Ok(ports)
}

/// Turns a `[[port]]` table into flags, and has clap parse those, so that a file and a command line mean the same.
fn parse_port(table: &Value, directory: &Path) -> Result<FeedArgs> {
    let command = FeedArgs::augment_args(Command::new("port").no_binary_name(true));
    let flags = table_to_flags(table.as_table().context("it is not a table")?, &command)?;
    let matches = command.try_get_matches_from(flags).map_err(|error| {
        // The lines after the first are about the command line's usage.
        let message = error.to_string();
        anyhow!("{}", message.lines().next().unwrap_or_default().trim_start_matches("error: "))
    })?;
    let mut port = FeedArgs::from_arg_matches(&matches)?;

    let resolve = |path: &mut PathBuf| {
        if !is_standard_stream(path) {
            *path = directory.join(&path);
        }
    };
    if let FeedLocation::Recording(path) = port.feed.as_mut().context("it has no `feed`")? {
        resolve(path);
    }
    for path in &mut port.plan {
        resolve(path);
    }
    Ok(port)
}

fn table_to_flags(table: &Table, command: &Command) -> Result<Vec<String>> {
    let known_keys = Vec::from_iter(command.get_arguments().map(|flag| flag.get_id().as_str()));
    let mut flags = Vec::new();
    for (key, value) in table {
        let id = key.to_ascii_lowercase().replace('-', "_");
        ensure!(known_keys.contains(&id.as_str()), "unknown key `{key}`; the keys are {}", known_keys.join(", "));
        let flag = format!("--{}", id.replace('_', "-"));
        match value {
            Value::Boolean(true) => flags.push(flag),
            Value::Boolean(false) => {}
            Value::String(text) => flags.push(format!("{flag}={text}")),
            Value::Integer(number) => flags.push(format!("{flag}={number}")),
            Value::Float(number) => flags.push(format!("{flag}={number}")),
            Value::Array(texts) if texts.iter().all(Value::is_str) => {
                flags.extend(texts.iter().filter_map(Value::as_str).map(|text| format!("{flag}={text}")));
            }
            Value::Array(numbers) if numbers.iter().all(Value::is_integer) && id == "channel" => {
                flags.extend(numbers.iter().filter_map(Value::as_integer).map(|number| format!("{flag}={number}")));
            }
            other => bail!("`{key}` cannot be of the type {}", other.type_str()),
        }
    }
    Ok(flags)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::backend::BackendChoice;

    #[test]
    fn keys_are_read_as_flags_are() {
        let text = "\u{feff}[[port]]\r\nfeed = 'a.cs16'\r\nSample_Rate = '20 MHz'\r\nfrequency = 3e7\r\nswap-iq = true\r\n\
                    plan = 'a.ts'\r\nchannel = [1, 3]";
        let port = parse(text, Path::new("/etc")).unwrap().remove(0);
        assert!(matches!(port.feed, Some(FeedLocation::Recording(path)) if path == *"/etc/a.cs16"));
        assert_eq!(port.channels.channel, [1, 3]);
        let source = port.port.source;
        assert_eq!((source.sample_rate, source.frequency, source.swap_iq), (Some(2e7), Some(3e7), true));
    }

    #[test]
    fn a_live_feeds_default_batch_is_longer_on_a_gpu() {
        let port = |name: &str, more: &str| format!("[[port]]\nname = '{name}'\nfeed = 'udp://127.0.0.1:0'\n{more}\n");
        let ports = parse(&(port("default", "") + &port("given", "batch = '0.25ms'")), Path::new("")).unwrap();
        for (backend, default_s) in [(BackendChoice::Cpu, 0.5e-3), (BackendChoice::Gpu, 1e-3)] {
            let setups = open_ports(&ports, &BackendArgs { backend, ..BackendArgs::default() }).unwrap();
            assert_eq!(Vec::from_iter(setups.iter().map(|setup| setup.options.batch_s)), [default_s, 0.25e-3]);
        }
    }

    #[test]
    fn mistakes_are_named() {
        for (text, cause) in [
            ("[[port]]\nfeed = '-'\nsampel_rate = 1", "port 1: unknown key `sampel_rate`"),
            ("[[port]]\nfeed = '-'\nbatch = 'soon'", "`soon` is not a time"),
            ("[[port]]\nname = 'a'", "no `feed`"),
            ("[[port]]\nfeed = 'a'\n[[port]]\nfeed = 'b'", "two ports have the name"),
            ("[[prot]]", "unknown key `prot`"),
            (&"[[port]]\n".repeat(MAX_PORTS + 1), "257 ports"),
        ] {
            let message = format!("{:#}", parse(text, Path::new("")).unwrap_err());
            assert!(message.contains(cause), "{message}");
        }
    }

    #[test]
    fn a_file_is_taken_up_to_its_limits() {
        let ports = String::from_iter((0..MAX_PORTS).map(|name| format!("[[port]]\nfeed = 'a'\nname = '{name}'\n")));
        let file = tempfile::NamedTempFile::new().unwrap();
        for (excess_bytes, expected_ports) in [(0, Some(MAX_PORTS)), (1, None)] {
            std::fs::write(&file, ports.clone() + &" ".repeat(MAX_FILE_BYTES as usize - ports.len() + excess_bytes))
                .unwrap();
            assert_eq!(load(file.path()).ok().map(|ports| ports.len()), expected_ports);
        }
    }
}
