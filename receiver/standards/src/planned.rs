//! Channels that a TOML plan describes completely, as their standards have no UCDs or MAPs.

use crate::{Fault, dvb_rcc, radsl};

#[derive(Clone, Debug, PartialEq)]
pub enum Planned {
    DvbRcc(dvb_rcc::Plan),
    Radsl(radsl::Plan),
}

impl Planned {
    pub fn id(&self) -> u8 {
        match self {
            Self::DvbRcc(plan) => plan.id,
            Self::Radsl(plan) => plan.id,
        }
    }

    /// Checks the channel against its standard's limits.
    pub fn validate(&self) -> Result<(), Fault> {
        match self {
            Self::DvbRcc(plan) => plan.validate(),
            Self::Radsl(plan) => plan.validate(),
        }
    }
}
