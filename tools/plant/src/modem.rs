//! A modem's MAC: joining, ranging (11.2.4), requesting and sending (9.4).

use anyhow::Result;
use headwater_standards::Request;
use headwater_standards::docsis::frame::{self, HEADER_BYTES};
use headwater_standards::docsis::{Interval, Iuc, Map, Sid, Ucd, initial_ranging_request, ranging_request};
use rand::{Rng, SeedableRng};

use crate::Random;
use crate::air::{Air, Channel, Slot};
use crate::contention::Contention;
use crate::downstream::{Address, RangingResponse, RangingStatus};
use crate::queue::Queue;
use crate::radio::Radio;

/// What all modems together offer, and the least mean gap of one, which must ask for each packet in turn.
const PACKETS_PER_S: f64 = 500.0;
const LEAST_GAP_S: f64 = 0.025;
const DATA_IUCS: [Iuc; 4] = [Iuc::SHORT_DATA, Iuc::LONG_DATA, Iuc::ADVANCED_SHORT_DATA, Iuc::ADVANCED_LONG_DATA];

/// All that a modem forgets when it loses the downstream.
pub struct Link {
    pub channel_id: u8,
    pub radio: Radio,
    sid: Option<Sid>,
    /// Its last RNG-RSP said "success".
    online: bool,
    /// For initial ranging until it has a SID, and for requests after that.
    contention: Contention,
}

pub struct Modem {
    pub address: Address,
    pub link: Option<Link>,
    pub queue: Queue,
    /// Contention bursts that went unanswered.
    pub ranging_retries: usize,
    pub request_retries: usize,
    /// Draws its place in the plant, which is the same after every restart.
    place_seed: u64,
    random: Random,
}

impl Modem {
    pub fn new(number: u16, of: u16, random: &mut Random) -> Self {
        let [high, low] = number.to_be_bytes();
        let address = [2, 0, 1, 0, high, low];
        Self {
            address,
            link: None,
            queue: Queue::new(address, number % 4 < 2, (f64::from(of) / PACKETS_PER_S).max(LEAST_GAP_S)),
            ranging_retries: 0,
            request_retries: 0,
            place_seed: random.random(),
            random: Random::from_rng(random),
        }
    }

    pub fn cold_radio(&self, ucd: &Ucd, level_dbfs: f64) -> Radio {
        Radio::new(ucd, level_dbfs, &mut Random::seed_from_u64(self.place_seed))
    }

    pub fn tune(&mut self, ucd: &Ucd, level_dbfs: f64) {
        let (radio, contention) = (self.cold_radio(ucd, level_dbfs), Contention::default());
        self.link = Some(Link { channel_id: ucd.channel_id, radio, sid: None, online: false, contention });
    }

    pub fn restart(&mut self) {
        self.link = None;
        self.queue.restart();
    }

    pub fn is_online(&self) -> bool {
        self.link.as_ref().is_some_and(|link| link.online)
    }

    pub fn is_passing_traffic(&self) -> bool {
        self.is_online() && self.queue.is_passing_traffic()
    }

    pub fn hear_ranging_response(&mut self, response: &RangingResponse) {
        let Some(link) = &mut self.link else { return };
        if link.sid.replace(response.sid).is_none() {
            link.contention = Contention::default();
        }
        link.radio.adjust(&response.adjustment);
        link.online = response.status == RangingStatus::Success;
        if response.status == RangingStatus::Abort {
            self.restart();
        }
    }

    /// Sends all that it will in a MAP's `intervals`.
    pub fn hear_map(&mut self, map: &Map, intervals: &[Interval], channel: &Channel, air: &mut Air) -> Result<()> {
        let Some(link) = self.link.as_mut().filter(|link| link.channel_id == map.channel_id) else { return Ok(()) };
        let granted =
            map.elements.iter().any(|element| Some(element.sid) == link.sid && DATA_IUCS.contains(&element.iuc));
        // A real modem waits 200 ms for a RNG-RSP. Here the ack time serves for that too, which saves simulated time.
        if !granted && link.contention.is_lost(map.ack_minislot) {
            *if link.sid.is_some() { &mut self.request_retries } else { &mut self.ranging_retries } += 1;
        }
        if link.online {
            self.queue.fill(air.now_s(), &mut self.random);
        }
        for interval in intervals {
            if let Some((slot, bytes)) = self.answer(map, interval, channel)
                && let Some(link) = &mut self.link
            {
                air.send(channel, slot, &mut link.radio, &bytes, self.random.random())?;
            }
        }
        Ok(())
    }

    /// The burst that it sends in an interval, if any.
    fn answer(&mut self, map: &Map, interval: &Interval, channel: &Channel) -> Option<(Slot, Vec<u8>)> {
        let (link, profile, iuc) = (self.link.as_mut()?, &channel.profile, interval.iuc);
        let (ucd, minislot) = (profile.ucd(), map.start_minislot.wrapping_add(interval.offset.into()));
        let (burst, slot) = (ucd.burst(iuc)?, Slot { iuc, minislot, minislots: interval.minislots.into() });
        let (own, broadcast) = (Some(interval.sid) == link.sid, interval.sid == Sid::BROADCAST);
        match (iuc, link.sid) {
            (Iuc::INITIAL_MAINTENANCE, None) if broadcast => {
                link.contention.takes(minislot, map.ranging_backoff, &mut self.random).then_some(())?;
                let bytes = match ucd.advanced {
                    true => initial_ranging_request(self.address, ucd),
                    false => ranging_request(self.address, Sid::NOBODY, ucd.downstream_id),
                };
                Some((Slot { minislots: profile.minislots_for(burst, bytes.len())?, ..slot }, bytes))
            }
            (Iuc::STATION_MAINTENANCE, Some(sid)) if own => {
                Some((slot, ranging_request(self.address, sid, ucd.downstream_id)))
            }
            (Iuc::REQUEST, Some(sid)) if link.online && (own || broadcast) => {
                let request = Request { sid: sid.get(), minislots: self.queue.wanted(profile)? };
                let minislots = profile.minislots_for(burst, HEADER_BYTES)?;
                let mut starts = (0..slot.minislots / minislots).map(|index| minislot.wrapping_add(index * minislots));
                let minislot =
                    starts.find(|&start| link.contention.takes(start, map.data_backoff, &mut self.random))?;
                Some((Slot { iuc, minislot, minislots }, frame::request(request)))
            }
            (_, Some(sid)) if own && DATA_IUCS.contains(&iuc) => {
                link.contention = Contention::default();
                let room = profile.burst_size(burst, slot.minislots).information_bytes;
                let (bytes, asks_for_more) = self.queue.take(sid, room, profile)?;
                if asks_for_more {
                    link.contention = Contention::awaiting(minislot);
                }
                Some((slot, bytes))
            }
            _ => None,
        }
    }
}
