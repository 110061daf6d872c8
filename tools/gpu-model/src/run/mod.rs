//! Runs [`CompiledShader`]: one workgroup after another, each with its lanes in lockstep.

mod access;
mod bound;
mod clock;
mod fault_sites;
mod flow;
mod interpreter;
mod profile;
mod races;
mod registers;
mod sparse_array;
mod subgroup;
mod traffic;

pub use self::interpreter::dispatch;
