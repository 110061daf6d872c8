//! The flags that describe a source of samples and its port. Their field names are also the keys of `serve --config`.

use std::num::NonZeroU8;
use std::path::PathBuf;

use clap::Args;
use headwater_engine::Standard;
use headwater_iq::{Datatype, Hints, parse_duration_s, parse_hz};
use headwater_plans::PlanReader;

use super::calibration::{Calibration, parse_dbmv};
use super::setup::PortOptions;

/// Flags that supply or override what a source says of itself.
#[derive(Args, Clone, Copy, Debug, Default)]
pub struct SourceArgs {
    /// Samples a second: 24M, 24e6, 24MHz or 24000000
    #[arg(long, value_name = "RATE", value_parser = parse_hz)]
    pub sample_rate: Option<f64>,
    /// The frequency that the samples show at 0 Hz
    #[arg(long, value_name = "HZ", value_parser = parse_hz)]
    pub frequency: Option<f64>,
    /// How samples are stored: cu8, cs8, cs16, sc16q11, cf32 or any SigMF data type
    #[arg(long)]
    pub format: Option<Datatype>,
    /// RADSL lines that the source interleaves, sample by sample
    #[arg(long, value_name = "N")]
    pub lines: Option<NonZeroU8>,
    /// The 10.24 MHz master clock's count at the first sample; auto finds it from the bursts
    #[arg(long, value_name = "COUNT|auto", value_parser = parse_timestamp)]
    pub timestamp: Option<TimestampArg>,
    /// The source's spectrum is inverted, as when I and Q are swapped
    #[arg(long)]
    pub swap_iq: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum TimestampArg {
    /// The master clock's count at the first sample.
    Count(u32),
    /// The count is to be found by matching the bursts to the MAPs.
    Auto,
}

fn parse_timestamp(text: &str) -> Result<TimestampArg, String> {
    if text.eq_ignore_ascii_case("auto") {
        return Ok(TimestampArg::Auto);
    }
    text.parse().map(TimestampArg::Count).map_err(|_| format!("expected a count from 0 to {}, or auto", u32::MAX))
}

impl SourceArgs {
    pub fn is_timestamp_auto(&self) -> bool {
        self.timestamp == Some(TimestampArg::Auto)
    }

    pub fn hints(&self) -> Hints {
        let timestamp = match self.timestamp {
            Some(TimestampArg::Count(count)) => Some(count),
            Some(TimestampArg::Auto) | None => None,
        };
        Hints {
            sample_rate_hz: self.sample_rate,
            frequency_hz: self.frequency,
            datatype: self.format,
            timestamp,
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
    /// Signal time in a batch; longer is faster, shorter answers sooner [default: 1ms, but 0.5ms live on the CPU]
    #[arg(long, value_name = "TIME", value_parser = parse_duration_s)]
    pub batch: Option<f64>,
    /// The level in dBmV that the samples show as 0 dBFS. Levels are then given in dBmV too
    #[arg(long, value_name = "DBMV", value_parser = parse_dbmv, allow_hyphen_values = true)]
    pub full_scale_dbmv: Option<f32>,
}

impl PortArgs {
    pub fn calibration(&self) -> Calibration {
        Calibration { full_scale_dbmv: self.full_scale_dbmv }
    }

    /// Overrides `defaults` with the flags that were given.
    pub fn options(&self, defaults: PortOptions) -> PortOptions {
        PortOptions {
            standard: self.standard.unwrap_or(defaults.standard),
            batch_s: self.batch.unwrap_or(defaults.batch_s),
            calibration: self.calibration(),
            ..defaults
        }
    }
}

#[derive(Args, Clone, Debug, Default)]
pub struct ChannelArgs {
    /// Take only this upstream channel from the plan; repeat it, or list several as 1,2
    #[arg(long, value_name = "ID", value_delimiter = ',', requires = "plan")]
    pub channel: Vec<u8>,
}

impl ChannelArgs {
    /// Opens the files of a plan, for these channels alone. Returns `None` if there are no files.
    pub fn open_plan(&self, paths: &[PathBuf]) -> Result<Option<PlanReader>, headwater_iq::Error> {
        let mut plan = PlanReader::open_all(paths)?;
        if let Some(plan) = &mut plan {
            plan.keep_channels(&self.channel);
        }
        Ok(plan)
    }
}
