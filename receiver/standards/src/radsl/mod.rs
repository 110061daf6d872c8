//! The upstream of CAP RADSL. Clause numbers are those of Cisco's interface specification.

mod cells;
mod constellation;
mod plan;
mod receiver;
mod signals;
mod start_up;

pub use cells::{Cells, Found};
pub use constellation::{Constellation, next_state};
pub use plan::{ALERT_SYMBOL_RATE_HZ, Plan, ROLL_OFF};
pub use receiver::{LineState, LineStatus, Margin, Receiver};
pub use signals::{Key, alert_symbols, training_symbols};
