//! Finds the port that a request names.

use std::sync::Arc;

use tonic::Status;

use crate::serve::port::PortHandle;

#[derive(Clone)]
pub struct PortList {
    ports: Arc<[Arc<PortHandle>]>,
}

impl PortList {
    pub fn new(ports: Vec<Arc<PortHandle>>) -> Self {
        Self { ports: ports.into() }
    }

    /// The named port. The name may be empty if there is only one.
    pub fn select_one(&self, name: &str) -> Result<&Arc<PortHandle>, Status> {
        match self.select(name)? {
            [port] => Ok(port),
            all => Err(Status::invalid_argument(format!("port: a name is needed, as there are {} ports", all.len()))),
        }
    }

    /// The named port, or all ports if the name is empty.
    pub fn select(&self, name: &str) -> Result<&[Arc<PortHandle>], Status> {
        if name.is_empty() {
            return Ok(&self.ports);
        }
        let port = self.ports.iter().find(|port| port.name == name).map(std::slice::from_ref);
        // The error quotes no more of the client's text than the longest legal name.
        port.ok_or_else(|| Status::not_found(format!("port: there is none named `{name:.63}`")))
    }
}
