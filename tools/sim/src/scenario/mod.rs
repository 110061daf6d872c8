//! What to simulate, as plain fields that a test or a benchmark can sweep.

mod catalogue;
mod dvb_rcc;
mod f1499;
pub mod profiles;
mod radsl;
pub mod scdma;

use std::ops::{Range, RangeInclusive};

use headwater_standards::docsis::Ucd;
use headwater_standards::{Fault, Standard};

pub use self::catalogue::UnknownScenario;
pub use self::scdma::Access;
use crate::{DvbChannel, Fading, Feed, Impulses, Ingress, Line};

#[derive(Clone, Debug, PartialEq)]
pub struct Scenario {
    pub description: String,
    pub feed: Feed,
    pub standard: Standard,
    pub duration_s: f64,
    /// The power of all bands together, at their nominal levels. They all have the same density.
    pub level_dbfs: f64,
    /// For a modem at the nominal level.
    pub es_n0_db: f64,
    pub channels: Vec<ChannelPlan>,
    pub dvb_channels: Vec<DvbChannel>,
    /// With any, the feed interleaves them and has no other channels. Each has noise of its own.
    pub lines: Vec<Line>,
    pub traffic: Traffic,
    pub modems: ModemLimits,
    pub impairments: Impairments,
    /// Whether the unused opportunities of MAPs must be reported as `no_energy`. They hold no frame in either case.
    pub judge_unused: bool,
}

/// A logical channel under one UCD. A channel whose UCD changes is listed once for each, in order of time.
#[derive(Clone, Debug, PartialEq)]
pub struct ChannelPlan {
    pub ucd: Ucd,
    /// Above the nominal level, as for a strong neighbour.
    pub gain_db: f64,
    /// When it is scheduled, as shares of the duration.
    pub active: Range<f64>,
    /// In this channel alone, beside the ingress that [`Impairments`] puts in every band.
    pub ingress: Vec<Ingress>,
    pub late_modem: Option<LateModem>,
    /// In place of the [`Traffic`]'s.
    pub steps: Option<Vec<Step>>,
}

/// A ranged modem that has lost its timing. A receiver may deliver its frames, but need not.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct LateModem {
    /// Which of the channel's modems, counted from 0.
    pub modem: usize,
    /// Added to the timing error that [`ModemLimits`] gives each burst.
    pub late_s: f64,
}

impl From<Ucd> for ChannelPlan {
    fn from(ucd: Ucd) -> Self {
        Self { ucd, gain_db: 0.0, active: 0.0..1.0, ingress: Vec::new(), late_modem: None, steps: None }
    }
}

/// What every channel carries.
#[derive(Clone, Debug, PartialEq)]
pub struct Traffic {
    /// On each channel. Each first sends one station maintenance burst.
    pub modems: usize,
    /// Repeated to the end. A step that no longer fits is passed over.
    pub steps: Vec<Step>,
    /// Each goes ahead of the next of `steps` once it is due. Of two that are due, the one listed first goes first.
    pub periodic: Vec<Periodic>,
    /// Ethernet frame lengths to draw from, CRC included.
    pub packet_bytes: Vec<usize>,
}

/// A step that is scheduled by time. A grant in progress delays it, but delays do not add up.
#[derive(Clone, Debug, PartialEq)]
pub struct Periodic {
    /// One is taken in each period, in turn. Each channel starts one place further down the list than the one before.
    pub steps: Vec<Step>,
    pub period_s: f64,
    /// The first channel's is due when its schedule starts, and each further channel's this much later, modulo the
    /// period.
    pub stagger_s: f64,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Step {
    Packet,
    /// A packet with a request in its extended header.
    Piggyback,
    Encrypted,
    /// Packets with a request among them, up to so many bytes or as many as one grant holds.
    Concatenation(usize),
    /// A concatenation of two packets, over three grants.
    Fragments {
        encrypted: bool,
    },
    /// A grant that goes unused.
    EmptyGrant,
    /// A request region in which some opportunities are used, some are not, and two modems collide in one.
    Requests,
    /// A request region twice as long: the opportunities of `Requests` in a random order, and as many unused ones.
    SparseRequests,
    /// A request/data region with a packet in one of its two opportunities.
    RequestData,
    /// An initial maintenance region in which a new modem ranges.
    Join,
    /// An initial maintenance region that goes unused.
    EmptyInitialMaintenance,
    StationMaintenance,
    /// Minislots given to nobody.
    Idle(u16),
    /// Minislots that no MAP covers.
    Unmapped(u16),
}

/// How far modems are from perfect. A channel's first two modems sit at the limits and the others between them.
#[derive(Clone, Debug, PartialEq)]
pub struct ModemLimits {
    pub carrier_ppm: f64,
    pub symbol_clock_ppm: f64,
    /// Either way. A joining modem may be off by twice this.
    pub level_db: f64,
    /// A ranged modem's bursts are early or late by up to this time plus `timing_symbols`.
    pub timing_s: f64,
    pub timing_symbols: f64,
    /// On S-CDMA a ranged modem is locked to the master clock, and these two limits replace those above.
    pub locked_timing_chips: f64,
    pub locked_carrier_hz: f64,
    /// The latest that a joining modem arrives.
    pub round_trip_s: f64,
    /// How far a joining modem's carrier is off, either way, in place of `carrier_ppm`.
    pub joining_carrier_hz: Option<RangeInclusive<f64>>,
    pub joining_inverted: bool,
    /// Every other ranged modem has its spectrum inverted.
    pub ranged_inverted: bool,
}

/// The limits of DOCSIS.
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
    /// Negative before the main path.
    pub delay_s: RangeInclusive<f64>,
    pub level_db: f64,
}

/// What the plant does besides adding white noise. The default is nothing.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Impairments {
    pub echoes: Vec<EchoLimits>,
    /// This slope and the next have a random sign for each modem.
    pub tilt_db_per_mhz: f64,
    pub group_delay_ns_per_mhz: f64,
    /// See [`Path::edge_loss_db`](crate::Path::edge_loss_db).
    pub edge_loss_db: f64,
    /// The depth of modulation, from 0 to 1.
    pub hum: f64,
    /// In every band.
    pub ingress: Vec<Ingress>,
    pub impulses: Option<Impulses>,
    /// On channels that have UCDs.
    pub fading: Option<Fading>,
}

impl Scenario {
    /// Whether the plant adds nothing but white noise.
    pub(crate) fn has_clean_plant(&self) -> bool {
        self.impairments == Impairments::default() && self.channels.iter().all(|channel| channel.ingress.is_empty())
    }

    pub(crate) fn check(&self) -> Result<(), Fault> {
        let within = |field: &str, value: f64, range: RangeInclusive<f64>| {
            let limit = format!("{} to {}", range.start(), range.end());
            range.contains(&value).then_some(()).ok_or_else(|| Fault::new(field, value, limit))
        };
        within("the duration in seconds", self.duration_s, 1e-4..=1e6)?;
        within("the sample rate in Hz", self.feed.sample_rate_hz, 1e5..=1e9)?;
        within("the number of modems", self.traffic.modems as f64, 2.0..=8000.0)?;
        within("the number of packet lengths", self.traffic.packet_bytes.len() as f64, 1.0..=1e6)?;
        self.traffic
            .packet_bytes
            .iter()
            .try_for_each(|&bytes| within("a packet's length", bytes as f64, 18.0..=1522.0))?;
        for periodic in &self.traffic.periodic {
            within("the number of steps that share a period", periodic.steps.len() as f64, 1.0..=1e6)?;
            within("a step's period in seconds", periodic.period_s, 1e-4..=1e6)?;
            within("a step's stagger in seconds", periodic.stagger_s, 0.0..=1e6)?;
        }
        for late in self.channels.iter().filter_map(|channel| channel.late_modem) {
            within("the late modem's number", late.modem as f64, 0.0..=(self.traffic.modems - 1) as f64)?;
            within("the late modem's delay in seconds", late.late_s, 0.0..=0.01)?;
        }
        within("the round trip in seconds", self.modems.round_trip_s, 0.0..=0.01)?;
        within("the symbol clock's error in ppm", self.modems.symbol_clock_ppm, 0.0..=1e4)?;
        let mut delays = self.impairments.echoes.iter().flat_map(|echo| [*echo.delay_s.start(), *echo.delay_s.end()]);
        delays.try_for_each(|delay_s| within("an echo's delay in seconds", delay_s, -1e-5..=1e-5))?;
        self.impairments.impulses.iter().try_for_each(|impulses| {
            within("the rate of impulses in Hz", impulses.rate_hz, 1e-3..=1e6)?;
            within("an impulse's length in seconds", impulses.length_s, 0.0..=1.0)
        })
    }
}
