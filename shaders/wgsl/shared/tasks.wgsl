// The structs that the host writes. `receiver/gpu/src/layout.rs` mirrors them, and a test compares the two.
//
// A name that ends in `_at` is an index into a buffer of `bindings.wgsl`. A flag is a `u32` of 0 or 1.
#import constants

// Where a band's recent baseband lies: a circular buffer, in which sample n is at `at` + (n & `mask`).
struct Ring {
    // Which of the ring banks holds it.
    bank: u32,
    // Its start in that bank, in samples. It is even.
    at: u32,
    // Its length in samples, less 1. The length is a power of two.
    mask: u32,
    samples_per_symbol: f32,
}

// Where a port's recent samples lie, in the format in which they arrived.
struct Feed {
    // Its first word in `feeds`.
    at: u32,
    // A sample's index wraps by this mask.
    mask: u32,
    // One of the encodings in `feed.wgsl`.
    encoding: u32,
    // 1 for real samples, and 2 for complex ones.
    components: u32,
}

// One workgroup's task in the channelizer's forward FFT: up to TRANSFORM_POINTS samples.
//
// A workgroup takes several short blocks, or one polyphase component of a long one.
struct Transform {
    feed: Feed,
    // The index in `feed` of the first sample that it reads.
    first_sample: u32,
    // Samples from one point to the next, which is the number of polyphase components.
    stride: u32,
    // Samples from one block's start to the next one's.
    hop: u32,
    // How many blocks it takes.
    blocks: u32,
    // log₂ of the points in each FFT.
    points_log2: u32,
    // The first word of its output in `spectra`.
    spectrum_at: u32,
    // 1 if a bin is one word of two half floats, and 0 if it is two floats.
    is_packed: u32,
}

// One workgroup's task in the channelizer's inverse FFT: some consecutive blocks of one band.
struct Extraction {
    ring: Ring,
    // The ring sample at which the first block's output starts.
    first_sample: u32,
    // How many blocks it takes.
    blocks: u32,
    // The first word of the first block's spectrum in `spectra`.
    spectrum_at: u32,
    // 1 if a bin is one word of two half floats, and 0 if it is two floats.
    is_packed: u32,
    // log₂ of the feed samples in a block.
    forward_size_log2: u32,
    // The points of the inverse FFT: 2ⁿ or 3 × 2ⁿ.
    inverse_size: u32,
    // The samples that overlap-save drops at each end of the inverse FFT's output.
    margin: u32,
    // The forward bin at the band's lower edge. It wraps for a negative frequency.
    lowest_bin: u32,
    // In `tables`: the matched filter's gain at each of the band's bins, from the lowest up.
    response_at: u32,
    // The carrier's phase at the first block's start, in 2⁻³² turns.
    phase: u32,
    // The carrier's advance from one block to the next, in 2⁻³² turns.
    block_phase_step: u32,
    // The carrier's offset from the band's centre bin, in 2⁻³² turns a ring sample.
    sample_phase_step: u32,
}

// A job's numbers in the units that the stages work in, as `BurstParams` in `receiver/phy/src/params/burst.rs`.
struct BurstParams {
    // The nominal start, in ring samples: 32 bits of fraction, then the whole part.
    start: array<u32, 2>,
    // A symbol's length, in the same form.
    step: array<u32, 2>,
    preamble_symbols: u32,
    // The preamble and the data together.
    symbols: u32,
    // The first symbols, which train the equalizer and fix the arrival time.
    training_symbols: u32,
    // The longest block between two updates of the tracking loop.
    block_symbols: u32,
    // How much earlier than nominal the burst may arrive.
    early_symbols: u32,
    // How much later than nominal the burst may arrive.
    late_symbols: u32,
    // How many carrier errors the search tries on either side of 0.
    omega_steps: u32,
    // The step between those carrier errors, in radians a symbol.
    omega_step: f32,
    // The variance of the carrier error that the search leaves, in (radians a symbol)².
    omega_variance: f32,
    // The Kalman filter's process noise for the relative gain, for each symbol.
    gain_walk: f32,
    // The least squared, normalized correlation that counts as a preamble.
    threshold: f32,
    // 2 if the spectrum may be inverted, and otherwise 1.
    mirrors: u32,
    // 1 if the data, and not the preamble alone, gives the carrier that tracking starts from.
    carrier_from_data: u32,
    // What the band's budget pays for each symbol of a retry's cost. It is 0 if retries are unlimited.
    retry_charge: f32,
    // The rank of the search's peak that it takes. The job that searches has rank 0, and lies this many entries earlier.
    peak_rank: u32,
    // If the window may hold several bursts, the search keeps the best lag of each cell of this many. Otherwise 0.
    cell_lags: u32,
    // The symbols after `symbols` that are read for a last byte, but not measured, as the sender may have stopped.
    trailing_symbols: u32,
}

// A burst's constellation, preamble, scrambler and Reed-Solomon code.
struct Format {
    // The levels on each axis of the constellation's grid.
    side: u32,
    // The bits in a symbol's label.
    bits: u32,
    // 0 for a square constellation. For a checkerboard, 1 + the parity of column + row on the cells in use.
    checkerboard: u32,
    // 1 if the quadrant is coded differentially.
    differential: u32,
    // The mean of |point|² over the constellation, in grid units.
    mean_energy: f32,
    // The sum of |symbol|² over the preamble, in grid units.
    preamble_energy: f32,
    // 0 if the interleaver's blocks have `depth` rows. 1 if they share the rows evenly, with at most `depth` in each.
    even_blocks: u32,
    // The interleaver's depth, in codewords. It is 1 with no interleaver.
    depth: u32,
    // The information bytes in a full codeword. It is 0 with no code.
    data_bytes: u32,
    // The parity bytes in each codeword. It is 0 with no code.
    parity_bytes: u32,
    // 1 if the bits of each information byte are reversed.
    reflect_bytes: u32,
    // In `tables`: a label for each cell of the grid, column by column.
    labels_at: u32,
    // In `tables`: the preamble's symbols.
    preamble_at: u32,
    // In `tables`: the scrambler's sequence, as bytes.
    scrambler_at: u32,
    // The length after which that sequence repeats. It is 0 with no scrambler.
    scrambler_bytes: u32,
}

// How a spread burst's symbols fill its frames, and its trellis code. It is all zeros for any other burst.
struct Framer {
    // The spreading intervals in a frame.
    intervals: u32,
    // How many of a frame's rows are in use. They are its last ones.
    active_rows: u32,
    // The rows in a full subframe.
    subframe_rows: u32,
    // In `tables`, a byte for each interval: its place in the order in which a row is filled.
    fill_positions_at: u32,
    // In `tables`, the inverse of that permutation: the intervals in the order in which a row is filled.
    fill_order_at: u32,
    // The bits in `trellis_pattern`. It is 0 with no trellis code.
    trellis_period: u32,
    // Byte n goes to the trellis code if bit (n mod `trellis_period`) is set.
    trellis_pattern: u32,
    // In `tables`, a byte for each of the four branches into each state: the state before + 8 × the subset.
    branches_at: u32,
    // In `tables`, two bytes for each subset: the classes of its points, each 4 × (column mod 4) + (row mod 4).
    classes_at: u32,
}

// A burst job: what to receive, and where its scratch and its results lie.
struct Job {
    params: BurstParams,
    format: Format,
    framer: Framer,
    ring: Ring,
    // Its band's entry of `band_states`.
    band: u32,
    // Its own entry of `bursts`.
    burst: u32,
    // The `FACT_` bits that are known before any pass.
    facts: u32,
    // Its sender's ID, if it has FACT_UNICAST.
    sender_id: u32,
    // In `work`: that sender's stored taps.
    sender_taps_at: u32,
    // The bytes that are sent, with the parity.
    coded_bytes: u32,
    // Its Reed-Solomon codewords. There are none with no code.
    codewords: u32,
    // The workgroups of its search. There are none if acquisition alone reaches that far, or another job searches for it.
    search_workgroups: u32,
    // In `work`: the equalized symbols, and space for BLIND_SHIFT more. A ranging job then has `training_symbols` more
    // for each further starting phase.
    symbols_at: u32,
    // In `words`: the descrambled bytes, in the order in which they arrive.
    coded_at: u32,
    // In `words`, for the host: the information bytes.
    data_at: u32,
    // In `words`, for the host: a status for each codeword.
    statuses_at: u32,
    // In `words`, for the host: a ranging burst's symbol-spaced taps. NOWHERE for any other burst.
    taps_at: u32,
    // In `words`, for the host: the two bursts of a collision. NOWHERE unless the job has FACT_SEPARABLE.
    separation_at: u32,
    // In `words`, for the host: the data symbols, at unit mean energy. NOWHERE unless they are wanted. With
    // FACT_SEPARABLE there is space for a second burst's.
    kept_symbols_at: u32,
    // A spread burst's first entry of `frames`.
    first_frame: u32,
    // In `side_info`: a spread burst's entries, one for each data symbol.
    side_info_at: u32,
    // A spread burst's first row, counted among its first frame's active rows.
    first_row: u32,
    // In `words`: the Viterbi decoder's survivors, for a burst with a trellis code.
    survivors_at: u32,
}

// An S-CDMA frame job.
struct Frame {
    ring: Ring,
    // Its first chip, in ring samples: 32 bits of fraction, then the whole part.
    start: array<u32, 2>,
    // A chip's length, in the same form.
    step: array<u32, 2>,
    // The chip clock's error, in chips a chip.
    drift: f32,
    // Its band's entry of `band_states`.
    band: u32,
    // The first entry of `jobs` that uses it.
    first_job: u32,
    // One past the last entry of `jobs` that uses it.
    end_job: u32,
    // In `work`: its despread symbols, a value for each row of each interval.
    rows_at: u32,
    // In `work`: the errors of the decisions on those symbols.
    errors_at: u32,
    // In `work`: its chips, with space for EXCISION_MARGIN more on either side.
    chips_at: u32,
    // Its spreading intervals.
    intervals: u32,
    // How many of the first codes do not hop: 0 or 1.
    fixed_codes: u32,
    // The 127 chips that the codes are made of, with a set bit for −1.
    sequence: array<u32, 4>,
    // A byte for each interval: the cyclic shift from rows to codes, as `code_of` in `codes.wgsl` applies it.
    hops: array<u32, 8>,
}

// The jobs of one band in one batch. They go back to the host together, once all have finished.
struct JobGroup {
    // How many groups its band had before it. The count wraps.
    number: u32,
    // Its first entry of `jobs`.
    first_job: u32,
    // Its first entry of `bursts`.
    first_burst: u32,
    job_count: u32,
    // The jobs of the band's older groups in this tick.
    jobs_before: u32,
    // In `words`: all its jobs' results, end to end.
    results_at: u32,
    result_words: u32,
}

// One band's part in a tick.
struct BandStep {
    ring: Ring,
    // One past the last ring sample that this tick adds, if it adds any.
    ring_end: u32,
    // How many ring samples this tick adds.
    new_samples: u32,
    // Its entry of `band_states`.
    band: u32,
    // Its first entry of `job_groups`. Those are the groups that the host has yet to get back, oldest first.
    first_group: u32,
    group_count: u32,
    // How many jobs those groups have.
    live_jobs: u32,
    // The index, among those jobs, of the first that begins in this tick.
    first_new_job: u32,
    // In `measurements`: space for all those jobs.
    measurements_at: u32,
    // In `payload`: space for all those jobs' results.
    payload_at: u32,
}

// What one stream job of a continuous line leaves for the next, as `StreamState` in `receiver/phy/src/stream`.
struct StreamState {
    // The equalizer's taps, half a symbol apart, with the earliest input first.
    taps: array<vec2f, STREAM_TAPS>,
    // The last block's equalized symbols, which are decided once the next block is in.
    held: array<vec2f, STREAM_BLOCK>,
    // For each trellis step of that block, two bits for each state: the branch that survived.
    choices: array<u32, STREAM_BLOCK>,
    // Each state's path metric.
    metrics: array<u32, STREAM_STATES>,
    // The symbol clock's error, in symbols a symbol.
    drift: f32,
    // How many symbols later than nominal the job ended.
    shift: f32,
}

// A line's trellis code, on the periodically extended grid that a Tomlinson precoder gives.
struct StreamCode {
    // One point of each branch, in grid units. The nth branch into state s is at n × STREAM_STATES + s.
    points: array<vec2f, 4 * STREAM_STATES>,
    // The state that each branch leaves.
    origins: array<u32, 4 * STREAM_STATES>,
    // A byte for each cell of the grid: its data bits.
    labels: array<u32, 64>,
    // A branch's points are its entry of `points` plus any complex integer times this, in grid units.
    spacing: vec2f,
    // The levels on each axis before the grid repeats.
    side: u32,
    // How many times each symbol is sent.
    repeats: u32,
}

// A continuous line's next blocks.
struct StreamJob {
    state: StreamState,
    code: StreamCode,
    feed: Feed,
    // The index in `feed` of the line's first sample.
    first_sample: u32,
    // How many lines are interleaved in `feed`, which is the step from one of a line's samples to the next.
    lines: u32,
    // How many blocks of STREAM_BLOCK symbols it takes.
    blocks: u32,
    // In `tables`: the polyphase band-pass filter's taps, phase after phase.
    weights_at: u32,
    // The taps in each phase of that filter.
    taps: u32,
    // The phases of that filter.
    phases: u32,
    // In `payload`: the filtered samples if the job only filters, and otherwise a byte for each label.
    payload_at: u32,
    // 1 if it only filters, for the host to find a start-up in.
    only_filters: u32,
    // A block with this mean squared error or more does not update the timing or the taps.
    max_block_mse: f32,
    // The time of the equalizer's first input, in samples from `first_sample`.
    start: f32,
    samples_per_symbol: f32,
    // The frequency of the band's centre.
    radians_per_symbol: f32,
}

// Constants that every device has, followed by the entries that ports add.
struct Tables {
    // The polyphase interpolator's taps, in two vectors for each phase.
    interpolator: array<vec4f, 2 * INTERPOLATOR_PHASES>,
    // e^(−j2πk/n) is at n/2 + k, for k below n/2 and n a power of two.
    twiddles: array<vec2f, TRANSFORM_POINTS>,
    // αⁿ in GF(256) at n, for n below LOG_OF_ZERO, and 0 from there on.
    powers: array<u32, 512>,
    // n at αⁿ, and LOG_OF_ZERO at 0.
    logs: array<u32, 256>,
    // These two are `PulsePairTables` in `receiver/phy/src/params`.
    pulse: array<f32, 2 * PULSE_REACH * DELAY_STEPS>,
    factors: array<f32, (DELAY_STEPS + 1) * 2 * (PAIR_FEEDBACK_TAPS + 1)>,
    // Filters, constellations, preambles and scramblers. An entry is a complex number, a real one or eight bytes.
    entries: array<vec2u>,
}
