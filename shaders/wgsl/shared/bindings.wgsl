// The buffers, which all of a device's ports share. `Buffer` in `receiver/gpu/src/driver.rs` lists them in this order.
// A stage may use eight, as wgpu's default limits allow. The queues and the rings have files of their own.
#import tasks
#import state

// Written by the host, to last.
@group(0) @binding(0) var<storage, read> tables: Tables;
@group(0) @binding(1) var<storage, read> feeds: array<u32>;
@group(0) @binding(2) var<storage, read> jobs: array<Job>;
@group(0) @binding(3) var<storage, read> frames: array<Frame>;

// Written by the host for one tick.
@group(0) @binding(4) var<storage, read> transforms: array<Transform>;
@group(0) @binding(5) var<storage, read> extractions: array<Extraction>;
@group(0) @binding(6) var<storage, read> band_steps: array<BandStep>;
@group(0) @binding(7) var<storage, read> groups: array<Group>;
@group(0) @binding(8) var<storage, read> stream_jobs: array<StreamJob>;

// Kept by the stages from tick to tick.
@group(0) @binding(9) var<storage, read_write> band_states: array<BandState>;
@group(0) @binding(10) var<storage, read_write> bursts: array<Burst>;
@group(0) @binding(11) var<storage, read_write> frame_states: array<FrameState>;
@group(0) @binding(12) var<storage, read_write> cells: array<Cell>;
// Runs of complex numbers: symbols, chips and senders' taps.
@group(0) @binding(13) var<storage, read_write> work: array<vec2f>;
// Bytes, four to a word, and the other results that go back in `payload`.
@group(0) @binding(14) var<storage, read_write> words: array<atomic<u32>>;

// Passed from stage to stage within a tick.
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

fn table_byte(at: u32, index: u32) -> u32 {
    let entry = tables.entries[at + index / 8];
    return extractBits(select(entry.x, entry.y, (index & 4) != 0), 8 * (index % 4), 8u);
}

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

fn with_flag(flags: u32, flag: u32, is_set: bool) -> u32 {
    return select(flags & ~flag, flags | flag, is_set);
}
