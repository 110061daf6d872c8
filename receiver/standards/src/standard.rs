//! Which standard's limits apply to a port's UCDs.

use std::fmt;
use std::str::FromStr;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Standard {
    /// DOCSIS 1.0 to 2.0.
    #[default]
    Docsis,
    /// ITU-R F.1499: the DOCSIS 1.0 burst over a wireless link.
    F1499,
}

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("unknown standard {0:?}: expected docsis or f1499")]
pub struct UnknownStandard(String);

impl FromStr for Standard {
    type Err = UnknownStandard;

    fn from_str(name: &str) -> Result<Self, UnknownStandard> {
        [Self::Docsis, Self::F1499]
            .into_iter()
            .find(|standard| name.eq_ignore_ascii_case(&standard.to_string()))
            .ok_or_else(|| UnknownStandard(name.to_owned()))
    }
}

impl fmt::Display for Standard {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Docsis => "docsis",
            Self::F1499 => "f1499",
        })
    }
}
