//! What the host and the shaders agree on: the layouts of their structs and buffers.
//!
//! Each `Wgsl…` struct mirrors the struct of the same name, less that prefix, in `tasks.wgsl`, `state.wgsl` or
//! `queue_entry.wgsl`. Those files describe the fields. The tests below compare both sides' names, offsets and sizes.

use bytemuck::{Pod, Zeroable};
use headwater_phy::estimate::{Measurement, NoiseEstimate, Separation, Tone};
use headwater_phy::params::tuning::*;
use headwater_phy::params::{Blocking, BurstParams, PulsePairTables, RingTime};
use headwater_phy::stream::{BRANCHES, BlockMeasure, StreamState};
use headwater_phy::{Complex32, Encoding, FeedSpec, SampleFormat};
use headwater_shaders::limits::{QUEUE_COUNT, TRANSFORM_POINTS};

use crate::driver::Buffer;

pub const WORDS_PER_COMPLEX: u32 = 2;
pub const SEPARATION_WORDS: u32 = (size_of::<Separation>() / size_of::<u32>()) as u32;

/// Declares structs that can be copied to and from a device, and lists their layouts for the tests.
macro_rules! shader_structs {
    ($($name:ident { $($field:ident: $kind:ty),* $(,)? })*) => {
        $(#[derive(Clone, Copy, Debug, Pod, Zeroable)]
        #[repr(C)]
        pub struct $name { $(pub $field: $kind),* })*

        #[cfg(test)]
        fn host_structs() -> Vec<tests::StructLayout> {
            vec![$(tests::layout!($name: $($field),*)),*]
        }
    };
}

shader_structs! {
    WgslRing { bank: u32, at: u32, mask: u32, samples_per_symbol: f32 }
    WgslFeed { at: u32, mask: u32, encoding: u32, components: u32 }
    WgslTransform {
        feed: WgslFeed, first_sample: u32, stride: u32, hop: u32, blocks: u32, points_log2: u32, spectrum_at: u32,
        is_packed: u32,
    }
    WgslExtraction {
        ring: WgslRing, first_sample: u32, blocks: u32, spectrum_at: u32, is_packed: u32, forward_size_log2: u32,
        inverse_size: u32, margin: u32, lowest_bin: u32, response_at: u32, phase: u32, block_phase_step: u32,
        sample_phase_step: u32,
    }
    WgslFormat {
        side: u32, bits: u32, checkerboard: u32, differential: u32, mean_energy: f32, preamble_energy: f32,
        even_blocks: u32, depth: u32, data_bytes: u32, parity_bytes: u32, reflect_bytes: u32, labels_at: u32,
        preamble_at: u32, scrambler_at: u32, scrambler_bytes: u32,
    }
    WgslFramer {
        intervals: u32, active_rows: u32, subframe_rows: u32, fill_positions_at: u32, fill_order_at: u32, trellis_period: u32,
        trellis_pattern: u32, branches_at: u32, classes_at: u32,
    }
    WgslJob {
        params: BurstParams, format: WgslFormat, framer: WgslFramer, ring: WgslRing, band: u32, burst: u32, facts: u32,
        sender_id: u32, sender_taps_at: u32, coded_bytes: u32, codewords: u32, search_workgroups: u32, symbols_at: u32,
        coded_at: u32, data_at: u32, statuses_at: u32, taps_at: u32, separation_at: u32, kept_symbols_at: u32,
        first_frame: u32, side_info_at: u32, first_row: u32, survivors_at: u32,
    }
    WgslFrame {
        ring: WgslRing, start: RingTime, step: RingTime, drift: f32, band: u32, first_job: u32, end_job: u32,
        rows_at: u32, errors_at: u32, chips_at: u32, intervals: u32, fixed_codes: u32, sequence: [u8; 16],
        hops: [u8; 32],
    }
    WgslJobGroup {
        number: u32, first_job: u32, first_burst: u32, job_count: u32, jobs_before: u32, results_at: u32, result_words: u32,
    }
    WgslBandStep {
        ring: WgslRing, ring_end: u32, new_samples: u32, band: u32, first_group: u32, group_count: u32, live_jobs: u32,
        first_new_job: u32, measurements_at: u32, payload_at: u32,
    }
    WgslStreamCode {
        points: [Complex32; BRANCHES], origins: [u32; BRANCHES], labels: [u8; 256], spacing: Complex32, side: u32,
        repeats: u32,
    }
    WgslStreamJob {
        state: StreamState, code: WgslStreamCode, feed: WgslFeed, first_sample: u32, lines: u32, blocks: u32,
        weights_at: u32, taps: u32, phases: u32, payload_at: u32, only_filters: u32, max_block_mse: f32, start: f32,
        samples_per_symbol: f32, radians_per_symbol: f32,
    }
    WgslQueueHeader { columns: u32, rows: u32, layers: u32, length: u32, first_entry: u32 }
    WgslBandReport {
        first_group_number: u32, group_count: u32, retries: u32, retries_skipped: u32, carriers: u32,
        has_noise: u32, tones: [Tone; MAX_CARRIERS], noise: NoiseEstimate,
    }
    WgslStreamResult { state: StreamState, measures: [BlockMeasure; STREAM_BLOCKS] }
}

/// The fields of the shaders' `Tables` before its entries.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub struct WgslTables {
    pub interpolator: [[f32; INTERPOLATOR_TAPS]; INTERPOLATOR_PHASES],
    pub twiddles: [Complex32; TRANSFORM_POINTS as usize],
    pub powers: [u32; 512],
    pub logs: [u32; 256],
    pub pulse: PulsePairTables,
}

impl WgslFeed {
    /// Describes samples that lie in `feeds` from word `at` on, and whose indices wrap by `mask`.
    pub fn new(format: SampleFormat, at: u32, mask: u32) -> Self {
        // `feed.wgsl` has the same numbers.
        let encoding = match format.encoding {
            Encoding::U8 => 0,
            Encoding::I8 => 1,
            Encoding::I16 => 2,
            Encoding::I16BigEndian => 3,
            Encoding::F32 => 4,
        };
        Self { at, mask, encoding, components: if format.complex { 2 } else { 1 } }
    }
}

/// How the channelizer's bins lie in `spectra`.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum SpectrumFormat {
    PackedHalfFloats,
    Floats,
}

impl SpectrumFormat {
    /// Both of the channelizer's stages are bound by memory, so bins are half floats where that is safe. An integer feed's
    /// range fits them, and each bin's error is then 67 dB or more below the bin itself. It is not safe for a long block,
    /// which is kept as the spectra of its polyphase components: there, a strong bin's error would fall on weak ones.
    pub fn of(feed: &FeedSpec, blocking: Blocking) -> Self {
        if feed.format.encoding != Encoding::F32 && blocking.size <= TRANSFORM_POINTS as usize {
            Self::PackedHalfFloats
        } else {
            Self::Floats
        }
    }

    pub fn is_packed(self) -> bool {
        self == Self::PackedHalfFloats
    }

    pub fn words_per_bin(self) -> u32 {
        if self.is_packed() { 1 } else { WORDS_PER_COMPLEX }
    }
}

/// Every buffer is a header, which may be empty, and then an array of entries.
#[derive(Debug, PartialEq, Eq)]
struct BufferLayout {
    header_bytes: usize,
    entry_bytes: usize,
}

impl Buffer {
    fn layout(self) -> BufferLayout {
        let header_bytes = match self {
            Self::Tables => size_of::<WgslTables>(),
            Self::Queues => QUEUE_COUNT as usize * size_of::<WgslQueueHeader>(),
            Self::SoftDecodeQueue => size_of::<WgslQueueHeader>(),
            _ => 0,
        };
        let entry_bytes = match self {
            Self::Tables | Self::Queues | Self::SoftDecodeQueue => size_of::<[u32; 2]>(),
            Self::Feeds | Self::Spectra | Self::Words | Self::Payload => size_of::<u32>(),
            Self::Work | Self::RingBank(_) => size_of::<Complex32>(),
            Self::Jobs => size_of::<WgslJob>(),
            Self::Frames => size_of::<WgslFrame>(),
            Self::Transforms => size_of::<WgslTransform>(),
            Self::Extractions => size_of::<WgslExtraction>(),
            Self::BandSteps => size_of::<WgslBandStep>(),
            Self::JobGroups => size_of::<WgslJobGroup>(),
            Self::StreamJobs => size_of::<WgslStreamJob>(),
            Self::BandReports => size_of::<WgslBandReport>(),
            Self::Measurements => size_of::<Measurement>(),
            Self::StreamResults => size_of::<WgslStreamResult>(),
            // The host never looks into these, so it has no structs for them. The tests check the sizes.
            Self::BandStates => 15464,
            Self::Bursts => 2728,
            Self::FrameStates => 20,
            Self::SideInfo => 20,
            Self::Trials => 36,
        };
        BufferLayout { header_bytes, entry_bytes }
    }

    /// The byte at which an entry starts, which is also the size of a buffer with so many entries.
    pub(crate) fn byte_of(self, entry: u64) -> u64 {
        let BufferLayout { header_bytes, entry_bytes } = self.layout();
        header_bytes as u64 + entry * entry_bytes as u64
    }

    /// The entries that fit in so many bytes.
    pub(crate) fn entries_in(self, bytes: u64) -> u64 {
        let BufferLayout { header_bytes, entry_bytes } = self.layout();
        bytes.saturating_sub(header_bytes as u64) / entry_bytes as u64
    }
}

#[cfg(test)]
mod tests {
    use headwater_shaders::{SHADERS, Stage, Variant};
    use naga::{AddressSpace, Module, TypeInner};

    use super::*;

    #[derive(Debug, PartialEq, Eq)]
    pub struct StructLayout {
        /// Its name in the shaders.
        pub name: &'static str,
        pub bytes: usize,
        /// Each field's name and offset in bytes.
        pub fields: Vec<(String, usize)>,
    }

    /// The [`StructLayout`] of a struct on the host.
    macro_rules! layout {
        ($name:ident: $($field:ident),*) => {
            $crate::layout::tests::StructLayout {
                name: stringify!($name).trim_start_matches("Wgsl"),
                bytes: size_of::<$name>(),
                fields: vec![$((stringify!($field).to_owned(), std::mem::offset_of!($name, $field))),*],
            }
        };
    }
    pub(super) use layout;

    fn parse(stage: Stage) -> Module {
        let source = SHADERS[stage as usize].source(Variant { subgroups: false, ring_banks: 8 }).unwrap();
        naga::front::wgsl::parse_str(&source).unwrap()
    }

    fn shader_struct(module: &Module, name: &'static str) -> StructLayout {
        let (_, found) = module.types.iter().find(|(_, found)| found.name.as_deref() == Some(name)).unwrap();
        let TypeInner::Struct { members, span } = &found.inner else { panic!("{name} is no struct") };
        let fields = members.iter().map(|member| (member.name.clone().unwrap(), member.offset as usize));
        StructLayout { name, bytes: *span as usize, fields: fields.collect() }
    }

    #[test]
    fn structs_match_the_shaders() {
        let module = parse(Stage::Admit);
        let phy_structs = [
            layout!(BurstParams: start, step, preamble_symbols, symbols, training_symbols, block_symbols, early_symbols,
                late_symbols, omega_steps, omega_step, omega_variance, gain_walk, threshold, mirrors,
                carrier_from_data, retry_charge, peak_rank, cell_lags, trailing_symbols),
            layout!(Measurement: found, mirrored, offset, time, omega, gain, preamble_error, data_error, clipped_mse,
                unequalized_match, mean_power, peak_power, fourth_moment, lagged_moment),
            layout!(NoiseEstimate: weight, from_preambles, burst_power, power, lags),
            layout!(Tone: frequency, power),
            layout!(StreamState: taps, held, choices, metrics, drift, shift),
            layout!(BlockMeasure: error, power),
        ];
        for host in host_structs().into_iter().chain(phy_structs) {
            assert_eq!(host, shader_struct(&module, host.name));
        }
        let fields_of = |name| shader_struct(&module, name).fields;
        assert_eq!(layout!(WgslTables: interpolator, twiddles, powers, logs, pulse).fields, fields_of("Tables")[..5]);
        assert_eq!(fields_of("OpenQueueHeader"), fields_of("QueueHeader"));
    }

    /// The layout of a buffer whose type is an array, or a struct that ends with one.
    fn shader_buffer(module: &Module, buffer_type: &TypeInner) -> BufferLayout {
        match buffer_type {
            TypeInner::Array { stride, .. } => BufferLayout { header_bytes: 0, entry_bytes: *stride as usize },
            TypeInner::Struct { members, .. } => {
                let array = members.last().unwrap();
                let entries = shader_buffer(module, &module.types[array.ty].inner);
                BufferLayout { header_bytes: array.offset as usize, ..entries }
            }
            other => panic!("{other:?}"),
        }
    }

    #[test]
    fn buffers_match_the_shaders() {
        let mut checked = std::collections::BTreeSet::new();
        // Between them, these stages declare every buffer.
        for module in [Stage::Admit, Stage::Decode, Stage::SoftDecode, Stage::Extract].map(parse) {
            for (_, variable) in module.global_variables.iter() {
                let (AddressSpace::Storage { .. }, Some(bound)) = (variable.space, &variable.binding) else { continue };
                let (_, buffer) = Buffer::all().find(|&(binding, _)| binding == bound.binding).unwrap();
                // `RingBank(0)` is `ring_bank0`, for example.
                let name = format!("{buffer:?}").replace(['(', ')'], "").to_lowercase();
                assert_eq!(name, variable.name.as_ref().unwrap().replace('_', ""));
                let expected = shader_buffer(&module, &module.types[variable.ty].inner);
                assert_eq!(buffer.layout(), expected, "{buffer:?}");
                checked.insert(bound.binding);
            }
        }
        assert_eq!(checked.len(), Buffer::all().count());
    }
}
