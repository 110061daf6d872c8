//! Messages on standard error: text for people, or JSON for collectors.

use std::collections::HashMap;
use std::fmt;
use std::io::{self, Write};
use std::time::{Duration, Instant};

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

/// The service logs at most this many warnings from one place in the code in each [`RATE_LIMIT_WINDOW`].
const MAX_WARNINGS_PER_WINDOW: u64 = 10;
const RATE_LIMIT_WINDOW: Duration = Duration::from_secs(60);

#[derive(Clone, Copy, Debug, clap::ValueEnum)]
pub enum LogFormat {
    Text,
    Json,
}

/// Which messages of the service's ports are logged.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum PortLogging {
    All,
    /// All are, but repeated warnings are left out.
    RateLimited,
    /// None are, as the command reports on its ports itself.
    Hidden,
}

/// Starts logging. Headwater's own notes and warnings are shown, unless `RUST_LOG` says otherwise.
pub fn init(format: LogFormat, port_logging: PortLogging) {
    let port_level = if port_logging == PortLogging::Hidden { LevelFilter::OFF } else { LevelFilter::INFO };
    let default_filter =
        Targets::new().with_target("headwater", Level::INFO).with_target("headwater::serve", port_level);
    let user_filter = std::env::var("RUST_LOG").ok().and_then(|text| text.parse::<Targets>().ok());
    let rate_limits = (port_logging == PortLogging::RateLimited).then(Mutex::default);
    let formatter = LineFormatter { format, rate_limits };
    let layer =
        tracing_subscriber::fmt::layer().log_internal_errors(false).event_format(formatter).with_writer(io::stderr);
    tracing_subscriber::registry().with(layer).with(user_filter.unwrap_or(default_filter)).init();
}

/// Logs the error that ends the program. No filter hides it.
pub fn log_fatal(format: LogFormat, message: &str) {
    // Unlike `eprintln`, this does not panic on a closed pipe.
    let _ = writeln!(io::stderr(), "{}", format.line(Level::ERROR, "headwater", message));
}

impl LogFormat {
    fn line(self, level: Level, target: &str, message: &str) -> String {
        let text = printable(message);
        match (self, level) {
            (Self::Text, Level::ERROR) => format!("error: {text}"),
            (Self::Text, Level::WARN) => format!("warning: {text}"),
            (Self::Text, Level::INFO) => text,
            (Self::Text, _) => format!("debug: {text}"),
            (Self::Json, _) => {
                let mut now = String::new();
                let _ = SystemTime.format_time(&mut Writer::new(&mut now));
                json!({ "timestamp": now, "level": level.as_str(), "target": target, "message": text }).to_string()
            }
        }
    }
}

/// Escapes control characters, as a message may quote a file. Further lines are indented, so none passes for a message.
fn printable(message: &str) -> String {
    let mut text = String::with_capacity(message.len());
    for character in message.chars() {
        match character {
            '\n' => text += "\n  ",
            _ if character.is_control() => text.extend(character.escape_default()),
            _ => text.push(character),
        }
    }
    text
}

/// Limits the warnings from one place in the code.
struct RateLimit {
    window_start: Instant,
    /// The warnings in the present window, whether logged or not.
    warnings: u64,
}

impl RateLimit {
    fn new(now: Instant) -> Self {
        Self { window_start: now, warnings: 0 }
    }

    /// Counts a warning. Returns a remark to append to it, which may be empty, or `None` if it is to be left out.
    fn admit(&mut self, now: Instant) -> Option<String> {
        if now - self.window_start >= RATE_LIMIT_WINDOW {
            let left_out = self.warnings.saturating_sub(MAX_WARNINGS_PER_WINDOW);
            *self = Self { window_start: now, warnings: 1 };
            return Some(if left_out > 0 { format!(" ({left_out} like it were left out)") } else { String::new() });
        }
        self.warnings += 1;
        match self.warnings {
            ..MAX_WARNINGS_PER_WINDOW => Some(String::new()),
            MAX_WARNINGS_PER_WINDOW => Some(" (more like it are left out for up to a minute)".to_owned()),
            _ => None,
        }
    }
}

/// Writes each event as one line.
struct LineFormatter {
    format: LogFormat,
    /// A limit for each call site that has warned. `None` if warnings are not limited.
    rate_limits: Option<Mutex<HashMap<Identifier, RateLimit>>>,
}

impl<S, N> FormatEvent<S, N> for LineFormatter
where
    S: Subscriber + for<'a> LookupSpan<'a>,
    N: for<'a> FormatFields<'a> + 'static,
{
    fn format_event(&self, context: &FmtContext<'_, S, N>, mut writer: Writer<'_>, event: &Event<'_>) -> fmt::Result {
        let metadata = event.metadata();
        let now = Instant::now();
        let remark = match &self.rate_limits {
            Some(limits) if *metadata.level() == Level::WARN => {
                limits.lock().entry(metadata.callsite()).or_insert(RateLimit::new(now)).admit(now)
            }
            _ => Some(String::new()),
        };
        let Some(remark) = remark else { return Ok(()) };
        let mut message = String::new();
        context.format_fields(Writer::new(&mut message), event)?;
        message += &remark;
        writeln!(writer, "{}", self.format.line(*metadata.level(), metadata.target(), &message))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn repeated_warnings_are_limited_and_counted() {
        let start = Instant::now();
        let mut limit = RateLimit::new(start);
        assert_eq!((0..1000).filter_map(|_| limit.admit(start)).count(), 10);
        assert_eq!(limit.admit(start + RATE_LIMIT_WINDOW).unwrap(), " (990 like it were left out)");
        assert_eq!(limit.admit(start + 2 * RATE_LIMIT_WINDOW).unwrap(), "");
    }
}
