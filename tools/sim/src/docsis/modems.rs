//! One channel's modems: they send their messages into the plant, and note what a receiver should report.

use headwater_phy::CODES;
use headwater_standards::Status;
use headwater_standards::docsis::{Iuc, Place, Profile, Sid};
use rand::Rng;

use super::traffic::ModemMessage;
use super::transmitter::transmit;
use crate::expected::{Expected, Hex};
use crate::plant::{CablePlant, ModemSignal, SimulatedFeed};
use crate::population::ModemPopulation;
use crate::random::Random;
use crate::scenario::{LateModem, Scenario};

/// Where in a MAP a burst may be sent.
pub(super) struct TransmitOpportunity<'a> {
    pub profile: &'a Profile,
    pub sid: Sid,
    pub iuc: Iuc,
    pub minislot: u32,
    pub place: Place,
    pub burst_minislots: u32,
}

impl TransmitOpportunity<'_> {
    /// An expected report that names the opportunity, and says nothing yet of what it held.
    fn blank_report(&self) -> Expected {
        let ucd = self.profile.ucd();
        Expected {
            channel_id: ucd.channel_id,
            minislot: self.minislot,
            sid: self.sid.get(),
            iuc: self.iuc.get(),
            symbol_rate: ucd.symbol_rate_hz,
            ..Expected::default()
        }
    }
}

pub(super) struct ChannelModems {
    /// The channel's index in the scenario, and so in the plant.
    channel_index: usize,
    feed: SimulatedFeed,
    population: ModemPopulation,
    ranged: Vec<ModemSignal>,
    late_modem: Option<LateModem>,
    /// The status that an unused opportunity must be reported with, if that is scored.
    unused_status: Option<String>,
    /// The noise power in the channel, if the plant adds nothing else. Only then are the true estimates defined.
    noise_dbfs: Option<f64>,
}

impl ChannelModems {
    pub fn draw(scenario: &Scenario, channel_index: usize, nominal_dbfs: f64, random: &mut Random) -> Self {
        let channel = &scenario.channels[channel_index];
        let mut population = ModemPopulation::new(scenario, channel.ucd.frequency_hz, nominal_dbfs + channel.gain_db);
        if channel.ucd.scdma.is_some() {
            population.lock_clocks();
        }
        Self {
            channel_index,
            feed: scenario.feed,
            ranged: (0..scenario.traffic.modems).map(|modem| population.draw_ranged(modem, random)).collect(),
            population,
            late_modem: channel.late_modem,
            unused_status: scenario.scores_unused_opportunities.then(|| Status::NoEnergy.name().into()),
            noise_dbfs: scenario.has_clean_plant().then_some(nominal_dbfs - scenario.es_n0_db),
        }
    }

    /// The latest that a joining modem's burst arrives.
    pub fn round_trip_s(&self) -> f64 {
        self.population.limits.round_trip_s
    }

    /// Sends all of `messages` in one opportunity, and returns the report to expect.
    pub fn send_all(
        &mut self,
        messages: Vec<ModemMessage>,
        opportunity: &TransmitOpportunity,
        plant: &mut CablePlant,
        random: &mut Random,
    ) -> Expected {
        let has_late_modem = messages.iter().any(|message| self.extra_delay_s(message).is_some());
        let take_turns = messages.iter().all(|message| message.round_trip_s.is_some());
        let mut reports_if_alone = Vec::with_capacity(messages.len());
        for message in messages {
            reports_if_alone.push(self.send(message, opportunity, plant, random));
        }
        match reports_if_alone.len() {
            0 => Expected { status: self.unused_status.clone(), ..opportunity.blank_report() },
            1 if !has_late_modem => reports_if_alone.remove(0),
            _ if take_turns => {
                let frames = reports_if_alone.iter().flat_map(|report| report.frames.clone()).collect();
                let status = Some(Status::Ok.name().into());
                Expected { status, frames, bursts: reports_if_alone, ..opportunity.blank_report() }
            }
            _ => {
                let frames = reports_if_alone.into_iter().flat_map(|report| report.frames).collect();
                Expected { may_deliver: Some(frames), ..opportunity.blank_report() }
            }
        }
    }

    /// The late modem's delay, if the message is that modem's.
    fn extra_delay_s(&self, message: &ModemMessage) -> Option<f64> {
        self.late_modem.filter(|late| message.modem == Some(late.modem)).map(|late| late.late_s)
    }

    /// Sends one message, and returns the report to expect if it is alone in its opportunity.
    fn send(
        &mut self,
        message: ModemMessage,
        opportunity: &TransmitOpportunity,
        plant: &mut CablePlant,
        random: &mut Random,
    ) -> Expected {
        let &TransmitOpportunity { profile, iuc, place, burst_minislots, .. } = opportunity;
        let burst = transmit(profile, iuc, place, burst_minislots, &message.bytes)
            .expect("the grant was sized for the message");
        let due_s = self.feed.time_s(burst.start_count(place));

        let extra_delay_s = self.extra_delay_s(&message).unwrap_or(0.0);
        let limits = &self.population.limits;
        let mut joining_modem;
        let modem;
        let drawn_error_s;
        if let Some(index) = message.modem {
            modem = &mut self.ranged[index];
            drawn_error_s = self.population.draw_timing_error_s(profile.ucd().symbol_rate_hz, random);
        } else {
            joining_modem = self.population.draw_joining(random);
            modem = &mut joining_modem;
            // About one in ten comes from the very end of the plant.
            let draw_round_trip_s = || limits.round_trip_s * random.random_range(0.0..1.1f64).min(1.0);
            drawn_error_s = message.round_trip_s.unwrap_or_else(draw_round_trip_s);
        }
        let timing_error_s = drawn_error_s + extra_delay_s;
        let mut faded = self.population.impairments.fading.map(|fading| fading.apply(modem, due_s));
        let phase_turns = random.random();
        plant.send(self.channel_index, &burst, faded.as_mut().unwrap_or(modem), due_s + timing_error_s, phase_turns);

        // With fewer active codes, each gets more of the power.
        let code_gain_db = match profile.codes() {
            Some(codes) if burst.is_spread() => 10.0 * (CODES as f64 / f64::from(codes.active)).log10(),
            _ => 0.0,
        };
        let has_fec = profile.ucd().burst(iuc).is_some_and(|descriptor| descriptor.fec_t > 0);
        let scores_inversion = modem.spectrum_inverted || limits.ranged_inverted;
        let has_true_estimates = self.noise_dbfs.is_some();
        Expected {
            status: Some(Status::Ok.name().into()),
            symbols: Some(burst.symbols.len()),
            frames: message.frames.into_iter().map(Hex).collect(),
            unchecked: (message.encrypted_frames > 0).then_some(message.encrypted_frames),
            requests: Some(message.requests.into_iter().map(Into::into).collect()),
            queue_requests: (!message.queue_requests.is_empty())
                .then(|| message.queue_requests.into_iter().map(Into::into).collect()),
            fragments: Some(message.fragments.into_iter().map(Hex).collect()),
            codeword_count: has_fec.then_some(burst.codewords.len()),
            spectrum_inverted: scores_inversion.then_some(modem.spectrum_inverted),
            timing_error_ns: has_true_estimates.then_some(timing_error_s * 1e9),
            frequency_error_hz: has_true_estimates.then_some(modem.frequency_error_hz),
            power_dbfs: has_true_estimates.then_some(modem.power_dbfs),
            mer_db: self.noise_dbfs.map(|noise_dbfs| modem.power_dbfs + code_gain_db - noise_dbfs),
            ..opportunity.blank_report()
        }
    }
}
