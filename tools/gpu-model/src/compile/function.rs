//! The state of compiling one inlined call. The files for expressions, pointers and statements add its methods.

use naga::valid::FunctionInfo;
use naga::{Expression, Function, Handle};

use super::shader::ShaderCompiler;
use super::types::TypeLayout;
use super::unsupported::Result;
use super::value::{Pointer, Value};
use crate::code::{Instruction, Register};
use crate::source::LineNumber;

/// Compiles one inlined call of a function.
pub struct FunctionCompiler<'a, 'b> {
    pub shader: &'b mut ShaderCompiler<'a>,
    pub function: &'a Function,
    pub info: &'a FunctionInfo,
    pub arguments: Vec<Value>,
    /// Where `return` leaves its value.
    pub result: Vec<Register>,
    pub locals: Vec<Pointer>,
    /// The value of each expression that has been evaluated, by the expression's index.
    pub values: Vec<Option<Value>>,
    /// The line of the statement that is being compiled.
    pub line: LineNumber,
}

impl<'a, 'b> FunctionCompiler<'a, 'b> {
    pub fn new(
        shader: &'b mut ShaderCompiler<'a>,
        function: &'a Function,
        info: &'a FunctionInfo,
        arguments: Vec<Value>,
        result: Vec<Register>,
    ) -> Self {
        let values = vec![None; function.expressions.len()];
        Self { shader, function, info, arguments, result, locals: Vec::new(), values, line: LineNumber::MIN }
    }

    /// Declares the local variables, and adds the body to the current block.
    pub fn compile(mut self) -> Result<()> {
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

    pub fn push(&mut self, instruction: Instruction) {
        self.shader.block.push(instruction);
    }

    /// An expression's type, or for a pointer the type that it points to.
    pub fn type_of(&self, expression: Handle<Expression>) -> Result<TypeLayout> {
        let module = self.shader.module;
        TypeLayout::new(module, self.info[expression].ty.inner_with(&module.types))
    }

    pub fn line_of(&self, expression: Handle<Expression>) -> LineNumber {
        self.shader.source.line_of(self.function.expressions.get_span(expression)).unwrap_or(self.line)
    }

    /// Gives new registers to an expression that a statement computes.
    pub fn define(&mut self, expression: Handle<Expression>) -> Result<Vec<Register>> {
        let components = self.type_of(expression)?.components;
        let registers = self.shader.registers.take_many(components);
        self.values[expression.index()] = Some(Value::Data(registers.clone()));
        Ok(registers)
    }
}
