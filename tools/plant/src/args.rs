//! The command line of `headwater-plant`.

use clap::Parser;
use headwater_iq::{parse_duration_s, parse_hz};

/// Simulates cable modems that obey a MAC controller. Exits 0 once all are ranged and all their packets have arrived.
#[derive(Parser)]
#[command(name = "headwater-plant", version)]
pub struct Args {
    /// Where to send the samples, as cs16 over TCP
    #[arg(long, value_name = "HOST:PORT")]
    pub feed: String,
    /// Where the controller is to connect with its downstream
    #[arg(long, value_name = "HOST:PORT", default_value = "127.0.0.1:0")]
    pub listen: String,
    /// Samples a second
    #[arg(long, value_name = "RATE", value_parser = parse_hz)]
    pub sample_rate: f64,
    /// The feed's centre
    #[arg(long, value_name = "HZ", value_parser = parse_hz)]
    pub frequency: f64,
    /// The master clock at the first sample
    #[arg(long, value_name = "COUNT", default_value_t = 0)]
    pub timestamp: u32,
    /// They share the controller's channels evenly
    #[arg(long, value_name = "N", default_value_t = 12, value_parser = clap::value_parser!(u16).range(1..=2000))]
    pub modems: u16,
    /// How many of them are DOCSIS 3.0 modems, which bond all the channels. The first ends the run with an upload
    #[arg(long, value_name = "N", default_value_t = 0)]
    pub bonded: u16,
    /// The packets a second that all modems offer together. Each offers at most 40
    #[arg(long = "packet-rate", value_name = "N", default_value_t = 500, value_parser = clap::value_parser!(u32).range(1..))]
    pub packets_per_s: u32,
    /// Keep the traffic up for this long once all modems are online, and measure only the requests from then on
    #[arg(long = "traffic-time", value_name = "TIME", value_parser = parse_duration_s)]
    pub traffic_time_s: Option<f64>,
    /// The level at which modems should end up at 5.12 Msym/s, as given to the controller
    #[arg(long, value_name = "DBFS", default_value_t = -20.0, allow_negative_numbers = true)]
    pub level: f64,
    /// The white noise in each hertz
    #[arg(long, value_name = "DBFS", default_value_t = -119.0, allow_negative_numbers = true)]
    pub noise: f64,
    /// Keep sending until the controller has been lost and replaced so many times
    #[arg(long, value_name = "N", default_value_t = 0)]
    pub restarts: u32,
    /// Keep sending until the receiver has been lost and replaced so many times
    #[arg(long, value_name = "N", default_value_t = 0)]
    pub receiver_restarts: u32,
    /// Draws the modems, their traffic and the noise
    #[arg(long, value_name = "N", default_value_t = 1)]
    pub seed: u64,
}
