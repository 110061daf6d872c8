//! The backends that the tests run on.

use std::sync::{Arc, LazyLock};

use headwater_cpu::{CpuBackend, CpuOptions, Failover};
use headwater_gpu::{Gpu, GpuBackend, GpuOptions};
use headwater_phy::{Backend, BackendError, BackendInfo, Batch, BatchOutput, FeedSpec, Usage};

/// Makes a backend for a feed.
pub type NewBackend = fn(FeedSpec) -> Box<dyn Backend>;

/// One thread, with the machine's best instruction set.
pub const CPU: NewBackend = |feed| cpu_backend(feed, CpuOptions { threads: 1, ..CpuOptions::default() });

/// Any adapter, which all tests share. If there is none, the test fails.
pub const GPU: NewBackend = |feed| {
    static DEVICE: LazyLock<Arc<Gpu>> = LazyLock::new(open_gpu);
    gpu_backend(feed, &DEVICE)
};

/// The adapter as if it were the least capable: no subgroup operations, one buffer of rings, and no mappable storage.
pub const PORTABLE_GPU: NewBackend = |feed| {
    static DEVICE: LazyLock<Arc<Gpu>> =
        LazyLock::new(|| Gpu::open(&GpuOptions { portable: true, ..GpuOptions::default() }).unwrap());
    gpu_backend(feed, &DEVICE)
};

/// Opens a device that no other test uses.
pub fn open_gpu() -> Arc<Gpu> {
    Gpu::open(&GpuOptions::default()).unwrap()
}

pub fn cpu_backend(feed: FeedSpec, options: CpuOptions) -> Box<dyn Backend> {
    Box::new(CpuBackend::new(feed, options))
}

pub fn gpu_backend(feed: FeedSpec, gpu: &Arc<Gpu>) -> Box<dyn Backend> {
    Box::new(GpuBackend::new(gpu.clone(), feed))
}

/// Lets the CPU take over if `backend` fails.
pub fn with_failover(feed: FeedSpec, backend: Box<dyn Backend>) -> Box<dyn Backend> {
    Box::new(Failover::new(backend, feed, CpuOptions::default()))
}

/// Wraps a backend, and shows a test each batch that goes into it.
pub fn spy_on(backend: Box<dyn Backend>, on_batch: impl FnMut(&Batch) + Send + 'static) -> Box<dyn Backend> {
    Box::new(Spy { backend, on_batch })
}

struct Spy<F> {
    backend: Box<dyn Backend>,
    on_batch: F,
}

impl<F: FnMut(&Batch) + Send> Backend for Spy<F> {
    fn info(&self) -> BackendInfo {
        self.backend.info()
    }

    fn depth(&self) -> usize {
        self.backend.depth()
    }

    fn submit(&mut self, batch: Batch) -> Result<(), BackendError> {
        (self.on_batch)(&batch);
        self.backend.submit(batch)
    }

    fn collect(&mut self) -> Result<Option<BatchOutput>, BackendError> {
        self.backend.collect()
    }

    fn usage(&self) -> Usage {
        self.backend.usage()
    }
}
