//! From a source and its flags to a port.

use std::num::NonZeroU8;

use anyhow::{Context, Result};
use clap::Args;
use headwater_engine::{Anchor, Port, PortConfig, Standard};
use headwater_iq::{Datatype, Hints, Source, SourceInfo, parse_duration_s, parse_hz};

use crate::backend::BackendArgs;

/// Long enough to spread the cost of a batch, and short enough for a port's baseband to stay in the cache.
pub const RECORDING_BATCH_S: f64 = 1e-3;
pub const LIVE_BATCH_S: f64 = 0.5e-3;

/// What a source does not say of itself, or says wrongly.
#[derive(Args, Clone, Copy, Debug, Default)]
pub struct SourceArgs {
    /// Samples a second: 24M, 24e6, 24MHz or 24000000
    #[arg(long, value_name = "RATE", value_parser = parse_hz)]
    pub sample_rate: Option<f64>,
    /// The frequency that the samples show at 0 Hz
    #[arg(long, value_name = "HZ", value_parser = parse_hz)]
    pub frequency: Option<f64>,
    /// How samples are stored: cu8, cs8, cs16, cf32 or any SigMF data type
    #[arg(long)]
    pub format: Option<Datatype>,
    /// RADSL lines that the source interleaves, sample by sample
    #[arg(long, value_name = "N")]
    pub lines: Option<NonZeroU8>,
    /// The 10.24 MHz master clock's count at the first sample; decode can find it with auto
    #[arg(long, value_name = "COUNT|auto", value_parser = parse_timestamp)]
    pub timestamp: Option<Timestamp>,
    /// The source has I and Q swapped
    #[arg(long)]
    pub swap_iq: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Timestamp {
    Count(u32),
    Auto,
}

fn parse_timestamp(text: &str) -> Result<Timestamp, String> {
    if text.eq_ignore_ascii_case("auto") {
        return Ok(Timestamp::Auto);
    }
    text.parse().map(Timestamp::Count).map_err(|_| format!("expected a count from 0 to {}, or auto", u32::MAX))
}

impl SourceArgs {
    pub fn finds_timestamp(&self) -> bool {
        self.timestamp == Some(Timestamp::Auto)
    }

    pub fn hints(&self) -> Hints {
        Hints {
            sample_rate_hz: self.sample_rate,
            frequency_hz: self.frequency,
            datatype: self.format,
            timestamp: if let Some(Timestamp::Count(count)) = self.timestamp { Some(count) } else { None },
            swap_iq: self.swap_iq,
            lines: self.lines,
        }
    }
}

#[derive(Args, Clone, Copy, Debug, Default)]
pub struct PortArgs {
    #[command(flatten)]
    pub source: SourceArgs,
    /// Whose limits the UCDs follow: docsis or f1499 [default: docsis]
    #[arg(long)]
    pub standard: Option<Standard>,
    /// Signal time in a batch; longer is faster, shorter answers sooner [default: 1ms, live 0.5ms]
    #[arg(long, value_name = "TIME", value_parser = parse_duration_s)]
    pub batch: Option<f64>,
    /// A GPU may defer a burst as it does for a live feed. Otherwise each batch has learnt all that the last could teach.
    #[arg(skip)]
    pub as_if_live: bool,
}

impl PortArgs {
    pub fn config(&self, info: &SourceInfo, default_batch_s: f64) -> PortConfig {
        PortConfig {
            anchor: anchor(info),
            lines: info.lines,
            standard: self.standard.unwrap_or_default(),
            batch_s: self.batch.unwrap_or(default_batch_s),
            may_defer: self.as_if_live,
            ..PortConfig::new(info.sample_rate_hz, info.format, info.frequency_hz)
        }
    }
}

pub fn anchor(info: &SourceInfo) -> Anchor {
    Anchor { timestamp: info.timestamp, fraction: info.timestamp_fraction, ..Anchor::default() }
}

/// Makes the port, and the backend, for a source.
pub fn open(info: &SourceInfo, config: PortConfig, backend: &BackendArgs) -> Result<Port> {
    let feed = config.feed_spec().with_context(|| info.name.clone())?;
    Ok(Port::new(config, backend.create(feed)?)?)
}

pub fn log_warnings(source: &mut dyn Source) {
    for warning in source.take_warnings() {
        tracing::warn!("{}: {warning}", source.info().name);
    }
}
