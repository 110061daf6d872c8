//! The upstream of CAP RADSL lines: for each, a far-end modem's transmitter, its twisted pair, and the noise on that.
//!
//! ```text
//! cells ─► transmitter ─► modulator (CAP pulse and the pair's response) ─► + noise and crosstalk ─► feed
//!              ▲
//!          precoder's taps
//! ```
//!
//! Clause numbers are those of Cisco's CAP RADSL interface specification.

mod alert;
mod cells;
mod feed;
mod line;
mod modulator;
mod pair;
mod precoder;
mod transmitter;

pub(crate) use self::feed::LineFeed;
pub(crate) use self::line::SimulatedLine;
pub use self::line::SimulatedLoop;
