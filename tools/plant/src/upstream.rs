//! The upstream cable that all modems share. It sums their bursts into the feed, whose samples are the plant's clock.

use anyhow::{Context, Result};
use headwater_phy::{Encoding, SampleFormat};
use headwater_sim::{CablePlant, ChannelTuning, PlantNoise, SimulatedFeed, transmit};
use headwater_standards::MASTER_CLOCK_HZ;
use headwater_standards::docsis::{Iuc, Profile, Timeline};

use crate::args::Args;
use crate::feed::FeedSocket;
use crate::transmitter::ModemTransmitter;

/// A burst's pulses and precursors start no longer than this before its minislot.
const PRECURSOR_S: f64 = 100e-6;

/// An upstream channel, as its UCD describes it.
pub struct UpstreamChannel {
    pub profile: Profile,
    /// The timeline's origin is moved to the start of each MAP.
    pub timeline: Timeline,
    /// The time at which the latest MAP ends.
    pub mapped_until_s: f64,
}

/// Where a modem may send one burst.
#[derive(Clone, Copy)]
pub struct TransmitOpportunity {
    pub iuc: Iuc,
    pub minislot: u32,
    pub minislots: u32,
}

/// A burst that a modem has decided to send.
pub struct Transmission {
    pub opportunity: TransmitOpportunity,
    pub mac_bytes: Vec<u8>,
}

pub struct Upstream {
    cable: CablePlant,
    pub feed: SimulatedFeed,
    pub noise_dbfs_per_hz: f64,
}

impl Upstream {
    pub fn new(args: &Args) -> Self {
        let feed = SimulatedFeed {
            sample_rate_hz: args.sample_rate,
            format: SampleFormat { encoding: Encoding::I16, complex: true },
            centre_hz: args.frequency,
            timestamp: args.timestamp,
            image: None,
        };
        let noise = PlantNoise { density_dbfs_per_hz: args.noise, impulses: None, hum_depth: 0.0 };
        Self { cable: CablePlant::new(feed, &[], noise, args.seed), feed, noise_dbfs_per_hz: args.noise }
    }

    /// The length of the feed that has been written so far.
    pub fn now_s(&self) -> f64 {
        self.cable.next_sample() as f64 / self.feed.sample_rate_hz
    }

    /// The master clock's present count, without wrapping.
    pub fn now_count(&self) -> i64 {
        i64::from(self.feed.timestamp) + (self.now_s() * f64::from(MASTER_CLOCK_HZ)) as i64
    }

    /// Writes all the samples that no burst from `time_s` on could touch.
    pub fn run_until(&mut self, time_s: f64, feed_socket: &mut FeedSocket) -> Result<()> {
        while self.cable.horizon_s() + PRECURSOR_S <= time_s {
            let block_start_s = self.now_s();
            feed_socket.send(&self.cable.next_block(), block_start_s)?;
        }
        Ok(())
    }

    /// Whether it is too late to send a burst that starts at this time.
    pub fn is_past(&self, time_s: f64) -> bool {
        time_s < self.now_s() + PRECURSOR_S
    }

    pub fn send(
        &mut self,
        channel: &UpstreamChannel,
        transmission: &Transmission,
        transmitter: &mut ModemTransmitter,
        phase_turns: f64,
    ) -> Result<()> {
        let TransmitOpportunity { iuc, minislot, minislots } = transmission.opportunity;
        let ucd = channel.profile.ucd();
        // A segment is sent some time after its MAP, and a UCD may have brought a new timeline since.
        let place = channel.timeline.moved_to(minislot, self.now_count()).place(minislot);
        let burst = transmit(&channel.profile, iuc, place, minislots, &transmission.mac_bytes)
            .with_context(|| format!("a modem cannot use minislot {minislot} of channel {}", ucd.channel_id))?;
        let arrival_s = self.feed.time_s(burst.start_count(place)) + transmitter.timing_error_s;
        let tuning = ChannelTuning { frequency_hz: ucd.frequency_hz, symbol_rate_hz: ucd.symbol_rate_hz };
        let channel_index = self.cable.find_or_add_channel(tuning);
        self.cable.send(channel_index, &burst, &mut transmitter.signal, arrival_s, phase_turns);
        Ok(())
    }
}
