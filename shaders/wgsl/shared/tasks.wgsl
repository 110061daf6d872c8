// What the host writes. `receiver/gpu/src/layout.rs` mirrors these structs, and a test compares the two.
// A name that ends in `_at` is an index into one of the buffers.
#import constants

// A band's recent baseband.
struct Ring {
    bank: u32,
    // In samples. It is even.
    at: u32,
    mask: u32,
    samples_per_symbol: f32,
}

// A port's recent samples, as they came.
struct Feed {
    // In `feeds`.
    at: u32,
    // In samples.
    mask: u32,
    encoding: u32,
    components: u32,
}

// One workgroup of the forward transform. A block of more than TRANSFORM_POINTS is cut into phases, every `stride`th
// sample in each, and a workgroup takes one phase. It takes several blocks of fewer points.
struct Transform {
    feed: Feed,
    first_sample: u32,
    stride: u32,
    hop: u32,
    blocks: u32,
    points_log: u32,
    // In `spectra`, where a bin takes two floats or, if `is_packed`, one word of two half floats.
    spectrum_at: u32,
    is_packed: u32,
}

// One workgroup of the inverse transform: some consecutive blocks of one band.
struct Extraction {
    ring: Ring,
    // The ring's sample that the first block's output starts at.
    first_sample: u32,
    blocks: u32,
    spectrum_at: u32,
    is_packed: u32,
    forward_size_log: u32,
    inverse_size: u32,
    // Samples that are dropped at each end.
    margin: u32,
    lowest_bin: u32,
    // In `tables`: the matched filter, from the lowest bin up.
    response_at: u32,
    // The carrier, in fractions of 2^32 turns: at the first block's start, from block to block, and what the choice of
    // bins leaves of it from sample to sample.
    phase: u32,
    block_phase_step: u32,
    sample_phase_step: u32,
}

// As `BurstParams` in the CPU backend.
struct BurstParams {
    start: array<u32, 2>,
    step: array<u32, 2>,
    preamble_symbols: u32,
    symbols: u32,
    training_symbols: u32,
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

struct Format {
    side: u32,
    bits: u32,
    // 0 for a square; for a checkerboard, 1 + the parity of column + row on the cells in use.
    checkerboard: u32,
    differential: u32,
    mean_energy: f32,
    preamble_energy: f32,
    // 0 for fixed interleaver blocks of `depth` rows, 1 for even blocks of at most that.
    even_blocks: u32,
    depth: u32,
    data_bytes: u32,
    parity_bytes: u32,
    reflect_bytes: u32,
    // In `tables`.
    labels_at: u32,
    preamble_at: u32,
    scrambler_at: u32,
    scrambler_bytes: u32,
}

// How a spread burst lies in its frames. All zero for any other burst.
struct Framer {
    intervals: u32,
    active_rows: u32,
    subframe_rows: u32,
    // In `tables`, as bytes: each interval's turn, and each turn's interval.
    turns_at: u32,
    by_turn_at: u32,
    // Byte n goes to the trellis code if bit n modulo the period is set in the pattern. The period is 0 with no code.
    trellis_period: u32,
    trellis_pattern: u32,
    // Four bytes for each state of the trellis, one for each way into it: the state before, and above it the subset.
    branches_at: u32,
    // Two bytes for each subset.
    classes_at: u32,
}

struct Job {
    params: BurstParams,
    format: Format,
    framer: Framer,
    ring: Ring,
    // Its entries of `band_states` and of `bursts`.
    band: u32,
    burst: u32,
    facts: u32,
    // If the sender is known: its memory slot, and its taps in `work`.
    sender: u32,
    sender_taps_at: u32,
    coded_bytes: u32,
    codewords: u32,
    search_pieces: u32,
    // In `work`: the equalized burst. A ranging job has a head's worth more for each further start of its training.
    symbols_at: u32,
    // In `words`: the bytes as they arrive, and then the results. The last two are NOWHERE unless they are wanted.
    coded_at: u32,
    data_at: u32,
    statuses_at: u32,
    taps_at: u32,
    kept_symbols_at: u32,
    // For a spread burst: its first entries of `frames` and of `cells`, and its first row among the active ones.
    first_frame: u32,
    first_cell: u32,
    first_row: u32,
    // In `words`.
    survivors_at: u32,
}

// An S-CDMA frame.
struct Frame {
    ring: Ring,
    start: array<u32, 2>,
    step: array<u32, 2>,
    drift: f32,
    band: u32,
    // The jobs from the first to the last that use it.
    first_job: u32,
    end_job: u32,
    // In `work`: its rows, the errors of their decisions, and its chips.
    rows_at: u32,
    errors_at: u32,
    chips_at: u32,
    intervals: u32,
    // Codes that do not hop.
    fixed_codes: u32,
    // The codes' 127 chips, a set bit for −1.
    sequence: array<u32, 4>,
    // A byte for each interval.
    hops: array<u32, 8>,
}

// The jobs of one band in one batch. They go back to the host together, once all have finished.
struct Group {
    // Counts the band's groups.
    number: u32,
    first_job: u32,
    first_burst: u32,
    jobs: u32,
    // In `words`.
    results_at: u32,
    result_words: u32,
}

// One band's share of a tick.
struct BandStep {
    ring: Ring,
    ring_end: u32,
    // Ring samples that this tick adds.
    fresh: u32,
    // In `band_states`.
    band: u32,
    // Its groups that the host has yet to get, oldest first, and their jobs. Those from `first_new_job` on are new.
    first_group: u32,
    groups: u32,
    live_jobs: u32,
    first_new_job: u32,
    // Its places in `measurements` and in `payload`, which have room for all those groups.
    measurements_at: u32,
    payload_at: u32,
}

// What a line's span leaves for the next. As `StreamState` in the CPU backend.
struct StreamState {
    taps: array<vec2f, STREAM_TAPS>,
    held: array<vec2f, STREAM_BLOCK>,
    choices: array<u32, STREAM_BLOCK>,
    metrics: array<u32, STREAM_STATES>,
    drift: f32,
    shift: f32,
}

struct StreamCode {
    // For each branch: one of its points, and the state that it leaves.
    points: array<vec2f, 4 * STREAM_STATES>,
    origins: array<u32, 4 * STREAM_STATES>,
    // A byte for each cell.
    labels: array<u32, 64>,
    spacing: vec2f,
    side: u32,
    repeats: u32,
}

struct StreamJob {
    state: StreamState,
    code: StreamCode,
    feed: Feed,
    // The line's first sample, and the step from each to its next.
    first_sample: u32,
    lines: u32,
    blocks: u32,
    // In `tables`: the band-pass filter's taps for each phase.
    weights_at: u32,
    taps: u32,
    phases: u32,
    // In `payload`: the samples heard by a job that only listens, or else the labels.
    payload_at: u32,
    listens: u32,
    worst_error: f32,
    start: f32,
    samples_per_symbol: f32,
    radians_per_symbol: f32,
}

struct Tables {
    // Two entries for each phase.
    interpolator: array<vec4f, 2 * INTERPOLATOR_PHASES>,
    // e^(−j2πk/n) is at n/2 + k, for k below n/2 and n a power of two.
    twiddles: array<vec2f, TRANSFORM_POINTS>,
    // α^n up to LOG_OF_ZERO, and 0 from there on.
    powers: array<u32, 512>,
    logs: array<u32, 256>,
    // Filters, constellations, preambles and scramblers: a complex number, a real one or eight bytes in each.
    entries: array<vec2u>,
}
