//! What to simulate: the settings of a scenario, and the catalogue of named ones.

mod bonding;
mod catalogue;
mod common;
mod docsis;
mod dvb_rcc;
mod f1499;
mod fidelity;
mod noisy_plants;
pub mod profiles;
mod radsl;
pub mod scdma;
mod settings;
mod traffic;
mod validate;

pub use self::catalogue::UnknownScenario;
pub use self::scdma::Access;
pub use self::settings::{ChannelPlan, DvbChannel, EchoLimits, Impairments, LateModem, Line, ModemLimits, Scenario};
pub use self::traffic::{BondedTraffic, Periodic, Step, TrafficPattern};
