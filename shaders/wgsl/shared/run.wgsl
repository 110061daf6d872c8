// A run of the decision-directed tracking loop around the equalizer, updated once for each block of symbols.
//
//   ┌─► filter, feedback ─► y ─► measure ─► tracker ─┬─► y[n] × gain × (1 − j (phase + omega (n − centre))) ─► out
//   └──────────── the next block's lock ─────────────┘
//
// The taps stay fixed. Each block is read with the lock that the blocks before it predict, and is compared with the
// preamble or with its own decisions. The tracker turns those errors into corrections of gain, phase, frequency and
// timing. All but the timing are also applied to the block itself, as above.
//
// Behind a whitening filter with a strong postcursor, an error of the lock spreads over the next 32 symbols, and one
// wrong decision can lose the rest of the burst. So the preamble is then measured with its postcursor left in, which
// matches the detectors to the filter, and the first blocks of data are short, as the frequency is still unsure.
//
// In: the band's ring, the taps and `run`. Out: the equalized symbols in `work`, and `run`. The twin is `equalize.rs`.
//
// The threads divide each block's symbols among them. Between blocks, the leader alone runs the tracker.
#import measure

// The most times that a run's first block is read again with a better lock.
const FIRST_BLOCK_REPEATS: u32 = 2;
// Blocks of data grow in steps of this many symbols.
const BLOCK_LENGTH_STEP: u32 = 32;

// A tick gives each run an *allowance* of time, which bounds the tick's longest chain of dependent work. Its unit is the
// time that decision feedback takes for one symbol. These are each block's fixed costs, without and with feedback.
const PLAIN_BLOCK_COST: i32 = 48;
const WHITENED_BLOCK_COST: i32 = 88;
// With feedback, half-symbol taps add this much, as they too are convolved with the whitening filter.
const HALF_TAPS_COST: i32 = 88;
// Each tone that is subtracted adds this much.
const TONE_COST: i32 = 8;
const UNLIMITED_ALLOWANCE: i32 = 1 << 30;

// What the leader tells all threads between two blocks.
struct RunStep {
    // The block to read next. Its count is 0 if the run stops here.
    next: SymbolBlock,
    // The symbols to read for it, which for the burst's last block include the trailing ones.
    read_count: u32,
    // The ring's samples that the next block reads.
    window: Window,
    // The first symbol of the block that is in workgroup memory.
    finished_at: u32,
    // The symbols of that block that were measured.
    finished_count: u32,
    // The symbols of that block to put out: none if it is of the preamble, or is to be read again.
    output_count: u32,
    correction: BlockCorrection,
}

// The run's state, which only the leader touches.
var<workgroup> run: EqualizerRun;
// What is left of the tick's allowance, which only the leader touches.
var<workgroup> allowance: i32;
// Whether the whitening filter has a strong postcursor, which only the leader touches.
var<workgroup> has_strong_postcursor: bool;
var<workgroup> run_step: RunStep;

// Σ |a[k]|², over the whitening filter's taps.
fn postcursor_energy() -> f32 {
    var energy = 0.0;
    for (var tap = 0u; tap < PREDICTOR_TAPS; tap += 8) {
#unroll I 8
        energy += norm_sqr(whitener[tap + $I]);
#end
    }
    return energy;
}

// How many of the first symbols are neither measured nor trained on, as the whitening filter's transient from the
// previous burst falls on them.
fn skipped_preamble_symbols(is_whitened: bool, preamble_symbols: u32) -> u32 {
    return select(0u, min(PREDICTOR_TAPS, preamble_symbols / 2), is_whitened);
}

// A run over the symbols from `first` to `end`. `lock` counts from the burst's symbol 0. `noise` is the MSE from an earlier
// run, or UNKNOWN_NOISE.
fn new_run(job: Job, lock: Lock, noise: f32, first: u32, end: u32, preamble_symbols: u32) -> EqualizerRun {
    let tracker = new_tracker(job.params, lock_after(lock, i32(first)), noise);
    // A lock that comes with its noise is from an earlier run, and has settled already.
    let repeats_left = select(0u, FIRST_BLOCK_REPEATS, noise == UNKNOWN_NOISE);
    return EqualizerRun(tracker, first, first, first, end, preamble_symbols, repeats_left, lock, end, 0.0, 0.0, 0.0, 0.0);
}

// The run's next block, which is empty once the allowance is spent. No block straddles the preamble's end.
//
// A block of data is about as long as the run since its start or its last impulse, as the lock is not to be extrapolated much
// further than it has been measured. Behind a strong postcursor, only the run's data counts towards that length.
fn next_block(params: BurstParams, state: EqualizerRun) -> SymbolBlock {
    let run_length = div_ceil(state.at - state.measured_from, BLOCK_LENGTH_STEP) * BLOCK_LENGTH_STEP;
    var data_length = clamp(run_length, MIN_BLOCK, params.block_symbols);
    if has_strong_postcursor {
        data_length = clamp(state.at - max(state.measured_from, state.known_symbols), SHORT_BLOCK, params.block_symbols);
    }
    let is_preamble = state.at < state.known_symbols;
    let count = min(select(data_length, min(MAX_BLOCK, state.known_symbols - state.at), is_preamble), state.end - state.at);
    let is_first = state.at == state.first;
    let keeps_postcursor = is_preamble & has_strong_postcursor;
    let allowed_count = select(0u, count, allowance > 0);
    return SymbolBlock(state.tracker.lock, state.at, allowed_count, u32(is_first), u32(is_preamble), u32(keeps_postcursor));
}

// The step that reads `next`, and puts nothing out.
fn step_to(job: Job, taps: Filter, next: SymbolBlock) -> RunStep {
    let is_last = next.count == job.params.symbols - next.at;
    let read_count = select(next.count, next.count + job.params.trailing_symbols, is_last);
    return RunStep(next, read_count, input_window(job, taps, next.lock, read_count), 0, 0, 0, BlockCorrection(1.0, 0.0, 0.0));
}

// The leader updates the tracker and the run's sums with a block, whose first `skipped` symbols were not measured.
fn finish_block(job: Job, taps: Filter, step: RunStep, skipped: u32, sums: BlockSums) -> RunStep {
    let block = step.next;
    let params = job.params;
    var state = run;
    state.tracker.lock = lock_after(state.tracker.lock, i32(skipped));
    let update = update_tracker(state.tracker, params, state.at, sums);
    state.tracker = update.tracker;
    let block_noise = noise_of_block(sums);
    var output_count = 0u;
    if state.repeats_left > 0 && is_unsettled(sums) {
        // The detectors are linear only for small errors, so a large correction is just a step towards the lock.
        state.tracker = new_tracker(params, lock_after(state.tracker.lock, -i32(block.count)), UNKNOWN_NOISE);
        state.repeats_left -= 1;
    } else {
        let error = block_noise * f32(block.count);
        if block.is_preamble != 0 {
            state.preamble_error += error;
        } else {
            state.data_error += error;
            state.clipped_error += min(error, NOISE_ONLY_MSE * sums.count);
            output_count = step.read_count;
        }
        state.gain_sum += state.tracker.lock.gain * f32(block.count);
        state.clean_until = min(state.clean_until, select(state.end, state.at, update.is_impulse));
        if state.at < state.first + params.training_symbols {
            state.initial_lock = lock_after(state.tracker.lock, -i32(state.at + block.count));
        }
        state.at += block.count;
        state.measured_from = select(state.measured_from, state.at, update.is_impulse);
        state.repeats_left = 0;
    }
    run = state;
    let ahead = step_to(job, taps, next_block(params, state));
    return RunStep(ahead.next, ahead.read_count, ahead.window, block.at, block.count, output_count, update.correction);
}

// Applies the finished block's own correction to its symbols, and stores them. The angles are small, so e^(−j angle) is
// taken as 1 − j angle.
fn correct_block(step: RunStep, symbols_at: u32) {
    let correction = step.correction;
    for (var index = lid; index < step.output_count && symbols_at != NOWHERE; index += THREADS) {
        let angle = correction.phase + correction.omega * (f32(index) - 0.5 * f32(step.finished_count - 1));
        let factor = vec2f(1.0, -angle) * correction.gain;
        work[symbols_at + step.finished_at + index] = times(workgroup_memory[BLOCK_AT + index], factor);
    }
}

// Continues `run` until it ends or `allowance` is spent. Each symbol n that is not of the preamble goes to
// `work[symbols_at + n]`, unless `symbols_at` is NOWHERE.
fn continue_run(job: Job, taps: Filter, symbols_at: u32) {
    if lid == 0 {
        has_strong_postcursor = taps.whitened && postcursor_energy() > STRONG_POSTCURSOR_ENERGY;
        run_step = step_to(job, taps, next_block(job.params, run));
    }
    loop {
        let step = workgroupUniformLoad(&run_step);
        correct_block(step, symbols_at);
        let block = step.next;
        if block.count == 0 {
            break;
        }
        var read = block;
        read.count = step.read_count;
        read_window(job, taps, block.lock, read.count, step.window);
        if taps.whitened {
            cancel_postcursor(job.format, read);
        }
        let starts_preamble = block.at == 0 && block.is_preamble != 0;
        let skipped = skipped_preamble_symbols(taps.whitened, select(0u, job.params.preamble_symbols, starts_preamble));
        let sums = measure(job.format, block, skipped);
        if lid == 0 {
            let decided_symbols = select(0, i32(block.count), block.is_preamble == 0);
            let whitened_cost = WHITENED_BLOCK_COST + select(0, HALF_TAPS_COST, taps.half_end != 0) + decided_symbols;
            allowance -= select(PLAIN_BLOCK_COST + TONE_COST * i32(subtracted_count), whitened_cost, taps.whitened);
            run_step = finish_block(job, taps, step, skipped, sums);
        }
    }
}
