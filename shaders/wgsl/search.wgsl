// Search: a wide window is cut into pieces of 64 lags, each on the symbols or halfway after them, for some of the
// carrier errors. A workgroup takes one piece and a thread one lag. The list gives each piece's job.
#import effort
#import room

const POOL_LENGTH: u32 = POOL_IN_USE;
// Taps that one thread correlates at most.
const SEARCH_EFFORT: u32 = 16384;

var<workgroup> heard: array<vec2f, THREADS + MAX_PREAMBLE_SYMBOLS>;

@compute @workgroup_size(THREADS)
fn main(@builtin(workgroup_id) group: vec3u, @builtin(local_invocation_index) lid: u32) {
    if group_index(group) >= dispatch.count {
        return;
    }
    let index = tables[dispatch.list_at + group_index(group)];
    let job = jobs[index];
    let start = choose_start(lid, job, index);
    if !start.due {
        return;
    }
    let plan = job.plan;
    let format = format_of(job);
    let piece = group_index(group) - job.first_search;
    let trials = (2 * plan.omega_steps + 1) * plan.mirrors;
    let share = SEARCH_EFFORT / plan.preamble_symbols;
    let shares = div_ceil(trials, share);
    let first_lag = piece / (2 * shares) * THREADS;
    let first = i32(first_lag) - i32(plan.early_symbols);

    let taps = make_filter(lid, remembered_tap(start.taps_at, lid), start.notch_at);
    let count = THREADS + plan.preamble_symbols;
    for (var done = 0u; done < count; done += MAX_BLOCK) {
        let part = min(MAX_BLOCK, count - done);
        read_block(lid, job, taps, plain_lock(first + i32(done), 0.5 * f32(piece % 2)), part);
        for (var at = lid; at < part; at += THREADS) {
            heard[done + at] = pool[BLOCK + at];
        }
    }
    workgroupBarrier();

    // (score, omega)
    var best = vec2f();
    var energy = 0.0;
    let first_trial = piece / 2 % shares * share;
    let inside = first_lag + lid <= plan.early_symbols + plan.late_symbols;
    for (var trial = first_trial; inside && trial < min(first_trial + share, trials); trial++) {
        let omega = (f32(trial / plan.mirrors) - f32(plan.omega_steps)) * plan.omega_step;
        let turn = cis(omega);
        // Horner's rule turns the earlier terms, which leaves the sum's size as it should be.
        var sum = ZERO;
        energy = 0.0;
        for (var at = 0u; at < plan.preamble_symbols; at++) {
            let value = heard[lid + at];
            sum = times(sum, turn) + times(value, preamble_symbol(format, at, 1 - trial % plan.mirrors));
            energy += norm_sqr(value);
        }
        let score = norm_sqr(sum) / (energy + 1e-30);
        best = select(best, vec2f(score, omega), score > best.x);
    }
    let peak = largest(lid, energy).value / f32(plan.preamble_symbols);
    if largest(lid, best.x).lid == lid {
        work[search_at(job) + 2 * piece] = best;
        work[search_at(job) + 2 * piece + 1] = vec2f(f32(first + i32(lid)), peak);
    }
}
