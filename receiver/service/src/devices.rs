//! `headwater devices`: what this machine can compute on.

use std::io::{self, Write};

use anyhow::Result;
use headwater_cpu::InstructionSet;

use crate::backend::BackendArgs;

pub fn run() -> Result<()> {
    let mut out = io::stdout();
    let sets: Vec<String> = InstructionSet::available().iter().map(ToString::to_string).collect();
    writeln!(out, "CPU: {} threads", BackendArgs::default().threads())?;
    writeln!(out, "  instruction sets for --instructions, fastest first: {}", sets.join(", "))?;
    let adapters = headwater_gpu::adapters();
    writeln!(out, "GPU adapters for --adapter:{}", if adapters.is_empty() { " none" } else { "" })?;
    for adapter in &adapters {
        let kind = if adapter.software { "software, which runs on the CPU" } else { "hardware" };
        writeln!(out, "  {}: {} ({kind}; {}; {})", adapter.index, adapter.name, adapter.api, adapter.driver)?;
    }
    let auto = if headwater_gpu::has_hardware() { "GPU" } else { "CPU" };
    Ok(writeln!(out, "--backend auto picks the {auto}.")?)
}
