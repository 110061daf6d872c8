//! The DVB return channel for cable. Clause numbers are those of ETS 300 800.

mod burst;
mod feedback;
mod mac;
mod plan;
mod schedule;
mod slot;

pub(crate) use burst::report_burst;
pub use feedback::Feedback;
pub use mac::{MAC_CIRCUIT, MacMessage};
pub use plan::{DEFAULT_TARGET_POWER_DBFS, Grade, Plan, Role};
pub use schedule::{MAX_SLOTS_PER_GAP, Schedule};
pub use slot::{BURST_SYMBOLS, CODE, ROLL_OFF_PERCENT, UNIQUE_WORD, randomizer_bytes, unique_word_point};
