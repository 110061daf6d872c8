//! The cable plant and the analogue-to-digital converter at its end: bursts in, blocks of feed samples out.
//!
//! ```text
//! symbols ─► pulse ─► path ─► gain, phase errors, hum ──► band ─► inverse FFT ─► noise ─► quantizer ─► feed
//!            └─────────── for each burst ────────────┘     ▲      └───────── for each block ───────┘
//!                                                       ingress
//! ```

mod band;
mod cable;
mod fading;
mod feed;
mod fft;
mod ingress;
mod modem_signal;
mod noise;
mod oscillator;
mod path;
mod pulse;
mod quantizer;
mod wide_noise;

pub use self::cable::{CablePlant, ChannelTuning};
pub use self::fading::Fading;
pub use self::feed::{IqImage, SimulatedFeed};
pub use self::ingress::Ingress;
pub use self::modem_signal::ModemSignal;
pub use self::noise::{Impulses, PlantNoise};
pub use self::oscillator::{PhaseNoise, TimingJitter};
pub use self::path::{PathEcho, SignalPath};
pub(crate) use self::quantizer::quantize;
pub use self::wide_noise::WideNoise;
