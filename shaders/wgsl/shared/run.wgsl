// A run over a burst, block by block. The threads share each block's symbols.
#import format
#import tracker

// The first symbols, into which the notches smear the burst before.
fn unsettled(taps: Filter, known: u32) -> u32 {
    return select(0u, min(PREDICTOR_TAPS, known / 2), taps.notch_at != 0);
}

fn start_run(job: Job, lock: Lock, noise: f32, first: u32, end: u32, known: u32) -> Run {
    let tracker = new_tracker(job.plan, lock_after(lock, i32(first)), noise);
    return Run(tracker, first, first, end, known, select(0u, 2u, noise == 0.0), lock, end, 0.0, 0.0, 0.0, 0.0);
}

fn decided_in_block(format: Format, run: Run, index: u32) -> vec2f {
    if run.at < run.known {
        return preamble_symbol(format, run.at + index, run.head.mirrored);
    }
    return decide(format, pool[BLOCK + index]);
}

// Takes out what the notches smeared from each symbol into the next 32. Symbols are decided in turn; each of 32
// threads mends one of those that follow. A doubtful decision gives way to the value itself.
fn restore(lid: u32, format: Format, taps: Filter, run: Run, count: u32) {
    let mends = lid < PREDICTOR_TAPS;
    let tap = times(rings[taps.notch_at + lid % PREDICTOR_TAPS], cis(-run.tracker.lock.omega * f32(lid + 1)));
    if mends {
        pool[BLOCK + count + lid] = ZERO;
    }
    workgroupBarrier();
    if mends && run.at != run.first {
        pool[BLOCK + lid] += pool[TAIL + lid];
    }
    for (var index = 0u; index < count; index++) {
        workgroupBarrier();
        if mends {
            let nearest = decided_in_block(format, run, index);
            let error = pool[BLOCK + index] - nearest;
            let doubt = select(saturate(norm_sqr(error) - DOUBTFUL_ERROR), 0.0, run.at < run.known);
            pool[BLOCK + index + 1 + lid] -= times(tap, nearest + doubt * error);
        }
    }
    workgroupBarrier();
    if mends {
        pool[TAIL + lid] = pool[BLOCK + count + lid];
    }
}

fn measure(lid: u32, format: Format, run: Run, first: u32, end: u32) -> Sums {
    var sums = mat2x4f();
    for (var index = first + lid; index < end; index += THREADS) {
        let decided = decided_in_block(format, run, index);
        let error = pool[BLOCK + index] - decided;
        var difference = decided;
        var timing = 0.0;
        if index >= first + 2 {
            difference -= decided_in_block(format, run, index - 2);
        }
        if index > first {
            timing = dot(pool[BLOCK + index - 1] - decided_in_block(format, run, index - 1), difference);
        }
        let product = times(error, conj(decided));
        let distance = f32(index) - 0.5 * f32(first + end - 1);
        sums[0] += vec4f(norm_sqr(error), norm_sqr(decided), product);
        sums[1] += vec4f(product.y * distance, timing, norm_sqr(difference), 0.0);
    }
    let all = sum_all(lid, sums);
    return Sums(f32(end - first), all[0].x, all[0].y, all[0].z, all[0].w, all[1].x, all[1].y, all[1].z);
}

// Takes a run up to `blocks` further, and leaves symbol k in `work` at `symbols_at` + k, unless that is 0.
fn continue_run(lid: u32, job: Job, format: Format, taps: Filter, before: Run, blocks: u32, symbols_at: u32) -> Run {
    var run = before;
    for (var block = 0u; block < blocks && run.at < run.end; block++) {
        // Blocks grow as the lock firms up, and never straddle the preamble's end.
        let firm = clamp(div_ceil(run.at - run.first, 32) * 32, MIN_BLOCK, job.plan.block_symbols);
        let in_preamble = run.at < run.known;
        let count = min(select(firm, min(MAX_BLOCK, run.known - run.at), in_preamble), run.end - run.at);
        read_block(lid, job, taps, run.tracker.lock, count);
        if taps.notch_at != 0 {
            restore(lid, format, taps, run, count);
        }
        let skipped = select(0u, unsettled(taps, run.known), run.at == 0);
        run.tracker.lock = lock_after(run.tracker.lock, i32(skipped));
        let sums = measure(lid, format, run, skipped, count);
        let updated = update(run.tracker, job.plan, run.at, sums);
        run.tracker = updated.tracker;
        if run.repeats > 0 && explained(sums) > SETTLED_SHARE * sums.energy + 8.0 * block_noise(sums) {
            // The fit is linear, so a large correction is only a step in the right direction.
            run.tracker = new_tracker(job.plan, lock_after(run.tracker.lock, -i32(count)), 0.0);
            run.repeats -= 1;
            continue;
        }

        let error = block_noise(sums) * f32(count);
        if in_preamble {
            run.preamble_error += error;
        } else {
            run.data_error += error;
            run.strain += min(error, BLIND_ERROR * sums.count);
            for (var index = lid; index < count && symbols_at != 0; index += THREADS) {
                let angle = updated.turn.x + updated.turn.y * (f32(index) - 0.5 * f32(count - 1));
                work[symbols_at + run.at + index] = times(pool[BLOCK + index], vec2f(1.0, -angle) * updated.gain);
            }
        }
        run.mean_gain += run.tracker.lock.gain * f32(count);
        if updated.hit {
            run.clean_until = min(run.clean_until, run.at);
        }
        if run.at < run.first + job.plan.head_symbols {
            run.head = lock_after(run.tracker.lock, -i32(run.at + count));
        }
        run.at += count;
        run.repeats = 0;
    }
    storageBarrier();
    return run;
}
