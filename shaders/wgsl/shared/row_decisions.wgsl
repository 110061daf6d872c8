// Decisions on one part of a spread burst, and the decision-directed detectors of its level, phase and timing.
//
//   y[i, r] = the despread symbol of interval i and row r, times the lock's correction at i
//   d[i, r] = the preamble's symbol, or else the point nearest to y[i, r]
//   e[i, r] = y[i, r] − d[i, r],   Δ[i, r] = d[i, r − 1] − d[i, r + 1],   with d = 0 outside the part
//
// Σ e d* measures the errors of level and phase. Σ Re(e Δ*) is the Mueller-Müller timing detector, taken across rows: each
// code is the one before it, a chip later (6.2.14), so a late burst leaks into the next row.
//
// An impulse spoils all rows of its interval. Such an interval is weighted by noise / its MSE, and all others by 1.
//
// In: a frame's rows and a lock. Out: `PartSums`, and each interval's weight. The twin is `spread/row_decisions.rs`.
//
// With K intervals in a frame, thread j takes interval j mod K. The threads of one interval share its rows among them.
#import detect

// One thread's view of one part.
struct PartReader {
    part: Part,
    interval: u32,
    // The interval's position in the order in which a row is filled.
    fill_position: u32,
    // The thread's first row. It is past the part's end if the thread is left over.
    first_row: u32,
    // The step from one of its rows to the next, which is the number of threads on each interval.
    row_stride: u32,
    // The factor that brings the interval's symbols to grid units.
    correction: vec2f,
    // 1, or less if an impulse hit the interval.
    weight: f32,
}

// The detectors' sums over one part, with each interval weighted. τ is the time since the frame's centre, in intervals.
struct PartSums {
    // The number of symbols.
    count: f32,
    // Σ |e|².
    error_energy: f32,
    // Σ |e|², without the weights.
    unweighted_error_energy: f32,
    // Σ |d|², and Σ |d|² τ².
    decision_energy: vec2f,
    // Σ Re(e d*), and Σ Re(e d*) τ.
    gain: vec2f,
    // Σ Im(e d*), and Σ Im(e d*) τ.
    phase: vec2f,
    // Σ Re(e Δ*), which is positive if the burst is late.
    timing: f32,
    // Σ |Δ|².
    timing_energy: f32,
}

// The stage sets both before it calls anything here.
var<private> job: Job;
var<private> reader: PartReader;
// Each thread's Σ |e|².
var<workgroup> thread_error_energies: array<f32, THREADS>;

// y in the thread's interval. It is 0 outside the part.
fn value_of(row: u32) -> vec2f {
    if row < reader.part.first || row >= reader.part.end {
        return ZERO;
    }
    return times(work[reader.part.rows_at + index_in_frame(reader.part, reader.interval, row)], reader.correction);
}

// The index of a symbol in the thread's interval, if the burst is read along its rows as its preamble is (6.2.12.2.1).
fn index_along_rows(row: u32) -> u32 {
    return row * job.framer.intervals + reader.fill_position;
}

// d in the thread's interval.
fn decision_of(row: u32) -> vec2f {
    if row < reader.part.first || row >= reader.part.end {
        return ZERO;
    }
    let index = index_along_rows(row);
    if index < job.params.preamble_symbols {
        return preamble_symbol(job.format, index, 0);
    }
    return decide(job.format, value_of(row));
}

// Decides the part, sets its intervals' weights, and returns its sums. `noise` is the MSE that is expected.
fn measure_part(intervals: u32, noise: f32) -> PartSums {
    var error_energy = 0.0;
    var decision_energy = 0.0;
    var correlation = ZERO;
    var timing = 0.0;
    var timing_energy = 0.0;
    for (var row = reader.first_row; row < reader.part.end; row += reader.row_stride) {
        let decision = decision_of(row);
        let error = value_of(row) - decision;
        let difference = decision_of(row - 1) - decision_of(row + 1);
        error_energy += norm_sqr(error);
        decision_energy += norm_sqr(decision);
        correlation += times(error, conj(decision));
        timing += dot(error, difference);
        timing_energy += norm_sqr(difference);
    }

    // The threads of an interval all add up its error, and so agree on its weight.
    thread_error_energies[lid] = error_energy;
    workgroupBarrier();
    var interval_energy = 0.0;
    let busy_threads = min(reader.row_stride, reader.part.end - reader.part.first) * intervals;
    for (var other = reader.interval; other < busy_threads; other += intervals) {
        interval_energy += thread_error_energies[other];
    }
    let count = f32(reader.part.end - reader.part.first);
    reader.weight = select(1.0, noise * count / interval_energy, interval_energy > noise * impulse_threshold(count));

    let elapsed = f32(reader.interval) - 0.5 * f32(intervals - 1);
    let energy_and_gain = vec4f(decision_energy, decision_energy * elapsed * elapsed, correlation.x, correlation.x * elapsed);
    let phase_and_timing = vec4f(correlation.y, correlation.y * elapsed, timing, timing_energy);
    let sums = sum_eight(mat2x4f(energy_and_gain, phase_and_timing) * reader.weight);
    // Only the first thread of each interval counts its symbols.
    let own_count = select(0.0, count, lid < intervals);
    let errors = sum_four(vec4f(reader.weight * vec2f(own_count, error_energy), error_energy, 0.0));
    return PartSums(errors.x, errors.y, errors.z, sums[0].xy, sums[0].zw, sums[1].xy, sums[1].z, sums[1].w);
}
