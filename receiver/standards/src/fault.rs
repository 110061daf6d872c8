//! A value that a standard does not allow.

use std::fmt::Display;
use std::ops::RangeInclusive;

/// Names a field, its value, and what it may be.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{field} is {value}, but must be {limit}")]
pub struct Fault {
    pub field: String,
    pub value: String,
    pub limit: String,
}

impl Fault {
    pub fn new(field: impl Display, value: impl Display, limit: impl Display) -> Self {
        Self { field: field.to_string(), value: value.to_string(), limit: limit.to_string() }
    }

    pub(crate) fn require(ok: bool, field: &str, value: impl Display, limit: impl Display) -> Result<(), Self> {
        if ok { Ok(()) } else { Err(Self::new(field, value, limit)) }
    }

    pub(crate) fn within(field: &str, value: impl Into<usize>, range: RangeInclusive<usize>) -> Result<(), Self> {
        let value = value.into();
        Self::require(range.contains(&value), field, value, format_args!("{} to {}", range.start(), range.end()))
    }

    /// Says where the field is.
    pub(crate) fn of(self, place: impl Display) -> Self {
        Self { field: format!("{} of {place}", self.field), ..self }
    }
}
