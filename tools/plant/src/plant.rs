//! The modems and their channels, and who hears what.

use std::collections::BTreeMap;

use anyhow::{Context, Result, ensure};
use headwater_standards::Standard;
use headwater_standards::docsis::{Map, Profile, Ucd};
use rand::SeedableRng;

use crate::air::{Air, Channel};
use crate::downstream::Heard;
use crate::modem::Modem;
use crate::{Args, Random};

/// A MAP that ends later than this from now was made for another clock.
const FARTHEST_MAP_S: f64 = 1.0;

pub struct Plant {
    pub air: Air,
    pub channels: BTreeMap<u8, Channel>,
    pub modems: Vec<Modem>,
    level_dbfs: f64,
}

impl Plant {
    pub fn new(args: &Args) -> Self {
        let mut random = Random::seed_from_u64(!args.seed);
        let modems = (0..args.modems).map(|number| Modem::new(number, args.modems, &mut random)).collect();
        Self { air: Air::new(args), channels: BTreeMap::new(), modems, level_dbfs: args.level }
    }

    /// The time up to which every channel has MAPs.
    pub fn mapped_until_s(&self) -> f64 {
        self.channels.values().map(|channel| channel.mapped_until_s).reduce(f64::min).unwrap_or(0.0)
    }

    pub fn lose_downstream(&mut self) {
        self.channels.clear();
        self.modems.iter_mut().for_each(Modem::restart);
    }

    pub fn hear(&mut self, heard: Heard) -> Result<()> {
        match heard {
            Heard::Ucd(ucd) => self.hear_ucd(ucd)?,
            Heard::Map(map) => self.hear_map(&map)?,
            Heard::RangingResponse(address, response) => {
                self.modem(&address).into_iter().for_each(|modem| modem.hear_ranging_response(&response));
            }
            Heard::Packet(packet) => {
                let sender = packet.get(6..12).and_then(|address| self.modem(address));
                let sender = sender.context("a packet came that no modem sent")?;
                sender.queue.confirm(packet).with_context(|| format!("modem {:02x?}", sender.address))?;
            }
            Heard::Other => {}
        }
        Ok(())
    }

    fn modem(&mut self, address: &[u8]) -> Option<&mut Modem> {
        let index = self.modems.binary_search_by(|modem| modem.address[..].cmp(address)).ok()?;
        self.modems.get_mut(index)
    }

    fn hear_ucd(&mut self, ucd: Ucd) -> Result<()> {
        let id = ucd.channel_id;
        let profile = Profile::new(ucd, Standard::Docsis).with_context(|| format!("channel {id}'s UCD is illegal"))?;
        let mapped_until_s = self.channels.get(&id).map_or(0.0, |channel| channel.mapped_until_s);
        self.channels.insert(id, Channel { timeline: profile.timeline(), profile, mapped_until_s });
        Ok(())
    }

    fn hear_map(&mut self, map: &Map) -> Result<()> {
        // Modems choose among the channels that they know of when a MAP comes.
        for (modem, channel) in self.modems.iter_mut().zip(self.channels.values().cycle()) {
            if modem.link.is_none() {
                modem.tune(channel.profile.ucd(), self.level_dbfs);
            }
        }
        let described = |channel: &&mut Channel| channel.profile.ucd().change_count == map.ucd_count;
        let channel = self.channels.get_mut(&map.channel_id).filter(described);
        let channel = channel.context("a MAP does not name its channel's latest UCD")?;
        let (mut intervals, minislots) = map.intervals().context("a MAP is illegal")?;
        channel.timeline = channel.timeline.moved_to(map.start_minislot, self.air.now_count());
        let (timeline, air) = (channel.timeline, &self.air);
        let time_s =
            |offset: u16| air.seconds(timeline.place(map.start_minislot.wrapping_add(offset.into())).frame_count);
        channel.mapped_until_s = time_s(minislots);
        let ahead_s = channel.mapped_until_s - air.now_s();
        ensure!(ahead_s.abs() < FARTHEST_MAP_S, "a MAP ends {ahead_s:.1} s from now: is --timestamp the receiver's?");
        intervals.retain(|interval| !air.is_past(time_s(interval.offset)));
        self.modems.iter_mut().try_for_each(|modem| modem.hear_map(map, &intervals, channel, &mut self.air))
    }
}
