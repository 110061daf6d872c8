// The buffers that every stage sees. `receiver/gpu/src/layout.rs` mirrors the structs that the host writes, and a
// test compares the two. A name that ends in `_at` is an index into one of the buffers.

const THREADS: u32 = 64;
// Workgroups along x; z counts whole rows of them.
const GRID: u32 = 32768;

// The passes of a batch, as `Effort` in the CPU backend.
const RANGING: u32 = 0;
const PLAIN: u32 = 1;
const RETRAIN: u32 = 2;
const RESTART: u32 = 3;
const RESCUE: u32 = 4;

// What `tables` starts with.
const EXP_AT: u32 = 0;
const LOG_AT: u32 = 512;
const INTERPOLATOR_AT: u32 = 768;

// One dispatch.
struct Step {
    // Workgroups with work to do.
    count: u32,
    effort: u32,
    // In `tables`: what each workgroup is to do, where its number does not tell.
    list_at: u32,
    // Set if an earlier dispatch began the work.
    resume: u32,
    // The rest is for the channelizer.
    size_log: u32,
    hop: u32,
    blocks: u32,
    // In samples.
    feed_at: u32,
    feed_mask: u32,
    encoding: u32,
    components: u32,
    // In `work`. The half-done transforms lie before.
    spectra_at: u32,
}

struct Band {
    // In `rings`.
    ring_at: u32,
    ring_mask: u32,
    state_at: u32,
    // In `tables`.
    response_at: u32,
    inverse_size: u32,
    ring_margin: u32,
    centre_bin: u32,
    // Turns for each ring sample, as a fraction of 2^32.
    residual_step: u32,
    first_job: u32,
    jobs: u32,
    ring_end: u32,
    // Ring samples that this batch adds.
    fresh: u32,
    samples_per_symbol: f32,
    // In `output`.
    report_at: u32,
}

// As `BurstPlan` in the CPU backend.
struct BurstPlan {
    start: array<u32, 2>,
    step: array<u32, 2>,
    preamble_symbols: u32,
    symbols: u32,
    head_symbols: u32,
    block_symbols: u32,
    early_symbols: u32,
    late_symbols: u32,
    omega_steps: u32,
    omega_step: f32,
    omega_variance: f32,
    gain_walk: f32,
    threshold: f32,
    mirrors: u32,
    carrier_from_data: u32,
    retry_charge: f32,
}

struct Job {
    plan: BurstPlan,
    band: u32,
    // In `tables`.
    format_at: u32,
    train: u32,
    // In `rings`: the sender's taps, or 0.
    memory_at: u32,
    coded_bytes: u32,
    // In `work`; `room.wgsl` divides it.
    room_at: u32,
    first_search: u32,
    searches: u32,
    first_codeword: u32,
    // In `output`: bytes, then words. The last two are 0 unless wanted.
    data_at: u32,
    fates_at: u32,
    taps_at: u32,
    symbols_at: u32,
    // In `tables`; 0 unless the burst is spread.
    framer_at: u32,
    first_row: u32,
    // In `work`; `framer.wgsl` divides both.
    frames_at: u32,
    notes_at: u32,
}

struct Lock {
    offset: i32,
    time: f32,
    drift: f32,
    phase: f32,
    omega: f32,
    gain: f32,
    mirrored: u32,
}

// The covariance of a value and its growth for each symbol.
struct Doubt {
    value: f32,
    cross: f32,
    growth: f32,
}

struct Tracker {
    lock: Lock,
    noise: f32,
    carrier: Doubt,
    clock: Doubt,
    gain_variance: f32,
}

// A run over a burst, which one dispatch may leave for the next. The errors and the gain are sums.
struct Run {
    tracker: Tracker,
    first: u32,
    at: u32,
    end: u32,
    // Symbols that are taken from the preamble, not decided.
    known: u32,
    repeats: u32,
    head: Lock,
    clean_until: u32,
    mean_gain: f32,
    preamble_error: f32,
    data_error: f32,
    strain: f32,
}

struct Measurement {
    found: u32,
    mirrored: u32,
    offset: i32,
    time: f32,
    omega: f32,
    gain: f32,
    preamble_error: f32,
    data_error: f32,
    strain: f32,
    unequalized_match: f32,
    mean_power: f32,
    peak_power: f32,
}

// How equalized symbols are to be read.
struct Reading {
    turns: u32,
    shift: i32,
}

// How far a job has come in the current pass.
const IDLE: u32 = 0;
const LOCKED: u32 = 1;
const ACCEPTED: u32 = 2;

// One job's progress. Zero at the start of a batch.
struct State {
    stage: u32,
    guess_offset: i32,
    guess_omega: f32,
    // In `rings`: the taps that this pass starts from, and its notches or 0.
    taps_at: u32,
    notch_at: u32,
    // Set if the audition is to choose those taps.
    auditions: u32,
    // In `work`: what this pass trained, or 0.
    trained_at: u32,
    lock: Lock,
    // Known only after blind acquisition.
    noise: f32,
    run: Run,
    reading: Reading,
    measurement: Measurement,
    decoded: u32,
    strained: u32,
    last_codeword_decoded: u32,
}

@group(0) @binding(0) var<uniform> dispatch: Step;
// A ring of the feed's own bytes.
@group(0) @binding(1) var<storage, read> feed: array<u32>;
@group(0) @binding(2) var<storage, read> bands: array<Band>;
// Grouped by band.
@group(0) @binding(3) var<storage, read> jobs: array<Job>;
@group(0) @binding(4) var<storage, read> tables: array<u32>;
// What outlives a batch: each band's baseband, ingress and taps.
@group(0) @binding(5) var<storage, read_write> rings: array<vec2f>;
@group(0) @binding(6) var<storage, read_write> work: array<vec2f>;
@group(0) @binding(7) var<storage, read_write> states: array<State>;
// Starts with each job's measurement.
@group(0) @binding(8) var<storage, read_write> output: array<atomic<u32>>;

fn group_index(group: vec3u) -> u32 {
    return group.z * GRID + group.x;
}

fn table_f32(at: u32) -> f32 {
    return bitcast<f32>(tables[at]);
}

fn output_vec2(at: u32, value: vec2f) {
    atomicStore(&output[at], bitcast<u32>(value.x));
    atomicStore(&output[at + 1], bitcast<u32>(value.y));
}

fn div_ceil(value: u32, divisor: u32) -> u32 {
    return (value + divisor - 1) / divisor;
}
