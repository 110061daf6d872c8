//! Finds each expression's value. An expression that only rearranges other values takes no instruction.

use naga::{Expression, Handle, MathFunction};

use super::function::FunctionCompiler;
use super::unsupported::{Result, Unsupported};
use super::value::{Pointer, Value};
use crate::code::{Register, RegisterInput};

impl FunctionCompiler<'_, '_> {
    /// Evaluates an expression here, for the statements that follow.
    pub fn emit(&mut self, expression: Handle<Expression>) -> Result<()> {
        self.values[expression.index()] = Some(self.evaluate(expression)?);
        Ok(())
    }

    /// An expression's value. naga never emits constants, variables and arguments, so those are evaluated where they
    /// are used.
    pub fn value(&mut self, expression: Handle<Expression>) -> Result<Value> {
        match &self.values[expression.index()] {
            Some(value) => Ok(value.clone()),
            None => self.evaluate(expression),
        }
    }

    pub fn data(&mut self, expression: Handle<Expression>) -> Result<Vec<Register>> {
        match self.value(expression)? {
            Value::Data(registers) => Ok(registers),
            Value::Pointer(_) => Err(Unsupported("a pointer as a value".to_owned())),
        }
    }

    pub fn scalar(&mut self, expression: Handle<Expression>) -> Result<Register> {
        Ok(self.data(expression)?[0])
    }

    pub fn pointer(&mut self, expression: Handle<Expression>) -> Result<Pointer> {
        match self.value(expression)? {
            Value::Pointer(pointer) => Ok(pointer),
            Value::Data(_) => Err(Unsupported("a value as a pointer".to_owned())),
        }
    }

    fn evaluate(&mut self, expression: Handle<Expression>) -> Result<Value> {
        let registers = match self.function.expressions[expression] {
            Expression::FunctionArgument(index) => return Ok(self.arguments[index as usize].clone()),
            Expression::LocalVariable(local) => return Ok(Value::Pointer(self.locals[local.index()].clone())),
            Expression::GlobalVariable(global) => {
                let Some(pointer) = self.shader.globals.get(&global) else {
                    return Err(Unsupported("a pointer that is never used".to_owned()));
                };
                return Ok(Value::Pointer(pointer.clone()));
            }
            Expression::AccessIndex { base, index } => return self.fixed_index(base, index as usize),
            Expression::Access { base, index } => return self.dynamic_index(base, index, self.line_of(expression)),
            Expression::Load { pointer } => self.load(pointer, self.line_of(expression))?,
            Expression::ArrayLength(array) => {
                let variable = self.pointer(array)?.memory_variable()?;
                vec![self.shader.registers.input(RegisterInput::ArrayLength { variable })]
            }
            Expression::Literal(literal) => self.shader.literal(literal)?,
            Expression::Constant(constant) => self.shader.constant(self.shader.module.constants[constant].init)?,
            Expression::ZeroValue(ty) => self.shader.zero_value(ty)?,
            Expression::Compose { ref components, .. } => {
                let mut registers = Vec::new();
                for &component in components {
                    registers.extend(self.data(component)?);
                }
                registers
            }
            Expression::Splat { size, value } => self.data(value)?.repeat(size as usize),
            Expression::Swizzle { size, vector, pattern } => {
                let vector = self.data(vector)?;
                pattern[..size as usize].iter().map(|&component| vector[component as usize]).collect()
            }
            Expression::Bitcast { expr, .. } => {
                // Finding the type fails if its scalars are not 32 bits wide.
                self.type_of(expression)?;
                self.data(expr)?
            }
            Expression::Math { fun: MathFunction::Transpose, arg, .. } => self.operand(arg)?.rows().concat(),
            _ => self.arithmetic(expression)?,
        };
        Ok(Value::Data(registers))
    }
}
