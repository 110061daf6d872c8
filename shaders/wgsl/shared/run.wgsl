// A run of the equalizer over a burst, block by block: filter, decide, and steer the next block by the errors.
// The threads share each block's symbols, and the leader alone runs the Kalman filters between blocks.
#import feedback
#import tracker

// A tick gives each run an allowance, which bounds the tick's longest chain of work. A symbol that is fed back costs 1.
const BLOCK_COST: i32 = 48;
const NOTCHED_BLOCK_COST: i32 = 88;
const UNLIMITED: i32 = 1 << 30;

// What the leader tells all threads between two blocks.
struct RunStep {
    // The block to read next. Its count is 0 if the run stops here.
    next: Block,
    window: Window,
    // The block in the pool, if it is data: its first symbol, their number, and what they still need of a gain, and of
    // a phase at their centre with its growth.
    done_at: u32,
    done_count: u32,
    gain: f32,
    turn: vec2f,
}

// Only the leader touches the first two.
var<workgroup> run: EqualizerRun;
var<workgroup> allowance: i32;
var<workgroup> run_step: RunStep;

// The first symbols, which hold the postcursor of the burst before.
fn unsettled(whitened: bool, known: u32) -> u32 {
    return select(0u, min(PREDICTOR_TAPS, known / 2), whitened);
}

// `noise` is 0 unless it is already known.
fn new_run(job: Job, lock: Lock, noise: f32, first: u32, end: u32, known: u32) -> EqualizerRun {
    let tracker = new_tracker(job.params, lock_after(lock, i32(first)), noise);
    return EqualizerRun(tracker, first, first, end, known, select(0u, 2u, noise == 0.0), lock, end, 0.0, 0.0, 0.0, 0.0);
}

// Blocks grow as the lock firms up, and never straddle the preamble's end.
fn next_block(params: BurstParams, now: EqualizerRun) -> Block {
    let firm = clamp(div_ceil(now.at - now.first, 32) * 32, MIN_BLOCK, params.block_symbols);
    let is_preamble = now.at < now.known;
    let count = min(select(firm, min(MAX_BLOCK, now.known - now.at), is_preamble), now.end - now.at);
    return Block(now.tracker.lock, now.at, select(0u, count, allowance > 0), u32(now.at == now.first), u32(is_preamble));
}

struct Observation {
    decided: vec2f,
    error: vec2f,
}

// Zero outside the block's symbols from `first` on.
fn observe(format: Format, block: Block, first: u32, index: u32) -> Observation {
    // It wraps for an index before the first.
    if index - first >= block.count - first {
        return Observation();
    }
    let value = workgroup_memory[BLOCK + index];
    if block.is_preamble != 0 {
        let known = preamble_symbol(format, block.at + index, block.lock.mirrored);
        return Observation(known, value - known);
    }
    let nearest = decide(format, value);
    return Observation(nearest, value - nearest);
}

// Only the leader gets the sums.
fn measure(format: Format, block: Block, first: u32) -> BlockSums {
    var sums = BlockSums();
    for (var index = first + 2 * lid; index < block.count; index += 2 * THREADS) {
        let seen = array(
            observe(format, block, first, index - 2),
            observe(format, block, first, index - 1),
            observe(format, block, first, index),
            observe(format, block, first, index + 1),
        );
        let distance = f32(index) - 0.5 * f32(first + block.count - 1);
#unroll I 2
        {
            let own = seen[2 + $I];
            let product = times(own.error, conj(own.decided));
            let difference = select(ZERO, own.decided - seen[$I].decided, index + $I < block.count);
            sums.error += norm_sqr(own.error);
            sums.energy += norm_sqr(own.decided);
            sums.gain += product.x;
            sums.phase += product.y;
            sums.slope += product.y * (distance + $I);
            sums.timing += dot(seen[1 + $I].error, difference);
            sums.timing_energy += norm_sqr(difference);
        }
#end
    }
    let packed = mat2x4f(sums.error, sums.energy, sums.gain, sums.phase, sums.slope, sums.timing, sums.timing_energy, 0.0);
    let all = sum_for_leader(packed, true, first + 2 * lid < block.count);
    return BlockSums(f32(block.count - first), all[0].x, all[0].y, all[0].z, all[0].w, all[1].x, all[1].y, all[1].z);
}

// The leader's work after a block, whose first `skipped` symbols were not measured.
fn take_in_block(job: Job, taps: Filter, block: Block, skipped: u32, sums: BlockSums) -> RunStep {
    let params = job.params;
    var now = run;
    now.tracker.lock = lock_after(now.tracker.lock, i32(skipped));
    let updated = update(now.tracker, params, now.at, sums);
    now.tracker = updated.tracker;
    let noise = block_noise(sums);
    var kept = 0u;
    if now.repeats > 0 && is_unsettled(sums) {
        // The fit is linear, so a large correction is only a step in the right direction.
        now.tracker = new_tracker(params, lock_after(now.tracker.lock, -i32(block.count)), 0.0);
        now.repeats -= 1;
    } else {
        let error = noise * f32(block.count);
        if block.is_preamble != 0 {
            now.preamble_error += error;
        } else {
            now.data_error += error;
            now.clipped_error += min(error, NOISE_ONLY_MSE * sums.count);
            kept = block.count;
        }
        now.gain_sum += now.tracker.lock.gain * f32(block.count);
        now.clean_until = min(now.clean_until, select(now.end, now.at, updated.hit));
        if now.at < now.first + params.training_symbols {
            now.initial_lock = lock_after(now.tracker.lock, -i32(now.at + block.count));
        }
        now.at += block.count;
        now.repeats = 0;
    }
    run = now;
    let next = next_block(params, now);
    return RunStep(next, input_window(job, taps, next.lock, next.count), block.at, kept, updated.gain, updated.turn);
}

// Takes `run` on until it ends or `allowance` is spent. Leaves data symbol k in `work` at `symbols_at` + k, unless that
// is NOWHERE.
fn continue_run(job: Job, taps: Filter, symbols_at: u32) {
    if lid == 0 {
        let next = next_block(job.params, run);
        run_step = RunStep(next, input_window(job, taps, next.lock, next.count), 0, 0, 1.0, ZERO);
    }
    loop {
        let step = workgroupUniformLoad(&run_step);
        // A block profits from its own measurement.
        for (var index = lid; index < step.done_count && symbols_at != NOWHERE; index += THREADS) {
            let angle = step.turn.x + step.turn.y * (f32(index) - 0.5 * f32(step.done_count - 1));
            work[symbols_at + step.done_at + index] = times(workgroup_memory[BLOCK + index], vec2f(1.0, -angle) * step.gain);
        }
        let block = step.next;
        if block.count == 0 {
            break;
        }
        read_window(job, taps, block.lock, block.count, step.window);
        if taps.whitened {
            cancel_postcursor(job.format, block);
        }
        let starts_preamble = block.at == 0 && block.is_preamble != 0;
        let skipped = unsettled(taps.whitened, select(0u, job.params.preamble_symbols, starts_preamble));
        let sums = measure(job.format, block, skipped);
        if lid == 0 {
            let fed_back = select(0, i32(block.count), block.is_preamble == 0);
            allowance -= select(BLOCK_COST, NOTCHED_BLOCK_COST + fed_back, taps.whitened);
            run_step = take_in_block(job, taps, block, skipped, sums);
        }
    }
}
