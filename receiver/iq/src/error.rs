//! What can be wrong with an input.

use std::fmt::Display;
use std::io;

use crate::rates::SAMPLE_RATES_HZ;

/// A fault, and the file or feed that has it.
#[derive(Debug, thiserror::Error)]
#[error("{name}: {fault}")]
pub struct Error {
    pub name: String,
    pub fault: Fault,
}

impl Error {
    pub fn new(name: impl Display, fault: impl Into<Fault>) -> Self {
        Self { name: name.to_string(), fault: fault.into() }
    }
}

/// Why an input cannot be used. Only after `Io` can it help to try again.
#[derive(Debug, thiserror::Error)]
pub enum Fault {
    #[error("{0}")]
    Io(#[from] io::Error),
    /// The input leaves something out that a flag can supply.
    #[error("the {what} is not known; give it with {flag}")]
    Unknown { what: &'static str, flag: &'static str },
    #[error(
        "a sample rate of {:e} Hz is outside {:e} to {:e} Hz; give the true rate with --sample-rate",
        .0, SAMPLE_RATES_HZ.start(), SAMPLE_RATES_HZ.end()
    )]
    SampleRate(f64),
    /// The input breaks its own format, or passes a limit.
    #[error("{0}")]
    Malformed(String),
    /// The input may be valid, but is of a kind that Headwater does not read.
    #[error("{0}")]
    Unsupported(String),
}

/// A flaw that does not keep a recording or a plan from being used.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
pub enum Warning {
    #[error("the last sample is incomplete; its {bytes} byte(s) were left out")]
    PartialSample { bytes: usize },
    #[error("the samples end {missing} short of the stated length")]
    EndsEarly { missing: u64 },
    #[error("{missing} samples are missing between capture segments; their bursts are reported as no_samples")]
    Gaps { missing: u64 },
    #[error("clipping: {percent:.1}% of the values are at full scale; record with less gain")]
    Clipping { percent: f64 },
    #[error("clipping: {percent:.1}% of the values are at the full scale of {bits} bits; record with less gain")]
    NarrowClipping { percent: f64, bits: u32 },
    #[error("its bytes seem to be {kind}, and were not read so; give --format {format}")]
    WrongSignedness { kind: &'static str, format: &'static str },
    #[error("its compressed data is cut short; the samples before that were used")]
    CompressedCut,
    #[error("it holds more samples than its WAV header says, as when the length has wrapped at 4 GiB; all were read")]
    LongerThanStated,
    #[error("another WAV file follows its samples, and {bytes} bytes were left unread; give each part as a SOURCE")]
    JoinedFiles { bytes: u64 },
    #[error(
        "by its dates it has a gap at sample {sample}, whose length they give only within {resolution_s} s; --timestamp auto can find it"
    )]
    RoughGap { sample: i64, resolution_s: f64 },
    #[error("the dates of its capture segments do not fit its samples, so they were not used to find gaps")]
    UnusableDates,
    #[error("a DC offset of {dbfs:.1} dBFS was removed")]
    DcRemoved { dbfs: f64 },
    #[error("cut short (truncated) in record {record}; the whole records before it were used")]
    PlanCut { record: u64 },
    #[error("the compressed data is cut short (truncated); the {records} whole records before the cut were used")]
    PlanArchiveCut { records: u64 },
    #[error(
        "the MPEG-TS is damaged, first at record {first_record}, so MAPs may be lost (packets missing: \
         {missing_packets}, packets marked as errored: {errored_packets}, losses of sync: {sync_losses}, broken MAC \
         frames: {broken_frames})"
    )]
    TransportStreamDamaged {
        first_record: u64,
        missing_packets: u64,
        errored_packets: u64,
        sync_losses: u64,
        broken_frames: u64,
    },
    /// One of a plan's several captures holds no DOCSIS frame.
    #[error("{reason}")]
    PlanFileUnused { reason: String },
    /// A warning about one of a plan's several captures.
    #[error("{name}: {warning}")]
    InPlanFile { name: String, warning: Box<Warning> },
}
