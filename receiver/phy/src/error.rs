//! Why a backend cannot open a band or run a batch.

#[derive(Clone, Debug, PartialEq, thiserror::Error)]
pub enum BackendError {
    /// The band cannot be cut from this feed. Other bands may still open.
    #[error("{0}")]
    UnusableBand(String),
    /// The caller broke a rule of [`Batch`](crate::Batch). Trying again cannot help.
    #[error("illegal batch: {0}")]
    IllegalBatch(String),
    /// The device is missing, lost or out of memory. Another backend may take over.
    #[error("{0}")]
    Device(String),
    /// The host has no memory for a band's history. The backend cannot go on.
    #[error("out of memory: a band needs {} MiB for its history; hold less, or receive fewer channels", .bytes.div_ceil(1 << 20))]
    NoMemory { bytes: usize },
}

impl BackendError {
    /// For a caller that does not get back all that it submitted.
    pub fn lost_batch() -> Self {
        Self::Device("the backend lost part of a batch".into())
    }
}
