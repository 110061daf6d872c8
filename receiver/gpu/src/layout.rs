//! What the host and the shaders agree on. The tests below hold it against the parsed WGSL.

use bytemuck::{Pod, Zeroable};
use headwater_phy::Encoding;
use headwater_phy::assess::Tone;
use headwater_phy::plan::BurstPlan;
use headwater_phy::plan::tuning::*;

pub const THREADS: u32 = 64;
pub const GRID: u32 = 32768;
pub const TILE_POINTS: u32 = 1024;
pub const SEARCH_EFFORT: u32 = 16384;
pub const SLICE_BLOCKS: u32 = 64;
pub const READINGS: u32 = 4 * (2 * BLIND_SHIFT as u32 + 1);
pub const RECORD_LENGTH: u32 = 64;
pub const STATE_BYTES: usize = 256;
/// Entries of `rings` that a band's lasting state takes.
pub const BAND_STATE_LENGTH: u32 = (SURVEY_BINS + PREDICTOR_TAPS + GALLERY_SIZE * ALL_TAPS + MAX_CARRIERS + 6) as u32;

/// The rounds of the table of passes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Effort {
    Ranging,
    Plain,
    Retrain,
    Restart,
    Rescue,
}

impl Effort {
    pub const ALL: [Self; 5] = [Self::Ranging, Self::Plain, Self::Retrain, Self::Restart, Self::Rescue];
}

/// Declares structs as `bindings.wgsl` has them, where their fields are described.
macro_rules! shader_structs {
    ($($name:ident { $($field:ident: $kind:ty),* $(,)? })*) => {
        $(#[derive(Clone, Copy, Debug, Pod, Zeroable)]
        #[repr(C)]
        pub struct $name { $(pub $field: $kind),* })*

        #[cfg(test)]
        fn host_structs() -> Vec<tests::Layout> {
            vec![$(tests::layout!($name: $($field),*)),*]
        }
    };
}

shader_structs! {
    Step {
        count: u32, effort: u32, list_at: u32, resume: u32, size_log: u32, hop: u32, blocks: u32, feed_at: u32,
        feed_mask: u32, encoding: u32, components: u32, spectra_at: u32,
    }
    Band {
        ring_at: u32, ring_mask: u32, state_at: u32, response_at: u32, inverse_size: u32, ring_margin: u32,
        centre_bin: u32, residual_step: u32, first_job: u32, jobs: u32, ring_end: u32, fresh: u32,
        samples_per_symbol: f32, report_at: u32,
    }
    Job {
        plan: BurstPlan, band: u32, format_at: u32, train: u32, memory_at: u32, coded_bytes: u32, room_at: u32,
        first_search: u32, searches: u32, first_codeword: u32, data_at: u32, fates_at: u32, taps_at: u32,
        symbols_at: u32, framer_at: u32, first_row: u32, frames_at: u32, notes_at: u32,
    }
}

/// What `review.wgsl` writes for a band. Its counts are floats.
#[derive(Clone, Copy, Debug, Pod, Zeroable)]
#[repr(C)]
pub struct BandReport {
    pub retries: f32,
    pub retries_skipped: f32,
    pub carriers: f32,
    pub strong: f32,
    pub tones: [Tone; MAX_CARRIERS],
}

/// As `feed.wgsl` reads it.
pub fn encoding_word(encoding: Encoding) -> u32 {
    match encoding {
        Encoding::U8 => 0,
        Encoding::I8 => 1,
        Encoding::I16 => 2,
        Encoding::F32 => 3,
    }
}

/// Entries of `work` that a job needs, as `room.wgsl` divides them.
pub fn room_length(job: &Job) -> u32 {
    let line = job.plan.head_symbols.max(PREDICTOR_TAPS as u32) + EQUALIZER_TAPS as u32;
    let benches = if job.train == 0 { 1 } else { TRAINING_STARTS as u32 };
    let burst = job.plan.symbols + BLIND_SHIFT as u32 + job.coded_bytes.div_ceil(2);
    burst + 2 * job.searches + benches * (3 * line + RECORD_LENGTH)
}

#[cfg(test)]
mod tests {
    use headwater_phy::assess::Measurement;
    use headwater_shaders::{SHADERS, Stage};

    use super::*;

    /// A struct's name, size, and each field's name and offset.
    pub type Layout = (&'static str, usize, Vec<(String, usize)>);

    macro_rules! layout {
        ($name:ident: $($field:ident),*) => {{
            let fields = vec![$((stringify!($field).to_owned(), std::mem::offset_of!($name, $field))),*];
            (stringify!($name), size_of::<$name>(), fields)
        }};
    }
    pub(super) use layout;

    fn parse(stage: Stage) -> naga::Module {
        naga::front::wgsl::parse_str(SHADERS[stage as usize].source).unwrap()
    }

    fn shader_struct(module: &naga::Module, name: &'static str) -> Layout {
        let (_, found) = module.types.iter().find(|(_, found)| found.name.as_deref() == Some(name)).unwrap();
        let naga::TypeInner::Struct { members, span } = &found.inner else { panic!("{name} is no struct") };
        let fields = members.iter().map(|member| (member.name.clone().unwrap(), member.offset as usize));
        (name, *span as usize, fields.collect())
    }

    #[test]
    fn structs_match_the_shaders() {
        let module = parse(Stage::Admit);
        let plan = layout!(BurstPlan: start, step, preamble_symbols, symbols, head_symbols, block_symbols,
            early_symbols, late_symbols, omega_steps, omega_step, omega_variance, gain_walk, threshold, mirrors,
            carrier_from_data, retry_charge);
        let measurement = layout!(Measurement: found, mirrored, offset, time, omega, gain, preamble_error, data_error,
            strain, unequalized_match, mean_power, peak_power);
        for host in host_structs().into_iter().chain([plan, measurement]) {
            assert_eq!(host, shader_struct(&module, host.0));
        }
        assert_eq!(STATE_BYTES, shader_struct(&module, "State").1);
    }

    #[test]
    fn constants_match_the_shaders() {
        for (stage, name, value) in [
            (Stage::Admit, "THREADS", THREADS),
            (Stage::Admit, "GRID", GRID),
            (Stage::Admit, "RETRIES", BAND_STATE_LENGTH - 1),
            (Stage::Admit, "RETRAIN", Effort::Retrain as u32),
            (Stage::Admit, "RESCUE", Effort::Rescue as u32),
            (Stage::TransformRows, "FFT_POINTS", TILE_POINTS),
            (Stage::Search, "SEARCH_EFFORT", SEARCH_EFFORT),
            (Stage::Equalize, "SLICE_BLOCKS", SLICE_BLOCKS),
            (Stage::Equalize, "RECORD_LENGTH", RECORD_LENGTH),
            (Stage::Despread, "CODES", headwater_phy::CODES as u32),
            (Stage::Despread, "FRAME_HEADER", crate::spread::FRAME_HEADER),
            (Stage::Despread, "FRAME_WORDS", crate::spread::FRAME_WORDS as u32),
            (Stage::Vote, "READINGS", READINGS),
            (Stage::Review, "MEASUREMENT_WORDS", size_of::<Measurement>() as u32 / 4),
        ] {
            let module = parse(stage);
            let (_, constant) = module.constants.iter().find(|(_, found)| found.name.as_deref() == Some(name)).unwrap();
            assert_eq!(module.global_expressions[constant.init], naga::Expression::Literal(naga::Literal::U32(value)));
        }
    }
}
