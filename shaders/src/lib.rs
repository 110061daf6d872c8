//! The WGSL stages: one file of `wgsl/` each, with its imports from `wgsl/shared/` joined in at build time.
//!
//! This crate is internal to Headwater and is no public API.

/// A whole module whose entry point is `main`.
#[derive(Clone, Copy, Debug)]
pub struct Shader {
    pub name: &'static str,
    pub source: &'static str,
}

include!(concat!(env!("OUT_DIR"), "/stages.rs"));

#[cfg(test)]
mod tests {
    use naga::back::{hlsl, msl, spv};
    use naga::valid::{ModuleInfo, ValidationFlags, Validator};

    use super::SHADERS;

    fn modules() -> impl Iterator<Item = (&'static str, naga::Module, ModuleInfo)> {
        SHADERS.iter().map(|shader| {
            let module = naga::front::wgsl::parse_str(shader.source).unwrap();
            let info = Validator::new(ValidationFlags::all(), Default::default()).validate(&module).unwrap();
            (shader.name, module, info)
        })
    }

    #[test]
    fn every_shader_translates_to_spirv_msl_and_hlsl() {
        for (name, module, info) in modules() {
            let spirv = spv::write_vec(&module, &info, &spv::Options::default(), None).unwrap();
            assert_eq!(spirv[0], 0x0723_0203, "{name}");

            let options = msl::Options { lang_version: (2, 0), ..Default::default() };
            let (metal, translated) = msl::write_string(&module, &info, &options, &Default::default()).unwrap();
            assert!(metal.contains("kernel void") && translated.entry_point_names[0].is_ok(), "{name}");

            let (mut text, options, pipeline) = (String::new(), Default::default(), Default::default());
            let reflection = hlsl::Writer::new(&mut text, &options, &pipeline).write(&module, &info, None).unwrap();
            assert!(text.contains("[numthreads(64, 1, 1)]") && reflection.entry_point_names[0].is_ok(), "{name}");
        }
    }

    #[test]
    fn every_shader_fits_the_default_workgroup_memory() {
        for (name, module, info) in modules() {
            let used = module.global_variables.iter().filter(|(handle, variable)| {
                variable.space == naga::AddressSpace::WorkGroup && !info.get_entry_point(0)[*handle].is_empty()
            });
            let size = |variable: &naga::GlobalVariable| module.types[variable.ty].inner.size(module.to_ctx());
            let bytes: u32 = used.map(|(_, variable)| size(variable).next_multiple_of(16)).sum();
            assert!(bytes <= 16384, "{name} uses {bytes} bytes");
        }
    }
}
