// Deframe: follow a spread burst's carrier and level from frame to frame, and put its symbols back in order.
// Each thread keeps to one interval, whose rows it shares with as many others as there are.
#import dequeue
#import detect
#import kalman
#import progress
#import trellis_bytes

const THREADS: u32 = 256;

// One thread's view of one part.
struct Piece {
    part: Part,
    interval: u32,
    turn: u32,
    // Its first row, which is past the end for a thread to spare, and the step to its next.
    row: u32,
    stride: u32,
    factor: vec2f,
    weight: f32,
}

// As `BlockSums` in `deframe.rs`.
struct Fit {
    count: f32,
    error: f32,
    all_error: f32,
    energy: vec2f,
    gain: vec2f,
    phase: vec2f,
    timing: vec2f,
}

var<private> job: Job;
var<private> piece: Piece;
var<workgroup> powers: array<f32, THREADS>;

// Both are zero outside the part.
fn value_of(row: u32) -> vec2f {
    if row < piece.part.first || row >= piece.part.end {
        return ZERO;
    }
    return times(work[piece.part.rows_at + cell_of(piece.part, piece.interval, row)], piece.factor);
}

fn decision_of(row: u32) -> vec2f {
    if row < piece.part.first || row >= piece.part.end {
        return ZERO;
    }
    let place = row * job.framer.intervals + piece.turn;
    if place < job.params.preamble_symbols {
        return preamble_symbol(job.format, place, 0);
    }
    return decide(job.format, value_of(row));
}

fn measure_part(intervals: u32, noise: f32) -> Fit {
    var own = vec4f();
    var timing = ZERO;
    for (var row = piece.row; row < piece.part.end; row += piece.stride) {
        let decided = decision_of(row);
        let error = value_of(row) - decided;
        let difference = decision_of(row - 1) - decision_of(row + 1);
        own += vec4f(norm_sqr(error), norm_sqr(decided), times(error, conj(decided)));
        timing += vec2f(dot(error, difference), norm_sqr(difference));
    }
    powers[lid] = own.x;
    workgroupBarrier();
    var error = 0.0;
    let busy_threads = min(piece.stride, piece.part.end - piece.part.first) * intervals;
    for (var other = piece.interval; other < busy_threads; other += intervals) {
        error += powers[other];
    }
    let count = f32(piece.part.end - piece.part.first);
    piece.weight = select(1.0, noise * count / error, error > noise * hit_limit(count));
    let since = f32(piece.interval) - 0.5 * f32(intervals - 1);
    let pairs = mat2x4f(vec4f(own.y, own.y * since * since, own.z, own.z * since), vec4f(own.w, own.w * since, timing));
    let all = sum_eight(pairs * piece.weight);
    let rest = sum_four(vec4f(piece.weight * vec2f(select(0.0, count, lid < intervals), own.x), own.x, 0.0));
    return Fit(rest.x, rest.y, rest.z, all[0].xy, all[0].zw, all[1].xy, all[1].zw);
}

// Where a cell's symbol goes among the data. `longer` earlier intervals hold one more symbol of the preamble.
fn place_of_cell(row: u32, longer: u32) -> u32 {
    let known = job.params.preamble_symbols;
    let bottom = row - (row - piece.part.first) % job.framer.subframe_rows;
    let top = min(bottom + job.framer.subframe_rows, piece.part.end);
    let whole = known / job.framer.intervals;
    let earlier = piece.interval * (top - clamp(whole, bottom, top)) - select(0u, longer, bottom <= whole && whole < top);
    let first = max(bottom, whole + u32(piece.turn < known % job.framer.intervals));
    return max(bottom * job.framer.intervals, known) - known + earlier + row - first;
}

// Leaves the part's data in `work`, and the errors of its decisions in the frame.
fn unload(leak: f32, longer: u32) {
    let known = job.params.preamble_symbols;
    for (var row = piece.row; row < piece.part.end; row += piece.stride) {
        let value = value_of(row);
        let error = clamp(value - decision_of(row), vec2f(-2.0), vec2f(2.0));
        let error_at = piece.part.errors_at + cell_of(piece.part, piece.interval, row);
        work[error_at] = times(error, conj(piece.factor)) / norm_sqr(piece.factor);
        let turn = row * job.framer.intervals + piece.turn;
        if turn >= known {
            let place = place_of_cell(row, longer);
            work[job.symbols_at + known + place] = value + (value_of(row + 1) - value_of(row - 1)) * leak;
            cells[job.first_cell + place].weight = piece.weight;
            cells[job.first_cell + place].step = turn - known;
            cells[job.first_cell + turn - known].place = place;
        }
    }
}

// The Kalman filters of the phase and the level.
struct Follower {
    course: Course,
    carrier: Covariance,
    level: Covariance,
    noise: f32,
    fit: Fit,
}

fn advance_to(before: Follower, time: f32, hum: f32) -> Follower {
    var after = before;
    let gap = time - before.course.time;
    after.course.time = time;
    after.course.phase.x = (before.course.phase.x + gap * before.course.phase.y) % TAU;
    after.course.level.x += gap * before.course.level.y;
    after.carrier = advance(before.carrier, gap, PHASE_WALK * f32(CODES) * sign(gap));
    // Hum bends, so the level's slope is soon stale.
    let bend = HUM_CURVATURE * hum * hum * gap;
    let bent = min(hum * hum, bend * bend);
    after.level = advance(Covariance(before.level.value + 0.25 * bent * gap * gap, before.level.cross, before.level.growth + bent), gap, 0.0);
    return after;
}

// The step of a line that has already `moved` in this part.
fn step_of(covariance: Covariance, moved: vec2f, error: vec2f, energy: vec2f, weight: f32) -> vec2f {
    return clamp(steer(covariance, (error + moved * energy) * weight) - moved, vec2f(-0.5, -0.03), vec2f(0.5, 0.03));
}

fn fit_part(intervals: u32, before: Follower) -> Follower {
    var now = before;
    let time = before.course.time + f32(piece.interval) - 0.5 * f32(intervals - 1);
    piece.factor = factor(now.course, time);
    for (var attempt = 0u; attempt < FRAME_FIT_ITERATIONS; attempt++) {
        var fit = measure_part(intervals, now.noise);
        let seen = fit.error / fit.count;
        let weight = 2.0 / max(min(seen, now.noise), 1e-7);
        now.carrier = narrow(before.carrier, fit.energy * weight);
        now.level = narrow(before.level, fit.energy * weight);
        let turn = step_of(now.carrier, now.course.phase - before.course.phase, fit.phase, fit.energy, weight);
        let rise = step_of(now.level, now.course.level - before.course.level, fit.gain, fit.energy, weight);
        now.course.phase += turn;
        now.course.level += rise;
        piece.factor = factor(now.course, time);
        let gained = dot(turn, 2.0 * fit.phase - turn * fit.energy) + dot(rise, 2.0 * fit.gain - rise * fit.energy);
        let share = clamp(gained, 0.0, 0.98 * fit.error);
        fit.error -= share;
        fit.all_error -= share;
        now.noise = max((now.noise * f32(MIN_BLOCK) + fit.error) / (f32(MIN_BLOCK) + fit.count), 1e-7);
        now.fit = fit;
        // While all decisions are right, one step is exact.
        let done = (seen < MAX_UNCODED_MSE && share < fit.error) || share < 5e-3 * fit.error + 4.0 * now.noise;
        if broadcast(u32(done)) != 0 {
            break;
        }
    }
    return now;
}

// Returns the run as `demap.wgsl` reads it.
fn deframe(intervals: u32, parts: u32, found: Found) -> EqualizerRun {
    let hum = sqrt(job.params.gain_walk / f32(job.params.block_symbols)) * f32(CODES);
    var follower = Follower(found.course, found.covariance, Covariance(found.covariance.value, 0.0, hum * hum), found.noise, Fit());
    piece.interval = lid % intervals;
    piece.turn = table_byte(job.framer.turns_at, piece.interval);
    piece.stride = THREADS / intervals;
    var longer = 0u;
    for (var interval = 0u; interval < piece.interval; interval++) {
        longer += u32(table_byte(job.framer.turns_at, interval) < job.params.preamble_symbols % intervals);
    }
    var total = vec4f();
    var timing = ZERO;
    for (var frame = 0u; frame < parts; frame++) {
        piece.part = part_of(job, frame);
        piece.row = select(piece.part.end, piece.part.first + lid / intervals, lid / intervals < piece.stride);
        follower = fit_part(intervals, advance_to(follower, f32(frame * intervals) + 0.5 * f32(intervals - 1), hum));
        timing += follower.fit.timing;
        unload(timing.x / (max(timing.y, 1.0) + follower.noise / TIME_PRIOR), longer);
        total += vec4f(follower.fit.count, follower.fit.error, follower.fit.all_error, follower.course.level.x * follower.fit.count);
    }
    let leak = timing.x / max(timing.y, 1.0);
    let mended = min(leak * timing.x, 0.8 * total.y);
    let noise = (total.y - mended) / total.x;
    var run = EqualizerRun();
    run.end = job.params.symbols;
    run.known = job.params.preamble_symbols;
    run.initial_lock.time = leak / PULSE_SLOPE;
    run.tracker.lock.omega = follower.course.phase.y / f32(CODES);
    // The decoder holds this against MAX_SOFT_DECODING_MSE.
    run.tracker.noise = noise / (select(1.0, 2.0, job.format.checkerboard != 0) * select(1.0, TRELLIS_MSE_FACTOR, has_trellis(job)));
    run.gain_sum = exp(-total.w / total.x) * f32(run.end);
    run.preamble_error = found.error * f32(run.known);
    run.data_error = (total.z - mended) / f32(run.end) * f32(data_symbols(job));
    run.clipped_error = noise * f32(data_symbols(job));
    return run;
}

// The leader's work for a burst that was due and is not found.
fn note_absence(progress: Progress, power: f32, loudest: f32) {
    var facts = progress.facts & ~FACT_IMPROVING;
    if !has_any(facts, FACT_FOUND) {
        // A retry's excision moves some of the other bursts' power to these rows.
        let earlier = bursts[job.burst].measurement.mean_power;
        let least = select(power, min(power, earlier), progress.current.round >= FIRST_RETRY_ROUND);
        bursts[job.burst].measurement.mean_power = least;
        facts = with_flag(facts, FACT_EMPTY_ROWS, least < EMPTY_ROW_RATIO * loudest);
    }
    bursts[job.burst].progress.facts = facts;
    bursts[job.burst].progress.stage = WAITING;
}

@compute @workgroup_size(THREADS)
fn main(@builtin(workgroup_id) group: vec3u, invocation: Invocation) {
    begin(invocation);
    let assigned = dequeue(DEFRAME_QUEUE, group);
    if assigned.item == NOWHERE {
        return;
    }
    // This copy may decide whether a barrier is reached, as the private one may not.
    let own = jobs[assigned.item];
    job = own;
    let progress = load_progress(own);
    // Any other burst only renews its errors in the frames.
    let is_due = progress.stage == DESPREADING;
    let loudest = loudest_row(own);
    let found = detect(own, loudest);
    if found.found {
        let run = deframe(own.framer.intervals, part_count(own), found);
        if lid == 0 && is_due {
            bursts[job.burst].run = run;
            bursts[job.burst].progress.stage = EQUALIZED;
        }
    } else if is_due {
        let power = mean_power(own);
        if lid == 0 {
            note_absence(progress, power, loudest);
        }
    }
}
