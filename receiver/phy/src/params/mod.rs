//! *Params*: the numbers that both backends derive from the feed, the bands and the jobs before they compute.
//!
//! The stages' constants are in [`tuning`], and the policy for retries is in [`passes`].

mod band;
mod burst;
mod interpolator;
pub mod passes;
mod pulse_pair;
pub mod spread;
mod spread_checks;
pub mod subsets;
pub mod tuning;
mod validator;

pub use band::{BandParams, Blocking, raised_cosine};
pub(crate) use burst::training_symbols;
pub use burst::{BurstParams, MAX_CELL_LAGS, RingTime, job_facts, ready_sample};
pub use interpolator::interpolator_taps;
pub use pulse_pair::{PulsePairTables, pulse_pair_tables};
pub use validator::{BatchParams, BatchValidator, MAX_BANDS};
