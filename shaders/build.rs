//! Joins each stage with its includes and the shared constants, and validates it, so that a broken shader fails the
//! build on a machine with no GPU.

use std::error::Error;
use std::fmt::Write;
use std::path::{Path, PathBuf};
use std::{env, fs};

#[path = "../receiver/phy/src/plan/tuning.rs"]
mod tuning;

type Result<T> = std::result::Result<T, Box<dyn Error>>;

/// Appends a file, after those that its `#import` lines name. Each is taken once.
fn join(path: &Path, seen: &mut Vec<PathBuf>, source: &mut String) -> Result<()> {
    if seen.iter().any(|other| other == path) {
        return Ok(());
    }
    seen.push(path.to_owned());
    for line in fs::read_to_string(path).map_err(|error| format!("{}: {error}", path.display()))?.lines() {
        match line.strip_prefix("#import ") {
            Some(name) => join(&Path::new("wgsl/shared").join(name).with_extension("wgsl"), seen, source)?,
            None => writeln!(source, "{line}")?,
        }
    }
    Ok(())
}

fn validate(source: &str, path: &Path) -> std::result::Result<(), String> {
    let name = path.to_string_lossy();
    let module = naga::front::wgsl::parse_str(source).map_err(|error| error.emit_to_string_with_path(source, &name))?;
    let mut validator = naga::valid::Validator::new(naga::valid::ValidationFlags::all(), Default::default());
    validator.validate(&module).map(drop).map_err(|error| error.emit_to_string_with_path(source, &name))
}

fn main() -> Result<()> {
    println!("cargo::rerun-if-changed=wgsl");
    let out = PathBuf::from(env::var("OUT_DIR")?);
    let mut constants = String::new();
    for (name, kind, value) in tuning::ALL {
        match *kind {
            "f32" => writeln!(constants, "const {name}: f32 = {:e};", *value as f32)?,
            _ => writeln!(constants, "const {name}: u32 = {value};")?,
        }
    }
    let mut paths = fs::read_dir("wgsl")?.map(|entry| Ok(entry?.path())).collect::<Result<Vec<_>>>()?;
    paths.retain(|path| path.extension().is_some_and(|extension| extension == "wgsl"));
    paths.sort();

    let (mut variants, mut shaders, mut faults) = (String::new(), String::new(), String::new());
    for path in &paths {
        let mut source = constants.clone();
        join(path, &mut Vec::new(), &mut source)?;
        faults.extend(validate(&source, path).err());
        let name = path.file_stem().unwrap_or_default().to_string_lossy();
        let variant: String = name.split('_').map(|word| word[..1].to_uppercase() + &word[1..]).collect();
        fs::write(out.join(format!("{name}.wgsl")), source)?;
        write!(variants, "{variant},")?;
        write!(shaders, "Shader {{ name: {name:?}, source: include_str!(\"{name}.wgsl\") }},")?;
    }
    if !faults.is_empty() {
        eprintln!("{faults}");
        return Err("a shader is invalid".into());
    }
    let stages = format!(
        "/// An index into [`SHADERS`].\n#[derive(Clone, Copy, Debug, PartialEq, Eq)] pub enum Stage {{ {variants} }}\n\
         pub const SHADERS: &[Shader] = &[{shaders}];"
    );
    Ok(fs::write(out.join("stages.rs"), stages)?)
}
