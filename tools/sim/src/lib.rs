//! A simulator of modems and of the plant between them and the receiver, and a scorer for the receiver's reports.
//!
//! A [`Simulation`] runs a [`Scenario`] into samples, a plan and the reports to expect. [`score()`] compares a receiver's
//! reports with those. [`transmit`] and [`CablePlant`] also work burst by burst. This crate is internal to Headwater and is
//! no public API.
//!
//! # What the simulator shares with the receiver
//!
//! The simulator is not independent of the receiver. It imports the parts below from `headwater-standards` and
//! `headwater-phy`. An error in one of them would be made at both ends and cancel, so no simulated test could find it.
//! Only other data can: known answers, and the reference captures in `testdata/`, whose modulator shares no code with
//! Headwater. That modulator follows the same provisional readings of the standards, so it checks the code and not the
//! reading.
//!
//! | Shared part | Checked against |
//! |---|---|
//! | DOCSIS scrambler | The reference captures, and a real modem's first bytes |
//! | QPSK, 16QAM and 64QAM points; roll-off; burst sizes; minislot times | The reference captures |
//! | MAC frames and their CRCs; segment headers; UCDs, MAPs and REG-RSP-MP | The reference captures |
//! | S-CDMA code sequence, hops and frame times | The reference captures |
//! | DVB-RCC randomizer, unique word, code size, roll-off and slot times | The reference capture |
//! | ATM headers and AAL5 | The DVB-RCC reference capture |
//! | 8QAM and 32QAM labels | **Nothing independent** |
//! | S-CDMA trellis code: encoder step, byte pattern, labels, 128QAM and burst sizes | **Nothing independent** |
//! | RADSL scrambler, alert and training symbols, trellis code, points, bands, roll-off and number of precoder taps | **Nothing independent** |
//!
//! The last three rows have only tests of their own properties, such as distances and correlations.
//!
//! RADSL's pulse also imports `raised_cosine`. An error there would not cancel, since the receiver uses that function only
//! for bursts, whose pulses the simulator shapes by itself.
//!
//! # What the simulator does by itself
//!
//! - DOCSIS: bit order, Reed-Solomon encoding, the byte interleaver, cutting and scaling the preamble, and differential
//!   encoding. `testdata/stages.json` checks each of these.
//! - Bonding: cutting a flow's frames into segments.
//! - S-CDMA: the trellis code's tail, the framer, building the codes from their sequence, applying the hops, and spreading.
//! - DVB-RCC: Reed-Solomon and differential encoding.
//! - RADSL: the payload scrambler, the alert's trailer, the precoder and its taps, CAP modulation, the loop and crosstalk.
//! - The cable plant: root-raised-cosine pulses, jitter, phase noise, the filter bank, echoes, fading, hum, ingress, noise
//!   and quantizing.

mod aal5;
mod block;
mod burst;
mod capture;
mod docsis;
mod dvb_rcc;
mod ethernet;
mod expected;
mod math;
mod observed;
mod plant;
mod population;
mod radsl;
mod random;
mod reed_solomon;
mod scenario;
mod score;
mod simulation;
pub mod theory;

pub use block::Block;
pub use burst::TransmittedBurst;
pub use capture::Capture;
pub use docsis::{FilledSegment, Segmenter, transmit};
pub use dvb_rcc::transmit_cell;
pub use ethernet::{MacAddress, random_ethernet_frame};
pub use expected::{Expected, ExpectedRequest, Hex};
pub use observed::Observed;
pub use plant::{
    CablePlant, ChannelTuning, Fading, Impulses, Ingress, IqImage, ModemSignal, PathEcho, PhaseNoise, PlantNoise,
    SignalPath, SimulatedFeed, TimingJitter, WideNoise,
};
pub use radsl::SimulatedLoop;
pub use reed_solomon::append_parity;
pub use scenario::{
    Access, BondedTraffic, ChannelPlan, DvbChannel, EchoLimits, Impairments, LateModem, Line, ModemLimits, Periodic,
    Scenario, Step, TrafficPattern, UnknownScenario, profiles, scdma,
};
pub use score::{Score, score};
pub use simulation::Simulation;
