//! Joins a stage's WGSL with its imports, for one kind of device. `build.rs` uses this too.
//!
//! | Directive | Does |
//! |---|---|
//! | `#import NAME` | Inserts `wgsl/shared/NAME.wgsl`, unless it is there already |
//! | `#if SUBGROUPS` ... `#else` ... `#end` | Keeps one of the two parts |
//! | `#unroll I COUNT` ... `#end` | Repeats the lines, with 0, 1, 2 and so on for `$I`. COUNT is a number or `RING_BANKS` |
//!
//! Loops over arrays in registers are unrolled here, as wgpu's guard against endless loops can keep a driver from
//! unrolling them.

use std::fmt;

/// The ways in which the shaders' text differs between devices.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Variant {
    /// Sums use subgroup operations.
    pub subgroups: bool,
    /// How many buffers hold the bands' rings.
    pub ring_banks: usize,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum AssemblyError {
    NoSuchFile(String),
    BadDirective(String),
}

impl fmt::Display for AssemblyError {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::NoSuchFile(name) => write!(out, "there is no shader file {name}"),
            Self::BadDirective(line) => write!(out, "the directive `{line}` is unknown, or has no #end"),
        }
    }
}

impl std::error::Error for AssemblyError {}

struct Assembler<'a> {
    /// Each file's name, without `.wgsl`, and its text.
    files: &'a [(&'a str, &'a str)],
    variant: Variant,
    /// The names of the files that are in `source` already.
    imported: Vec<String>,
    source: String,
}

/// The lines between a directive and its `#end`.
#[derive(Default)]
struct DirectiveBody {
    before_else: String,
    /// Empty if there is no `#else`.
    after_else: String,
}

/// A stage's whole source. `files` has each file's name, without `.wgsl`, and its text.
pub fn assemble(stage: &str, files: &[(&str, &str)], variant: Variant) -> Result<String, AssemblyError> {
    let mut assembler = Assembler { files, variant, imported: Vec::new(), source: String::new() };
    assembler.import(stage)?;
    Ok(assembler.source)
}

impl Assembler<'_> {
    fn import(&mut self, name: &str) -> Result<(), AssemblyError> {
        if self.imported.iter().any(|other| other == name) {
            return Ok(());
        }
        self.imported.push(name.to_owned());
        let found = self.files.iter().find(|(other, _)| *other == name);
        let (_, text) = found.ok_or_else(|| AssemblyError::NoSuchFile(name.to_owned()))?;
        self.expand(text)
    }

    /// Appends `text` to the source, with its directives carried out.
    fn expand(&mut self, text: &str) -> Result<(), AssemblyError> {
        let mut lines = text.lines();
        while let Some(line) = lines.next() {
            let bad_directive = || AssemblyError::BadDirective(line.trim().to_owned());
            match Vec::from_iter(line.split_whitespace())[..] {
                ["#import", name] => self.import(&format!("shared/{name}"))?,
                ["#if", "SUBGROUPS"] => {
                    let body = take_body(&mut lines).ok_or_else(bad_directive)?;
                    self.expand(if self.variant.subgroups { &body.before_else } else { &body.after_else })?;
                }
                ["#unroll", name, count] => {
                    let count = if count == "RING_BANKS" { Ok(self.variant.ring_banks) } else { count.parse() };
                    let body = take_body(&mut lines).ok_or_else(bad_directive)?.before_else;
                    for index in 0..count.map_err(|_| bad_directive())? {
                        self.expand(&body.replace(&format!("${name}"), &index.to_string()))?;
                    }
                }
                [word, ..] if word.starts_with('#') => return Err(bad_directive()),
                _ => self.source.extend([line, "\n"]),
            }
        }
        Ok(())
    }
}

/// Takes the lines up to the matching `#end`. Returns `None` if there is no such line.
fn take_body<'a>(lines: &mut impl Iterator<Item = &'a str>) -> Option<DirectiveBody> {
    let mut body = DirectiveBody::default();
    let mut is_after_else = false;
    let mut depth = 0;
    for line in lines {
        match line.split_whitespace().next() {
            Some("#end") if depth == 0 => return Some(body),
            Some("#else") if depth == 0 => {
                is_after_else = true;
                continue;
            }
            Some("#end") => depth -= 1,
            Some("#if" | "#unroll") => depth += 1,
            _ => {}
        }
        let part = if is_after_else { &mut body.after_else } else { &mut body.before_else };
        part.extend([line, "\n"]);
    }
    None
}
