//! Makes a live port shed work when it falls behind its feed, and logs that it does.
//!
//! The engine's [`OverloadPolicy`] decides what to shed, and in which order.

use std::time::{Duration, Instant};

use headwater_engine::{OverloadPolicy, Port, SheddingLevel};

use super::inbox::Inbox;

/// While an overload gets no more severe, its warning is repeated this often.
const WARNING_INTERVAL: Duration = Duration::from_secs(5);
/// Higher levels only shed more channels, and do not count as more severe.
const MOST_SEVERE_LEVEL: SheddingLevel = SheddingLevel::for_channels(2);

/// How bad an overload is. The fields are compared in order.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Severity {
    level: SheddingLevel,
    has_shed_batches: bool,
}

struct LoggedWarning {
    at: Instant,
    severity: Severity,
}

pub struct OverloadControl {
    policy: OverloadPolicy,
    /// The zero of the times that `policy` is given.
    started_at: Instant,
    last_warning: Option<LoggedWarning>,
    shed_batches: u64,
}

impl OverloadControl {
    pub fn new(capacity_batches: usize, batch_s: f64) -> Self {
        Self {
            policy: OverloadPolicy::new(capacity_batches, batch_s),
            started_at: Instant::now(),
            last_warning: None,
            shed_batches: 0,
        }
    }

    /// The batches dropped since the port started.
    pub fn shed_batches(&self) -> u64 {
        self.shed_batches
    }

    /// Call this before each batch, with the number of batches that are queued behind it.
    pub fn shed_load<Command>(
        &mut self,
        port: &mut Port,
        port_name: &str,
        inbox: &Inbox<Command>,
        backlog_batches: usize,
        now: Instant,
    ) {
        let action = self.policy.update((now - self.started_at).as_secs_f64(), backlog_batches);
        let level = action.level;
        port.set_shedding_level(level);
        if action.sheds_batches {
            self.shed_batches += inbox.shed_backlog() as u64;
        }
        let severity = Severity { level: level.min(MOST_SEVERE_LEVEL), has_shed_batches: self.shed_batches > 0 };
        let is_warning_due =
            self.last_warning.as_ref().is_none_or(|last| now - last.at >= WARNING_INTERVAL || severity > last.severity);
        if level > SheddingLevel::NONE && is_warning_due {
            self.last_warning = Some(LoggedWarning { at: now, severity });
            tracing::warn!("port {port_name}: overload: {}", self.describe(port));
        }
    }

    fn describe(&self, port: &Port) -> String {
        let mut text = "it gives up retries".to_owned();
        let channels = port.shed_channels();
        if !channels.is_empty() {
            text += &format!(", and sheds the troubled channels {channels:?}");
        }
        if self.shed_batches > 0 {
            text += &format!("; {} batches shed so far, whose bursts are no_samples", self.shed_batches);
        }
        text
    }
}
