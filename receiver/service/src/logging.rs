//! Messages on standard error: text for people, or JSON for collectors.

use std::collections::HashMap;
use std::fmt;
use std::io::{self, Write};
use std::time::{Duration, Instant};

use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};
use parking_lot::Mutex;
use serde_json::json;
use tracing::callsite::Identifier;
use tracing::{Event, Level, Subscriber};
use tracing_subscriber::filter::{LevelFilter, Targets};
use tracing_subscriber::fmt::format::Writer;
use tracing_subscriber::fmt::time::{FormatTime, SystemTime};
use tracing_subscriber::fmt::{FmtContext, FormatEvent, FormatFields};
use tracing_subscriber::prelude::*;
use tracing_subscriber::registry::LookupSpan;

/// A service writes so many warnings of one kind in each `WINDOW`.
const WARNINGS: u64 = 10;
const WINDOW: Duration = Duration::from_secs(60);

#[derive(Clone, Copy, Debug, clap::ValueEnum)]
pub enum Format {
    Text,
    Json,
}

/// What becomes of the messages of the service's ports.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum PortMessages {
    All,
    /// Warnings have a quota.
    Limited,
    /// The command says itself how its ports fared.
    Hidden,
}

/// Headwater's own notes and warnings are shown, unless `RUST_LOG` says otherwise.
pub fn init(format: Format, port_messages: PortMessages) {
    let asked = std::env::var("RUST_LOG").ok().and_then(|text| text.parse::<Targets>().ok());
    let of_ports = if port_messages == PortMessages::Hidden { LevelFilter::OFF } else { LevelFilter::INFO };
    let usual = Targets::new().with_target("headwater", Level::INFO).with_target("headwater::serve", of_ports);
    let targets = asked.unwrap_or(usual);
    let lines = Lines { format, quotas: (port_messages == PortMessages::Limited).then(Mutex::default) };
    let lines = tracing_subscriber::fmt::layer().log_internal_errors(false).event_format(lines).with_writer(io::stderr);
    tracing_subscriber::registry().with(lines).with(targets).init();
}

/// The error that ends the program, which no filter hides.
pub fn fatal(format: Format, message: &str) {
    // Unlike `eprintln`, this does not panic on a closed pipe.
    let _ = writeln!(io::stderr(), "{}", format.line(Level::ERROR, "headwater", message));
}

impl Format {
    fn line(self, level: Level, target: &str, message: &str) -> String {
        match (self, level) {
            (Self::Text, Level::ERROR) => format!("error: {message}"),
            (Self::Text, Level::WARN) => format!("warning: {message}"),
            (Self::Text, Level::INFO) => message.to_owned(),
            (Self::Text, _) => format!("debug: {message}"),
            (Self::Json, _) => {
                let mut now = String::new();
                let _ = SystemTime.format_time(&mut Writer::new(&mut now));
                json!({ "timestamp": now, "level": level.as_str(), "target": target, "message": message }).to_string()
            }
        }
    }
}

/// The warnings from one place in the code.
struct Quota {
    since: Instant,
    seen: u64,
}

impl Quota {
    /// What to add to the next warning, or `None` to leave it out.
    fn admit(&mut self, now: Instant) -> Option<String> {
        if now - self.since >= WINDOW {
            let left_out = std::mem::replace(self, Self { since: now, seen: 1 }).seen.saturating_sub(WARNINGS);
            return Some(if left_out > 0 { format!(" ({left_out} like it were left out)") } else { String::new() });
        }
        self.seen += 1;
        match self.seen {
            ..WARNINGS => Some(String::new()),
            WARNINGS => Some(" (more like it are left out for up to a minute)".to_owned()),
            _ => None,
        }
    }
}

struct Lines {
    format: Format,
    quotas: Option<Mutex<HashMap<Identifier, Quota>>>,
}

impl<S: Subscriber + for<'a> LookupSpan<'a>, N: for<'a> FormatFields<'a> + 'static> FormatEvent<S, N> for Lines {
    fn format_event(&self, context: &FmtContext<'_, S, N>, mut writer: Writer<'_>, event: &Event<'_>) -> fmt::Result {
        let (about, now) = (event.metadata(), Instant::now());
        let remark = match self.quotas.as_ref().filter(|_| *about.level() == Level::WARN) {
            Some(quotas) => quotas.lock().entry(about.callsite()).or_insert(Quota { since: now, seen: 0 }).admit(now),
            None => Some(String::new()),
        };
        let Some(remark) = remark else { return Ok(()) };
        let mut message = String::new();
        context.format_fields(Writer::new(&mut message), event)?;
        writeln!(writer, "{}", self.format.line(*about.level(), about.target(), &(message + &remark)))
    }
}

/// A bar over so many samples, or a count of them. It shows only on a terminal.
pub fn progress(samples: Option<u64>) -> ProgressBar {
    let (bar, template) = match samples {
        Some(samples) => (ProgressBar::new(samples), "{wide_bar} {percent:>3}%, {eta} left"),
        None => (ProgressBar::no_length(), "{spinner} {human_pos} samples in {elapsed}"),
    };
    let style = ProgressStyle::with_template(template).unwrap_or_else(|_| ProgressStyle::default_bar());
    bar.with_style(style).with_finish(ProgressFinish::AndClear)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn repeated_warnings_are_limited_and_counted() {
        let start = Instant::now();
        let mut quota = Quota { since: start, seen: 0 };
        assert_eq!((0..1000).filter_map(|_| quota.admit(start)).count(), 10);
        assert_eq!(quota.admit(start + WINDOW).unwrap(), " (990 like it were left out)");
        assert_eq!(quota.admit(start + 2 * WINDOW).unwrap(), "");
    }
}
