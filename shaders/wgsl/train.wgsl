// Train: least-squares equalizer taps, from the preamble and then from decisions. The group's y picks the start.
#import room
#import run

// The normal equations take the pool over once the filter is done with it. The last column is the right-hand side.
const COLUMNS: u32 = ALL_TAPS + 1;
const POOL_LENGTH: u32 = ALL_TAPS * COLUMNS;
const HISTORY: u32 = EQUALIZER_TAPS - 1 - MAIN_TAP;

var<workgroup> solution: array<vec2f, ALL_TAPS>;

// Each of the first ALL_TAPS threads holds its own tap of each kind.
struct Trained {
    tap: vec2f,
    spaced: vec2f,
    lock: Lock,
    error_share: f32,
    unequalized_match: f32,
    is_flat: bool,
}

// A bench's lines are the two inputs, then the symbols, which become the target.
fn seen_by(job: Job, bench: u32, tap: u32) -> u32 {
    return bench + tap_place(tap).x * line_length(job) + EQUALIZER_TAPS - 1 - tap_place(tap).y;
}

// What the equalizer should put out before any derotation: the first `count` symbols, through the notches.
fn write_target(lid: u32, job: Job, format: Format, bench: u32, notch_at: u32, lock: Lock, count: u32) {
    let target_at = bench + 2 * line_length(job);
    for (var at = lid; at < count; at += THREADS) {
        var sent = decide(format, work[target_at + at]);
        if at < job.plan.preamble_symbols {
            sent = preamble_symbol(format, at, lock.mirrored);
        }
        pool[at] = times(sent, cis(lock.phase + lock.omega * f32(at)));
    }
    workgroupBarrier();
    for (var at = lid; at < count; at += THREADS) {
        var sum = pool[at];
        for (var tap = 0u; notch_at != 0 && tap < min(PREDICTOR_TAPS, at); tap++) {
            sum += times(rings[notch_at + tap], pool[at - 1 - tap]);
        }
        work[target_at + at] = sum;
    }
}

// The sum of conj(a) × b.
fn inner(a: u32, b: u32, count: u32) -> vec2f {
    var sum = ZERO;
    for (var at = 0u; at < count; at++) {
        sum += times(conj(work[a + at]), work[b + at]);
    }
    return sum;
}

// Each task is an entry of the right-hand side, or a run along a diagonal of which only the first needs a whole sum.
fn correlate(lid: u32, job: Job, bench: u32, target_at: u32, count: u32, size: u32) {
    for (var task = lid; task < 3 * ALL_TAPS; task += THREADS) {
        let tap = task % ALL_TAPS;
        var place = select(vec2u(tap, ALL_TAPS), vec2u(0, tap), task >= ALL_TAPS);
        if task >= 2 * ALL_TAPS {
            place = vec2u(min(tap, EQUALIZER_TAPS), max(tap, EQUALIZER_TAPS));
        }
        if tap >= size || (task >= 2 * ALL_TAPS && (size == EQUALIZER_TAPS || tap == 0)) {
            continue;
        }
        let other = select(seen_by(job, bench, place.y), target_at, place.y == ALL_TAPS);
        var sum = inner(seen_by(job, bench, place.x), other, count);
        loop {
            pool[place.x * COLUMNS + place.y] = sum;
            place += 1;
            if place.y >= size || any(place == vec2u(EQUALIZER_TAPS)) {
                break;
            }
            let a = seen_by(job, bench, place.x);
            let b = seen_by(job, bench, place.y);
            sum += times(conj(work[a]), work[b]) - times(conj(work[a + count]), work[b + count]);
        }
    }
    workgroupBarrier();
}

// Two threads share each column.
fn eliminate(lid: u32, size: u32) {
    for (var pivot = 0u; pivot < size; pivot++) {
        workgroupBarrier();
        // Column 0 has nothing below its first row, so its threads take the right-hand side.
        let column = select(lid % ALL_TAPS, ALL_TAPS, lid % ALL_TAPS == 0);
        let upper = pool[pivot * COLUMNS + column] / pool[pivot * COLUMNS + pivot].x;
        for (var row = pivot + 1 + lid / ALL_TAPS; row < size && row <= column; row += 2) {
            pool[row * COLUMNS + column] -= times(conj(pool[pivot * COLUMNS + row]), upper);
        }
    }
    workgroupBarrier();
}

// This thread's tap of the solution that uses only the first `size` unknowns.
fn solve(lid: u32, size: u32) -> vec2f {
    var own = select(ZERO, pool[lid % ALL_TAPS * COLUMNS + ALL_TAPS], lid < size);
    for (var left = size; left > 0; left--) {
        let row = left - 1;
        if lid == row {
            own /= pool[row * COLUMNS + row].x;
            solution[row] = own;
        }
        workgroupBarrier();
        if lid < row {
            own -= times(pool[lid * COLUMNS + row], solution[row]);
        }
    }
    workgroupBarrier();
    return own;
}

fn divide(a: vec2f, b: vec2f) -> vec2f {
    return times(a, conj(b)) / norm_sqr(b);
}

// One least-squares fit over the first `symbols`, drawn gently toward the old taps.
fn fit(lid: u32, job: Job, format: Format, bench: u32, notch_at: u32, old: Trained, symbols: u32) -> Trained {
    write_target(lid, job, format, bench, notch_at, old.lock, symbols);
    let notches = make_filter(lid, flat_tap(lid), notch_at);
    let first = unsettled(notches, job.plan.preamble_symbols);
    let count = symbols - first;
    let halves = ballot(lid, lid == EQUALIZER_TAPS && any(old.tap != ZERO)).x != 0;
    let size = select(EQUALIZER_TAPS, ALL_TAPS, count >= AMPLE_SYMBOLS || halves);
    var along = lock_after(old.lock, i32(first) - i32(HISTORY));
    along.phase = 0.0;
    along.omega = 0.0;
    for (var input = 0u; input <= tap_place(size - 1).x; input++) {
        read_to_work(lid, job, notches, along, count + EQUALIZER_TAPS, bench + input * line_length(job));
        along.time += 0.5;
    }
    let target_at = bench + 2 * line_length(job) + first;
    var energy = 0.0;
    for (var at = lid; at < count; at += THREADS) {
        energy += norm_sqr(work[target_at + at]);
    }
    let wanted = sum_four(lid, vec4f(energy)).x;
    correlate(lid, job, bench, target_at, count, size);

    let heard = workgroupUniformLoad(&pool[MAIN_TAP * COLUMNS + MAIN_TAP]).x;
    let main_cross = workgroupUniformLoad(&pool[MAIN_TAP * COLUMNS + ALL_TAPS]);
    if heard < 1e-6 * wanted {
        return old;
    }
    let prior = select(HEAVY_PRIOR, LIGHT_PRIOR, count >= AMPLE_SYMBOLS) * heard / f32(count);
    var own_cross = ZERO;
    if lid < size {
        own_cross = pool[lid * COLUMNS + ALL_TAPS];
        pool[lid * COLUMNS + lid].x += prior;
        pool[lid * COLUMNS + ALL_TAPS] += old.tap * prior;
    }
    eliminate(lid, size);
    var spaced = solve(lid, EQUALIZER_TAPS);
    let every = solve(lid, size);
    let shares = vec2f(dot(spaced, own_cross + (spaced - old.tap) * prior), dot(every, own_cross + (every - old.tap) * prior));
    let left = max(wanted - sum_four(lid, vec4f(shares, ZERO)).xy, vec2f(1e-5 * wanted));
    let noises = left / max(f32(count) - vec2f(f32(EQUALIZER_TAPS), f32(size)), vec2f(0.5 * f32(count)));

    // Taps that noise explains only add noise, and cost time.
    let least = TAP_SIGNIFICANCE * noises.x / pool[(EQUALIZER_TAPS - 1) * (COLUMNS + 1)].x;
    spaced = select(ZERO, spaced, lid == MAIN_TAP || norm_sqr(spaced) > least);
    let wide = noises.y < BETTER_SHARE * noises.x;
    let tap = select(spaced, every, wide);
    let totals = sum_four(lid, vec4f(select(ZERO, tap, lid == MAIN_TAP), f32(any(tap != ZERO)), 0.0));
    if !(norm_sqr(totals.xy) > 1e-12) {
        return old;
    }
    let is_flat = totals.z == 1.0;
    let scale = select(normalize(totals.xy) * sqrt(wanted / heard), totals.xy, is_flat);
    var lock = old.lock;
    lock.gain *= length(scale);
    lock.phase -= arg(scale);
    let error_share = select(noises.x, noises.y, wide) * f32(count) / wanted;
    let scaled = select(divide(tap, scale), flat_tap(lid), is_flat);
    return Trained(scaled, divide(spaced, scale), lock, error_share, norm_sqr(main_cross) / (heard * wanted), is_flat);
}

@compute @workgroup_size(THREADS)
fn main(@builtin(workgroup_id) group: vec3u, @builtin(local_invocation_index) lid: u32) {
    let index = group_index(group);
    if !has_reached(lid, index, LOCKED) || (group.y > 0 && jobs[index].train == 0) {
        return;
    }
    let job = jobs[index];
    let format = format_of(job);
    let state = load_state(lid, index);
    let bench = bench_at(job, group.y);
    let symbols_at = bench + 2 * line_length(job);
    let known = job.plan.preamble_symbols;
    let head = job.plan.head_symbols;
    let first_tap = select(ZERO, remembered_tap(state.taps_at, lid), lid < ALL_TAPS);
    var trained = Trained(first_tap, first_tap, state.lock, 1e30, 0.0, false);
    trained.lock.phase += array(0.0, START_TURN, -START_TURN)[group.y];

    // Fit and decide in turn until the error stops falling.
    var last_error = 1e30;
    for (var attempt = 0u; attempt < TRAINING_ROUNDS; attempt++) {
        let taps = make_filter(lid, trained.tap, state.notch_at);
        var count = known;
        // Notches shift the preamble's peak, so a ranging burst starts from its decisions if they are sound.
        if attempt > 0 || (group.y == 0 && job.train != 0 && state.notch_at != 0) {
            let run = continue_run(lid, job, format, taps, start_run(job, trained.lock, 0.0, 0, head, known), 64, symbols_at);
            let sound = broadcast(lid, vec2u(u32(run.strain < UNCODED_ERROR * f32(max(head - known, 1u))))).x != 0;
            if attempt > 0 || sound {
                count = select(head, run.clean_until, run.clean_until > known + MIN_BLOCK);
                trained.lock = run.head;
            }
        } else if group.y > 0 {
            read_to_work(lid, job, taps, trained.lock, head, symbols_at);
            count = head;
        }
        trained = fit(lid, job, format, bench, state.notch_at, trained, count);
        if attempt > 0 {
            let needed = select(BETTER_SHARE, 1.0, job.train != 0 && trained.error_share > UNSOUND_ERROR_SHARE);
            if broadcast(lid, vec2u(u32(trained.error_share > needed * last_error || trained.is_flat))).x != 0 {
                break;
            }
            last_error = trained.error_share;
        }
    }

    let record = record_at(job, group.y);
    if lid < ALL_TAPS {
        work[record + lid] = trained.tap;
    }
    if lid < EQUALIZER_TAPS {
        work[record + SPACED + lid] = trained.spaced;
    }
    if lid == 0 {
        work[record + TRAINED_LOCK] = vec2f(trained.lock.time, trained.lock.drift);
        work[record + TRAINED_LOCK + 1] = vec2f(trained.lock.phase, trained.lock.omega);
        work[record + TRAINED_LOCK + 2] = vec2f(trained.lock.gain, f32(trained.is_flat));
        work[record + TRAINED_SCORE] = vec2f(trained.error_share, trained.unequalized_match);
    }
}
