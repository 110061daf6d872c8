//! The flags of `headwater capture`.

use std::path::PathBuf;

use clap::{ArgGroup, Args};
use headwater_iq::parse_duration_s;
use headwater_proto::v1::{CaptureRequest, CaptureTrigger};

use crate::remote::RemoteArgs;

#[derive(Args, Debug)]
#[command(group = ArgGroup::new("trigger").multiple(true))]
pub struct CaptureArgs {
    /// Write STEM.sigmf-meta, STEM.sigmf-data and, if MAPs cover it, STEM.plan.pcap, none of which may exist
    #[arg(long, value_name = "STEM")]
    pub out: PathBuf,
    /// Wait for a granted burst that fails
    #[arg(long, group = "trigger")]
    failed: bool,
    /// Wait for a burst of this SID; with --failed, for one that fails
    #[arg(long, value_name = "SID", group = "trigger", value_parser = parse_sid)]
    sid: Option<u16>,
    /// Wait for the interval that holds this minislot
    #[arg(long, value_name = "N", group = "trigger", requires = "channel", conflicts_with_all = ["failed", "sid", "quiet"])]
    minislot: Option<u32>,
    /// Wait for an interval that is given to SID 0
    #[arg(long, group = "trigger", requires = "channel", conflicts_with_all = ["failed", "sid"])]
    quiet: bool,
    /// The trigger's channel [default: any]
    #[arg(long, value_name = "ID", requires = "trigger", value_parser = clap::value_parser!(u8).range(1..))]
    channel: Option<u8>,
    /// How much of the feed to keep before the trigger [default: 20ms]
    #[arg(long, value_name = "TIME", value_parser = parse_duration_s)]
    before: Option<f64>,
    /// How much to keep after it [default: 2ms]
    #[arg(long, value_name = "TIME", value_parser = parse_duration_s)]
    after: Option<f64>,
    /// Give up after this long [default: never]
    #[arg(long, value_name = "TIME", value_parser = parse_duration_s)]
    pub timeout: Option<f64>,
    #[command(flatten)]
    pub remote: RemoteArgs,
}

/// Takes decimal, or hexadecimal after `0x`.
fn parse_sid(text: &str) -> Result<u16, &'static str> {
    let number = text.strip_prefix("0x").map_or_else(|| text.parse(), |digits| u16::from_str_radix(digits, 16));
    number.ok().filter(|sid| (1..=0x3FFF).contains(sid)).ok_or("expected a SID from 1 to 16383, or 0x3FFF")
}

impl CaptureArgs {
    pub fn request(&self) -> CaptureRequest {
        let trigger = match self {
            Self { failed: true, .. } => CaptureTrigger::FailedBurst,
            Self { sid: Some(_), .. } => CaptureTrigger::Sid,
            Self { minislot: Some(_), .. } => CaptureTrigger::Minislot,
            Self { quiet: true, .. } => CaptureTrigger::QuietInterval,
            _ => CaptureTrigger::Unspecified,
        };
        let to_us = |time_s: f64| (time_s * 1e6).round() as u32;
        CaptureRequest {
            port: self.remote.port().to_owned(),
            trigger: trigger.into(),
            channel_id: self.channel.unwrap_or(0).into(),
            sid: self.sid.unwrap_or(0).into(),
            minislot: self.minislot.unwrap_or(0),
            before_us: self.before.map(to_us),
            after_us: self.after.map(to_us),
            ..Default::default()
        }
    }
}
