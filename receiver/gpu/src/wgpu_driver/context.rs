//! An open wgpu device. However wgpu reports a fault, by a result, a callback or a panic, it becomes an error here.

use std::sync::{Arc, OnceLock};

use headwater_phy::BackendError;
use parking_lot::{RwLock, RwLockReadGuard};

use super::guard;
use crate::adapter::AdapterSummary;

pub struct WgpuContext {
    pub adapter: AdapterSummary,
    pub device: wgpu::Device,
    pub queue: wgpu::Queue,
    /// The first error, after which the device is not used again.
    fault: Arc<OnceLock<String>>,
    /// When wgpu loses a device, it frees even the buffers that are mapped. So this lock is shared while a mapping is
    /// read or written, and is exclusive for an allocation and for `destroy`, either of which can lose the device. It
    /// cannot cover a loss in the driver itself, which only `fault` then shows to those who have not yet begun.
    mappings_lock: RwLock<()>,
}

impl WgpuContext {
    pub fn new(adapter: AdapterSummary, device: wgpu::Device, queue: wgpu::Queue) -> Self {
        // Setting the fault fails if there is one already, and that first one is kept.
        let fault = Arc::new(OnceLock::new());
        let fault_on_error = fault.clone();
        device.on_uncaptured_error(Arc::new(move |error: wgpu::Error| {
            _ = fault_on_error.set(error.to_string());
        }));
        let fault_on_loss = fault.clone();
        device.set_device_lost_callback(move |reason, text| {
            _ = fault_on_loss.set(format!("it was lost ({reason:?}) {text}"));
        });
        Self { adapter, device, queue, fault, mappings_lock: RwLock::new(()) }
    }

    fn check_fault(&self) -> Result<(), BackendError> {
        self.fault.get().map_or(Ok(()), |cause| Err(self.adapter.failure(cause)))
    }

    /// Makes some calls to wgpu, unless the device has failed. It is an error if they fail or panic, or if the device
    /// fails meanwhile.
    pub fn call<T>(&self, calls: impl FnOnce() -> Result<T, String>) -> Result<T, BackendError> {
        self.check_fault()?;
        let outcome = guard::catch(calls).flatten();
        let outcome = outcome.map_err(|cause| self.adapter.failure(self.fault.get_or_init(|| cause)));
        self.check_fault()?;
        outcome
    }

    /// While the guard lives, no mapped buffer is freed.
    pub fn keep_mappings(&self) -> RwLockReadGuard<'_, ()> {
        self.mappings_lock.read()
    }

    pub fn create_buffer(&self, descriptor: &wgpu::BufferDescriptor<'_>) -> wgpu::Buffer {
        let _no_mapping_in_use = self.mappings_lock.write();
        self.device.create_buffer(descriptor)
    }

    pub fn destroy(&self) {
        let _no_mapping_in_use = self.mappings_lock.write();
        // wgpu tells of this loss only after it has freed the buffers, which is too late for those who map them.
        _ = self.fault.set("it was lost (Destroyed)".to_owned());
        self.device.destroy();
    }
}
