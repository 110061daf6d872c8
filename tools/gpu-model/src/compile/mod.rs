//! Compiles naga's IR to [`CompiledShader`].
//!
//! Every call is inlined, as on a card, so each pointer's variable is known here. Values never change once they are
//! computed, so a constructor, a swizzle or an argument is only a list of other values' registers.

mod allocator;
mod arithmetic;
mod computation;
mod expression;
mod function;
mod geometry;
mod math;
mod operators;
mod packing;
mod parallel;
mod pointer;
mod shader;
mod statement;
mod types;
mod unsupported;
mod value;

use naga::Module;
use naga::valid::ModuleInfo;

use self::function::FunctionCompiler;
use self::shader::ShaderCompiler;
pub use self::unsupported::Unsupported;
use crate::code::CompiledShader;
use crate::source::ShaderSource;

pub fn compile(
    module: &Module,
    info: &ModuleInfo,
    entry_index: usize,
    source: &ShaderSource,
) -> Result<CompiledShader, Unsupported> {
    let entry = &module.entry_points[entry_index];
    let entry_info = info.get_entry_point(entry_index);
    let threads = entry.workgroup_size[0] as usize;
    let mut shader = ShaderCompiler::new(module, info, source, &entry.name);
    shader.declare_globals(entry_info)?;
    let arguments = shader.entry_arguments(&entry.function, threads)?;
    FunctionCompiler::new(&mut shader, &entry.function, entry_info, arguments, Vec::new()).compile()?;
    Ok(shader.finish(threads))
}
