//! A scenario's settings, as plain fields that a test or a benchmark can sweep.

use std::ops::{Range, RangeInclusive};

use headwater_standards::docsis::Ucd;
use headwater_standards::{Standard, dvb_rcc, radsl};

use super::traffic::{Step, TrafficPattern};
use crate::plant::{Fading, Impulses, Ingress, PhaseNoise, SimulatedFeed, TimingJitter, WideNoise};

/// All that decides a simulation, except for its seed.
#[derive(Clone, Debug, PartialEq)]
pub struct Scenario {
    pub description: String,
    pub feed: SimulatedFeed,
    /// The standard whose limits apply to `channels`.
    pub standard: Standard,
    pub duration_s: f64,
    /// The power of all bands together, which have equal densities at their nominal levels. With `lines`, that of each.
    pub level_dbfs: f64,
    /// The Es/N0 of a modem at the nominal level. It sets the white noise.
    pub es_n0_db: f64,
    /// The channels that have UCDs.
    pub channels: Vec<ChannelPlan>,
    pub dvb_channels: Vec<DvbChannel>,
    /// RADSL lines, each with noise of its own. If there are any, the feed interleaves them and has no other channels.
    pub lines: Vec<Line>,
    pub traffic: TrafficPattern,
    pub modems: ModemLimits,
    pub impairments: Impairments,
    /// Whether the unused opportunities of MAPs must be reported as `no_energy`. They must hold no frame in either case.
    pub scores_unused_opportunities: bool,
}

impl Scenario {
    /// Whether the plant and the modems' oscillators add nothing but white noise.
    pub(crate) fn has_clean_plant(&self) -> bool {
        let has_steady_modems = self.modems.phase_noise.is_empty() && self.modems.timing_jitter.is_none();
        has_steady_modems
            && self.impairments == Impairments::default()
            && self.channels.iter().all(|channel| channel.ingress.is_empty())
    }
}

/// A logical channel under one UCD. A channel whose UCD changes is listed once for each, in order of time.
#[derive(Clone, Debug, PartialEq)]
pub struct ChannelPlan {
    pub ucd: Ucd,
    /// The channel's level above the nominal one, as for a strong neighbour.
    pub gain_db: f64,
    /// When the channel is scheduled, in fractions of the scenario's duration.
    pub active: Range<f64>,
    /// Ingress in this channel alone, beside what [`Impairments`] puts in every band.
    pub ingress: Vec<Ingress>,
    pub late_modem: Option<LateModem>,
    /// Steps that replace those of the scenario's [`TrafficPattern`] on this channel.
    pub steps: Option<Vec<Step>>,
}

impl From<Ucd> for ChannelPlan {
    fn from(ucd: Ucd) -> Self {
        Self { ucd, gain_db: 0.0, active: 0.0..1.0, ingress: Vec::new(), late_modem: None, steps: None }
    }
}

/// A ranged modem that has lost its timing. A receiver may deliver its frames, but need not.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct LateModem {
    /// The modem's index on its channel, counted from 0.
    pub modem: usize,
    /// The delay that is added to the timing error which [`ModemLimits`] gives each burst.
    pub late_s: f64,
}

/// A DVB-RCC channel and its load. A new terminal signs on in every ranging slot.
#[derive(Clone, Debug, PartialEq)]
pub struct DvbChannel {
    /// The channel's description. The simulation sets its `slots` and `target_power_dbfs`.
    pub plan: dvb_rcc::Plan,
    /// The fraction of data slots that nobody uses.
    pub empty_fraction: f64,
    /// The fraction of data slots that two terminals use at once.
    pub collision_share: f64,
}

/// A RADSL line, and the kind of loop to draw for it.
#[derive(Clone, Debug, PartialEq)]
pub struct Line {
    /// The line's description. The simulation sets its `id`. It also sets `precoder` to taps that suit the loop, unless
    /// taps are given or the far end waits for them.
    pub plan: radsl::Plan,
    /// The SNR margin of an ideal receiver. The loop is given the length that leaves this margin.
    pub margin_db: f64,
    pub bridged_taps: usize,
    /// The number of pairs in the binder that cause near-end crosstalk, from 0 to 49.
    pub disturbers: u32,
    /// The error of the far end's symbol clock. Positive is fast.
    pub clock_error_ppm: f64,
    /// The fraction of the line's cells that are idle.
    pub idle_fraction: f64,
    /// A time in which the far end is silent. After it, the far end starts up again.
    pub outage_s: Option<Range<f64>>,
    /// Whether the far end stays in RS2 until [`Simulation::send_precoder`](crate::Simulation::send_precoder).
    pub waits_for_precoder: bool,
}

/// The largest errors of modems, in either direction. A channel's first two modems sit at the limits, and the others are
/// uniform between them.
#[derive(Clone, Debug, PartialEq)]
pub struct ModemLimits {
    pub carrier_ppm: f64,
    pub symbol_clock_ppm: f64,
    /// A ranged modem's error of level. A joining modem may be off by twice this.
    pub level_db: f64,
    /// The fixed part of a ranged modem's timing error, which is drawn afresh for each burst.
    pub timing_s: f64,
    /// The part of that timing error which scales with the symbol period.
    pub timing_symbols: f64,
    /// The whole timing error of a ranged S-CDMA modem, which is locked to the master clock.
    pub locked_timing_chips: f64,
    /// The carrier error of a ranged S-CDMA modem, in place of `carrier_ppm`.
    pub locked_carrier_hz: f64,
    /// The bands of every modem's phase noise, each at its full level.
    pub phase_noise: Vec<PhaseNoise>,
    pub timing_jitter: Option<TimingJitter>,
    /// The latest that a joining modem's burst arrives.
    pub round_trip_s: f64,
    /// The size of a joining modem's carrier error, in place of `carrier_ppm`. Its sign is random.
    pub joining_carrier_hz: Option<RangeInclusive<f64>>,
    /// Whether every joining modem has its spectrum inverted.
    pub joining_inverted: bool,
    /// Whether every other ranged modem has its spectrum inverted.
    pub ranged_inverted: bool,
}

/// The limits of DOCSIS, but with no phase noise or jitter.
impl Default for ModemLimits {
    fn default() -> Self {
        Self {
            carrier_ppm: 50.0,
            symbol_clock_ppm: 50.0,
            level_db: 3.0,
            timing_s: 0.25e-6,
            timing_symbols: 0.5,
            locked_timing_chips: 0.01,
            locked_carrier_hz: 30.0,
            phase_noise: Vec::new(),
            timing_jitter: None,
            round_trip_s: 1.6e-3,
            joining_carrier_hz: None,
            joining_inverted: false,
            ranged_inverted: false,
        }
    }
}

/// An echo that every modem has, each with a delay and a phase of its own.
#[derive(Clone, Debug, PartialEq)]
pub struct EchoLimits {
    /// The range that the delay is drawn from. A negative delay is before the main path.
    pub delay_s: RangeInclusive<f64>,
    /// The level relative to the main path.
    pub level_db: f64,
}

/// What the plant does besides adding white noise. The default is nothing.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Impairments {
    pub echoes: Vec<EchoLimits>,
    /// The slope of the amplitude response. Its sign is drawn for each modem.
    pub tilt_db_per_mhz: f64,
    /// The slope of the group delay. Its sign is drawn for each modem.
    pub group_delay_ns_per_mhz: f64,
    /// See [`SignalPath::edge_loss_db`](crate::SignalPath::edge_loss_db).
    pub edge_loss_db: f64,
    /// The depth to which mains hum modulates every burst's amplitude, from 0 to 1.
    pub hum_depth: f64,
    /// Ingress that is added to every band.
    pub ingress: Vec<Ingress>,
    /// Wide noise that is added to every band.
    pub wide_noise: Vec<WideNoise>,
    pub impulses: Option<Impulses>,
    /// Fading, which applies only to channels that have UCDs.
    pub fading: Option<Fading>,
}
