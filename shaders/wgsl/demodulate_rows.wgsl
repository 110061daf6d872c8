// Demodulate rows: coherent demodulation of a spread burst, frame by frame.
//
// `shared/detect.wgsl` finds the burst, `shared/row_tracker.wgsl` fits the phase and the level to each part, and
// `write_part` undoes the framer's interleaving (6.2.12). The burst's own timing error remains, as leakage between its
// rows. That is estimated by least squares over the parts so far, with d, e and Δ as in `shared/row_decisions.wgsl`, and
// is cancelled:
//
//   y[r] ≈ d[r] + leakage × Δ[r],   leakage = Σ Re(e Δ*) / Σ |Δ|² = PULSE_SLOPE × the timing error in chips
//   out[r] = y[r] + leakage × (y[r + 1] − y[r − 1])
//
// In: the burst's rows. Out: its data symbols in `work`, their `side_info`, its `EqualizerRun`, and its decisions'
// errors in its frames. The twins are `spread/demodulate_rows.rs` and `spread/deinterleave.rs`.
//
// A workgroup takes one burst.
#import dequeue
#import progress
#import row_tracker
#import trellis_bytes

const THREADS: u32 = 256;

// Σ |Δ|² is taken to be at least this. It is 0 for a burst of one row.
const MIN_TIMING_ENERGY: f32 = 1.0;
// Leakage is taken to explain at most this fraction of a burst's error.
const MAX_LEAKAGE_FRACTION: f32 = 0.8;
// A residual is clipped to this on each axis, in grid units. Only an impulse lies so far beyond the outermost points.
const MAX_RESIDUAL = vec2f(2.0);
// A checkerboard's squared minimum distance, over that of the square grid that it lies on.
const CHECKERBOARD_MSE_FACTOR: f32 = 2.0;

// Some of the `PartSums`, over a burst's parts so far.
struct BurstSums {
    count: f32,
    error_energy: f32,
    unweighted_error_energy: f32,
    timing: f32,
    timing_energy: f32,
    // The sum of the lock's level over the symbols.
    level: f32,
}

// The preamble fills some rows, and then shares one *mixed* row with the data. Returns how many of the intervals before
// this thread's hold the preamble in that row.
fn count_earlier_preamble_symbols(intervals: u32) -> u32 {
    var count = 0u;
    for (var interval = 0u; interval < reader.interval; interval++) {
        count += u32(table_byte(job.framer.fill_positions_at, interval) < job.params.preamble_symbols % intervals);
    }
    return count;
}

// The place among the data of a row's symbol in this thread's interval. The data fills one subframe of rows after the other,
// interval by interval, around the preamble (6.2.12.2.2).
fn place_in_data(row: u32, earlier_preamble_symbols: u32) -> u32 {
    let preamble_symbols = job.params.preamble_symbols;
    let subframe_start = row - (row - reader.part.first) % job.framer.subframe_rows;
    let subframe_end = min(subframe_start + job.framer.subframe_rows, reader.part.end);
    let mixed_row = preamble_symbols / job.framer.intervals;
    let in_earlier_subframes = max(subframe_start * job.framer.intervals, preamble_symbols) - preamble_symbols;

    let data_rows = subframe_end - clamp(mixed_row, subframe_start, subframe_end);
    let has_mixed_row = subframe_start <= mixed_row && mixed_row < subframe_end;
    let in_earlier_intervals = reader.interval * data_rows - select(0u, earlier_preamble_symbols, has_mixed_row);

    let is_preamble_in_mixed_row = reader.fill_position < preamble_symbols % job.framer.intervals;
    let first_data_row = max(subframe_start, mixed_row + u32(is_preamble_in_mixed_row));
    return in_earlier_subframes + in_earlier_intervals + row - first_data_row;
}

// Writes the part's data, without its `leakage` between rows. Also leaves its decisions' errors in the frame, at the level
// and phase that they have there, for a retry's residual.
fn write_part(leakage: f32, earlier_preamble_symbols: u32) {
    let preamble_symbols = job.params.preamble_symbols;
    for (var row = reader.first_row; row < reader.part.end; row += reader.row_stride) {
        let value = value_of(row);
        let error = clamp(value - decision_of(row), -MAX_RESIDUAL, MAX_RESIDUAL);
        let error_at = reader.part.errors_at + index_in_frame(reader.part, reader.interval, row);
        work[error_at] = times(error, conj(reader.correction)) / norm_sqr(reader.correction);
        let index = index_along_rows(row);
        if index >= preamble_symbols {
            let place = place_in_data(row, earlier_preamble_symbols);
            // A trellis code's steps follow the preamble along the rows.
            let step = index - preamble_symbols;
            work[job.symbols_at + preamble_symbols + place] = value + (value_of(row + 1) - value_of(row - 1)) * leakage;
            side_info[job.side_info_at + place].weight = reader.weight;
            side_info[job.side_info_at + place].step = step;
            side_info[job.side_info_at + step].place = place;
        }
    }
}

// The burst's estimates, in the form in which `demap.wgsl` reads those of an equalizer.
fn as_equalizer_run(totals: BurstSums, lock: RowLock, preamble_mse: f32) -> EqualizerRun {
    // The errors were measured with the leakage still in them.
    let leakage = totals.timing / max(totals.timing_energy, MIN_TIMING_ENERGY);
    let leakage_energy = min(leakage * totals.timing, MAX_LEAKAGE_FRACTION * totals.error_energy);
    let noise = (totals.error_energy - leakage_energy) / totals.count;
    var run = EqualizerRun();
    run.end = job.params.symbols;
    run.known_symbols = job.params.preamble_symbols;
    run.initial_lock.time = leakage / PULSE_SLOPE;
    run.tracker.lock.omega = lock.phase.y / f32(CODES);
    // The decoder compares this with MAX_SOFT_DECODING_MSE, so it is scaled for the burst's minimum distance.
    let checkerboard_factor = select(1.0, CHECKERBOARD_MSE_FACTOR, job.format.checkerboard != 0);
    run.tracker.noise = noise / (checkerboard_factor * select(1.0, TRELLIS_MSE_FACTOR, has_trellis(job)));
    // A run holds sums over its symbols, and not means.
    run.gain_sum = exp(-totals.level / totals.count) * f32(run.end);
    run.preamble_error = preamble_mse * f32(run.known_symbols);
    run.data_error = (totals.unweighted_error_energy - leakage_energy) / f32(run.end) * f32(data_symbols(job));
    run.clipped_error = noise * f32(data_symbols(job));
    return run;
}

fn demodulate_rows(intervals: u32, parts: u32, fit: PreambleFit) -> EqualizerRun {
    // `gain_walk` is the square of hum's largest slope in a chip, times `block_symbols`.
    let hum_slope = sqrt(job.params.gain_walk / f32(job.params.block_symbols)) * f32(CODES);
    var tracker = new_row_tracker(fit, hum_slope);
    reader.interval = lid % intervals;
    reader.fill_position = table_byte(job.framer.fill_positions_at, reader.interval);
    reader.row_stride = THREADS / intervals;
    let earlier_preamble_symbols = count_earlier_preamble_symbols(intervals);
    var totals = BurstSums();
    for (var frame = 0u; frame < parts; frame++) {
        reader.part = part_of(job, frame);
        reader.first_row = select(reader.part.end, reader.part.first + lid / intervals, lid / intervals < reader.row_stride);
        let frame_centre_intervals = f32(frame * intervals) + 0.5 * f32(intervals - 1);
        tracker = update_by_part(intervals, advance_to(tracker, frame_centre_intervals, hum_slope));
        totals.count += tracker.sums.count;
        totals.error_energy += tracker.sums.error_energy;
        totals.unweighted_error_energy += tracker.sums.unweighted_error_energy;
        totals.timing += tracker.sums.timing;
        totals.timing_energy += tracker.sums.timing_energy;
        totals.level += tracker.lock.level.x * tracker.sums.count;

        // The prior shrinks an estimate from few symbols, which would add more error than it cancels.
        let leakage = totals.timing / (max(totals.timing_energy, MIN_TIMING_ENERGY) + tracker.noise / TIME_PRIOR);
        write_part(leakage, earlier_preamble_symbols);
    }
    return as_equalizer_run(totals, tracker.lock, fit.mse);
}

// The leader's work for a burst that was due and has no preamble: records the power on its rows, and whether they are empty.
fn record_absence(progress: Progress, power: f32, strongest_power: f32) {
    var facts = progress.facts & ~FACT_IMPROVING;
    if !has_any(facts, FACT_FOUND) {
        // A retry's excision moves some of the other bursts' power to these rows, so the lowest of all passes is kept.
        let earlier_power = bursts[job.burst].measurement.mean_power;
        let lowest_power = select(power, min(power, earlier_power), progress.current.round >= FIRST_RETRY_ROUND);
        bursts[job.burst].measurement.mean_power = lowest_power;
        facts = with_flag(facts, FACT_EMPTY_ROWS, lowest_power < EMPTY_ROW_RATIO * strongest_power);
    }
    bursts[job.burst].progress.facts = facts;
    bursts[job.burst].progress.pass_state = WAITING;
}

@compute @workgroup_size(THREADS)
fn main(@builtin(workgroup_id) workgroup_id: vec3u, invocation: Invocation) {
    begin(invocation);
    let assigned = dequeue(DEMODULATE_ROWS_QUEUE, workgroup_id);
    if assigned.item == NOWHERE {
        return;
    }
    // WGSL knows this copy to be uniform, so unlike the private one it may decide whether a barrier is reached.
    let uniform_job = jobs[assigned.item];
    job = uniform_job;
    let progress = load_progress(uniform_job);
    // A burst that is not in a pass only updates its decisions' errors in the frames, for the others' retries.
    let is_due = progress.pass_state == DESPREADING;
    let strongest_power = strongest_row_power(uniform_job);
    let fit = detect(uniform_job, strongest_power);
    if fit.found {
        let run = demodulate_rows(uniform_job.framer.intervals, part_count(uniform_job), fit);
        if lid == 0 && is_due {
            bursts[job.burst].run = run;
            bursts[job.burst].progress.pass_state = EQUALIZED;
        }
    } else if is_due {
        let power = mean_power(uniform_job);
        if lid == 0 {
            record_absence(progress, power, strongest_power);
        }
    }
}
