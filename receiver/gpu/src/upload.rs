//! Gathers bytes for the device's buffers, so that they are copied once, into one staging buffer.

use std::ops::Range;

use headwater_phy::BackendError;

use crate::driver::{Buffer, Command, CommandList, Driver, StagedBytes};

/// Borrowed bytes that will lie end to end in a staging buffer, and the commands that go with them.
pub struct UploadBuilder<'a> {
    parts: Vec<&'a [u8]>,
    bytes: u64,
    commands: Vec<Command>,
}

impl<'a> UploadBuilder<'a> {
    /// The `commands` run before any that are added.
    pub fn new(commands: Vec<Command>) -> Self {
        Self { parts: Vec::new(), bytes: 0, commands }
    }

    pub fn push(&mut self, command: Command) {
        self.commands.push(command);
    }

    /// Adds bytes to the staging buffer, and returns their offset in it.
    pub fn add_bytes(&mut self, part: &'a [u8]) -> u64 {
        let offset = self.bytes;
        self.parts.push(part);
        self.bytes += part.len() as u64;
        offset
    }

    /// Adds zeros up to the end of a word, as a device copies only whole words.
    pub fn pad_to_word(&mut self) {
        let missing_bytes = self.bytes.next_multiple_of(4) - self.bytes;
        self.add_bytes(&[0; 3][..missing_bytes as usize]);
    }

    /// Adds the command that copies from an offset in the staging buffer to a `range` of bytes in `buffer`.
    pub fn copy(&mut self, staging_offset: u64, buffer: Buffer, range: Range<u64>) {
        // `Upload::add_to` fills in `staged`.
        self.push(Command::Upload { staged: 0, from: staging_offset, buffer, range });
    }

    /// Adds whole words, and the command that copies them to `buffer`.
    pub fn write(&mut self, buffer: Buffer, start_byte: u64, part: &'a [u8]) {
        let staging_offset = self.add_bytes(part);
        self.copy(staging_offset, buffer, start_byte..start_byte + part.len() as u64);
    }

    /// Copies the bytes to a staging buffer.
    pub fn finish(self, driver: &dyn Driver) -> Result<Upload, BackendError> {
        let staged = if self.bytes == 0 { None } else { Some(driver.copy_to_staging(&self.parts)?) };
        Ok(Upload { staged, commands: self.commands })
    }
}

/// Commands, with the staging buffer that their uploads read.
pub struct Upload {
    staged: Option<StagedBytes>,
    commands: Vec<Command>,
}

impl Upload {
    /// Adds it to a tick, without the commands that have nothing to do.
    pub fn add_to(self, command_list: &mut CommandList) {
        for mut command in self.commands {
            if let Command::Upload { staged, .. } = &mut command {
                *staged = command_list.staged.len();
            }
            if !does_nothing(&command) {
                command_list.commands.push(command);
            }
        }
        if let Some(staged) = self.staged {
            command_list.staged.push(staged);
        }
    }
}

fn does_nothing(command: &Command) -> bool {
    match command {
        Command::Clear { range, .. } | Command::Discard { range, .. } | Command::Upload { range, .. } => {
            range.is_empty()
        }
        Command::Download { bytes, .. } => *bytes == 0,
        Command::Dispatch { workgroups, .. } => *workgroups == 0,
        Command::DispatchIndirect { .. } => false,
    }
}
