//! One RADSL line as the receiver sees it: the far end's signal through its pair, plus coloured Gaussian noise.
//!
//! ```text
//! r(t) = alert(t) + start-up and data(t) + (noise filter ∗ white noise)(t)
//! ```
//!
//! In: a scenario's [`Line`]. Out: its real samples, and the cells to expect in them.

use std::ops::Range;

use headwater_phy::Complex32;
use headwater_standards::IllegalValue;
use headwater_standards::radsl::{ALERT_SYMBOL_RATE_HZ, Plan};
use rand::Rng;
use rand_distr::StandardNormal;

use super::alert::alert_with_trailer;
use super::cells::CellSource;
use super::modulator::{CapModulator, dot};
use super::pair::{NOISE_TAPS, TwistedPair};
use super::precoder::mmse_precoder_taps;
use super::transmitter::LineTransmitter;
use crate::expected::Expected;
use crate::math::amplitude;
use crate::random::Random;
use crate::scenario::{Line, Scenario};

/// The silence between a far end's alert and its RS1. The standard's timers give 0.2 s or more.
const PAUSE_AFTER_ALERT_S: f64 = 0.02;
/// A far end first starts up at a random time before this.
const LATEST_START_S: f64 = 0.01;

/// The loop that was drawn for a line.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct SimulatedLoop {
    pub length_m: f64,
    /// The SNR that an ideal equalizer reaches with an ideal precoder.
    pub snr_db: f64,
}

/// One start-up of the far end, and the data after it.
struct Connection {
    /// Sends the alert, which has a symbol rate and a band of its own.
    alert_modulator: CapModulator,
    /// Sends the symbols of `transmitter`.
    main_modulator: CapModulator,
    transmitter: LineTransmitter,
    end_sample: usize,
}

/// What all of a line's connections are made from.
struct ConnectionBuilder<'a> {
    scenario: &'a Scenario,
    line: &'a Line,
    plan: &'a Plan,
    pair: &'a TwistedPair,
    /// The gain that brings the line to the scenario's level.
    gain: f64,
}

impl ConnectionBuilder<'_> {
    /// The far end's clock rate over the nominal one.
    fn clock_ratio(&self) -> f64 {
        1.0 + 1e-6 * self.line.clock_error_ppm
    }

    fn modulator(&self, symbol_rate_hz: u32, start_s: f64) -> CapModulator {
        let sample_rate_hz = self.scenario.feed.sample_rate_hz;
        let pulse = self.pair.received_pulse(self.plan.centre_hz(symbol_rate_hz), symbol_rate_hz.into(), self.gain);
        let symbols_per_sample = f64::from(symbol_rate_hz) * self.clock_ratio() / sample_rate_hz;
        CapModulator::new(pulse, symbols_per_sample, start_s * sample_rate_hz)
    }

    fn build(&self, span_s: Range<f64>, seed: u64) -> Connection {
        let alert = alert_with_trailer(self.plan.symbol_rate);
        let main_start_s = span_s.start + alert.len() as f64 / f64::from(ALERT_SYMBOL_RATE_HZ) + PAUSE_AFTER_ALERT_S;
        let mut alert_modulator = self.modulator(ALERT_SYMBOL_RATE_HZ, span_s.start);
        for symbol in alert {
            alert_modulator.push(symbol);
        }
        let total_symbols = (span_s.end - main_start_s) * f64::from(self.plan.symbol_rate) * self.clock_ratio();
        let cells = CellSource::new(self.plan, self.line.idle_fraction, &self.scenario.traffic.packet_bytes, seed);
        Connection {
            alert_modulator,
            main_modulator: self.modulator(self.plan.symbol_rate, main_start_s),
            transmitter: LineTransmitter::new(self.plan, cells, total_symbols as u64),
            end_sample: (span_s.end * self.scenario.feed.sample_rate_hz) as usize,
        }
    }
}

pub(crate) struct SimulatedLine {
    /// The line as a receiver's plan must describe it.
    pub plan: Plan,
    pub drawn_loop: SimulatedLoop,
    /// The connections that have not ended yet, the earliest first.
    connections: Vec<Connection>,
    noise_filter: [f32; NOISE_TAPS],
    /// The latest white noise, which is the noise filter's memory.
    white_noise: Vec<f32>,
    random: Random,
}

impl SimulatedLine {
    /// Draws the scenario's line number `index`.
    pub(super) fn draw(scenario: &Scenario, index: usize, mut random: Random) -> Result<Self, IllegalValue> {
        let line = &scenario.lines[index];
        let sample_rate_hz = scenario.feed.sample_rate_hz;
        // An ID too large for a byte becomes 0, which `validate` refuses.
        let mut plan = Plan { id: (index + 1).try_into().unwrap_or(0), ..line.plan.clone() };
        plan.validate()?;
        let pair = TwistedPair::draw(line, &plan, &mut random);
        if plan.precoder.is_none() && !line.waits_for_precoder {
            plan.precoder = Some(mmse_precoder_taps(&pair.aliased_spectrum(&plan)));
        }
        // A real feed's full-scale tone has a power of 1/2.
        let gain = amplitude(scenario.level_dbfs) / (2.0 * pair.received_power(&plan, sample_rate_hz)).sqrt();

        let start_s = random.random_range(0.0..LATEST_START_S);
        let end_s = scenario.duration_s;
        let spans_s = match &line.outage_s {
            Some(outage_s) => [Some(start_s..outage_s.start.min(end_s)), Some(outage_s.end..end_s)],
            None => [Some(start_s..end_s), None],
        };
        let builder = ConnectionBuilder { scenario, line, plan: &plan, pair: &pair, gain };
        let spans_s = spans_s.into_iter().flatten().filter(|span_s| !span_s.is_empty());
        let connections = spans_s.map(|span_s| builder.build(span_s, random.random())).collect();
        Ok(Self {
            connections,
            drawn_loop: SimulatedLoop { length_m: pair.length_m, snr_db: pair.ideal_snr_db(&plan) },
            noise_filter: pair.noise_filter(sample_rate_hz, gain),
            white_noise: (0..NOISE_TAPS).map(|_| random.sample(StandardNormal)).collect(),
            plan,
            random,
        })
    }

    /// Gives precoder taps to the present connection's far end, which takes them if it has none.
    pub(super) fn offer_precoder(&mut self, taps: &[Complex32]) {
        if let Some(connection) = self.connections.first_mut() {
            connection.transmitter.offer_precoder(taps);
        }
    }

    /// Fills `out` with the samples from `first_sample` on, and adds the cells that they start to `expected`.
    pub(super) fn render(&mut self, first_sample: usize, out: &mut [f32], expected: &mut Vec<Expected>) {
        self.white_noise.extend((0..out.len()).map(|_| self.random.sample::<f32, _>(StandardNormal)));
        for (sample, window) in out.iter_mut().zip(self.white_noise.windows(NOISE_TAPS)) {
            *sample = dot(&self.noise_filter, window);
        }
        self.white_noise.drain(..out.len());

        self.connections.retain(|connection| connection.end_sample > first_sample);
        for Connection { alert_modulator, main_modulator, transmitter, end_sample } in &mut self.connections {
            let length = out.len().min(*end_sample - first_sample);
            alert_modulator.add_to(&mut out[..length], first_sample, || None);
            main_modulator.add_to(&mut out[..length], first_sample, || Some(transmitter.next_symbol(expected)));
        }
    }
}
