//! What a tick asks of a device, as plain data. wgpu carries it out for the product, and the GPU model for development.

use std::any::Any;
use std::ops::Range;

use headwater_phy::{BackendError, StageTime};
use headwater_shaders::limits::{FIRST_RING_BINDING, MAX_RING_BANKS};
use headwater_shaders::{Stage, Variant};

use crate::adapter::AdapterSummary;

/// The most workgroups along one side of a dispatch, on any device.
pub(crate) const MAX_WORKGROUPS: u64 = 65535;
/// Each download starts at a multiple of this many bytes, where any device can bind a buffer.
pub const DOWNLOAD_ALIGNMENT: u64 = 256;

/// The device's buffers, in the order of their bindings in `bindings.wgsl`, which describes them.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Buffer {
    Tables,
    Feeds,
    Jobs,
    Frames,
    Transforms,
    Extractions,
    BandSteps,
    JobGroups,
    StreamJobs,
    BandStates,
    Bursts,
    FrameStates,
    SideInfo,
    Work,
    Words,
    Spectra,
    Trials,
    Queues,
    SoftDecodeQueue,
    BandReports,
    Measurements,
    StreamResults,
    Payload,
    /// One of the buffers that hold the bands' rings.
    RingBank(u8),
}

impl Buffer {
    /// The buffers with the bindings from 0 on.
    const BEFORE_RINGS: [Self; 23] = {
        use Buffer::*;
        [
            Tables,
            Feeds,
            Jobs,
            Frames,
            Transforms,
            Extractions,
            BandSteps,
            JobGroups,
            StreamJobs,
            BandStates,
            Bursts,
            FrameStates,
            SideInfo,
            Work,
            Words,
            Spectra,
            Trials,
            Queues,
            SoftDecodeQueue,
            BandReports,
            Measurements,
            StreamResults,
            Payload,
        ]
    };

    /// Every buffer, with its binding.
    pub fn all() -> impl Iterator<Item = (u32, Self)> {
        let banks = (0..MAX_RING_BANKS).map(|bank| (FIRST_RING_BINDING + bank, Self::RingBank(bank as u8)));
        (0..).zip(Self::BEFORE_RINGS).chain(banks)
    }

    pub fn binding(self) -> u32 {
        Self::all().find(|&(_, buffer)| buffer == self).map_or(u32::MAX, |(binding, _)| binding)
    }

    /// Whether its contents outlive a tick, and so must be kept when it grows.
    pub fn lasts(self) -> bool {
        use Buffer::*;
        matches!(
            self,
            Tables | Feeds | Jobs | Frames | BandStates | Bursts | FrameStates | SideInfo | Work | Words | RingBank(_)
        )
    }
}

/// What a device can do.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Limits {
    /// The largest size of one buffer.
    pub buffer_bytes: u64,
    /// The form of the shaders that it runs.
    pub variant: Variant,
    /// Shaders can write to the host's memory. Only the results that are ready then cross the bus, and not all the
    /// space that is reserved for them.
    pub writes_to_host: bool,
}

impl Limits {
    pub fn is_in_host_memory(self, buffer: Buffer) -> bool {
        self.writes_to_host && matches!(buffer, Buffer::Measurements | Buffer::Payload)
    }
}

/// Bytes that a device can upload, in whatever form its driver keeps them.
pub type StagedBytes = Box<dyn Any + Send>;

/// One thing for a device to do. All offsets and lengths are in bytes, and are whole words.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Command {
    /// Sets a range to zeros.
    Clear {
        buffer: Buffer,
        range: Range<u64>,
    },
    /// Declares a range's contents undefined. Only a driver that checks for reads of unwritten memory need act.
    Discard {
        buffer: Buffer,
        range: Range<u64>,
    },
    /// Copies from a staging buffer to a range.
    Upload {
        /// An index into the tick's `staged`.
        staged: usize,
        /// The offset in that staging buffer.
        from: u64,
        buffer: Buffer,
        range: Range<u64>,
    },
    Dispatch {
        stage: Stage,
        workgroups: u32,
    },
    /// Dispatches as many workgroups along x, y and z as the three words at `at` in a buffer say.
    DispatchIndirect {
        stage: Stage,
        buffer: Buffer,
        at: u64,
    },
    /// Adds the start of a buffer to what the tick sends back.
    Download {
        buffer: Buffer,
        bytes: u64,
    },
}

impl Command {
    /// `None` for a command that is no dispatch.
    pub fn stage(&self) -> Option<Stage> {
        match self {
            Self::Dispatch { stage, .. } | Self::DispatchIndirect { stage, .. } => Some(*stage),
            _ => None,
        }
    }
}

/// One tick's commands, with what they need.
#[derive(Default)]
pub struct CommandList {
    /// The bytes that each buffer must hold.
    pub sizes: Vec<(Buffer, u64)>,
    /// The staging buffers that its uploads read.
    pub staged: Vec<StagedBytes>,
    pub commands: Vec<Command>,
}

/// A tick's downloads, one after the other, each padded to [`DOWNLOAD_ALIGNMENT`]. They stay where the device put them,
/// and each port reads its own part there.
pub trait DownloadedWords: Send + Sync {
    /// Calls `reader` once, unless the device has failed and so taken the words with it.
    fn read(&self, reader: &mut dyn FnMut(&[u32])) -> Result<(), BackendError>;
}

impl DownloadedWords for Vec<u32> {
    fn read(&self, reader: &mut dyn FnMut(&[u32])) -> Result<(), BackendError> {
        reader(self);
        Ok(())
    }
}

/// What a tick sent back.
pub struct Download {
    pub words: Box<dyn DownloadedWords>,
    /// The time of each dispatch and copy. It is empty unless the device times its stages.
    pub stage_times: Vec<StageTime>,
}

/// A tick that has been submitted. Calling it waits for the tick's results.
pub type PendingTick = Box<dyn FnOnce() -> Result<Download, BackendError> + Send>;

/// A device that can run ticks. After any error the device is not used again.
pub trait Driver: Send + Sync {
    fn adapter(&self) -> &AdapterSummary;

    fn limits(&self) -> Limits;

    /// Copies the parts, end to end, to a staging buffer. Any thread may call it.
    fn copy_to_staging(&self, parts: &[&[u8]]) -> Result<StagedBytes, BackendError>;

    /// Starts a tick, as one submission. Ticks run in the order of these calls.
    fn submit(&self, command_list: CommandList) -> Result<PendingTick, BackendError>;

    /// Loses the device on purpose, for tests of failover.
    fn destroy(&self) {}
}
