//! What the model finds wrong with a shader while it runs.

use std::collections::BTreeSet;
use std::fmt;

use crate::source::SourceLine;

/// Lavapipe ends an invocation's loops after this many iterations in all.
pub(crate) const MAX_LOOP_ITERATIONS: u32 = 65_535;

/// Two accesses to one word, named by the order in which the model ran them. A card may run them in either order.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Hazard {
    ReadAfterWrite,
    WriteAfterRead,
    /// Two writes race even if their values are equal.
    WriteAfterWrite,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum RaceScope {
    /// Two threads, with no `workgroupBarrier` between.
    WorkgroupMemory,
    /// Two threads of a workgroup, with no `storageBarrier` between.
    StorageInWorkgroup,
    /// Two workgroups of a dispatch, which nothing can order.
    StorageBetweenWorkgroups,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum FaultKind {
    /// Two atomic accesses never race. An atomic and a plain one do.
    Race(Hazard, RaceScope),
    /// Some of the workgroup's threads did not reach a barrier with the others.
    NonUniformBarrier,
    /// An index was out of bounds. Within a type of fixed size, the model clamps it. Beyond the end of a buffer, a load
    /// gives zero and a store is dropped.
    IndexOutOfBounds,
    /// A load or an atomic read a word that this workgroup has not written. It reads as zero.
    UnwrittenWorkgroupMemory,
    /// A load or an atomic read a word of a buffer that neither the host nor a shader has written.
    UnwrittenStorage,
    /// An invocation began more than 65,535 loop iterations, counting those that only test the condition and leave.
    /// Its loops then end, as on lavapipe.
    TooManyIterations,
    /// A shift by 32 or more.
    ShiftTooLarge,
    /// An infinity or a NaN was stored to storage as a float.
    NonFiniteStore,
    /// A float that does not fit was converted to `u32`.
    ConversionOutOfRange,
}

impl fmt::Display for FaultKind {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let text = match self {
            Self::Race(hazard, scope) => {
                let hazard = match hazard {
                    Hazard::ReadAfterWrite => "read-after-write",
                    Hazard::WriteAfterRead => "write-after-read",
                    Hazard::WriteAfterWrite => "write-after-write",
                };
                let scope = match scope {
                    RaceScope::WorkgroupMemory => "workgroup memory, with no workgroupBarrier between",
                    RaceScope::StorageInWorkgroup => "storage, with no storageBarrier between",
                    RaceScope::StorageBetweenWorkgroups => "storage, between workgroups",
                };
                return write!(formatter, "{hazard} race on {scope}");
            }
            Self::NonUniformBarrier => "barrier in non-uniform control flow",
            Self::IndexOutOfBounds => "index out of bounds",
            Self::UnwrittenWorkgroupMemory => "read of unwritten workgroup memory",
            Self::UnwrittenStorage => "read of unwritten storage",
            Self::TooManyIterations => "more than 65,535 loop iterations in one invocation",
            Self::ShiftTooLarge => "shift by 32 or more",
            Self::NonFiniteStore => "infinity or NaN stored to storage",
            Self::ConversionOutOfRange => "float out of range for u32",
        };
        formatter.write_str(text)
    }
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Fault {
    pub shader: String,
    pub kind: FaultKind,
    /// The variable, for a fault in an access to memory.
    pub variable: Option<String>,
    pub line: SourceLine,
    /// For a race, the access that came first.
    pub earlier_line: Option<SourceLine>,
}

impl fmt::Display for Fault {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "{}: {}", self.shader, self.kind)?;
        if let Some(variable) = &self.variable {
            write!(formatter, " (`{variable}`)")?;
        }
        write!(formatter, "\n    at {}", self.line)?;
        if let Some(line) = &self.earlier_line {
            write!(formatter, "\n    after {line}")?;
        }
        Ok(())
    }
}

/// The faults of any number of dispatches, each once, in the order of shader, kind, variable and line.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Faults(BTreeSet<Fault>);

impl Faults {
    pub fn new() -> Self {
        Self::default()
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn len(&self) -> usize {
        self.0.len()
    }

    pub fn iter(&self) -> impl Iterator<Item = &Fault> {
        self.0.iter()
    }
}

impl Extend<Fault> for Faults {
    fn extend<Iter: IntoIterator<Item = Fault>>(&mut self, faults: Iter) {
        self.0.extend(faults);
    }
}

impl fmt::Display for Faults {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.iter().try_for_each(|fault| writeln!(formatter, "{fault}"))
    }
}
