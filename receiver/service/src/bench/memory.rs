//! Measures the memory that one port takes.

use anyhow::Result;

use super::machine::resident_bytes;
use super::result::MemoryPerPort;
use super::signal::{Pace, TestSignal};
use crate::backend::BackendArgs;
use crate::serve::LocalPorts;

const BYTES_PER_MIB: f64 = 1024.0 * 1024.0;

/// Measures by how much the process grows when a port runs. Use it before all other runs: a port that reused the
/// freed memory of an earlier one would seem to need none.
#[derive(Default)]
pub struct MemoryProbe {
    /// The ports measured so far stay open, so that the next cannot reuse their memory.
    measured_ports: Vec<LocalPorts>,
}

impl MemoryProbe {
    pub fn measure(&mut self, signal: &TestSignal, backend: &BackendArgs, batch_s: f64) -> Result<MemoryPerPort> {
        let backend = backend.with_own_gpus();
        let gpu = backend.open_gpus(1)?.pop();
        if let Some(gpu) = &gpu {
            gpu.warm_up()?;
        }
        let bytes_before = resident_bytes();
        let (ports, _) = signal.start_ports(&backend, 1, batch_s, Pace::Unpaced)?;
        ports.receive(0)?;
        self.measured_ports.push(ports);
        let to_mib = |bytes: u64| bytes as f64 / BYTES_PER_MIB;
        Ok(MemoryPerPort {
            host: resident_bytes().zip(bytes_before).map(|(after, before)| to_mib(after.saturating_sub(before))),
            device: gpu.map(|gpu| to_mib(gpu.usage().memory_bytes)),
        })
    }
}
