// Search: noncoherent detection of the preamble over a wide window of lags, and over a grid of carrier errors.
//
//   score(lag, ω) = |Σ p*[k] e^(−jωk) y[lag + k]|² / Σ |y[lag + k]|²
//
// p is the preamble, and y the equalized and whitened band. The lags are half a symbol apart. If the spectrum may be
// inverted, p's conjugate is tried too.
//
// In: the band's ring and the preamble. Out: a trial for each workgroup, with the lag and ω of its highest score.
// `acquire.wgsl` takes the best, or for a window that several bursts may share, each of the peaks. The twin is
// `search.rs`, which correlates by FFT and only where there is energy.
//
// The window is cut into *cells* of up to SEARCH_LAGS lags. A *piece* is a cell's lags, either on the symbols or halfway
// after them, under one hypothesis of ω and inversion. A workgroup takes one piece, or in a very large search several of
// one cell. Each thread correlates at four consecutive lags.
#import dequeue
#import filter
#import progress
#import slicer

const THREADS: u32 = SEARCH_LAGS / 4;
const READ_SYMBOLS: u32 = 128;
// The symbols of the preamble that are correlated at once.
const PREAMBLE_SEGMENT: u32 = 384;
// A later lag's energy is taken to be at least this fraction of the thread's first lag's. Otherwise rounding could make the
// lag after a strong symbol seem silent.
const ROUNDING_FRACTION: f32 = 1e-5;
// Added to a score's denominator, so that dividing by it is safe.
const ENERGY_GUARD: f32 = 1e-30;

// The received symbols lie in *quads* of four. The array has each quad's first pair, and then each quad's second pair. So
// neighbouring threads read neighbouring entries, and never the same bank of workgroup memory.
const QUADS: u32 = (SEARCH_LAGS + PREAMBLE_SEGMENT) / 4 + 1;
var<workgroup> received_pairs: array<vec4f, 2 * QUADS>;

fn pair_index(symbol: u32) -> u32 {
    let is_second_pair = (symbol & 2) != 0;
    return symbol / 4 + select(0u, QUADS, is_second_pair);
}

fn received(symbol: u32) -> vec2f {
    let pair = received_pairs[pair_index(symbol)];
    return select(pair.xy, pair.zw, symbol % 2 == 1);
}

fn received_quad(quad: u32) -> mat4x2f {
    let early = received_pairs[quad];
    let late = received_pairs[QUADS + quad];
    return mat4x2f(early.xy, early.zw, late.xy, late.zw);
}

// The score's two sums, at each of a thread's four lags.
struct LagSums {
    correlations: mat4x2f,
    energies: vec4f,
}

// Fills `received_pairs` with `count` symbols, rounded up to whole quads. For an inverted spectrum it conjugates them.
fn read_received(job: Job, taps: Filter, lock: Lock, count: u32) {
    let signs = vec2f(1.0, select(1.0, -1.0, lock.mirrored != 0));
    let padded_count = div_ceil(count, 4) * 4;
    for (var done = 0u; done < padded_count; done += READ_SYMBOLS) {
        let block_symbols = min(READ_SYMBOLS, padded_count - done);
        read_block(job, taps, lock_after(lock, i32(done)), block_symbols);
        if 2 * lid < block_symbols {
            let early = workgroup_memory[BLOCK_AT + 2 * lid] * signs;
            let late = workgroup_memory[BLOCK_AT + 2 * lid + 1] * signs;
            received_pairs[pair_index(done + 2 * lid)] = vec4f(early, late);
        }
    }
    workgroupBarrier();
}
// Each thread copies one pair of a block.
const_assert READ_SYMBOLS == 2 * THREADS;

// Adds the terms of `count` symbols of the preamble, which lie from `sent_at` on in `tables`.
//
// It goes a quad at a time, so that each symbol that is loaded serves four lags.
fn correlate(before: LagSums, sent_at: u32, count: u32) -> LagSums {
    var correlations = before.correlations;
    let first_lag = 4 * lid;
    let first_quad = received_quad(lid);
    var quad = first_quad;
    // The energy at the first lag.
    var energy0 = 0.0;
    for (var at = 0u; at < count / 4 * 4; at += 4) {
        let next_quad = received_quad(lid + 1 + at / 4);
        let symbols = array(quad[0], quad[1], quad[2], quad[3], next_quad[0], next_quad[1], next_quad[2]);
#unroll I 4
        let reference$I = conj(table_complex(sent_at + at + $I));
        energy0 += norm_sqr(symbols[$I]);
#unroll LAG 4
        correlations[$LAG] = add_product(correlations[$LAG], reference$I, symbols[$I + $LAG]);
#end
#end
        quad = next_quad;
    }
    for (var at = count / 4 * 4; at < count; at++) {
        let reference = conj(table_complex(sent_at + at));
        energy0 += norm_sqr(received(first_lag + at));
#unroll LAG 4
        correlations[$LAG] = add_product(correlations[$LAG], reference, received(first_lag + at + $LAG));
#end
    }
    // Each later lag gains a symbol at the end and loses one at the start.
    let energy1 = energy0 + norm_sqr(received(first_lag + count)) - norm_sqr(first_quad[0]);
    let energy2 = energy1 + norm_sqr(received(first_lag + count + 1)) - norm_sqr(first_quad[1]);
    let energy3 = energy2 + norm_sqr(received(first_lag + count + 2)) - norm_sqr(first_quad[2]);
    let energies = max(vec4f(energy0, energy1, energy2, energy3), vec4f(ROUNDING_FRACTION * energy0));
    return LagSums(correlations, before.energies + energies);
}

fn lags_per_cell(params: BurstParams) -> u32 {
    return select(params.cell_lags, SEARCH_LAGS, params.cell_lags == 0);
}

// Scores this thread's lags of one of a cell's pieces. Returns its best trial so far.
fn search_piece(job: Job, taps: Filter, cell: u32, piece: u32, best_before: Trial) -> Trial {
    let params = job.params;
    // Pieces count through the two timings first, and then the hypotheses.
    let time = 0.5 * f32(piece % 2);
    let hypothesis = piece / 2;
    let first_lag = cell * lags_per_cell(params);
    let lags = min(lags_per_cell(params), params.early_symbols + params.late_symbols + 1 - first_lag);
    let omega = (f32(hypothesis / params.mirrors) - f32(params.omega_steps)) * params.omega_step;
    let mirrored = hypothesis % params.mirrors;
    let first_offset = i32(first_lag) - i32(params.early_symbols);
    let lock = Lock(first_offset, time, 0.0, 0.0, omega, 1.0, mirrored);

    var sums = LagSums();
    for (var done = 0u; done < params.preamble_symbols; done += PREAMBLE_SEGMENT) {
        let count = min(PREAMBLE_SEGMENT, params.preamble_symbols - done);
        read_received(job, taps, lock_after(lock, i32(done)), div_ceil(lags, 4) * 4 + count);
        if 4 * lid < lags {
            sums = correlate(sums, job.format.preamble_at + done, count);
        }
    }
    var best = best_before;
#unroll LAG 4
    if 4 * lid + $LAG < lags {
        let score = norm_sqr(sums.correlations[$LAG]) / (sums.energies[$LAG] + ENERGY_GUARD);
        if score > best.score {
            best.score = score;
            best.lock.offset = first_offset + i32(4 * lid + $LAG);
            best.lock.omega = omega;
        }
        best.peak_power = max(best.peak_power, sums.energies[$LAG] / f32(params.preamble_symbols));
    }
#end
    return best;
}

@compute @workgroup_size(THREADS)
fn main(@builtin(workgroup_id) workgroup_id: vec3u, invocation: Invocation) {
    begin(invocation);
    let assigned = dequeue(SEARCH_QUEUE, workgroup_id);
    if assigned.item == NOWHERE {
        return;
    }
    let job = jobs[assigned.item];
    let is_whitened = load_progress(job).whitened != 0;
    load_whitener(job.burst, is_whitened);
    let taps = make_filter(bursts[job.burst].taps[lid % ALL_TAPS], is_whitened);
    var best = Trial();
    let cells = div_ceil(job.params.early_symbols + job.params.late_symbols + 1, lags_per_cell(job.params));
    let workgroups_per_cell = job.search_workgroups / cells;
    let pieces_per_cell = 2 * (2 * job.params.omega_steps + 1) * job.params.mirrors;
    let cell = assigned.piece / workgroups_per_cell;
    for (var piece = assigned.piece % workgroups_per_cell; piece < pieces_per_cell; piece += workgroups_per_cell) {
        best = search_piece(job, taps, cell, piece, best);
    }
    best.peak_power = largest(best.peak_power).value;
    if largest(best.score).lid == lid {
        trials[assigned.trial] = best;
    }
}
