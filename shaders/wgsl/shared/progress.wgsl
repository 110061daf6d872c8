// For a stage whose whole workgroup works on one burst: the burst's progress, and the best of its trials.
#import bindings
#import workgroup

var<workgroup> shared_progress: Progress;

// Gives all threads the same copy. Only the leader reads it from `bursts`, so only the leader may write it back.
fn load_progress(job: Job) -> Progress {
    if lid == 0 {
        shared_progress = bursts[job.burst].progress;
    }
    return workgroupUniformLoad(&shared_progress);
}

// The index in `trials` of the best of `count` from `first` on, or NOWHERE if none has a score.
fn best_trial(first: u32, count: u32) -> u32 {
    var own_index = 0u;
    var own_score = 0.0;
    for (var index = lid; index < count; index += THREADS) {
        let score = trials[first + index].score;
        own_index = select(own_index, index, score > own_score);
        own_score = max(own_score, score);
    }
    return best_of_threads(first + own_index, own_score);
}

// The `own_index` of the thread whose score is highest, or NOWHERE if none has a score. The lowest index wins a tie.
fn best_of_threads(own_index: u32, own_score: f32) -> u32 {
    // Scores are not negative, so they order as their bits do.
    let best_bits = max_of(bitcast<u32>(own_score));
    let has_best = best_bits != 0 && bitcast<u32>(own_score) == best_bits;
    return min_of(select(NOWHERE, own_index, has_best));
}
