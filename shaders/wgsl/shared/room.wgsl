// A job's room in `work`, as `room_length` on the host sizes it.
#import bindings
#import complex

// Training's record: all taps, the symbol-spaced ones, the lock, then (error share, unequalized match).
const SPACED: u32 = ALL_TAPS;
const TRAINED_LOCK: u32 = SPACED + EQUALIZER_TAPS;
const TRAINED_SCORE: u32 = TRAINED_LOCK + 3;
const RECORD_LENGTH: u32 = 64;

// The equalized burst comes first.
fn coded_at(job: Job) -> u32 {
    return job.room_at + job.plan.symbols + BLIND_SHIFT;
}

fn search_at(job: Job) -> u32 {
    return coded_at(job) + div_ceil(job.coded_bytes, 2);
}

// A bench is three lines and a record. Each start of a training has one; other stages borrow the first.
fn line_length(job: Job) -> u32 {
    return max(job.plan.head_symbols, PREDICTOR_TAPS) + EQUALIZER_TAPS;
}

fn bench_at(job: Job, start: u32) -> u32 {
    return search_at(job) + 2 * job.searches + start * (3 * line_length(job) + RECORD_LENGTH);
}

fn record_at(job: Job, start: u32) -> u32 {
    return bench_at(job, start) + 3 * line_length(job);
}

// Training moves neither the whole offset nor the mirror.
fn trained_lock(record: u32, before: Lock) -> Lock {
    let at = record + TRAINED_LOCK;
    return Lock(before.offset, work[at].x, work[at].y, work[at + 1].x, work[at + 1].y, work[at + 2].x, before.mirrored);
}
