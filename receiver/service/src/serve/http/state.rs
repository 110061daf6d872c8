//! What the HTTP handlers share.

use std::sync::Arc;

use tokio::sync::{Semaphore, watch};

use crate::serve::access::AccessPolicy;
use crate::serve::port::PortHandle;

pub struct HttpState {
    pub ports: Vec<Arc<PortHandle>>,
    pub access: AccessPolicy,
    pub is_stopping: watch::Receiver<bool>,
    /// Limits the requests that query the ports at once.
    pub query_permits: Semaphore,
}
