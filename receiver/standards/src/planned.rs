//! Channels that a TOML plan describes completely, as their standards have no UCDs or MAPs.

use crate::{IllegalValue, dvb_rcc, radsl};

#[derive(Clone, Debug, PartialEq)]
pub enum PlannedChannel {
    DvbRcc(dvb_rcc::Plan),
    Radsl(radsl::Plan),
}

impl PlannedChannel {
    pub fn id(&self) -> u8 {
        match self {
            Self::DvbRcc(plan) => plan.id,
            Self::Radsl(plan) => plan.id,
        }
    }

    /// Checks the channel against its standard's limits.
    pub fn validate(&self) -> Result<(), IllegalValue> {
        match self {
            Self::DvbRcc(plan) => plan.validate(),
            Self::Radsl(plan) => plan.validate(),
        }
    }
}
