//! `headwater devices`: lists the instruction sets and GPU adapters of this machine.

use std::io::{self, Write};

use anyhow::Result;
use headwater_cpu::InstructionSet;

use crate::backend::available_threads;

pub fn run() -> Result<()> {
    let mut out = io::stdout();
    let sets: Vec<String> = InstructionSet::available().iter().map(ToString::to_string).collect();
    writeln!(out, "CPU: {} threads", available_threads())?;
    writeln!(out, "  instruction sets for --instructions, fastest first: {}", sets.join(", "))?;
    let adapters = headwater_gpu::adapters();
    writeln!(out, "GPU adapters for --adapter:{}", if adapters.is_empty() { " none" } else { "" })?;
    for adapter in &adapters {
        let kind = if adapter.software { "software, which runs on the CPU" } else { "hardware" };
        writeln!(out, "  {}: {} ({kind}; {}; {})", adapter.index, adapter.name, adapter.api, adapter.driver)?;
    }
    let auto = if headwater_gpu::has_hardware() { "GPU" } else { "CPU" };
    writeln!(out, "--backend auto picks the {auto}.")?;
    Ok(())
}
