// The buffers, which all of a device's ports share. `Buffer` in `receiver/gpu/src/driver.rs` lists them in this order.
// A stage may use eight, as wgpu's default limits allow. The queues (17 and 18) and the rings are bound in other files.
#import tasks
#import state

// Written by the host, and kept from tick to tick.
@group(0) @binding(0) var<storage, read> tables: Tables;
// The ports' samples, in the formats in which they arrived.
@group(0) @binding(1) var<storage, read> feeds: array<u32>;
@group(0) @binding(2) var<storage, read> jobs: array<Job>;
@group(0) @binding(3) var<storage, read> frames: array<Frame>;

// Written by the host for one tick.
@group(0) @binding(4) var<storage, read> transforms: array<Transform>;
@group(0) @binding(5) var<storage, read> extractions: array<Extraction>;
@group(0) @binding(6) var<storage, read> band_steps: array<BandStep>;
@group(0) @binding(7) var<storage, read> job_groups: array<JobGroup>;
@group(0) @binding(8) var<storage, read> stream_jobs: array<StreamJob>;

// Written by the stages, and kept from tick to tick.
@group(0) @binding(9) var<storage, read_write> band_states: array<BandState>;
@group(0) @binding(10) var<storage, read_write> bursts: array<Burst>;
// A frame's state has the same index as the frame.
@group(0) @binding(11) var<storage, read_write> frame_states: array<FrameState>;
@group(0) @binding(12) var<storage, read_write> side_info: array<SideInfo>;
// Arrays of complex numbers: equalized symbols, S-CDMA rows and chips, and senders' stored taps.
@group(0) @binding(13) var<storage, read_write> work: array<vec2f>;
// Arrays of words: demapped bytes, four to a word, the Viterbi decoder's survivors, and the results that go to `payload`.
@group(0) @binding(14) var<storage, read_write> words: array<atomic<u32>>;

// Passed from stage to stage within a tick.
// `spectra` holds the channelizer's forward FFTs, and `trials` a result for each entry of the first four queues.
@group(0) @binding(15) var<storage, read_write> spectra: array<u32>;
@group(0) @binding(16) var<storage, read_write> trials: array<Trial>;

// Read back after each tick. `measurements` and `payload` may lie in the host's memory, so no stage reads them.
@group(0) @binding(19) var<storage, read_write> band_reports: array<BandReport>;
@group(0) @binding(20) var<storage, read_write> measurements: array<Measurement>;
@group(0) @binding(21) var<storage, read_write> stream_results: array<StreamResult>;
@group(0) @binding(22) var<storage, read_write> payload: array<u32>;

fn table_complex(at: u32) -> vec2f {
    return bitcast<vec2f>(tables.entries[at]);
}

// Byte `index` of the bytes that start at entry `at`.
fn table_byte(at: u32, index: u32) -> u32 {
    let entry = tables.entries[at + index / 8];
    let is_in_second_word = (index & 4) != 0;
    return extractBits(select(entry.x, entry.y, is_in_second_word), 8 * (index % 4), 8u);
}

// Writes two entries of `words`.
fn store_complex(word_at: u32, value: vec2f) {
    atomicStore(&words[word_at], bitcast<u32>(value.x));
    atomicStore(&words[word_at + 1], bitcast<u32>(value.y));
}

fn div_ceil(value: u32, divisor: u32) -> u32 {
    return (value + divisor - 1) / divisor;
}

fn has_any(flags: u32, wanted: u32) -> bool {
    return (flags & wanted) != 0;
}

// `flags`, with `flag` set or cleared.
fn with_flag(flags: u32, flag: u32, is_set: bool) -> u32 {
    return select(flags & ~flag, flags | flag, is_set);
}
