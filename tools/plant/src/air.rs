//! The medium that all modems share, and its clock.

use std::io::Write;

use anyhow::{Context, Result};
use headwater_phy::{Encoding, SampleFormat};
use headwater_sim::{Feed, Noise, transmit};
use headwater_standards::MASTER_CLOCK_HZ;
use headwater_standards::docsis::{Iuc, Profile, Timeline};

use crate::Args;
use crate::radio::Radio;

/// A burst's pulses and precursors start no longer than this before its minislot.
const PRECURSOR_S: f64 = 100e-6;

/// An upstream channel, as its UCD describes it.
pub struct Channel {
    pub profile: Profile,
    /// Its origin follows the MAPs.
    pub timeline: Timeline,
    /// Where the latest MAP ends.
    pub mapped_until_s: f64,
}

/// Where a modem may send one burst.
#[derive(Clone, Copy)]
pub struct Slot {
    pub iuc: Iuc,
    pub minislot: u32,
    pub minislots: u32,
}

pub struct Air {
    cable: headwater_sim::Plant,
    feed: Feed,
    pub noise_dbfs_per_hz: f64,
}

impl Air {
    pub fn new(args: &Args) -> Self {
        let format = SampleFormat { encoding: Encoding::I16, complex: true };
        let feed =
            Feed { sample_rate_hz: args.sample_rate, format, centre_hz: args.frequency, timestamp: args.timestamp };
        let noise = Noise { density_dbfs_per_hz: args.noise, impulses: None, hum: 0.0 };
        Self { cable: headwater_sim::Plant::new(feed, &[], noise, args.seed), feed, noise_dbfs_per_hz: args.noise }
    }

    /// Since the first sample.
    pub fn now_s(&self) -> f64 {
        self.cable.position() as f64 / self.feed.sample_rate_hz
    }

    /// The master clock, which does not wrap here.
    pub fn now_count(&self) -> i64 {
        i64::from(self.feed.timestamp) + (self.now_s() * f64::from(MASTER_CLOCK_HZ)) as i64
    }

    pub fn seconds(&self, count: i64) -> f64 {
        (count - i64::from(self.feed.timestamp)) as f64 / f64::from(MASTER_CLOCK_HZ)
    }

    /// Writes all the samples that no burst from `time_s` on could touch.
    pub fn run_until(&mut self, time_s: f64, feed: &mut impl Write) -> Result<()> {
        while self.cable.horizon_s() + PRECURSOR_S <= time_s {
            feed.write_all(&self.cable.next_block()).context("the receiver's feed has closed")?;
        }
        Ok(())
    }

    /// Whether it is too late to send at this time.
    pub fn is_past(&self, time_s: f64) -> bool {
        time_s < self.now_s() + PRECURSOR_S
    }

    pub fn send(&mut self, channel: &Channel, slot: Slot, radio: &mut Radio, bytes: &[u8], phase: f64) -> Result<()> {
        let (ucd, place) = (channel.profile.ucd(), channel.timeline.place(slot.minislot));
        let burst = transmit(&channel.profile, slot.iuc, place, slot.minislots, bytes)
            .with_context(|| format!("a modem cannot use minislot {} of channel {}", slot.minislot, ucd.channel_id))?;
        let arrival_s =
            self.seconds(if burst.chips.is_empty() { place.count } else { place.frame_count }) + radio.late_s;
        let band = self.cable.channel(ucd.frequency_hz.into(), ucd.symbol_rate_hz.into());
        self.cable.send(band, &burst, &mut radio.sender, arrival_s, phase);
        Ok(())
    }
}
