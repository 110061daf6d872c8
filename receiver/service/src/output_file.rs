//! Output files that harm no other file: they are never an input, and keep their old contents until there are new ones.

use std::fs::{self, File};
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use same_file::Handle;

use crate::cli::is_standard_stream;

/// A file or standard output, with a name for its errors.
pub struct OutputFile {
    name: String,
    /// `None` for standard output.
    file: Option<File>,
    /// `None` unless it is a regular file. Pipes and devices have no contents to lose.
    identity: Option<Handle>,
    is_written: bool,
    /// The path of a file that did not exist before. It is removed again if it is never written.
    created_path: Option<PathBuf>,
}

impl OutputFile {
    /// Opens `path`, or standard output for `-`, and changes nothing in it yet. Fails if it is one of `inputs`, by any name.
    pub fn open(path: &Path, inputs: &[PathBuf]) -> Result<Self> {
        let is_stdout = is_standard_stream(path);
        let name = if is_stdout { "standard output".to_owned() } else { path.display().to_string() };
        let is_input = identity(path, Handle::stdout)
            .is_some_and(|output| inputs.iter().any(|input| identity(input, Handle::stdin).as_ref() == Some(&output)));
        ensure!(!is_input, "{name}: this is an input, and writing to it would destroy it");

        let created_path = (!is_stdout && path.symlink_metadata().is_err()).then(|| path.to_owned());
        let open = || File::options().write(true).create(true).truncate(false).open(path);
        let file = (!is_stdout).then(open).transpose().with_context(|| name.clone())?;
        Ok(Self { name, file, identity: identity(path, Handle::stdout), is_written: false, created_path })
    }

    pub fn name(&self) -> &str {
        &self.name
    }

    /// Whether it is a regular file that was there before.
    pub fn is_old_file(&self) -> bool {
        self.file.is_some() && self.identity.is_some() && self.created_path.is_none()
    }

    pub fn is_same_file(&self, other: &Self) -> bool {
        self.identity.is_some() && self.identity == other.identity
    }

    /// Writes `bytes` out at once. The first call drops the file's old contents, even if `bytes` is empty.
    pub fn write(&mut self, bytes: &[u8]) -> Result<()> {
        self.try_write(bytes).with_context(|| self.name.clone())
    }

    fn try_write(&mut self, bytes: &[u8]) -> io::Result<()> {
        let is_first_write = !std::mem::replace(&mut self.is_written, true);
        let Some(file) = &mut self.file else {
            return io::stdout().write_all(bytes).and_then(|()| io::stdout().flush());
        };
        if is_first_write && file.metadata()?.is_file() {
            file.set_len(0)?;
        }
        file.write_all(bytes)
    }
}

impl Drop for OutputFile {
    fn drop(&mut self) {
        if !self.is_written
            && let Some(path) = &self.created_path
        {
            let _ = fs::remove_file(path);
        }
    }
}

/// Identifies the regular file at `path`, or for `-` the one to which `standard_stream` is redirected.
fn identity(path: &Path, standard_stream: fn() -> io::Result<Handle>) -> Option<Handle> {
    if is_standard_stream(path) {
        return standard_stream().ok().filter(|handle| handle.as_file().metadata().is_ok_and(|file| file.is_file()));
    }
    // Opening a named pipe would wait for its other end.
    path.is_file().then(|| Handle::from_path(path).ok())?
}
