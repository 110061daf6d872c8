//! The error of parsing a UCD or a MAP.

use crate::IllegalValue;

/// Why a downstream frame could not be read. Sending it again cannot help.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum ParseError {
    #[error("the MAC header is cut short or its HCS is wrong")]
    BadHeader,
    #[error("the management message's CRC is wrong")]
    BadCrc,
    #[error("the {0} is cut short")]
    Truncated(&'static str),
    #[error("the UCD lacks its {0}")]
    Missing(&'static str),
    #[error(transparent)]
    BadValue(#[from] IllegalValue),
}
