//! A shader that is ready to run.

use std::collections::BTreeMap;

use naga::valid::{Capabilities, ValidationFlags, Validator};

use crate::code::{Code, Space};
use crate::compile::{Unsupported, compile};
use crate::costs::{Latency, WARP_LANES};
use crate::counts::DispatchCounts;
use crate::error::ModelError;
use crate::faults::{Fault, Faults};
use crate::lanes::MAX_WARPS;
use crate::memory::Memory;
use crate::run;
use crate::source::{Source, SourceLine};

/// For each binding number, the index of a buffer in [`Memory`] and the latency of loads from it.
pub type BufferMap = BTreeMap<u32, (usize, Latency)>;

/// A uniform or storage variable that the entry point uses.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Binding {
    pub name: String,
    /// In whichever group: no two of a program's bindings share a number.
    pub number: u32,
    /// It is declared `read_write`.
    pub writable: bool,
}

/// A compute shader whose entry point is `main`. It is immutable, and threads may share it.
#[derive(Debug)]
pub struct Program {
    name: String,
    source: Source,
    code: Code,
    bindings: Vec<Binding>,
}

impl Program {
    /// `name` stands for the shader in errors and faults.
    pub fn new(name: &str, wgsl_source: &str) -> Result<Self, ModelError> {
        let invalid = |report| ModelError::Invalid { shader: name.to_owned(), report };
        let unsupported = |feature| ModelError::Unsupported { shader: name.to_owned(), feature };

        let module = naga::front::wgsl::parse_str(wgsl_source)
            .map_err(|error| invalid(error.emit_to_string_with_path(wgsl_source, name)))?;
        let info = Validator::new(ValidationFlags::all(), Capabilities::all())
            .validate(&module)
            .map_err(|error| invalid(error.emit_to_string_with_path(wgsl_source, name)))?;
        let is_main = |entry: &naga::EntryPoint| entry.name == "main" && entry.stage == naga::ShaderStage::Compute;
        let Some(entry_index) = module.entry_points.iter().position(is_main) else {
            return Err(ModelError::NoEntryPoint { shader: name.to_owned() });
        };
        if module.entry_points[entry_index].workgroup_size_overrides.is_some() {
            return Err(unsupported("an override".to_owned()));
        }
        let size = module.entry_points[entry_index].workgroup_size;
        let threads = size[0] as usize;
        if size[1..] != [1, 1] || !threads.is_multiple_of(WARP_LANES) || threads > MAX_WARPS * WARP_LANES {
            return Err(ModelError::WorkgroupSize { shader: name.to_owned(), size });
        }

        let source = Source::new(wgsl_source).ok_or_else(|| unsupported("more than 65,535 lines".to_owned()))?;
        let code =
            compile(&module, &info, entry_index, &source).map_err(|Unsupported(feature)| unsupported(feature))?;
        let mut bindings = Vec::new();
        for variable in &code.variables {
            if let Space::Buffer(buffer) = variable.space {
                bindings.push(Binding {
                    name: variable.name.clone(),
                    number: buffer.binding,
                    writable: buffer.writable,
                });
            }
        }
        bindings.sort_by_key(|binding| binding.number);
        if let Some(pair) = bindings.windows(2).find(|pair| pair[0].number == pair[1].number) {
            return Err(unsupported(format!("binding number {} in two groups", pair[0].number)));
        }
        Ok(Self { name: name.to_owned(), source, code, bindings })
    }

    pub fn name(&self) -> &str {
        &self.name
    }

    /// In a workgroup.
    pub fn threads(&self) -> u32 {
        self.code.threads as u32
    }

    /// The workgroup memory that the entry point uses. Each variable is rounded up to 16 bytes, as WebGPU's limit
    /// counts it.
    pub fn workgroup_bytes(&self) -> u32 {
        let bytes = self.code.variables.iter().map(|variable| match variable.space {
            Space::Workgroup { size_words } => (4 * size_words as u32).next_multiple_of(16),
            Space::Buffer(_) => 0,
        });
        bytes.sum()
    }

    /// In rising order of their numbers.
    pub fn bindings(&self) -> &[Binding] {
        &self.bindings
    }

    /// The stores that the entry point can reach, and that go through a dynamic index into a vector or a matrix.
    /// DirectX 12's FXC fails to compile them.
    pub fn dynamic_vector_stores(&self) -> Vec<SourceLine> {
        self.code.dynamic_vector_stores.iter().map(|&line| self.source.quote(line)).collect()
    }

    /// Runs a grid of workgroups, and adds what it finds wrong to `faults`. Several bindings may share a buffer.
    ///
    /// # Panics
    /// If one of [`Self::bindings`] is not in `buffers`, or its buffer is not in `memory`.
    pub fn dispatch(
        &self,
        memory: &mut Memory,
        buffers: &BufferMap,
        workgroups: [u32; 3],
        faults: &mut Faults,
    ) -> DispatchCounts {
        for Binding { name, number, .. } in &self.bindings {
            let is_bound = buffers.get(number).is_some_and(|&(buffer, _)| buffer < memory.buffers.len());
            assert!(is_bound, "{} has no buffer for `{name}`, at binding {number}", self.name);
        }
        let (counts, findings) = run::dispatch(&self.code, memory, buffers, workgroups);
        faults.extend(findings.into_iter().map(|finding| Fault {
            shader: self.name.clone(),
            kind: finding.kind,
            variable: finding.variable.map(|index| self.code.variables[index].name.clone()),
            line: self.source.quote(finding.line),
            earlier_line: finding.earlier_line.map(|line| self.source.quote(line)),
        }));
        counts
    }
}
