//! CAP RADSL lines: a far end's transmitter, its twisted pair and the crosstalk on it, for each.

mod pair;
mod precoder;
mod transmitter;
mod voice;

use std::ops::Range;

use headwater_phy::Complex32;
use headwater_standards::Fault;
use headwater_standards::radsl::{ALERT_SYMBOL_RATE_HZ, Plan};
use rand::{Rng, SeedableRng};
use rand_distr::StandardNormal;

use self::pair::{NOISE_TAPS, Pair};
use self::transmitter::{Transmitter, alert};
use self::voice::{Voice, dot};
use crate::plant::quantize;
use crate::{Block, Expected, Feed, Random, Scenario, amplitude};

const BLOCK_SAMPLES: usize = 2048;
/// From a far end's alert to its RS1. The standard's timers give 0.2 s or more.
const PAUSE_S: f64 = 0.02;

/// A line, and the loop to draw for it.
#[derive(Clone, Debug, PartialEq)]
pub struct Line {
    /// The simulation sets `id`, and `precoder` to taps that suit the loop unless it is given or the far end waits for it.
    pub plan: Plan,
    /// The loop is made as long as leaves an ideal receiver this SNR margin.
    pub margin_db: f64,
    pub bridged_taps: usize,
    /// Pairs in the binder whose near-end crosstalk it hears, from 0 to 49.
    pub disturbers: u32,
    /// Positive is fast.
    pub clock_error_ppm: f64,
    /// The share of its cells that are idle.
    pub idle_share: f64,
    /// The far end falls silent for this time, and then starts up again.
    pub outage_s: Option<Range<f64>>,
    /// The far end stays in RS2 until [`Simulation::send_precoder`](crate::Simulation::send_precoder).
    pub waits_for_precoder: bool,
}

/// What was drawn for a line.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct LineTruth {
    pub length_m: f64,
    /// That of an ideal equalizer with an ideal precoder.
    pub snr_db: f64,
}

/// One start-up, and the data after it.
struct Call {
    alert: Voice,
    main: Voice,
    transmitter: Transmitter,
    end_sample: usize,
}

struct Subscriber {
    plan: Plan,
    truth: LineTruth,
    /// The earliest first.
    calls: Vec<Call>,
    noise_filter: [f32; NOISE_TAPS],
    /// White noise, of which the filter still reads the last.
    noise: Vec<f32>,
    random: Random,
}

impl Subscriber {
    fn new(scenario: &Scenario, index: usize, mut random: Random) -> Result<Self, Fault> {
        let (line, rate_hz) = (&scenario.lines[index], scenario.feed.sample_rate_hz);
        let mut plan = Plan { id: (index + 1).try_into().unwrap_or(0), ..line.plan.clone() };
        plan.validate()?;
        let pair = Pair::draw(line, &plan, &mut random);
        if plan.precoder.is_none() && !line.waits_for_precoder {
            plan.precoder = Some(precoder::best_precoder(&pair.spectrum(&plan)));
        }
        let gain = amplitude(scenario.level_dbfs) / (2.0 * pair.received_power(&plan, rate_hz)).sqrt();
        let voice = |symbol_rate: u32, start_s: f64| {
            let pulse = pair.pulse(plan.centre_hz(symbol_rate), symbol_rate.into(), gain);
            Voice::new(pulse, f64::from(symbol_rate) * (1.0 + 1e-6 * line.clock_error_ppm) / rate_hz, start_s * rate_hz)
        };
        let (first_s, end_s) = (random.random_range(0.0..0.01), scenario.duration_s);
        let spans = line
            .outage_s
            .as_ref()
            .map_or([first_s..end_s, end_s..end_s], |out| [first_s..out.start.min(end_s), out.end..end_s]);
        let calls = spans.into_iter().filter(|span| !span.is_empty()).map(|span| {
            let (mut alerting, symbols) = (voice(ALERT_SYMBOL_RATE_HZ, span.start), alert(&plan));
            let main_s = span.start + symbols.len() as f64 / f64::from(ALERT_SYMBOL_RATE_HZ) + PAUSE_S;
            symbols.into_iter().for_each(|symbol| alerting.push(symbol));
            let symbols =
                ((span.end - main_s) * f64::from(plan.symbol_rate) * (1.0 + 1e-6 * line.clock_error_ppm)) as u64;
            let transmitter =
                Transmitter::new(&plan, line.idle_share, &scenario.traffic.packet_bytes, symbols, random.random());
            Call {
                alert: alerting,
                main: voice(plan.symbol_rate, main_s),
                transmitter,
                end_sample: (span.end * rate_hz) as usize,
            }
        });
        Ok(Self {
            calls: calls.collect(),
            truth: LineTruth { length_m: pair.length_m, snr_db: pair.ideal_snr_db(&plan) },
            noise_filter: pair.noise_filter(rate_hz, gain),
            noise: (0..NOISE_TAPS).map(|_| random.sample(StandardNormal)).collect(),
            plan,
            random,
        })
    }

    fn render(&mut self, first_sample: usize, out: &mut [f32], expected: &mut Vec<Expected>) {
        self.noise.extend(out.iter().map(|_| self.random.sample::<f32, _>(StandardNormal)));
        out.iter_mut()
            .zip(self.noise.windows(NOISE_TAPS))
            .for_each(|(out, white)| *out = dot(&self.noise_filter, white));
        self.noise.drain(..out.len());
        self.calls.retain(|call| call.end_sample > first_sample);
        for Call { alert, main, transmitter, end_sample } in &mut self.calls {
            let length = out.len().min(*end_sample - first_sample);
            alert.add_to(&mut out[..length], first_sample, || None);
            main.add_to(&mut out[..length], first_sample, || Some(transmitter.next(expected)));
        }
    }
}

/// All lines of a simulation, which are interleaved in its feed.
pub(crate) struct Exchange {
    feed: Feed,
    subscribers: Vec<Subscriber>,
    pub position: usize,
}

impl Exchange {
    pub fn new(scenario: &Scenario, random: &mut Random) -> Result<Self, Fault> {
        let alone = scenario.channels.is_empty() && scenario.dvb_channels.is_empty() && !scenario.feed.format.complex;
        if !alone {
            return Err(Fault::new("a feed of lines", "complex or shared", "real, and have no other channels"));
        }
        let subscriber = |index| Subscriber::new(scenario, index, Random::seed_from_u64(random.random()));
        let subscribers = (0..scenario.lines.len()).map(subscriber).collect::<Result<_, _>>()?;
        Ok(Self { feed: scenario.feed, subscribers, position: 0 })
    }

    pub fn lines(&self) -> impl Iterator<Item = (&Plan, LineTruth)> {
        self.subscribers.iter().map(|subscriber| (&subscriber.plan, subscriber.truth))
    }

    pub fn send_precoder(&mut self, id: u8, taps: &[Complex32]) {
        let line = self.subscribers.iter_mut().filter(|subscriber| subscriber.plan.id == id);
        line.filter_map(|line| line.calls.first_mut()).for_each(|call| call.transmitter.take_precoder(taps));
    }

    /// At most `left` samples of each line.
    pub fn next_block(&mut self, left: usize) -> Block {
        let (length, lines) = (left.min(BLOCK_SAMPLES), self.subscribers.len());
        let mut block = Block { first_sample: self.position as i64, ..Block::default() };
        let (mut own, mut all) = (vec![0.0; length], vec![0.0; length * lines]);
        for (line, subscriber) in self.subscribers.iter_mut().enumerate() {
            subscriber.render(self.position, &mut own, &mut block.expected);
            all[line..].iter_mut().step_by(lines).zip(&own).for_each(|(to, from)| *to = *from);
        }
        self.position += length;
        Block { samples: quantize(&all, self.feed.format.encoding), ..block }
    }
}
