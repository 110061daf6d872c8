//! Gathers bytes for the device's buffers, so that they are copied once, into one piece of upload memory.

use headwater_phy::BackendError;

use crate::driver::{Buffer, Command, Driver, Script, Staged};

#[derive(Default)]
pub struct Gather<'a> {
    parts: Vec<&'a [u8]>,
    bytes: u64,
}

impl<'a> Gather<'a> {
    /// Adds bytes, and returns their place.
    pub fn add(&mut self, part: &'a [u8]) -> u64 {
        self.parts.push(part);
        self.bytes += part.len() as u64;
        self.bytes - part.len() as u64
    }

    /// Adds whole words, and returns the command that takes them to a place in a buffer.
    pub fn write(&mut self, buffer: Buffer, at: u64, part: &'a [u8]) -> Command {
        Command::Upload { staged: 0, from: self.add(part), buffer, range: at..at + part.len() as u64 }
    }

    pub fn stage(self, driver: &dyn Driver, commands: Vec<Command>) -> Result<Upload, BackendError> {
        let staged = if self.bytes == 0 { None } else { Some(driver.stage(&self.parts)?) };
        Ok(Upload { staged, commands })
    }
}

/// Commands, with the bytes that those of them that upload take.
pub struct Upload {
    staged: Option<Staged>,
    commands: Vec<Command>,
}

impl Upload {
    /// Adds the commands that have something to do.
    pub fn add_to(self, script: &mut Script) {
        for mut command in self.commands {
            if let Command::Upload { staged, .. } = &mut command {
                *staged = script.staged.len();
            }
            match &command {
                Command::Clear { range, .. } | Command::Discard { range, .. } | Command::Upload { range, .. }
                    if range.is_empty() => {}
                Command::Download { bytes: 0, .. } | Command::Dispatch { workgroups: 0, .. } => {}
                _ => script.commands.push(command),
            }
        }
        script.staged.extend(self.staged);
    }
}
