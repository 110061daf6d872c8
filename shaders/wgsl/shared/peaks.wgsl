// Peak picking by greedy non-maximum suppression, for a window in which several bursts may arrive one after another.
//
// Each of the search's trials is from one cell of lags, which is too short for two bursts to start in it. The peak of
// rank n is the best trial that passes the preamble's threshold, and that is clear of the sidelobes of the n peaks
// before it:
//
//   score(lag, ω) > threshold × Σ |p[k]|²,   |lag − lag of an earlier peak| ≥ the preamble's length
//
// In: the search's trials. Out: the trial of one rank. The twin is `search/peaks.rs`.
#import progress

// The timing offsets of the peaks that have been picked so far.
var<workgroup> peak_offsets: array<i32, MAX_PEAKS>;

// Whether a timing offset is clear of the sidelobes of the first `count` peaks.
fn is_clear_of_peaks(job: Job, offset: i32, count: u32) -> bool {
    // Two peaks must never lead acquisition to the same burst, however short the preamble.
    let distance_symbols = i32(max(job.params.preamble_symbols, 2 * ACQUIRE_LAGS));
    var is_clear = true;
    for (var rank = 0u; rank < count; rank++) {
        is_clear &= abs(offset - peak_offsets[rank]) >= distance_symbols;
    }
    return is_clear;
}

// The index in `trials` of the peak of the job's rank, among `count` from `first` on. NOWHERE if there are too few peaks.
fn pick_peak(job: Job, first: u32, count: u32) -> u32 {
    let min_score = job.params.threshold * job.format.preamble_energy;
    var peak = NOWHERE;
    for (var rank = 0u; rank <= job.params.peak_rank; rank++) {
        var own_index = 0u;
        var own_score = 0.0;
        for (var index = first + lid; index < first + count; index += THREADS) {
            let score = trials[index].score;
            if score > max(own_score, min_score) && is_clear_of_peaks(job, trials[index].lock.offset, rank) {
                own_index = index;
                own_score = score;
            }
        }
        peak = best_of_threads(own_index, own_score);
        if peak == NOWHERE {
            break;
        }
        if lid == 0 {
            peak_offsets[rank] = trials[peak].lock.offset;
        }
        workgroupBarrier();
    }
    return peak;
}
