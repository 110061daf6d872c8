//! What a tick asks of a device, as plain data. wgpu carries it out for the product, and the GPU model for development.

use std::any::Any;
use std::ops::Range;

use headwater_phy::{BackendError, StageTime};
use headwater_shaders::limits::{FIRST_RING_BINDING, MAX_RING_BANKS};
use headwater_shaders::{Stage, Variant};

use crate::AdapterSummary;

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
    Groups,
    StreamJobs,
    BandStates,
    Bursts,
    FrameStates,
    Cells,
    Work,
    Words,
    Spectra,
    Trials,
    Queues,
    ErasureQueue,
    BandReports,
    Measurements,
    StreamResults,
    Payload,
    RingBank(u8),
}

impl Buffer {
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
            Groups,
            StreamJobs,
            BandStates,
            Bursts,
            FrameStates,
            Cells,
            Work,
            Words,
            Spectra,
            Trials,
            Queues,
            ErasureQueue,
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
            Tables | Feeds | Jobs | Frames | BandStates | Bursts | FrameStates | Cells | Work | Words | RingBank(_)
        )
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Limits {
    /// Of one buffer.
    pub buffer_bytes: u64,
    pub variant: Variant,
    /// Shaders can write to the host's memory. Only the results that are ready then cross the bus, and not all the
    /// room that there is for them.
    pub writes_to_host: bool,
}

impl Limits {
    pub fn is_in_host_memory(self, buffer: Buffer) -> bool {
        self.writes_to_host && matches!(buffer, Buffer::Measurements | Buffer::Payload)
    }
}

/// Each download starts at a multiple of this, where any device can bind a buffer.
pub const DOWNLOAD_ALIGNMENT: u64 = 256;

/// Bytes in the memory that a device uploads from, in whatever form its driver keeps them.
pub type Staged = Box<dyn Any + Send>;

/// All places and lengths are in bytes, and are whole words.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Command {
    Clear {
        buffer: Buffer,
        range: Range<u64>,
    },
    /// The range has a new owner, who must write what it reads. Only a driver that checks for that need act.
    Discard {
        buffer: Buffer,
        range: Range<u64>,
    },
    Upload {
        /// An index into the script's `staged`, and a place in that.
        staged: usize,
        from: u64,
        buffer: Buffer,
        range: Range<u64>,
    },
    Dispatch {
        stage: Stage,
        workgroups: u32,
    },
    /// The numbers of workgroups along x, y and z are in a buffer.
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

/// One tick.
#[derive(Default)]
pub struct Script {
    /// The least sizes of the buffers.
    pub sizes: Vec<(Buffer, u64)>,
    pub staged: Vec<Staged>,
    pub commands: Vec<Command>,
}

/// What a tick sent back.
pub struct Download {
    /// Its downloads, one after the other.
    pub words: Vec<u32>,
    /// Empty unless the device times its stages.
    pub stage_times: Vec<StageTime>,
}

/// Waits for a tick.
pub type Ticket = Box<dyn FnOnce() -> Result<Download, BackendError> + Send>;

/// After any error the device is not used again.
pub trait Driver: Send + Sync {
    fn adapter(&self) -> &AdapterSummary;

    fn limits(&self) -> Limits;

    /// Copies the parts, end to end, to upload memory. Any thread may call it.
    fn stage(&self, parts: &[&[u8]]) -> Result<Staged, BackendError>;

    /// Starts a tick, as one submission. Ticks run in the order of these calls.
    fn submit(&self, script: Script) -> Result<Ticket, BackendError>;

    /// Gives the device up on purpose, for tests of what follows.
    fn destroy(&self) {}
}
