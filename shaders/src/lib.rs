//! The GPU backend's stages in WGSL: one file of `wgsl/` each, with what several of them need in `wgsl/shared/`.
//!
//! A tick dispatches them in this order, each for all ports at once:
//!
//! | Stage | A workgroup takes | Method or job |
//! |---|---|---|
//! | `transform` | 4096 samples of a feed | Overlap-save channelizer: the forward FFT |
//! | `extract` | Some blocks of a band | Its matched filter and inverse FFT, into the band's ring |
//! | `clean` | A band | Averaged periodogram, and a prediction-error filter for the ingress |
//! | `schedule` | A band | Gives each waiting burst its next pass |
//! | `search` | A piece of a wide window | Correlation with the preamble, at each lag and carrier error |
//! | `acquire` | A burst | Timing, carrier and level from the preamble |
//! | `admit` | A band | Charges retries to the budget, and fills the later stages' queues |
//! | `compare` | A candidate equalizer | Scores it on the burst's first symbols |
//! | `blind` | A trial timing | Timing and phase from the data, if the preamble is lost |
//! | `train` | A burst, from one starting phase | Regularized least squares for the equalizer's taps |
//! | `equalize` | A burst | Equalizer, noise-predictive decision feedback and Kalman tracking |
//! | `snapshot` | A snapshot of a band | Burg's method on the noise under a few bursts, and in silence |
//! | `separate` | A collision | Joint decision feedback over two short bursts |
//! | `read_chips` | An interval of an S-CDMA frame | Interpolates its chips from the ring |
//! | `respread` | An interval of a frame | For a retry, turns the decisions' residual back into chips |
//! | `excise` | A frame | Subtracts narrowband carriers from its chips |
//! | `despread` | An interval of a frame | Correlates its chips with the codes |
//! | `demodulate_rows` | A spread burst | Finds its preamble, tracks its phase and level, and deinterleaves it |
//! | `viterbi` | A spread burst | Viterbi decoding of its trellis code |
//! | `disambiguate` | A rotation and shift of a blind lock | Scores it by decoding the last codeword |
//! | `demap` | A burst | Slices, packs and descrambles |
//! | `decode` | A codeword | Reed-Solomon decoding, by Berlekamp-Massey |
//! | `soft_decode` | A codeword that failed, or whose correction is in doubt | GMD and Chase decoding |
//! | `review` | A band | Judges the passes, stores taps, and finishes bursts |
//! | `deliver` | A band | Packs the finished bursts' results for the host |
//! | `stream` | A continuous line | Band-pass filter, LMS equalizer and Viterbi decoding |
//!
//! The stages meet only in buffers. `shared/bindings.wgsl` lists those, `shared/tasks.wgsl` has the structs that the host
//! writes, and `shared/state.wgsl` has those that the stages write. `build.rs` generates `shared/constants` from [`limits`]
//! and from the tuning constants and the table of passes that the CPU backend reads.
//!
//! A *twin* is the file of `receiver/cpu/src` that does the same job. `lid` is a thread's index in its workgroup, and the
//! *leader* is thread 0. `docs/architecture.md` has a glossary of the other terms.
//!
//! This crate is internal to Headwater and is no public API.

mod assemble;
pub mod limits;

pub use assemble::{AssemblyError, Variant};

/// A stage's shader, whose entry point is `main`.
#[derive(Clone, Copy, Debug)]
pub struct Shader {
    pub name: &'static str,
    /// The bindings that it uses on a device with the most ring banks.
    bindings: &'static [u32],
}

include!(concat!(env!("OUT_DIR"), "/stages.rs"));

impl Shader {
    /// The whole WGSL module, with its imports.
    pub fn source(&self, variant: Variant) -> Result<String, AssemblyError> {
        assemble::assemble(self.name, FILES, variant)
    }

    /// The bindings that it uses on one kind of device.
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

    const SPIRV_MAGIC: u32 = 0x0723_0203;

    // wgpu's default limits.
    const MAX_WORKGROUP_BYTES: u32 = 16384;
    const MAX_THREADS: u32 = 256;
    const MAX_STORAGE_BUFFERS: usize = 8;

    /// Every stage's name and validated module, for both kinds of device.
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
            assert_eq!(spv::write_vec(&module, &info, &options, None).unwrap()[0], SPIRV_MAGIC, "{name}");

            let options = msl::Options { lang_version: (2, 1), ..Default::default() };
            let (metal, translated) = msl::write_string(&module, &info, &options, &Default::default()).unwrap();
            assert!(metal.contains("kernel void") && translated.entry_point_names[0].is_ok(), "{name}");

            let mut text = String::new();
            let options = hlsl::Options::default();
            let pipeline_options = hlsl::PipelineOptions::default();
            let reflection =
                hlsl::Writer::new(&mut text, &options, &pipeline_options).write(&module, &info, None).unwrap();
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
            assert!(bytes <= MAX_WORKGROUP_BYTES, "{name} uses {bytes} bytes");
            assert!(module.entry_points[0].workgroup_size[0] <= MAX_THREADS, "{name}");
        }
        for shader in SHADERS {
            assert!(shader.bindings(PORTABLE).count() <= MAX_STORAGE_BUFFERS, "{shader:?}");
        }
    }

    #[test]
    fn directives_import_once_choose_and_unroll() {
        let stage = "#import a\n#import a\n#unroll I 2\n#if SUBGROUPS\nx$I\n#else\n#unroll B RING_BANKS\ny$I$B\n#end\n#end\n#end";
        let files = [("stage", stage), ("shared/a", "a"), ("unclosed", "#unroll I 2"), ("bad_import", "#import b")];
        assert_eq!(assemble("stage", &files, CARD).unwrap(), "a\nx0\nx1\n");
        assert_eq!(assemble("stage", &files, PORTABLE).unwrap(), "a\ny00\ny10\n");
        assert_eq!(assemble("unclosed", &files, CARD), Err(AssemblyError::BadDirective("#unroll I 2".into())));
        assert_eq!(assemble("bad_import", &files, CARD), Err(AssemblyError::NoSuchFile("shared/b".into())));
    }
}
