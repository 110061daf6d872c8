//! Counts of what a device has done, for the benchmarks and the tests.

use std::time::Duration;

use headwater_phy::StageTime;

/// Totals over all of a device's ports, since it was opened.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct DeviceUsage {
    /// Each tick is one submission.
    pub ticks: u64,
    /// The ports' steps. A port takes one for each batch, and more where its jobs have to catch up.
    pub steps: u64,
    pub dispatches: u64,
    /// Bytes from the host to the device.
    pub bytes_up: u64,
    /// Bytes from the device to the host.
    pub bytes_down: u64,
    /// The sum of the largest sizes that its buffers have needed.
    pub memory_bytes: u64,
    /// CPU time spent joining steps into ticks and handing out their results, outside the driver.
    pub host_time: Duration,
    /// The time in each stage. It is empty unless the device times its stages.
    pub stages: Vec<StageTime>,
}

impl DeviceUsage {
    /// What has been added since `earlier`. The memory stays the most that was ever needed.
    pub fn since(mut self, earlier: &Self) -> Self {
        self.ticks -= earlier.ticks;
        self.steps -= earlier.steps;
        self.dispatches -= earlier.dispatches;
        self.bytes_up -= earlier.bytes_up;
        self.bytes_down -= earlier.bytes_down;
        self.host_time -= earlier.host_time;
        // Stages are only ever added at the end, so the two lists line up.
        for (stage, earlier_stage) in self.stages.iter_mut().zip(&earlier.stages) {
            stage.time -= earlier_stage.time;
        }
        self
    }
}
