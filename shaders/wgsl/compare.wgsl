// Compare: lock on a burst with one candidate equalizer, and score how clean that makes its start. Piece 0 tries flat
// taps, and each other piece those of one of the band's recent ranging bursts.
#import dequeue
#import lock
#import progress
#import run

const THREADS: u32 = 128;
const READ_SYMBOLS: u32 = MAX_BLOCK;

@compute @workgroup_size(THREADS)
fn main(@builtin(workgroup_id) group: vec3u, invocation: Invocation) {
    begin(invocation);
    let assigned = dequeue(COMPARE_QUEUE, group);
    if assigned.item == NOWHERE {
        return;
    }
    let job = jobs[assigned.item];
    var tap = flat_tap(lid);
    if assigned.piece > 0 {
        tap = band_states[job.band].candidates[assigned.piece - 1][lid % ALL_TAPS];
    }
    let progress = load_progress(job);
    load_whitener(job.burst, progress.whitened != 0);
    let taps = make_filter(tap, progress.whitened != 0);
    let lock = find_lock(job, taps, progress.guess_offset, progress.guess_omega);
    let known = job.params.preamble_symbols;
    let end = min(job.params.training_symbols, known + COMPARE_SYMBOLS);
    var score = 0.0;
    if lock.gain > 0.0 {
        if lid == 0 {
            run = new_run(job, lock, 0.0, 0, end, known);
            allowance = UNLIMITED;
        }
        continue_run(job, taps, NOWHERE);
        if lid == 0 {
            score = 1.0 / (run.preamble_error / f32(known) + run.clipped_error / f32(max(end - known, 1u)));
        }
    }
    if lid == 0 {
        trials[assigned.trial] = Trial(score, 0.0, lock);
    }
}
