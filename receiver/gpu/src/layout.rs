//! What the host and the shaders agree on. `tasks.wgsl` and `state.wgsl` describe the fields, and the tests below hold
//! these structs against those.

use bytemuck::{Pod, Zeroable};
use headwater_phy::estimate::{Measurement, Tone};
use headwater_phy::params::tuning::*;
use headwater_phy::params::{BurstParams, RingTime};
use headwater_phy::stream::{BRANCHES, BlockMeasure, StreamState};
use headwater_phy::{Complex32, Encoding, SampleFormat};
use headwater_shaders::limits::TRANSFORM_POINTS;

use crate::driver::Buffer;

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
    Ring { bank: u32, at: u32, mask: u32, samples_per_symbol: f32 }
    Feed { at: u32, mask: u32, encoding: u32, components: u32 }
    Transform {
        feed: Feed, first_sample: u32, stride: u32, hop: u32, blocks: u32, points_log: u32, spectrum_at: u32,
        is_packed: u32,
    }
    Extraction {
        ring: Ring, first_sample: u32, blocks: u32, spectrum_at: u32, is_packed: u32, forward_size_log: u32,
        inverse_size: u32, margin: u32, lowest_bin: u32, response_at: u32, phase: u32, block_phase_step: u32,
        sample_phase_step: u32,
    }
    Format {
        side: u32, bits: u32, checkerboard: u32, differential: u32, mean_energy: f32, preamble_energy: f32,
        even_blocks: u32, depth: u32, data_bytes: u32, parity_bytes: u32, reflect_bytes: u32, labels_at: u32,
        preamble_at: u32, scrambler_at: u32, scrambler_bytes: u32,
    }
    Framer {
        intervals: u32, active_rows: u32, subframe_rows: u32, turns_at: u32, by_turn_at: u32, trellis_period: u32,
        trellis_pattern: u32, branches_at: u32, classes_at: u32,
    }
    Job {
        params: BurstParams, format: Format, framer: Framer, ring: Ring, band: u32, burst: u32, facts: u32, sender: u32,
        sender_taps_at: u32, coded_bytes: u32, codewords: u32, search_pieces: u32, symbols_at: u32, coded_at: u32,
        data_at: u32, statuses_at: u32, taps_at: u32, kept_symbols_at: u32, first_frame: u32, first_cell: u32,
        first_row: u32, survivors_at: u32,
    }
    Frame {
        ring: Ring, start: RingTime, step: RingTime, drift: f32, band: u32, first_job: u32, end_job: u32, rows_at: u32,
        errors_at: u32, chips_at: u32, intervals: u32, fixed_codes: u32, sequence: [u8; 16], hops: [u8; 32],
    }
    Group { number: u32, first_job: u32, first_burst: u32, jobs: u32, results_at: u32, result_words: u32 }
    BandStep {
        ring: Ring, ring_end: u32, fresh: u32, band: u32, first_group: u32, groups: u32, live_jobs: u32,
        first_new_job: u32, measurements_at: u32, payload_at: u32,
    }
    StreamCode {
        points: [Complex32; BRANCHES], origins: [u32; BRANCHES], labels: [u8; 256], spacing: Complex32, side: u32,
        repeats: u32,
    }
    StreamJob {
        state: StreamState, code: StreamCode, feed: Feed, first_sample: u32, lines: u32, blocks: u32, weights_at: u32,
        taps: u32, phases: u32, payload_at: u32, listens: u32, worst_error: f32, start: f32, samples_per_symbol: f32,
        radians_per_symbol: f32,
    }
    QueueHeader { columns: u32, rows: u32, layers: u32, length: u32, first_entry: u32 }
    BandReport {
        first_group: u32, groups: u32, retries: u32, retries_skipped: u32, carriers: u32, tones: [Tone; MAX_CARRIERS],
    }
    StreamResult { state: StreamState, measures: [BlockMeasure; STREAM_BLOCKS] }
}

/// The fields of `Tables` before its entries.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub struct Tables {
    pub interpolator: [[f32; INTERPOLATOR_TAPS]; INTERPOLATOR_PHASES],
    pub twiddles: [Complex32; TRANSFORM_POINTS as usize],
    pub powers: [u32; 512],
    pub logs: [u32; 256],
}

impl Feed {
    /// For samples from word `at` of `feeds` on.
    pub fn new(format: SampleFormat, at: u32, mask: u32) -> Self {
        let encoding = match format.encoding {
            Encoding::U8 => 0,
            Encoding::I8 => 1,
            Encoding::I16 => 2,
            Encoding::I16BigEndian => 3,
            Encoding::F32 => 4,
        };
        Self { at, mask, encoding, components: 1 + u32::from(format.complex) }
    }
}

impl Buffer {
    /// The bytes before its array of no fixed length, and those of each of the array's entries.
    fn header_and_entry_bytes(self) -> (usize, usize) {
        match self {
            Self::Tables => (size_of::<Tables>(), 8),
            Self::Queues => (headwater_shaders::limits::QUEUES as usize * size_of::<QueueHeader>(), 8),
            Self::ErasureQueue => (size_of::<QueueHeader>(), 8),
            Self::Feeds | Self::Spectra | Self::Words | Self::Payload => (0, 4),
            Self::Work | Self::RingBank(_) => (0, size_of::<Complex32>()),
            Self::Jobs => (0, size_of::<Job>()),
            Self::Frames => (0, size_of::<Frame>()),
            Self::Transforms => (0, size_of::<Transform>()),
            Self::Extractions => (0, size_of::<Extraction>()),
            Self::BandSteps => (0, size_of::<BandStep>()),
            Self::Groups => (0, size_of::<Group>()),
            Self::StreamJobs => (0, size_of::<StreamJob>()),
            Self::BandReports => (0, size_of::<BandReport>()),
            Self::Measurements => (0, size_of::<Measurement>()),
            Self::StreamResults => (0, size_of::<StreamResult>()),
            // The host never looks into these.
            Self::BandStates => (0, 14040),
            Self::Bursts => (0, 2576),
            Self::FrameStates => (0, 20),
            Self::Cells => (0, 20),
            Self::Trials => (0, 36),
        }
    }

    /// Where an entry starts, which is also the size of a buffer with so many.
    pub(crate) fn byte_of(self, entry: u64) -> u64 {
        let (header, each) = self.header_and_entry_bytes();
        header as u64 + entry * each as u64
    }

    /// The entries that fit in so many bytes.
    pub(crate) fn entries_in(self, bytes: u64) -> u64 {
        let (header, each) = self.header_and_entry_bytes();
        bytes.saturating_sub(header as u64) / each as u64
    }
}

#[cfg(test)]
mod tests {
    use headwater_shaders::{SHADERS, Stage, Variant};
    use naga::{AddressSpace, Module, TypeInner};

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

    fn parse(stage: Stage) -> Module {
        let source = SHADERS[stage as usize].source(Variant { subgroups: false, ring_banks: 8 }).unwrap();
        naga::front::wgsl::parse_str(&source).unwrap()
    }

    fn shader_struct(module: &Module, name: &'static str) -> Layout {
        let (_, found) = module.types.iter().find(|(_, found)| found.name.as_deref() == Some(name)).unwrap();
        let TypeInner::Struct { members, span } = &found.inner else { panic!("{name} is no struct") };
        let fields = members.iter().map(|member| (member.name.clone().unwrap(), member.offset as usize));
        (name, *span as usize, fields.collect())
    }

    #[test]
    fn structs_match_the_shaders() {
        let module = parse(Stage::Admit);
        let of_phy = [
            layout!(BurstParams: start, step, preamble_symbols, symbols, training_symbols, block_symbols, early_symbols,
                late_symbols, omega_steps, omega_step, omega_variance, gain_walk, threshold, mirrors,
                carrier_from_data, retry_charge),
            layout!(Measurement: found, mirrored, offset, time, omega, gain, preamble_error, data_error, clipped_mse,
                unequalized_match, mean_power, peak_power),
            layout!(Tone: frequency, power),
            layout!(StreamState: taps, held, choices, metrics, drift, shift),
            layout!(BlockMeasure: error, power),
        ];
        for host in host_structs().into_iter().chain(of_phy) {
            assert_eq!(host, shader_struct(&module, host.0));
        }
        assert_eq!(layout!(Tables: interpolator, twiddles, powers, logs).2, shader_struct(&module, "Tables").2[..4]);
        let offsets = |name| Vec::from_iter(shader_struct(&module, name).2);
        assert_eq!(offsets("OpenQueueHeader"), offsets("QueueHeader"));
    }

    /// The bytes before the array that a buffer ends with, and that array's stride.
    fn header_and_stride(module: &Module, inner: &TypeInner) -> (usize, usize) {
        match inner {
            TypeInner::Array { stride, .. } => (0, *stride as usize),
            TypeInner::Struct { members, .. } => {
                let last = members.last().unwrap();
                (last.offset as usize, header_and_stride(module, &module.types[last.ty].inner).1)
            }
            other => panic!("{other:?}"),
        }
    }

    #[test]
    fn buffers_match_the_shaders() {
        let mut checked = std::collections::BTreeSet::new();
        for module in [Stage::Admit, Stage::Decode, Stage::SoftDecode, Stage::Extract].map(parse) {
            for (_, variable) in module.global_variables.iter() {
                let (AddressSpace::Storage { .. }, Some(bound)) = (variable.space, &variable.binding) else { continue };
                let (_, buffer) = Buffer::all().find(|&(binding, _)| binding == bound.binding).unwrap();
                let name = format!("{buffer:?}").replace(['(', ')'], "").to_lowercase();
                assert_eq!(name, variable.name.as_ref().unwrap().replace('_', ""));
                let expected = header_and_stride(&module, &module.types[variable.ty].inner);
                assert_eq!(buffer.header_and_entry_bytes(), expected, "{buffer:?}");
                checked.insert(bound.binding);
            }
        }
        assert_eq!(checked.len(), Buffer::all().count());
    }
}
