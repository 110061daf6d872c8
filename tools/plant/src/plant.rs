//! The modems and their channels. It routes each downstream message to the modems that it concerns.

use std::collections::BTreeMap;
use std::ops::Range;

use anyhow::{Context, Result, ensure};
use headwater_standards::Standard;
use headwater_standards::docsis::{Map, Profile, Ucd};
use rand::SeedableRng;

use crate::args::Args;
use crate::downstream::DownstreamMessage;
use crate::feed::FeedSocket;
use crate::modem::Modem;
use crate::random::Random;
use crate::upstream::{Upstream, UpstreamChannel};

/// A MAP that ends further than this from now was made for another clock.
const MAX_MAP_DISTANCE_S: f64 = 1.0;
/// During an upload, this many packets wait in the modem. They last for longer than a request takes to be granted.
const UPLOAD_QUEUE_PACKETS: usize = 120;
/// Where an Ethernet frame's source address lies.
const SOURCE_ADDRESS: Range<usize> = 6..12;

pub struct LivePlant {
    pub upstream: Upstream,
    /// The channels by their IDs.
    pub channels: BTreeMap<u8, UpstreamChannel>,
    /// The modems, in order of their addresses.
    pub modems: Vec<Modem>,
    /// The level at which a ranged modem arrives at 5.12 Msym/s.
    pub level_dbfs: f64,
    /// How long packets go on arriving once all modems are online. `None` if they stop at once.
    pub traffic_time_s: Option<f64>,
    /// The summary's delays are those of the requests that start from this time on.
    pub measured_from_s: f64,
    /// The time in which the first modem sends as much as it can, if it is bonded.
    pub upload_s: Option<Range<f64>>,
}

impl LivePlant {
    pub fn new(args: &Args) -> Self {
        // The noise takes the seed itself, so the modems take its complement.
        let mut random = Random::seed_from_u64(!args.seed);
        let packets_per_modem_per_s = f64::from(args.packets_per_s) / f64::from(args.modems);
        let modems = (0..args.modems)
            .map(|index| Modem::new(index, index < args.bonded, packets_per_modem_per_s, &mut random))
            .collect();
        Self {
            upstream: Upstream::new(args),
            channels: BTreeMap::new(),
            modems,
            level_dbfs: args.level,
            traffic_time_s: args.traffic_time_s,
            measured_from_s: 0.0,
            upload_s: None,
        }
    }

    /// Runs up to the time until which every channel has MAPs.
    pub fn run_to_end_of_maps(&mut self, feed: &mut FeedSocket) -> Result<()> {
        let until_s = self.channels.values().map(|channel| channel.mapped_until_s).reduce(f64::min).unwrap_or(0.0);
        if self.upload_s.as_ref().is_some_and(|upload_s| upload_s.contains(&until_s)) {
            self.modems[0].fill_queue(UPLOAD_QUEUE_PACKETS);
        }
        for modem in &mut self.modems {
            modem.send_segments(until_s, &self.channels, &mut self.upstream)?;
        }
        self.upstream.run_until(until_s, feed)
    }

    pub fn lose_downstream(&mut self) {
        self.channels.clear();
        for modem in &mut self.modems {
            modem.restart();
        }
    }

    pub fn handle_message(&mut self, message: DownstreamMessage) -> Result<()> {
        match message {
            DownstreamMessage::Ucd(ucd) => self.handle_ucd(ucd)?,
            DownstreamMessage::Map(map) => self.handle_map(&map)?,
            DownstreamMessage::RangingResponse { destination, response } => {
                if let Some(modem) = self.modem_at(&destination) {
                    modem.handle_ranging_response(&response);
                }
            }
            DownstreamMessage::Registration { destination, sids } => {
                if let Some(modem) = self.modem_at(&destination) {
                    modem.handle_registration(&sids)?;
                }
            }
            DownstreamMessage::Packet(packet) => {
                let sender = packet.get(SOURCE_ADDRESS).and_then(|address| self.modem_at(address));
                let sender = sender.context("a packet came that no modem sent")?;
                sender.queue.confirm_delivery(packet).with_context(|| format!("modem {:02x?}", sender.address))?;
            }
            DownstreamMessage::Other => {}
        }
        Ok(())
    }

    fn modem_at(&mut self, address: &[u8]) -> Option<&mut Modem> {
        let index = self.modems.binary_search_by(|modem| modem.address[..].cmp(address)).ok()?;
        self.modems.get_mut(index)
    }

    fn handle_ucd(&mut self, ucd: Ucd) -> Result<()> {
        let id = ucd.channel_id;
        let profile = Profile::new(ucd, Standard::Docsis).with_context(|| format!("channel {id}'s UCD is illegal"))?;
        let mapped_until_s = self.channels.get(&id).map_or(0.0, |channel| channel.mapped_until_s);
        self.channels.insert(id, UpstreamChannel { timeline: profile.timeline(), profile, mapped_until_s });
        Ok(())
    }

    /// Spreads the modems that have no channel yet evenly over the channels known so far. A bonded one takes them all.
    fn tune_idle_modems(&mut self) {
        for (modem, channel) in self.modems.iter_mut().zip(self.channels.values().cycle()) {
            if !modem.links.is_empty() {
                continue;
            }
            if modem.can_bond {
                for channel in self.channels.values() {
                    modem.tune(channel.profile.ucd(), self.level_dbfs);
                }
            } else {
                modem.tune(channel.profile.ucd(), self.level_dbfs);
            }
        }
    }

    fn handle_map(&mut self, map: &Map) -> Result<()> {
        self.tune_idle_modems();
        let channel = self
            .channels
            .get_mut(&map.channel_id)
            .filter(|channel| channel.profile.ucd().change_count == map.ucd_count)
            .context("a MAP does not name its channel's latest UCD")?;
        let (mut intervals, map_minislots) = map.intervals().context("a MAP is illegal")?;
        let timeline = channel.timeline.moved_to(map.start_minislot, self.upstream.now_count());
        let feed = self.upstream.feed;
        let time_s =
            |offset: u16| feed.time_s(timeline.place(map.start_minislot.wrapping_add(offset.into())).frame_start_count);
        channel.timeline = timeline;
        channel.mapped_until_s = time_s(map_minislots);
        let ahead_s = channel.mapped_until_s - self.upstream.now_s();
        ensure!(
            ahead_s.abs() < MAX_MAP_DISTANCE_S,
            "a MAP ends {ahead_s:.1} s from now: is --timestamp the receiver's?"
        );
        intervals.retain(|interval| !self.upstream.is_past(time_s(interval.offset)));
        for modem in &mut self.modems {
            modem.handle_map(map, &intervals, channel, &mut self.upstream)?;
        }
        Ok(())
    }
}
