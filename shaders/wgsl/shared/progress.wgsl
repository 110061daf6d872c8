// A burst's progress, as a whole workgroup sees it.
#import bindings
#import workgroup

var<workgroup> shared_progress: Progress;

// Only the leader reads it from `bursts`, so only the leader may write it back.
fn load_progress(job: Job) -> Progress {
    if lid == 0 {
        shared_progress = bursts[job.burst].progress;
    }
    return workgroupUniformLoad(&shared_progress);
}

// The index in `trials` of the best of `count` from `first` on, or NOWHERE if none has a score.
fn best_trial(first: u32, count: u32) -> u32 {
    var own = 0u;
    var score = 0.0;
    for (var index = lid; index < count; index += THREADS) {
        let other = trials[first + index].score;
        own = select(own, index, other > score);
        score = max(score, other);
    }
    // Scores are not negative, so they order as their bits do.
    let best = max_of(bitcast<u32>(score));
    return min_of(select(NOWHERE, first + own, best != 0 && bitcast<u32>(score) == best));
}
