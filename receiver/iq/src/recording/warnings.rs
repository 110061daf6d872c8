//! A list of warnings that the layers of a recording's byte stream can add to while it is read.

use std::sync::{Arc, Mutex, PoisonError};

use crate::error::Warning;

/// Clones share one list.
#[derive(Clone, Default)]
pub(super) struct SharedWarnings(Arc<Mutex<Vec<Warning>>>);

impl SharedWarnings {
    /// A warning that is already listed is not added again.
    pub fn add(&self, warning: Warning) {
        let mut warnings = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        if !warnings.contains(&warning) {
            warnings.push(warning);
        }
    }

    pub fn take(&self) -> Vec<Warning> {
        std::mem::take(&mut self.0.lock().unwrap_or_else(PoisonError::into_inner))
    }
}
