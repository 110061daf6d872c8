//! One channel of a simulation: a controller that writes its MAPs, and modems that follow them.

use headwater_phy::CODES;
use headwater_standards::docsis::{Iuc, Map, MapElement, Profile, Sid, Timeline};
use headwater_standards::{Fault, MASTER_CLOCK_HZ, Status};
use rand::{Rng, SeedableRng};

use crate::modem::Population;
use crate::periodic::Timers;
use crate::traffic::{Grant, Message, Source};
use crate::{Block, ChannelPlan, Expected, Hex, LateModem, Plant, Random, Scenario, Sender, Step, Traffic, transmit};

const MAP_S: f64 = 2e-3;
/// A MAP is closed once it has this many elements, which keeps it within the 240 of 9.1.5.
const MAP_ELEMENTS: usize = 230;
/// Nothing is scheduled this near to either end of a channel's turn.
const MARGIN_S: f64 = 50e-6;

pub(crate) struct Scheduler {
    /// Which of the plant's channels this is.
    index: usize,
    profile: Profile,
    traffic: Traffic,
    timers: Timers,
    population: Population,
    late_modem: Option<LateModem>,
    /// What an unused opportunity is to be reported as, if that is judged.
    unused_status: Option<String>,
    sids: Vec<Sid>,
    senders: Vec<Sender>,
    random: Random,
    first_count: u32,
    /// Its origin follows the MAPs.
    timeline: Timeline,
    /// The noise in the channel, if the plant adds nothing else. Only then are the true estimates defined.
    noise_dbfs: Option<f64>,
    /// The next minislot to allocate and the one to stop at. They do not wrap.
    minislot: u64,
    end_minislot: u64,
    steps_tried: usize,
    misfits_in_a_row: usize,
}

impl Scheduler {
    pub fn new(scenario: &Scenario, index: usize, nominal_dbfs: f64, seed: u64) -> Result<Self, Fault> {
        let channel: &ChannelPlan = &scenario.channels[index];
        let mut random = Random::seed_from_u64(seed);
        let mut population = Population::new(scenario, channel.ucd.frequency_hz, nominal_dbfs + channel.gain_db);
        if channel.ucd.scdma.is_some() {
            population.lock_clocks();
        }
        let profile = Profile::new(channel.ucd.clone(), scenario.standard)?;
        let count_at = |share: f64, margin_s: f64| {
            let counts = (share.clamp(0.0, 1.0) * scenario.duration_s + margin_s) * f64::from(MASTER_CLOCK_HZ);
            f64::from(scenario.feed.timestamp) + counts
        };
        let start = count_at(channel.active.start, MARGIN_S).ceil() as i64;
        let minislot = profile.timeline().first_minislot_from(start);
        let timeline = profile.timeline().moved_to(minislot, start);
        let counts = count_at(channel.active.end, -MARGIN_S) - timeline.place(minislot).count as f64;
        let frames = (counts / f64::from(timeline.frame_counts())) as u64;
        let (modems, first_sid) = (scenario.traffic.modems, random.random_range(0..0x1FFF));
        Ok(Self {
            index,
            profile,
            traffic: Traffic {
                steps: channel.steps.clone().unwrap_or_else(|| scenario.traffic.steps.clone()),
                ..scenario.traffic.clone()
            },
            timers: Timers::new(
                &scenario.traffic.periodic,
                index,
                channel.active.start.clamp(0.0, 1.0) * scenario.duration_s,
            ),
            late_modem: channel.late_modem,
            unused_status: scenario.judge_unused.then(|| Status::NoEnergy.name().into()),
            sids: (0..modems).map(|modem| Sid::masked(((first_sid + 997 * modem) % 0x1FFF + 1) as u16)).collect(),
            senders: (0..modems).map(|modem| population.ranged(modem, &mut random)).collect(),
            population,
            random,
            first_count: scenario.feed.timestamp,
            noise_dbfs: scenario.has_clean_plant().then_some(nominal_dbfs - scenario.es_n0_db),
            timeline,
            minislot: minislot.into(),
            end_minislot: u64::from(minislot) + frames * u64::from(timeline.frame_minislots()),
            steps_tried: 0,
            misfits_in_a_row: 0,
        })
    }

    /// From the feed's first sample.
    fn seconds(&self, count: i64) -> f64 {
        (count - i64::from(self.first_count)) as f64 / f64::from(MASTER_CLOCK_HZ)
    }

    /// When a minislot's frame starts.
    fn time_s(&self, minislot: u64) -> f64 {
        self.seconds(self.timeline.place(minislot as u32).frame_count)
    }

    /// On S-CDMA, gives a burst that is not spread whole frames to itself, and a quiet minislot on each side (6.2.11.5).
    fn set_apart(&self, grants: Vec<Grant>) -> Vec<Grant> {
        let ucd = self.profile.ucd();
        let unspread =
            |grant: &Grant| grant.iuc.is_ranging() && ucd.burst(grant.iuc).is_some_and(|burst| !burst.is_spread());
        if ucd.scdma.is_none() || !grants.iter().any(unspread) {
            return grants;
        }
        let (frame, mut used) =
            (self.timeline.frame_minislots(), self.timeline.place(self.minislot as u32).index.into());
        let mut padded = Vec::new();
        for mut grant in grants {
            let quiet = u32::from(grant.sid.is_unicast());
            let before = u32::next_multiple_of(used, frame) - used + quiet;
            if quiet == 0 {
                grant.minislots = (grant.minislots + 1).next_multiple_of(frame);
            }
            let after = (grant.minislots + 2 * quiet).next_multiple_of(frame) - grant.minislots - quiet;
            padded.extend([Grant::idle(before), grant, Grant::idle(after)]);
            used = 0;
        }
        padded.retain(|grant| grant.minislots > 0);
        padded
    }

    /// Adds to `block` the MAPs that start before `until_s`, and sends their bursts.
    pub fn run(&mut self, until_s: f64, plant: &mut Plant, block: &mut Block) {
        while self.minislot < self.end_minislot && self.time_s(self.minislot) < until_s {
            self.write_map(plant, block);
        }
    }

    fn write_map(&mut self, plant: &mut Plant, block: &mut Block) {
        let (start, mut elements, mut unmapped) = (self.minislot, Vec::new(), 0);
        self.timeline = self.timeline.moved_to(start as u32, self.timeline.place(start as u32).count);
        while unmapped == 0
            && self.minislot < self.end_minislot
            && elements.len() < MAP_ELEMENTS
            && self.time_s(self.minislot) < self.time_s(start) + MAP_S
        {
            let (step, grants) = self.next_step();
            for grant in grants {
                if matches!(step, Step::Unmapped(_)) {
                    unmapped = grant.minislots.into();
                } else {
                    elements.push(MapElement {
                        sid: grant.sid,
                        iuc: grant.iuc,
                        offset: (self.minislot - start) as u16,
                    });
                    self.serve(grant, plant, &mut block.expected);
                }
            }
        }
        let offset = (self.minislot - start) as u16;
        self.minislot += unmapped;
        let pending = elements.iter().rfind(|element| element.sid.is_unicast() && !element.iuc.is_ranging()).copied();
        elements.push(MapElement { sid: Sid::NOBODY, iuc: Iuc::NULL, offset });
        elements.extend(pending.map(|element| MapElement { offset, ..element }));
        let ucd = self.profile.ucd();
        let map = Map {
            channel_id: ucd.channel_id,
            ucd_count: ucd.change_count,
            start_minislot: start as u32,
            ack_minislot: start.saturating_sub(1) as u32,
            ranging_backoff: [3, 6],
            data_backoff: [3, 5],
            elements,
        };
        block.plan.extend((offset > 0).then(|| map.encode()));
    }

    fn minislot_s(&self) -> f64 {
        f64::from(self.timeline.frame_counts()) / f64::from(self.timeline.frame_minislots() * MASTER_CLOCK_HZ)
    }

    /// The grants of a step, if they fit before the channel's end.
    fn grants_for(&mut self, step: Step, modem: usize) -> Option<Vec<Grant>> {
        let mut source = Source {
            profile: &self.profile,
            sids: &self.sids,
            packet_bytes: &self.traffic.packet_bytes,
            round_trip_minislots: (self.population.limits.round_trip_s / self.minislot_s()).ceil() as u32,
            random: &mut self.random,
        };
        let grants = source.step(step, modem)?;
        let grants = self.set_apart(grants);
        let minislots: u64 = grants.iter().map(|grant| u64::from(grant.minislots)).sum();
        (minislots <= self.end_minislot - self.minislot).then_some(grants)
    }

    /// A periodic step that is due, or else the next of the pattern. With neither, the channel idles.
    fn next_step(&mut self) -> (Step, Vec<Grant>) {
        self.next_periodic_step().or_else(|| self.next_pattern_step()).unwrap_or_else(|| self.idle_step())
    }

    fn next_periodic_step(&mut self) -> Option<(Step, Vec<Grant>)> {
        let modems = self.sids.len();
        let first_ranging_is_pending = self.steps_tried < modems && !self.traffic.steps.is_empty();
        if first_ranging_is_pending {
            return None;
        }
        loop {
            let (step, turn) = self.timers.take_due(self.time_s(self.minislot))?;
            if let Some(grants) = self.grants_for(step, turn % modems) {
                return Some((step, grants));
            }
        }
    }

    /// The next step of the pattern that fits, until none does any more.
    fn next_pattern_step(&mut self) -> Option<(Step, Vec<Grant>)> {
        let modems = self.sids.len();
        let steps = self.traffic.steps.len();
        while steps > 0 && self.misfits_in_a_row < modems + 4 * steps {
            let (step, modem) = match self.steps_tried.checked_sub(modems) {
                None => (Step::StationMaintenance, self.steps_tried),
                // With one step the modems take turns; with more, each step passes from modem to modem too.
                Some(turn) => (self.traffic.steps[turn % steps], (turn % steps + turn / steps) % modems),
            };
            self.steps_tried += 1;
            self.misfits_in_a_row += 1;
            if let Some(grants) = self.grants_for(step, modem) {
                self.misfits_in_a_row = 0;
                return Some((step, grants));
            }
        }
        None
    }

    /// Lasts for one MAP, or until a periodic step is due or the channel ends.
    fn idle_step(&self) -> (Step, Vec<Grant>) {
        let until_due_s = self.timers.next_due_s().map_or(MAP_S, |due_s| due_s - self.time_s(self.minislot));
        let wanted = (until_due_s.min(MAP_S) / self.minislot_s()).ceil() as u64;
        let minislots = wanted.max(1).min(self.end_minislot - self.minislot) as u32;
        (Step::Idle(minislots as u16), vec![Grant::idle(minislots)])
    }

    fn serve(&mut self, grant: Grant, plant: &mut Plant, expected: &mut Vec<Expected>) {
        let minislots = (self.minislot..).step_by(grant.burst_minislots.max(1) as usize);
        self.minislot += u64::from(grant.minislots);
        for (minislot, messages) in minislots.zip(grant.opportunities) {
            let empty = Expected {
                channel_id: self.profile.ucd().channel_id,
                minislot: minislot as u32,
                sid: grant.sid.get(),
                iuc: grant.iuc.get(),
                symbol_rate: self.profile.ucd().symbol_rate_hz,
                ..Expected::default()
            };
            let place = (grant.iuc, minislot, grant.burst_minislots);
            let has_late_sender = messages.iter().any(|message| self.extra_delay_s(message).is_some());
            let mut sent: Vec<_> =
                messages.into_iter().map(|message| self.send(message, place, plant, &empty)).collect();
            expected.push(match sent.len() {
                0 => Expected { status: self.unused_status.clone(), ..empty },
                1 if !has_late_sender => sent.remove(0),
                _ => Expected { may_deliver: Some(sent.into_iter().flat_map(|one| one.frames).collect()), ..empty },
            });
        }
    }

    /// How late a message is, if it comes from the late modem.
    fn extra_delay_s(&self, message: &Message) -> Option<f64> {
        self.late_modem.filter(|late| message.modem == Some(late.modem)).map(|late| late.late_s)
    }

    /// Sends a message at an IUC, a minislot and a length. Returns what to expect if it is alone there.
    fn send(&mut self, message: Message, place: (Iuc, u64, u32), plant: &mut Plant, empty: &Expected) -> Expected {
        let (iuc, minislot, minislots) = place;
        let place = self.timeline.place(minislot as u32);
        let burst = transmit(&self.profile, iuc, place, minislots, &message.bytes)
            .expect("the grant was sized for the message");
        let nominal_s = self.seconds(if burst.chips.is_empty() { place.count } else { place.frame_count });
        // Fewer active codes each get more of the power.
        let codes = self.profile.codes().filter(|_| !burst.chips.is_empty());
        let gain_db = codes.map_or(0.0, |codes| 10.0 * (CODES as f64 / f64::from(codes.active)).log10());
        let extra_delay_s = self.extra_delay_s(&message);
        let limits = &self.population.limits;
        let mut joining;
        let (sender, late_s) = if let Some(modem) = message.modem {
            (&mut self.senders[modem], self.population.ranged_lateness_s(empty.symbol_rate, &mut self.random))
        } else {
            joining = self.population.joining(&mut self.random);
            // One in ten comes from the very end of the plant.
            (&mut joining, limits.round_trip_s * self.random.random_range(0.0..1.1f64).min(1.0))
        };
        let late_s = late_s + extra_delay_s.unwrap_or(0.0);
        let mut faded = self.population.impairments.fading.map(|fading| fading.apply(sender, nominal_s));
        plant.send(self.index, &burst, faded.as_mut().unwrap_or(sender), nominal_s + late_s, self.random.random());
        let coded = self.profile.ucd().burst(iuc).is_some_and(|descriptor| descriptor.fec_t > 0);
        Expected {
            status: Some(Status::Ok.name().into()),
            symbols: Some(burst.symbols.len()),
            frames: message.frames.into_iter().map(Hex).collect(),
            unchecked: (message.unchecked > 0).then_some(message.unchecked),
            requests: Some(message.requests.into_iter().map(Into::into).collect()),
            fragments: Some(message.fragments.into_iter().map(Hex).collect()),
            codeword_count: coded.then_some(burst.codewords.len()),
            spectrum_inverted: (sender.spectrum_inverted || limits.ranged_inverted).then_some(sender.spectrum_inverted),
            timing_error_ns: self.noise_dbfs.and(Some(late_s * 1e9)),
            frequency_error_hz: self.noise_dbfs.and(Some(sender.frequency_error_hz)),
            power_dbfs: self.noise_dbfs.and(Some(sender.power_dbfs)),
            mer_db: self.noise_dbfs.map(|noise_dbfs| sender.power_dbfs + gain_db - noise_dbfs),
            ..empty.clone()
        }
    }
}
