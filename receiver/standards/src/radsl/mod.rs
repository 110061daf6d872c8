//! The upstream of CAP RADSL. Clause numbers are those of Cisco's interface specification.
//!
//! The *far end* is the subscriber's transmitter. It starts a line up with four signals (5.6.2), and then sends cells:
//!
//! | Signal | What it is | What the receiver does |
//! |---|---|---|
//! | RS0 | The alert, a 63-bit maximal-length sequence | Detects it |
//! | RS1 | Known 16-CAP symbols | Trains the equalizer and the Tomlinson precoder |
//! | RS2 | The same symbols, from their start again | Tracks the symbol clock |
//! | RS3 | Zeros, scrambled, trellis coded and precoded | Locks the descrambler |
//!
//! `receiver` is the state machine. `start_up` handles RS0 to RS2, and `data_mode` all that follows.

mod cells;
mod constellation;
mod data_mode;
mod margin;
mod plan;
mod receiver;
mod scrambler;
mod signals;
mod start_up;
mod trellis;

pub use cells::{CellDelineator, DelineatedCell};
pub use constellation::Constellation;
pub use margin::Margin;
pub use plan::{ALERT_SYMBOL_RATE_HZ, Plan, ROLL_OFF};
pub use receiver::{LineState, LineStatus, Receiver};
pub use scrambler::Scrambler;
pub use signals::{alert_symbols, training_symbols};
pub use trellis::next_state;
