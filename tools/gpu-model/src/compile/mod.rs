//! From naga's IR to [`Code`].
//!
//! Every call is inlined, as on a card, so each pointer's variable is known here. Values never change once they are
//! computed, so a constructor, a swizzle or an argument is only a list of other values' registers.

mod allocator;
mod arithmetic;
mod entry;
mod expression;
mod formula;
mod geometry;
mod math;
mod operators;
mod packing;
mod parallel;
mod pointer;
mod statement;
mod types;

use std::collections::{BTreeMap, BTreeSet};

use naga::valid::{FunctionInfo, ModuleInfo};
use naga::{Expression, Function, GlobalVariable, Handle, Module};

use self::allocator::Allocator;
use self::pointer::Pointer;
use self::types::Type;
use crate::code::{Block, Code, Instruction, Move, Register, Variable};
use crate::source::{LineNumber, Source};

/// What the model lacks, as a noun phrase.
#[derive(Debug)]
pub struct Unsupported(pub String);

impl Unsupported {
    /// Names a variant of one of naga's enums, without its fields.
    fn variant(what: &str, variant: &impl std::fmt::Debug) -> Self {
        let name: String = format!("{variant:?}").chars().take_while(char::is_ascii_alphanumeric).collect();
        Self(format!("the {what} `{name}`"))
    }
}

type Result<T> = std::result::Result<T, Unsupported>;

pub fn compile(module: &Module, info: &ModuleInfo, entry_index: usize, source: &Source) -> Result<Code> {
    let entry = &module.entry_points[entry_index];
    let threads = entry.workgroup_size[0] as usize;
    let mut shader = Shader {
        module,
        info,
        source,
        registers: Allocator::default(),
        globals: BTreeMap::new(),
        variables: Vec::new(),
        function_names: vec![entry.name.clone()],
        dynamic_vector_stores: BTreeSet::new(),
        block: Block::new(),
    };
    shader.declare_globals(info.get_entry_point(entry_index))?;
    let arguments = shader.entry_arguments(&entry.function, threads)?;
    Frame::new(&mut shader, &entry.function, info.get_entry_point(entry_index), arguments, Vec::new()).compile()?;
    Ok(Code {
        threads,
        register_count: shader.registers.count(),
        inputs: shader.registers.inputs(),
        variables: shader.variables,
        function_names: shader.function_names,
        body: shader.block,
        dynamic_vector_stores: shader.dynamic_vector_stores.into_iter().collect(),
    })
}

/// What all functions share.
struct Shader<'a> {
    module: &'a Module,
    info: &'a ModuleInfo,
    source: &'a Source,
    registers: Allocator,
    globals: BTreeMap<Handle<GlobalVariable>, Pointer>,
    variables: Vec<Variable>,
    function_names: Vec<String>,
    dynamic_vector_stores: BTreeSet<LineNumber>,
    /// The block that instructions are being added to.
    block: Block,
}

/// One inlined call of a function.
struct Frame<'a, 'b> {
    shader: &'b mut Shader<'a>,
    function: &'a Function,
    info: &'a FunctionInfo,
    arguments: Vec<Value>,
    /// Where `return` leaves its value.
    result: Vec<Register>,
    locals: Vec<Pointer>,
    /// For each expression that has been evaluated.
    values: Vec<Option<Value>>,
    /// That of the current statement.
    line: LineNumber,
}

#[derive(Clone, Debug)]
enum Value {
    /// One register for each scalar component, in the order of memory.
    Data(Vec<Register>),
    Pointer(Pointer),
}

impl<'a, 'b> Frame<'a, 'b> {
    fn new(
        shader: &'b mut Shader<'a>,
        function: &'a Function,
        info: &'a FunctionInfo,
        arguments: Vec<Value>,
        result: Vec<Register>,
    ) -> Self {
        let values = vec![None; function.expressions.len()];
        Self { shader, function, info, arguments, result, locals: Vec::new(), values, line: LineNumber::MIN }
    }

    fn compile(mut self) -> Result<()> {
        for (_, local) in self.function.local_variables.iter() {
            let initial = match local.init {
                Some(init) => self.data(init)?,
                None => self.shader.zero_value(local.ty)?,
            };
            let pointer = self.shader.declare_in_registers(&initial);
            self.locals.push(pointer);
        }
        self.statements(&self.function.body)
    }

    fn push(&mut self, instruction: Instruction) {
        self.shader.block.push(instruction);
    }

    /// For a pointer, the type that it points to.
    fn type_of(&self, expression: Handle<Expression>) -> Result<Type> {
        let module = self.shader.module;
        Type::new(module, self.info[expression].ty.inner_with(&module.types))
    }

    fn line_of(&self, expression: Handle<Expression>) -> LineNumber {
        self.shader.source.line_of(self.function.expressions.get_span(expression)).unwrap_or(self.line)
    }

    /// Gives new registers to an expression that a statement computes.
    fn define(&mut self, expression: Handle<Expression>) -> Result<Vec<Register>> {
        let components = self.type_of(expression)?.components;
        let registers = self.shader.registers.take_many(components);
        self.values[expression.index()] = Some(Value::Data(registers.clone()));
        Ok(registers)
    }
}

fn moves(to: &[Register], from: &[Register]) -> Vec<Move> {
    to.iter().zip(from).map(|(&to, &from)| Move { to, from }).collect()
}
