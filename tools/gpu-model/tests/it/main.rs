//! Tests of the model on small shaders whose results, faults and counts are known, and on the product's own shaders.

mod control;
mod counts;
mod faults;
mod layout;
mod parallel;
mod product;
mod program;
mod races;
mod values;

use headwater_gpu_model::{BoundBuffer, BufferMap, DeviceMemory, DispatchCounts, FaultKind, Faults, Latency, Program};

const BUFFER_WORDS: usize = 1024;

// The two buffers' indices in the device's memory, which are also their binding numbers.
const INPUT: usize = 0;
const OUTPUT: usize = 1;

/// The usual declarations of the two buffers. Word `n` of `input` holds `n`, and `output` is cleared.
const WORD_BUFFERS: &str = "
    @group(0) @binding(0) var<storage, read> input: array<u32>;
    @group(0) @binding(1) var<storage, read_write> output: array<u32>;
";

/// A whole shader. In its body, `t` is the thread's index and `group` the workgroup's ID.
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
    memory: DeviceMemory,
    buffers: BufferMap,
    faults: Faults,
    /// The counts of the last dispatch.
    counts: DispatchCounts,
}

impl Device {
    /// Binding 2 is a second view of `output`.
    fn new() -> Self {
        let mut memory = DeviceMemory::new();
        assert_eq!(memory.create(BUFFER_WORDS), INPUT);
        assert_eq!(memory.create(BUFFER_WORDS), OUTPUT);
        memory.write(INPUT, 0, &Vec::from_iter(0..BUFFER_WORDS as u32));
        memory.clear(OUTPUT, 0..BUFFER_WORDS);
        let bound = |index| BoundBuffer { index, latency: Latency::Device };
        let buffers = BufferMap::from([(0, bound(INPUT)), (1, bound(OUTPUT)), (2, bound(OUTPUT))]);
        Self { memory, buffers, faults: Faults::new(), counts: DispatchCounts::default() }
    }

    fn dispatch(mut self, source: &str, workgroups: [u32; 3]) -> Self {
        let program = Program::new("test", source).unwrap_or_else(|error| panic!("{error}"));
        self.counts = program.dispatch(&mut self.memory, &self.buffers, workgroups, &mut self.faults);
        self
    }

    fn fault_kinds(&self) -> Vec<FaultKind> {
        self.faults.iter().map(|fault| fault.kind).collect()
    }

    /// The first words of the output. It asserts that there has been no fault.
    #[track_caller]
    fn output(&self, words: usize) -> &[u32] {
        assert!(self.faults.is_empty(), "{}", self.faults);
        self.memory.read(OUTPUT, 0..words)
    }
}

/// Runs one workgroup, with the buffers declared as in [`WORD_BUFFERS`].
fn run(threads: u32, declarations: &str, body: &str) -> Device {
    Device::new().dispatch(&shader(threads, &format!("{WORD_BUFFERS}{declarations}"), body), [1, 1, 1])
}

/// A list with one word for each thread, made from the thread's index.
fn each(threads: u32, word: impl Fn(u32) -> u32) -> Vec<u32> {
    (0..threads).map(word).collect()
}
