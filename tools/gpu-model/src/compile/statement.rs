//! Statements and control flow.

use naga::{Expression, Function, Handle, Statement, SwitchCase, SwitchValue};

use super::function::FunctionCompiler;
use super::unsupported::{Result, Unsupported};
use crate::code::{Barrier, Block, Control, Instruction, Loop, SwitchArm, moves};

impl FunctionCompiler<'_, '_> {
    pub fn statements(&mut self, block: &naga::Block) -> Result<()> {
        for (statement, &span) in block.span_iter() {
            self.line = self.shader.source.line_of(span).unwrap_or(self.line);
            self.statement(statement)?;
        }
        Ok(())
    }

    /// Runs `compile`, and returns its instructions as a block of their own.
    fn capture(&mut self, compile: impl FnOnce(&mut Self) -> Result<()>) -> Result<Block> {
        let outer = std::mem::take(&mut self.shader.block);
        compile(self)?;
        Ok(std::mem::replace(&mut self.shader.block, outer))
    }

    /// Runs `compile`, and then frees the registers that it took.
    fn scoped<T>(&mut self, compile: impl FnOnce(&mut Self) -> T) -> T {
        let scope = self.shader.registers.open_scope();
        let compiled = compile(self);
        self.shader.registers.close_scope(scope);
        compiled
    }

    fn nested(&mut self, block: &naga::Block) -> Result<Block> {
        self.scoped(|this| this.capture(|this| this.statements(block)))
    }

    fn statement(&mut self, statement: &Statement) -> Result<()> {
        let instruction = match *statement {
            Statement::Emit(ref range) => {
                for expression in range.clone() {
                    self.emit(expression)?;
                }
                return Ok(());
            }
            Statement::Block(ref block) => return self.scoped(|this| this.statements(block)),
            Statement::If { condition, ref accept, ref reject } => Instruction::Control(Control::If {
                condition: self.scalar(condition)?,
                accept: self.nested(accept)?,
                reject: self.nested(reject)?,
            }),
            Statement::Switch { selector, ref cases } => Instruction::Control(Control::Switch {
                selector: self.scalar(selector)?,
                cases: cases.iter().map(|case| self.case(case)).collect::<Result<_>>()?,
            }),
            Statement::Loop { ref body, ref continuing, break_if } => {
                // The whole loop is one scope, because the continuing block sees the body's values.
                self.scoped(|this| this.loop_statement(body, continuing, break_if))?
            }
            Statement::Break => Instruction::Control(Control::Break),
            Statement::Continue => Instruction::Control(Control::Continue),
            Statement::Return { value } => {
                if let Some(value) = value {
                    let value = self.data(value)?;
                    self.push(Instruction::Assign(moves(&self.result, &value)));
                }
                Instruction::Control(Control::Return)
            }
            Statement::Call { function, ref arguments, result } => self.call(function, arguments, result)?,
            Statement::ControlBarrier(flags) => Instruction::Barrier(barrier(flags)?, self.line),
            Statement::Store { pointer, value } => self.store(pointer, value)?,
            Statement::WorkGroupUniformLoad { pointer, result } => {
                let registers = self.define(result)?;
                Instruction::UniformLoad(self.memory_access(pointer, &registers, self.line)?)
            }
            Statement::Atomic { pointer, fun, value, result } => self.atomic(pointer, fun, value, result)?,
            Statement::SubgroupBallot { result, predicate } => self.ballot(predicate, result)?,
            Statement::SubgroupGather { mode, argument, result } => self.shuffle(mode, argument, result)?,
            Statement::SubgroupCollectiveOperation { op, collective_op, argument, result } => {
                self.collective(op, collective_op, argument, result)?
            }
            ref other => return Err(Unsupported::variant("statement", other)),
        };
        self.push(instruction);
        Ok(())
    }

    fn case(&mut self, case: &SwitchCase) -> Result<SwitchArm> {
        let value = match case.value {
            SwitchValue::I32(value) => Some(value.cast_unsigned()),
            SwitchValue::U32(value) => Some(value),
            SwitchValue::Default => None,
        };
        Ok(SwitchArm { value, body: self.nested(&case.body)?, falls_through: case.fall_through })
    }

    fn loop_statement(
        &mut self,
        body: &naga::Block,
        continuing: &naga::Block,
        break_if: Option<Handle<Expression>>,
    ) -> Result<Instruction> {
        let line = self.line;
        let body = self.capture(|this| this.statements(body))?;
        let continuing = self.capture(|this| this.statements(continuing))?;
        let break_if = break_if.map(|condition| self.scalar(condition)).transpose()?;
        Ok(Instruction::Control(Control::Loop(Loop { body, continuing, break_if, line })))
    }

    fn call(
        &mut self,
        handle: Handle<Function>,
        arguments: &[Handle<Expression>],
        result: Option<Handle<Expression>>,
    ) -> Result<Instruction> {
        let callee = &self.shader.module.functions[handle];
        let info = &self.shader.info[handle];
        let arguments = arguments.iter().map(|&argument| self.value(argument)).collect::<Result<_>>()?;
        let result = match result {
            Some(result) => self.define(result)?,
            None => Vec::new(),
        };
        let body = self.scoped(|this| {
            this.capture(|this| FunctionCompiler::new(this.shader, callee, info, arguments, result).compile())
        })?;
        let function = self.shader.function_index(callee.name.as_deref().unwrap_or_default());
        Ok(Instruction::Control(Control::Call { function, body }))
    }
}

fn barrier(flags: naga::Barrier) -> Result<Barrier> {
    match flags {
        naga::Barrier::WORK_GROUP => Ok(Barrier::Workgroup),
        naga::Barrier::STORAGE => Ok(Barrier::Storage),
        _ => Err(Unsupported("a subgroup or texture barrier".to_owned())),
    }
}
