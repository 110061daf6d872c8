//! Small shaders, whose results, faults and counts are worked out by hand; and then the product's own.

mod control;
mod counts;
mod faults;
mod layout;
mod parallel;
mod product;
mod program;
mod races;
mod values;

use headwater_gpu_model::{BufferMap, DispatchCounts, FaultKind, Faults, Latency, Memory, Program};

const BUFFER_WORDS: usize = 1024;

/// The buffers, by binding and by index.
const INPUT: usize = 0;
const OUTPUT: usize = 1;

/// The usual view of them. Word `n` of `input` holds `n`, and `output` is cleared.
const WORDS: &str = "
    @group(0) @binding(0) var<storage, read> input: array<u32>;
    @group(0) @binding(1) var<storage, read_write> output: array<u32>;
";

/// A whole shader, in whose body `t` is the thread and `group` the workgroup.
fn shader(threads: u32, declarations: &str, body: &str) -> String {
    format!(
        "{declarations}
        @compute @workgroup_size({threads})
        fn main(@builtin(local_invocation_index) t: u32, @builtin(workgroup_id) group: vec3u) {{
            {body}
        }}"
    )
}

struct Device {
    memory: Memory,
    buffers: BufferMap,
    faults: Faults,
    /// Of the last dispatch.
    counts: DispatchCounts,
}

impl Device {
    /// Binding 2 is a second view of `output`.
    fn new() -> Self {
        let mut memory = Memory::new();
        assert_eq!([memory.create(BUFFER_WORDS), memory.create(BUFFER_WORDS)], [INPUT, OUTPUT]);
        memory.write(INPUT, 0, &Vec::from_iter(0..BUFFER_WORDS as u32));
        memory.clear(OUTPUT, 0..BUFFER_WORDS);
        let buffers =
            [(0, INPUT), (1, OUTPUT), (2, OUTPUT)].map(|(binding, index)| (binding, (index, Latency::Device)));
        Self { memory, buffers: buffers.into(), faults: Faults::new(), counts: DispatchCounts::default() }
    }

    fn dispatch(mut self, source: &str, workgroups: [u32; 3]) -> Self {
        let program = Program::new("test", source).unwrap_or_else(|error| panic!("{error}"));
        self.counts = program.dispatch(&mut self.memory, &self.buffers, workgroups, &mut self.faults);
        self
    }

    fn kinds(&self) -> Vec<FaultKind> {
        self.faults.iter().map(|fault| fault.kind).collect()
    }

    /// The first words of the output, of a shader that must have had no fault.
    #[track_caller]
    fn output(&self, words: usize) -> &[u32] {
        assert!(self.faults.is_empty(), "{}", self.faults);
        self.memory.read(OUTPUT, 0..words)
    }
}

/// Runs one workgroup on [`WORDS`].
fn run(threads: u32, declarations: &str, body: &str) -> Device {
    Device::new().dispatch(&shader(threads, &format!("{WORDS}{declarations}"), body), [1, 1, 1])
}

/// A word for each thread.
fn each(threads: u32, word: impl Fn(u32) -> u32) -> Vec<u32> {
    (0..threads).map(word).collect()
}
