//! What exists before the entry point starts: global variables, builtin arguments and constants.

use naga::valid::FunctionInfo;
use naga::{AddressSpace, Binding, BuiltIn, Expression, Function, Handle, Literal, StorageAccess, TypeInner};

use super::pointer::{Pointer, Root};
use super::types::Type;
use super::{Result, Shader, Unsupported, Value, moves};
use crate::code::{BufferVariable, Input, Instruction, Register, Space, Variable};
use crate::costs::WARP_LANES;

impl Shader<'_> {
    /// Declares those that the entry point uses.
    pub fn declare_globals(&mut self, entry: &FunctionInfo) -> Result<()> {
        for (handle, global) in self.module.global_variables.iter() {
            if entry[handle].is_empty() {
                continue;
            }
            let ty = Type::of(self.module, global.ty)?;
            let buffer = |binding: naga::ResourceBinding, writable| {
                let runtime_array = ty.runtime_array();
                Space::Buffer(BufferVariable { binding: binding.binding, writable, written: false, runtime_array })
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
                (AddressSpace::WorkGroup, _) => Space::Workgroup { size_words: ty.size_words },
                (AddressSpace::Uniform, Some(binding)) => buffer(binding, false),
                (AddressSpace::Storage { access }, Some(binding)) => {
                    buffer(binding, access.contains(StorageAccess::STORE))
                }
                (other, _) => return Err(Unsupported::variant("address space", &other)),
            };
            self.globals.insert(handle, Pointer::to(Root::Memory { variable: self.variables.len() }));
            self.variables.push(Variable { name: global.name.clone().unwrap_or_default(), space });
        }
        Ok(())
    }

    /// Declares a variable in function or private space.
    pub fn declare_in_registers(&mut self, initial: &[Register]) -> Pointer {
        let registers = self.registers.take_many(initial.len());
        self.block.push(Instruction::Copy(moves(&registers, initial)));
        Pointer::to(Root::Registers(registers.into()))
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
                registers
                    .extend(builtin_inputs(*builtin, threads)?.into_iter().map(|input| self.registers.input(input)));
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
                Ok(components.iter().map(|&component| self.constant(component)).collect::<Result<Vec<_>>>()?.concat())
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
        Ok(vec![self.registers.constant(0); Type::of(self.module, ty)?.components])
    }
}

fn builtin_inputs(builtin: BuiltIn, threads: usize) -> Result<Vec<Input>> {
    Ok(match builtin {
        BuiltIn::LocalInvocationIndex => vec![Input::LocalIndex],
        BuiltIn::LocalInvocationId => vec![Input::LocalIndex, Input::Constant(0), Input::Constant(0)],
        BuiltIn::GlobalInvocationId => {
            vec![Input::GlobalId, Input::WorkgroupId { axis: 1 }, Input::WorkgroupId { axis: 2 }]
        }
        BuiltIn::WorkGroupId => (0..3).map(|axis| Input::WorkgroupId { axis }).collect(),
        BuiltIn::NumWorkGroups => (0..3).map(|axis| Input::WorkgroupCount { axis }).collect(),
        BuiltIn::SubgroupId => vec![Input::SubgroupId],
        BuiltIn::SubgroupInvocationId => vec![Input::SubgroupLane],
        BuiltIn::SubgroupSize => vec![Input::Constant(WARP_LANES as u32)],
        BuiltIn::NumSubgroups => vec![Input::Constant((threads / WARP_LANES) as u32)],
        other => return Err(Unsupported::variant("builtin", &other)),
    })
}
