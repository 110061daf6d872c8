//! A shader that is ready to run.

use naga::valid::{Capabilities, ValidationFlags, Validator};

use crate::code::{CompiledShader, VariableSpace};
use crate::compile::{Unsupported, compile};
use crate::costs::WARP_LANES;
use crate::counts::DispatchCounts;
use crate::error::ModelError;
use crate::faults::{Fault, Faults};
use crate::lanes::MAX_WARPS;
use crate::memory::{BufferMap, DeviceMemory};
use crate::run;
use crate::source::{ShaderSource, SourceLine};

/// WebGPU's limit on workgroup memory counts each variable in multiples of this size.
const WORKGROUP_VARIABLE_ALIGNMENT_BYTES: u32 = 16;

/// A uniform or storage variable that the entry point uses.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Binding {
    pub name: String,
    /// The binding's number. Its group is ignored, so no two of a program's bindings may have the same number.
    pub number: u32,
    /// Whether it is declared `read_write`.
    pub is_writable: bool,
}

/// A compute shader whose entry point is `main`. It is immutable, and threads may share it.
#[derive(Debug)]
pub struct Program {
    name: String,
    source: ShaderSource,
    code: CompiledShader,
    bindings: Vec<Binding>,
}

/// The uniform and storage variables of a compiled shader, in rising order of their binding numbers.
fn sorted_bindings(code: &CompiledShader) -> Vec<Binding> {
    let mut bindings = Vec::new();
    for variable in &code.variables {
        if let VariableSpace::Buffer(buffer) = variable.space {
            let name = variable.name.clone();
            bindings.push(Binding { name, number: buffer.binding, is_writable: buffer.is_writable });
        }
    }
    bindings.sort_by_key(|binding| binding.number);
    bindings
}

impl Program {
    /// Parses, validates and compiles a shader. `name` stands for it in errors and faults.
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

        let source = ShaderSource::new(wgsl_source).ok_or_else(|| unsupported("more than 65,535 lines".to_owned()))?;
        let code =
            compile(&module, &info, entry_index, &source).map_err(|Unsupported(feature)| unsupported(feature))?;
        let bindings = sorted_bindings(&code);
        if let Some(pair) = bindings.windows(2).find(|pair| pair[0].number == pair[1].number) {
            return Err(unsupported(format!("binding number {} in two groups", pair[0].number)));
        }
        Ok(Self { name: name.to_owned(), source, code, bindings })
    }

    pub fn name(&self) -> &str {
        &self.name
    }

    /// The number of threads in a workgroup.
    pub fn threads(&self) -> u32 {
        self.code.threads as u32
    }

    /// The workgroup memory that the entry point uses, counted as WebGPU's limit counts it.
    pub fn workgroup_bytes(&self) -> u32 {
        let bytes = self.code.variables.iter().map(|variable| match variable.space {
            VariableSpace::Workgroup { size_words } => {
                (4 * size_words as u32).next_multiple_of(WORKGROUP_VARIABLE_ALIGNMENT_BYTES)
            }
            VariableSpace::Buffer(_) => 0,
        });
        bytes.sum()
    }

    /// The bindings that the entry point uses, in rising order of their numbers.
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
        memory: &mut DeviceMemory,
        buffers: &BufferMap,
        workgroups: [u32; 3],
        faults: &mut Faults,
    ) -> DispatchCounts {
        for Binding { name, number, .. } in &self.bindings {
            let is_bound = buffers.get(number).is_some_and(|bound| bound.index < memory.buffers.len());
            assert!(is_bound, "{} has no buffer for `{name}`, at binding {number}", self.name);
        }
        let (counts, fault_sites) = run::dispatch(&self.code, memory, buffers, workgroups);
        faults.extend(fault_sites.into_iter().map(|site| Fault {
            shader: self.name.clone(),
            kind: site.kind,
            variable: site.variable.map(|index| self.code.variables[index].name.clone()),
            line: self.source.quote(site.line),
            earlier_line: site.earlier_line.map(|line| self.source.quote(line)),
        }));
        counts
    }
}
