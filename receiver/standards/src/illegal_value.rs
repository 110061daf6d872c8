//! A value that a standard does not allow.

use std::fmt::Display;
use std::ops::RangeInclusive;

/// An error that names a field, its value, and the values that are allowed.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{field} is {value}, but must be {limit}")]
pub struct IllegalValue {
    pub field: String,
    pub value: String,
    pub limit: String,
}

impl IllegalValue {
    pub fn new(field: impl Display, value: impl Display, limit: impl Display) -> Self {
        Self { field: field.to_string(), value: value.to_string(), limit: limit.to_string() }
    }

    /// Fails unless `is_legal`.
    pub(crate) fn require(is_legal: bool, field: &str, value: impl Display, limit: impl Display) -> Result<(), Self> {
        if is_legal { Ok(()) } else { Err(Self::new(field, value, limit)) }
    }

    /// Fails unless the value lies in `range`.
    pub(crate) fn within(field: &str, value: impl Into<usize>, range: RangeInclusive<usize>) -> Result<(), Self> {
        let value = value.into();
        Self::require(range.contains(&value), field, value, format_args!("{} to {}", range.start(), range.end()))
    }

    /// Adds what the field belongs to, so that "FEC T" becomes "FEC T of IUC 6".
    pub(crate) fn of(self, owner: impl Display) -> Self {
        Self { field: format!("{} of {owner}", self.field), ..self }
    }
}
