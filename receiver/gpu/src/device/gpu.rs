//! The handle through which ports, and the rest of the program, use a device.

use std::sync::Arc;
use std::sync::mpsc::Sender;
use std::thread::{self, JoinHandle};

use headwater_phy::{BackendError, BackendInfo, BackendKind, Waker};

use super::state::{AttachedPort, DEVICE_THREADS, PortId};
use super::threads::SharedDevice;
use super::usage::DeviceUsage;
use crate::adapter::AdapterSummary;
use crate::driver::Driver;
use crate::handoff::{PortMessage, PreparedBatch, PreparedStreams};
use crate::memory::{DeviceMemory, OutOfMemory};
use crate::wgpu_driver::{GpuOptions, WgpuDriver};

/// An open device with its compiled stages, which any number of ports may share. Dropping it stops its threads.
pub struct Gpu {
    device: Arc<SharedDevice>,
    threads: Vec<JoinHandle<()>>,
}

/// While it lives, its device begins no tick. Tests and the GPU model use it to choose the ports of the next one.
pub struct Pause<'a> {
    device: &'a SharedDevice,
}

impl Gpu {
    pub fn open(options: &GpuOptions) -> Result<Arc<Self>, BackendError> {
        Self::with_driver(Box::new(WgpuDriver::open(options)?))
    }

    pub fn with_driver(driver: Box<dyn Driver>) -> Result<Arc<Self>, BackendError> {
        let mut gpu = Self { device: Arc::new(SharedDevice::new(driver)), threads: Vec::new() };
        for _ in 0..DEVICE_THREADS {
            let device = gpu.device.clone();
            let spawned = thread::Builder::new().name("gpu-tick".to_owned()).spawn(move || device.run_ticks());
            let thread = spawned.map_err(|error| gpu.failure(format_args!("its thread cannot be started: {error}")))?;
            gpu.threads.push(thread);
        }
        Ok(Arc::new(gpu))
    }

    pub fn adapter(&self) -> &AdapterSummary {
        self.device.driver.adapter()
    }

    pub fn usage(&self) -> DeviceUsage {
        self.device.state.lock().usage.clone()
    }

    /// The bytes a second of all its ports' feeds.
    pub fn feed_bytes_per_s(&self) -> f64 {
        self.device.state.lock().ports.values().map(|port| port.feed_bytes_per_s).sum()
    }

    pub fn has_failed(&self) -> bool {
        self.device.state.lock().fault.is_some()
    }

    /// Has the driver compile every stage, unless it has done so, so that no live port waits for that.
    pub fn warm_up(&self) -> Result<(), BackendError> {
        let mut state = self.device.state.lock();
        state.wants_warm_up |= state.warm_up_tick.is_none();
        let next_tick = state.ticks_begun;
        let warm_up_tick = *state.warm_up_tick.get_or_insert(next_tick);
        self.device.wake_if_due(&state);
        let tick_ended = &self.device.tick_ended;
        tick_ended.wait_while(&mut state, |state| state.ticks_ended <= warm_up_tick && state.fault.is_none());
        state.fault.clone().map_or(Ok(()), Err)
    }

    pub fn pause(&self) -> Pause<'_> {
        self.device.state.lock().pause_count += 1;
        Pause { device: &self.device }
    }

    /// Loses the device on purpose, for tests of failover.
    pub fn destroy(&self) {
        self.device.driver.destroy();
    }
}

/// What a port's backend uses.
impl Gpu {
    pub(crate) fn info(&self) -> BackendInfo {
        let kind = if self.adapter().software { BackendKind::SoftwareGpu } else { BackendKind::Gpu };
        BackendInfo { kind, device: self.adapter().name.clone(), failover_cause: None }
    }

    /// An error that names the device.
    pub(crate) fn failure(&self, cause: impl std::fmt::Display) -> BackendError {
        self.device.failure(cause)
    }

    pub(crate) fn driver(&self) -> &dyn Driver {
        &*self.device.driver
    }

    pub(crate) fn memory(&self) -> &DeviceMemory {
        &self.device.memory
    }

    /// Calls `lease` until it succeeds: at once, and then after each tick, for as long as a tick could yet free enough.
    pub(crate) fn wait_for_memory<T>(
        &self,
        lease: impl Fn(&DeviceMemory) -> Result<T, OutOfMemory>,
    ) -> Result<T, BackendError> {
        if let Ok(leased) = lease(self.memory()) {
            return Ok(leased);
        }
        // With the lock held, no tick can end between a try and the wait that follows it.
        let mut state = self.device.state.lock();
        loop {
            let shortage = match lease(self.memory()) {
                Ok(leased) => return Ok(leased),
                Err(shortage) => shortage,
            };
            let has_tick_to_come = state.ticks_in_flight() > 0 || state.is_tick_due();
            let could_ever_fit = shortage.needed_bytes <= shortage.limit_bytes;
            if !has_tick_to_come || !could_ever_fit {
                return Err(self.failure(shortage));
            }
            self.device.tick_ended.wait(&mut state);
        }
    }

    pub(crate) fn add_port(&self, feed_bytes_per_s: f64, messages: Sender<PortMessage>) -> PortId {
        self.device.state.lock().add_port(feed_bytes_per_s, messages)
    }

    pub(crate) fn remove_port(&self, id: PortId) {
        let mut state = self.device.state.lock();
        state.ports.remove(&id);
        self.device.wake_if_due(&state);
    }

    pub(crate) fn set_waker(&self, id: PortId, waker: Waker) {
        self.change_port(id, |port| port.mailbox.waker = Some(waker));
    }

    pub(crate) fn add_batch(&self, id: PortId, batch: PreparedBatch) {
        self.change_port(id, |port| port.queue.add_batch(batch));
    }

    pub(crate) fn add_streams(&self, id: PortId, streams: PreparedStreams) {
        self.change_port(id, |port| port.streams = Some(streams));
    }

    /// It does nothing for a port that has failed, whose backend finds the cause among its messages.
    fn change_port(&self, id: PortId, change: impl FnOnce(&mut AttachedPort)) {
        let mut state = self.device.state.lock();
        if let Some(port) = state.ports.get_mut(&id) {
            change(port);
            self.device.wake_if_due(&state);
        }
    }
}

impl Drop for Gpu {
    fn drop(&mut self) {
        self.device.state.lock().is_closed = true;
        self.device.tick_due.notify_all();
        // A driver must be neither at work nor unloading its library while the process ends. So the threads finish
        // their ticks first, and the driver is then dropped on this thread.
        for thread in self.threads.drain(..) {
            // A tick's panic has already been reported to the ports.
            _ = thread.join();
        }
    }
}

impl Drop for Pause<'_> {
    fn drop(&mut self) {
        let mut state = self.device.state.lock();
        state.pause_count -= 1;
        self.device.wake_if_due(&state);
    }
}
