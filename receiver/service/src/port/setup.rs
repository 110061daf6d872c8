//! Makes a port for a source of samples.

use anyhow::{Context, Result};
use headwater_engine::{Anchor, Port, PortConfig, Standard};
use headwater_iq::{Source, SourceInfo};
use headwater_phy::{Backend, FeedSpec};

use super::calibration::Calibration;
use super::plan_feeder::PlanFeeder;

/// The default batch length for a recording: long enough to spread a batch's fixed cost, and short enough for a port's
/// baseband to stay in the cache.
pub const RECORDING_BATCH_S: f64 = 1e-3;
/// The default batch length for a live feed, which is shorter for the sake of latency.
pub const LIVE_BATCH_S: f64 = 0.5e-3;
/// The same on a GPU. Each batch takes a tick, and with ranging or ingress a tick lasts about 0.5 ms even for one port.
pub const GPU_LIVE_BATCH_S: f64 = 1e-3;

/// The part of a port's configuration that does not come from its source.
#[derive(Clone, Copy, Debug)]
pub struct PortOptions {
    pub standard: Standard,
    pub batch_s: f64,
    /// How long samples are held for MAPs that come late. `None` takes the engine's default.
    pub hold_s: Option<f64>,
    /// Whether a GPU may finish a slow burst with a later batch. If not, each batch starts from all that the earlier
    /// ones have learnt, such as their senders' equalizer taps.
    pub may_defer: bool,
    /// Whether retries are unlimited, and all of every ranging region is searched.
    pub is_patient: bool,
    /// Whether a live feed's anchor is searched for at the start, and whenever its sender starts again.
    pub finds_anchor: bool,
    pub calibration: Calibration,
}

impl PortOptions {
    pub fn for_recording() -> Self {
        Self {
            standard: Standard::default(),
            batch_s: RECORDING_BATCH_S,
            hold_s: None,
            may_defer: false,
            is_patient: false,
            finds_anchor: false,
            calibration: Calibration::default(),
        }
    }

    pub fn for_live_feed() -> Self {
        Self { batch_s: LIVE_BATCH_S, may_defer: true, ..Self::for_recording() }
    }

    /// The engine's configuration for a port that receives `source`.
    pub fn config(&self, source: &SourceInfo) -> PortConfig {
        let defaults = PortConfig::new(source.sample_rate_hz, source.format, source.frequency_hz);
        PortConfig {
            anchor: anchor(source),
            lines: source.lines,
            standard: self.standard,
            batch_s: self.batch_s,
            hold_s: self.hold_s.unwrap_or(defaults.hold_s),
            may_defer: self.may_defer,
            patient: self.is_patient,
            is_anchored: !self.finds_anchor,
            measures_impulses: true,
            ..defaults
        }
    }
}

/// Ties the source's first sample to its count of the master clock.
pub fn anchor(source: &SourceInfo) -> Anchor {
    Anchor { timestamp: source.timestamp, fraction: source.timestamp_fraction, ..Anchor::default() }
}

/// A port that is ready for its first samples.
pub struct OpenedPort {
    pub port: Port,
    /// The size of a whole batch, at which the source's samples are to be cut.
    pub batch_samples: usize,
}

/// Checks `config`, makes a backend and a port for it, and gives the port the start of its plan, if it has one.
pub fn open(
    source_name: &str,
    config: PortConfig,
    new_backend: impl FnOnce(FeedSpec) -> Result<Box<dyn Backend>>,
    plan: Option<&mut PlanFeeder>,
) -> Result<OpenedPort> {
    let feed = config.feed_spec().with_context(|| source_name.to_owned())?;
    let mut port = Port::new(config, new_backend(feed)?)?;
    if let Some(plan) = plan {
        plan.start(&mut port)?;
    }
    Ok(OpenedPort { port, batch_samples: feed.max_batch_samples })
}

/// Logs the warnings that a source has gathered since the last call.
pub fn log_warnings(source: &mut dyn Source) {
    for warning in source.take_warnings() {
        tracing::warn!("{}: {warning}", source.info().name);
    }
}
