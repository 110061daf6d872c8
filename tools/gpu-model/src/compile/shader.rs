//! The state of compiling a whole shader, and what exists before its entry point starts: global variables, builtin
//! arguments and constants.

use std::collections::{BTreeMap, BTreeSet};

use naga::valid::{FunctionInfo, ModuleInfo};
use naga::{
    AddressSpace, Binding, BuiltIn, Expression, Function, GlobalVariable, Handle, Literal, Module, StorageAccess,
    TypeInner,
};

use super::allocator::RegisterAllocator;
use super::types::TypeLayout;
use super::unsupported::{Result, Unsupported};
use super::value::{Pointer, PointerRoot, Value};
use crate::code::{
    Block, BufferVariable, CompiledShader, Instruction, Register, RegisterInput, Variable, VariableSpace, moves,
};
use crate::costs::WARP_LANES;
use crate::source::{LineNumber, ShaderSource};

/// The state that all the functions of a shader share while they are compiled.
pub struct ShaderCompiler<'a> {
    pub module: &'a Module,
    pub info: &'a ModuleInfo,
    pub source: &'a ShaderSource,
    pub registers: RegisterAllocator,
    pub globals: BTreeMap<Handle<GlobalVariable>, Pointer>,
    pub variables: Vec<Variable>,
    pub function_names: Vec<String>,
    pub dynamic_vector_stores: BTreeSet<LineNumber>,
    /// The block that instructions are being added to.
    pub block: Block,
}

impl<'a> ShaderCompiler<'a> {
    pub fn new(module: &'a Module, info: &'a ModuleInfo, source: &'a ShaderSource, entry_name: &str) -> Self {
        Self {
            module,
            info,
            source,
            registers: RegisterAllocator::default(),
            globals: BTreeMap::new(),
            variables: Vec::new(),
            function_names: vec![entry_name.to_owned()],
            dynamic_vector_stores: BTreeSet::new(),
            block: Block::new(),
        }
    }

    pub fn finish(self, threads: usize) -> CompiledShader {
        CompiledShader {
            threads,
            register_count: self.registers.count(),
            inputs: self.registers.inputs(),
            variables: self.variables,
            function_names: self.function_names,
            body: self.block,
            dynamic_vector_stores: self.dynamic_vector_stores.into_iter().collect(),
        }
    }

    /// A function's index in `function_names`, to which it is added if it is new.
    pub fn function_index(&mut self, name: &str) -> usize {
        if let Some(index) = self.function_names.iter().position(|known| known == name) {
            return index;
        }
        self.function_names.push(name.to_owned());
        self.function_names.len() - 1
    }

    /// Declares the global variables that the entry point uses.
    pub fn declare_globals(&mut self, entry: &FunctionInfo) -> Result<()> {
        for (handle, global) in self.module.global_variables.iter() {
            if entry[handle].is_empty() {
                continue;
            }
            let ty = TypeLayout::of(self.module, global.ty)?;
            let buffer = |binding: naga::ResourceBinding, is_writable| {
                let runtime_array = ty.runtime_array();
                VariableSpace::Buffer(BufferVariable {
                    binding: binding.binding,
                    is_writable,
                    has_store: false,
                    runtime_array,
                })
            };
            let space = match (global.space, global.binding) {
                (AddressSpace::Private, _) => {
                    let initial = match global.init {
                        Some(init) => self.constant(init)?,
                        None => self.zero_value(global.ty)?,
                    };
                    let pointer = self.declare_in_registers(&initial);
                    self.globals.insert(handle, pointer);
                    continue;
                }
                (AddressSpace::WorkGroup, _) => VariableSpace::Workgroup { size_words: ty.size_words },
                (AddressSpace::Uniform, Some(binding)) => buffer(binding, false),
                (AddressSpace::Storage { access }, Some(binding)) => {
                    buffer(binding, access.contains(StorageAccess::STORE))
                }
                (other, _) => return Err(Unsupported::variant("address space", &other)),
            };
            self.globals.insert(handle, Pointer::to(PointerRoot::Memory { variable: self.variables.len() }));
            self.variables.push(Variable { name: global.name.clone().unwrap_or_default(), space });
        }
        Ok(())
    }

    /// Declares a variable in function or private space.
    pub fn declare_in_registers(&mut self, initial: &[Register]) -> Pointer {
        let registers = self.registers.take_many(initial.len());
        self.block.push(Instruction::Copy(moves(&registers, initial)));
        Pointer::to(PointerRoot::Registers(registers.into()))
    }

    pub fn entry_arguments(&mut self, entry: &Function, threads: usize) -> Result<Vec<Value>> {
        let mut arguments = Vec::new();
        for argument in &entry.arguments {
            let bindings = match &self.module.types[argument.ty].inner {
                TypeInner::Struct { members, .. } => members.iter().map(|member| &member.binding).collect(),
                _ => vec![&argument.binding],
            };
            let mut registers = Vec::new();
            for binding in bindings {
                let Some(Binding::BuiltIn(builtin)) = binding else {
                    return Err(Unsupported("an argument of `main` that is no builtin".to_owned()));
                };
                for input in builtin_inputs(*builtin, threads)? {
                    registers.push(self.registers.input(input));
                }
            }
            arguments.push(Value::Data(registers));
        }
        Ok(arguments)
    }

    /// Evaluates one of the module's own expressions, which naga has folded to literals and constructors.
    pub fn constant(&mut self, expression: Handle<Expression>) -> Result<Vec<Register>> {
        match self.module.global_expressions[expression] {
            Expression::Literal(literal) => self.literal(literal),
            Expression::Constant(constant) => self.constant(self.module.constants[constant].init),
            Expression::ZeroValue(ty) => self.zero_value(ty),
            Expression::Splat { size, value } => Ok(self.constant(value)?.repeat(size as usize)),
            Expression::Compose { ref components, .. } => {
                let mut registers = Vec::new();
                for &component in components {
                    registers.extend(self.constant(component)?);
                }
                Ok(registers)
            }
            ref other => Err(Unsupported::variant("constant expression", other)),
        }
    }

    pub fn literal(&mut self, literal: Literal) -> Result<Vec<Register>> {
        let word = match literal {
            Literal::F32(value) => value.to_bits(),
            Literal::U32(value) => value,
            Literal::I32(value) => value.cast_unsigned(),
            Literal::Bool(value) => value.into(),
            other => return Err(Unsupported::variant("literal", &other)),
        };
        Ok(vec![self.registers.constant(word)])
    }

    pub fn zero_value(&mut self, ty: Handle<naga::Type>) -> Result<Vec<Register>> {
        Ok(vec![self.registers.constant(0); TypeLayout::of(self.module, ty)?.components])
    }
}

/// The input for each component of a builtin value. Workgroups have only one dimension.
fn builtin_inputs(builtin: BuiltIn, threads: usize) -> Result<Vec<RegisterInput>> {
    Ok(match builtin {
        BuiltIn::LocalInvocationIndex => vec![RegisterInput::LocalIndex],
        BuiltIn::LocalInvocationId => {
            vec![RegisterInput::LocalIndex, RegisterInput::Constant(0), RegisterInput::Constant(0)]
        }
        BuiltIn::GlobalInvocationId => {
            vec![
                RegisterInput::GlobalId,
                RegisterInput::WorkgroupId { axis: 1 },
                RegisterInput::WorkgroupId { axis: 2 },
            ]
        }
        BuiltIn::WorkGroupId => (0..3).map(|axis| RegisterInput::WorkgroupId { axis }).collect(),
        BuiltIn::NumWorkGroups => (0..3).map(|axis| RegisterInput::WorkgroupCount { axis }).collect(),
        BuiltIn::SubgroupId => vec![RegisterInput::SubgroupId],
        BuiltIn::SubgroupInvocationId => vec![RegisterInput::SubgroupLane],
        BuiltIn::SubgroupSize => vec![RegisterInput::Constant(WARP_LANES as u32)],
        BuiltIn::NumSubgroups => vec![RegisterInput::Constant((threads / WARP_LANES) as u32)],
        other => return Err(Unsupported::variant("builtin", &other)),
    })
}
