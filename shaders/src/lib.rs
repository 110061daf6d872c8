//! The WGSL stages: one file of `wgsl/` each, with what several need in `wgsl/shared/`.
//!
//! This crate is internal to Headwater and is no public API.

mod assemble;
pub mod limits;

pub use assemble::{AssemblyError, Variant};

/// A stage, whose entry point is `main`.
#[derive(Clone, Copy, Debug)]
pub struct Shader {
    pub name: &'static str,
    /// The bindings that it uses on a device with the most ring banks.
    bindings: &'static [u32],
}

include!(concat!(env!("OUT_DIR"), "/stages.rs"));

impl Shader {
    /// The whole module.
    pub fn source(&self, variant: Variant) -> Result<String, AssemblyError> {
        assemble::assemble(self.name, FILES, variant)
    }

    /// The bindings that it uses.
    pub fn bindings(&self, variant: Variant) -> impl Iterator<Item = u32> + use<> {
        let end = limits::FIRST_RING_BINDING + variant.ring_banks as u32;
        self.bindings.iter().copied().filter(move |&binding| binding < end)
    }
}

#[cfg(test)]
mod tests {
    use naga::back::{hlsl, msl, spv};
    use naga::valid::{Capabilities, ModuleInfo, ValidationFlags, Validator};

    use super::assemble::assemble;
    use super::*;

    const PORTABLE: Variant = Variant { subgroups: false, ring_banks: 1 };
    const CARD: Variant = Variant { subgroups: true, ring_banks: 4 };

    fn modules() -> impl Iterator<Item = (&'static str, naga::Module, ModuleInfo)> {
        SHADERS.iter().flat_map(|shader| [(shader, PORTABLE), (shader, CARD)]).map(|(shader, variant)| {
            let module = naga::front::wgsl::parse_str(&shader.source(variant).unwrap()).unwrap();
            let info = Validator::new(ValidationFlags::all(), Capabilities::all()).validate(&module).unwrap();
            (shader.name, module, info)
        })
    }

    #[test]
    fn every_shader_translates_to_spirv_msl_and_hlsl() {
        for (name, module, info) in modules() {
            let options = spv::Options { lang_version: (1, 3), ..Default::default() };
            assert_eq!(spv::write_vec(&module, &info, &options, None).unwrap()[0], 0x0723_0203, "{name}");

            let options = msl::Options { lang_version: (2, 1), ..Default::default() };
            let (metal, translated) = msl::write_string(&module, &info, &options, &Default::default()).unwrap();
            assert!(metal.contains("kernel void") && translated.entry_point_names[0].is_ok(), "{name}");

            let (mut text, options, pipeline) = (String::new(), Default::default(), Default::default());
            let reflection = hlsl::Writer::new(&mut text, &options, &pipeline).write(&module, &info, None).unwrap();
            let threads = format!("[numthreads({}, 1, 1)]", module.entry_points[0].workgroup_size[0]);
            assert!(text.contains(&threads) && reflection.entry_point_names[0].is_ok(), "{name}");
        }
    }

    #[test]
    fn every_shader_fits_the_default_limits() {
        for (name, module, info) in modules() {
            let used = module.global_variables.iter().filter(|(handle, variable)| {
                variable.space == naga::AddressSpace::WorkGroup && !info.get_entry_point(0)[*handle].is_empty()
            });
            let size = |variable: &naga::GlobalVariable| module.types[variable.ty].inner.size(module.to_ctx());
            let bytes: u32 = used.map(|(_, variable)| size(variable).next_multiple_of(16)).sum();
            assert!(bytes <= 16384, "{name} uses {bytes} bytes");
            assert!(module.entry_points[0].workgroup_size[0] <= 256, "{name}");
        }
        for shader in SHADERS {
            assert!(shader.bindings(PORTABLE).count() <= 8, "{shader:?}");
        }
    }

    #[test]
    fn directives_import_once_choose_and_unroll() {
        let stage = "#import a\n#import a\n#unroll I 2\n#if SUBGROUPS\nx$I\n#else\n#unroll B RING_BANKS\ny$I$B\n#end\n#end\n#end";
        let files = [("stage", stage), ("shared/a", "a"), ("open", "#unroll I 2"), ("lost", "#import b")];
        assert_eq!(assemble("stage", &files, CARD).unwrap(), "a\nx0\nx1\n");
        assert_eq!(assemble("stage", &files, PORTABLE).unwrap(), "a\ny00\ny10\n");
        assert_eq!(assemble("open", &files, CARD), Err(AssemblyError::BadDirective("#unroll I 2".into())));
        assert_eq!(assemble("lost", &files, CARD), Err(AssemblyError::NoSuchFile("shared/b".into())));
    }
}
