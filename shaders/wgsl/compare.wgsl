// Compare: scores one candidate equalizer by how little error it leaves on a burst's first symbols.
//
//   score = 1 / (the preamble's MSE + the clipped MSE of the COMPARE_SYMBOLS after it)
//
// In: the band's ring and the candidate's taps. Out: a trial with that score and the lock, or with a score of 0 if no
// preamble was found. The twin is `Attempt::choose_equalizer` in `attempt.rs`.
//
// Each candidate has a workgroup. Piece 0 tries flat taps, and each other piece those of one of the band's recent ranging
// bursts. `train.wgsl` then takes the best.
#import acquisition
#import dequeue
#import progress
#import run

const THREADS: u32 = 128;
const READ_SYMBOLS: u32 = MAX_BLOCK;

@compute @workgroup_size(THREADS)
fn main(@builtin(workgroup_id) workgroup_id: vec3u, invocation: Invocation) {
    begin(invocation);
    let assigned = dequeue(COMPARE_QUEUE, workgroup_id);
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
    let lock = acquire(job, taps, progress.guess_offset, progress.guess_omega);
    let preamble_symbols = job.params.preamble_symbols;
    let end = min(job.params.training_symbols, preamble_symbols + COMPARE_SYMBOLS);
    var score = 0.0;
    let is_found = lock.gain > 0.0;
    if is_found {
        if lid == 0 {
            run = new_run(job, lock, UNKNOWN_NOISE, 0, end, preamble_symbols);
            allowance = UNLIMITED_ALLOWANCE;
        }
        continue_run(job, taps, NOWHERE);
        if lid == 0 {
            let preamble_mse = run.preamble_error / f32(preamble_symbols);
            let clipped_mse = run.clipped_error / f32(max(end - preamble_symbols, 1u));
            score = 1.0 / (preamble_mse + clipped_mse);
        }
    }
    if lid == 0 {
        trials[assigned.trial] = Trial(score, 0.0, lock);
    }
}
