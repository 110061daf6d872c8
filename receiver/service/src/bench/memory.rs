//! The memory that one port takes.

use anyhow::Result;

use super::machine::resident_bytes;
use super::result::MemoryPerPort;
use super::search::with_own_device;
use super::trial::{Pace, Signal};
use crate::backend::BackendArgs;
use crate::serve::local::LocalPorts;

/// A port that took over the memory of an earlier one would seem to need none. So these are measured before all other
/// runs, and each stays open for as long as the probe lives.
#[derive(Default)]
pub struct MemoryProbe(Vec<LocalPorts>);

impl MemoryProbe {
    pub fn measure(&mut self, signal: &Signal, backend: &BackendArgs, batch_s: f64) -> Result<MemoryPerPort> {
        let backend = with_own_device(backend);
        let gpu = backend.open_gpus(1)?.pop();
        gpu.iter().try_for_each(|gpu| gpu.warm_up())?;
        let before = resident_bytes();
        let (port, _) = signal.start(&backend, 1, batch_s, Pace::Unpaced)?;
        port.receive(0)?;
        self.0.push(port);
        let mib = |bytes: u64| bytes as f64 / f64::from(1 << 20);
        Ok(MemoryPerPort {
            host: resident_bytes().zip(before).map(|(after, before)| mib(after.saturating_sub(before))),
            device: gpu.map(|gpu| mib(gpu.usage().memory_bytes)),
        })
    }
}
