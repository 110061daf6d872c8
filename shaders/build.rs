//! Assembles and validates every stage, so that a broken shader fails the build on a machine with no GPU, and lists
//! what each one binds.

use std::error::Error;
use std::fmt::Write;
use std::path::{Path, PathBuf};
use std::{env, fs};

use naga::valid::{Capabilities, ModuleInfo, ValidationFlags, Validator};

#[path = "src/assemble.rs"]
mod assemble;
#[path = "src/limits.rs"]
mod limits;
#[expect(dead_code, reason = "only the table itself is read here")]
#[path = "../receiver/phy/src/params/passes.rs"]
mod passes;
#[path = "../receiver/phy/src/params/tuning.rs"]
mod tuning;

use assemble::{Variant, assemble};
use passes::{Cancel, Pass, StartingTaps};

type Result<T> = std::result::Result<T, Box<dyn Error>>;

/// The text of `shared/constants`: the Rust side's constants and its table of passes, in WGSL.
fn constants_wgsl() -> Result<String> {
    let mut text = String::new();
    for (name, kind, value) in tuning::ALL {
        match *kind {
            "f32" => writeln!(text, "const {name}: f32 = {:e};", *value as f32)?,
            _ => writeln!(text, "const {name}: u32 = {value};")?,
        }
    }
    let pass_constants = [
        ("RANGING_ROUND", passes::RANGING_ROUND),
        ("FIRST_RETRY_ROUND", passes::FIRST_RETRY_ROUND),
        ("PASS_COUNT", passes::PASSES.len() as u32),
        ("OWN_TAPS", StartingTaps::Own as u32),
        ("CANCEL_IF_CONFIRMED", Cancel::IfConfirmed as u32),
        ("CANCEL_ALWAYS", Cancel::Always as u32),
    ];
    let prefixed_lists =
        [("", limits::ALL), ("", &pass_constants), ("FACT_", passes::fact::ALL), ("STEP_", passes::step::ALL)];
    for (prefix, list) in prefixed_lists {
        for (name, value) in list {
            writeln!(text, "const {prefix}{name}: u32 = {value};")?;
        }
    }
    writeln!(text, "const PASSES = array(")?;
    for Pass { name, round, when, unless, taps, cancel, steps, cost } in passes::PASSES {
        write!(text, "    Pass({round}, {when}, {unless}, {}, {}, {steps}, ", taps as u32, cancel as u32)?;
        writeln!(text, "{:?}, {:?}, {:?}), // {name}", cost.fixed, cost.per_training_symbol, cost.per_symbol)?;
    }
    writeln!(text, ");")?;
    Ok(text)
}

/// The names, without `.wgsl`, of the files in a folder of `wgsl`.
fn names_in(folder: &str) -> Result<Vec<String>> {
    let mut names = Vec::new();
    for entry in fs::read_dir(Path::new("wgsl").join(folder))? {
        let file_name = entry?.file_name();
        if let Some(name) = file_name.to_string_lossy().strip_suffix(".wgsl") {
            names.push(format!("{folder}{name}"));
        }
    }
    names.sort();
    Ok(names)
}

fn validate(source: &str, name: &str, variant: Variant) -> Result<(naga::Module, ModuleInfo)> {
    let fail = |report: String| {
        eprintln!("{report}");
        format!("the shader {name} is invalid")
    };
    let module = naga::front::wgsl::parse_str(source).map_err(|error| fail(error.emit_to_string(source)))?;
    let subgroups = if variant.subgroups { Capabilities::SUBGROUP } else { Capabilities::empty() };
    let mut validator = Validator::new(ValidationFlags::all(), Capabilities::default() | subgroups);
    let info = validator.validate(&module).map_err(|error| fail(error.emit_to_string(source)))?;
    Ok((module, info))
}

/// A stage's entry in `SHADERS`, as Rust text.
fn shader_entry(name: &str, module: &naga::Module, info: &ModuleInfo) -> String {
    let used = module.global_variables.iter().filter(|(handle, _)| !info.get_entry_point(0)[*handle].is_empty());
    let bindings = Vec::from_iter(used.filter_map(|(_, variable)| Some(variable.binding?.binding)));
    format!("Shader {{ name: {name:?}, bindings: &{bindings:?} }},")
}

/// `read_chips` becomes `ReadChips`.
fn camel_case(name: &str) -> String {
    name.split('_').map(|word| word[..1].to_uppercase() + &word[1..]).collect()
}

fn main() -> Result<()> {
    println!("cargo::rerun-if-changed=wgsl");
    let stages = names_in("")?;
    let mut texts = vec![("shared/constants".to_owned(), constants_wgsl()?)];
    for name in stages.iter().cloned().chain(names_in("shared/")?) {
        let text = fs::read_to_string(format!("wgsl/{name}.wgsl"))?;
        texts.push((name, text));
    }
    let files = Vec::from_iter(texts.iter().map(|(name, text)| (name.as_str(), text.as_str())));

    let least_capable = Variant { subgroups: false, ring_banks: 1 };
    let most_capable = Variant { subgroups: true, ring_banks: limits::MAX_RING_BANKS as usize };
    let mut stage_names = String::new();
    let mut shader_entries = String::new();
    for name in &stages {
        validate(&assemble(name, &files, least_capable)?, name, least_capable)?;
        let (module, info) = validate(&assemble(name, &files, most_capable)?, name, most_capable)?;
        shader_entries += &shader_entry(name, &module, &info);
        write!(stage_names, "{},", camel_case(name))?;
    }
    let generated = format!(
        "/// An index into [`SHADERS`].\n#[derive(Clone, Copy, Debug, PartialEq, Eq)] pub enum Stage {{ {stage_names} }}\n\
         pub const SHADERS: &[Shader] = &[{shader_entries}];\n\
         const FILES: &[(&str, &str)] = &{files:?};"
    );
    Ok(fs::write(PathBuf::from(env::var("OUT_DIR")?).join("stages.rs"), generated)?)
}
