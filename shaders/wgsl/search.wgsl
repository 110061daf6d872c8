// Search: the normalized correlation with the preamble at every half symbol of a wide window, and at every carrier
// error. A piece is SEARCH_LAGS lags, on the symbols or halfway after them, at one carrier error and one mirroring.
// A workgroup leaves the best lag of its pieces as a trial.
#import dequeue
#import filter
#import progress
#import slicer

const THREADS: u32 = SEARCH_LAGS / 4;
const READ_SYMBOLS: u32 = 128;
// Symbols of the preamble that are correlated at once.
const SEGMENT: u32 = 384;

// The symbols heard, in fours: the first two of each, and then the last two. Neighbouring threads so read
// neighbouring entries, and never the same bank of workgroup memory.
const FOURS: u32 = (SEARCH_LAGS + SEGMENT) / 4 + 1;
var<workgroup> heard_pairs: array<vec4f, 2 * FOURS>;

fn pair_place(symbol: u32) -> u32 {
    return symbol / 4 + select(0u, FOURS, (symbol & 2) != 0);
}

fn heard(symbol: u32) -> vec2f {
    let pair = heard_pairs[pair_place(symbol)];
    return select(pair.xy, pair.zw, symbol % 2 == 1);
}

fn heard_four(four: u32) -> mat4x2f {
    let early = heard_pairs[four];
    let late = heard_pairs[FOURS + four];
    return mat4x2f(early.xy, early.zw, late.xy, late.zw);
}

// At a thread's four consecutive lags.
struct Correlations {
    sums: mat4x2f,
    energies: vec4f,
}

// Reads `count` symbols, and more up to a multiple of 4. A mirrored burst is mirrored back.
fn read_heard(job: Job, taps: Filter, lock: Lock, count: u32) {
    let mirror = vec2f(1.0, select(1.0, -1.0, lock.mirrored != 0));
    let whole_fours = div_ceil(count, 4) * 4;
    for (var done = 0u; done < whole_fours; done += READ_SYMBOLS) {
        let part = min(READ_SYMBOLS, whole_fours - done);
        read_block(job, taps, lock_after(lock, i32(done)), part);
        if 2 * lid < part {
            heard_pairs[pair_place(done + 2 * lid)] = vec4f(workgroup_memory[BLOCK + 2 * lid] * mirror, workgroup_memory[BLOCK + 2 * lid + 1] * mirror);
        }
    }
    workgroupBarrier();
}
const_assert READ_SYMBOLS == 2 * THREADS;

// Slides over `count` symbols of the preamble, four at a time, so that each value that is loaded serves four lags.
fn correlate(before: Correlations, known_at: u32, count: u32) -> Correlations {
    var sums = before.sums;
    let base = 4 * lid;
    let opening = heard_four(lid);
    var held = opening;
    var energy = 0.0;
    for (var at = 0u; at < count / 4 * 4; at += 4) {
        let next = heard_four(lid + 1 + at / 4);
        let values = array(held[0], held[1], held[2], held[3], next[0], next[1], next[2]);
#unroll I 4
        let known$I = conj(table_complex(known_at + at + $I));
        energy += norm_sqr(values[$I]);
#unroll LAG 4
        sums[$LAG] = add_product(sums[$LAG], known$I, values[$I + $LAG]);
#end
#end
        held = next;
    }
    for (var at = count / 4 * 4; at < count; at++) {
        let known = conj(table_complex(known_at + at));
        energy += norm_sqr(heard(base + at));
#unroll LAG 4
        sums[$LAG] = add_product(sums[$LAG], known, heard(base + at + $LAG));
#end
    }
    // Each later lag gains a value at the end and loses one at the start.
    let second = energy + norm_sqr(heard(base + count)) - norm_sqr(opening[0]);
    let third = second + norm_sqr(heard(base + count + 1)) - norm_sqr(opening[1]);
    let fourth = third + norm_sqr(heard(base + count + 2)) - norm_sqr(opening[2]);
    // The floor keeps rounding from making a lag after a strong value seem silent.
    return Correlations(sums, before.energies + max(vec4f(energy, second, third, fourth), vec4f(1e-5 * energy)));
}

// Improves on this thread's best trial.
fn search_piece(job: Job, taps: Filter, piece: u32, before: Trial) -> Trial {
    let params = job.params;
    let hypotheses = (2 * params.omega_steps + 1) * params.mirrors;
    let hypothesis = piece / 2 % hypotheses;
    let first_lag = piece / 2 / hypotheses * SEARCH_LAGS;
    let lags = min(SEARCH_LAGS, params.early_symbols + params.late_symbols + 1 - first_lag);
    let omega = (f32(hypothesis / params.mirrors) - f32(params.omega_steps)) * params.omega_step;
    let first = i32(first_lag) - i32(params.early_symbols);
    let lock = Lock(first, 0.5 * f32(piece % 2), 0.0, 0.0, omega, 1.0, hypothesis % params.mirrors);

    var found = Correlations();
    for (var done = 0u; done < params.preamble_symbols; done += SEGMENT) {
        let count = min(SEGMENT, params.preamble_symbols - done);
        read_heard(job, taps, lock_after(lock, i32(done)), div_ceil(lags, 4) * 4 + count);
        if 4 * lid < lags {
            found = correlate(found, job.format.preamble_at + done, count);
        }
    }
    var best = before;
#unroll LAG 4
    if 4 * lid + $LAG < lags {
        let score = norm_sqr(found.sums[$LAG]) / (found.energies[$LAG] + 1e-30);
        if score > best.score {
            best.score = score;
            best.lock.offset = first + i32(4 * lid + $LAG);
            best.lock.omega = omega;
        }
        best.peak_power = max(best.peak_power, found.energies[$LAG] / f32(params.preamble_symbols));
    }
#end
    return best;
}

@compute @workgroup_size(THREADS)
fn main(@builtin(workgroup_id) group: vec3u, invocation: Invocation) {
    begin(invocation);
    let assigned = dequeue(SEARCH_QUEUE, group);
    if assigned.item == NOWHERE {
        return;
    }
    let job = jobs[assigned.item];
    let whitened = load_progress(job).whitened != 0;
    load_whitener(job.burst, whitened);
    let taps = make_filter(bursts[job.burst].taps[lid % ALL_TAPS], whitened);
    var best = Trial();
    for (var piece = assigned.piece; piece < job.search_pieces; piece += MAX_SEARCH_WORKGROUPS) {
        best = search_piece(job, taps, piece, best);
    }
    best.peak_power = largest(best.peak_power).value;
    if largest(best.score).lid == lid {
        trials[assigned.trial] = best;
    }
}
