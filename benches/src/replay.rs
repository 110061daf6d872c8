//! Two GPU drivers: one records a real driver's results, and the other replays them without a device.

use std::sync::{Arc, Mutex, PoisonError};

use headwater_gpu::driver::{CommandList, Download, Driver, Limits, PendingTick, StagedBytes};
use headwater_gpu::{AdapterSummary, WgpuDriver};
use headwater_phy::BackendError;

/// What a device said of itself, and the words that each of its ticks sent back.
#[derive(Clone)]
pub struct DeviceRecording {
    adapter: AdapterSummary,
    limits: Limits,
    downloads: Arc<Mutex<Vec<Vec<u32>>>>,
}

pub struct RecordingDriver {
    inner: WgpuDriver,
    recording: DeviceRecording,
}

impl RecordingDriver {
    pub fn new(inner: WgpuDriver) -> Self {
        let recording =
            DeviceRecording { adapter: inner.adapter().clone(), limits: inner.limits(), downloads: Arc::default() };
        Self { inner, recording }
    }

    /// A handle to the recording, which grows with every tick.
    pub fn recording(&self) -> DeviceRecording {
        self.recording.clone()
    }
}

impl Driver for RecordingDriver {
    fn adapter(&self) -> &AdapterSummary {
        self.inner.adapter()
    }

    fn limits(&self) -> Limits {
        self.inner.limits()
    }

    fn copy_to_staging(&self, parts: &[&[u8]]) -> Result<StagedBytes, BackendError> {
        self.inner.copy_to_staging(parts)
    }

    fn submit(&self, command_list: CommandList) -> Result<PendingTick, BackendError> {
        let wait_for_tick = self.inner.submit(command_list)?;
        let download = wait_for_tick()?;
        let mut downloads = self.recording.downloads.lock().unwrap_or_else(PoisonError::into_inner);
        download.words.read(&mut |words| downloads.push(words.to_vec()))?;
        Ok(Box::new(|| Ok(download)))
    }
}

/// Ignores what is submitted, and answers each tick at once with the next recorded download.
pub struct ReplayDriver {
    adapter: AdapterSummary,
    limits: Limits,
    downloads: Mutex<std::vec::IntoIter<Vec<u32>>>,
}

impl ReplayDriver {
    pub fn new(recording: &DeviceRecording) -> Self {
        let downloads = recording.downloads.lock().unwrap_or_else(PoisonError::into_inner).clone();
        Self {
            adapter: recording.adapter.clone(),
            limits: recording.limits,
            downloads: Mutex::new(downloads.into_iter()),
        }
    }
}

impl Driver for ReplayDriver {
    fn adapter(&self) -> &AdapterSummary {
        &self.adapter
    }

    fn limits(&self) -> Limits {
        self.limits
    }

    fn copy_to_staging(&self, _parts: &[&[u8]]) -> Result<StagedBytes, BackendError> {
        Ok(Box::new(()))
    }

    fn submit(&self, _command_list: CommandList) -> Result<PendingTick, BackendError> {
        let words = self.downloads.lock().unwrap_or_else(PoisonError::into_inner).next();
        let words = words.ok_or_else(|| self.adapter.failure("the recording has ended"))?;
        Ok(Box::new(|| Ok(Download { words: Box::new(words), stage_times: Vec::new() })))
    }
}
