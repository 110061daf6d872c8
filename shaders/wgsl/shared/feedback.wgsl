// Noise-predictive decision feedback (a noise-predictive DFE), which cancels ingress and leaves no postcursor.
//
//   v[n] = z[n] − Σ a[k] d[n − k],   k = 1 … PREDICTOR_TAPS
//   d[n] = the preamble's symbol, or else the soft decision on v[n]
//
// a are the derotated taps of the prediction-error filter. z[n] = y[n] + Σ a[k] y[n − k] is the equalizer's output y through
// that filter, which removes the ingress but gives each symbol a postcursor in the next 32. The decisions d take the
// postcursor out again. So v[n] = y[n] + Σ a[k] (y[n − k] − d[n − k]), which is how the twin, `feedback.rs`, computes it.
//
// In: a block of z, in workgroup memory from BLOCK_AT on. Out: the block's v, in its place.
//
// The postcursor of symbols that are already known is taken out by all threads at once. The block's own decisions must go
// in order, and 32 threads take them in groups of four.
#import filter
#import slicer

// The symbols that are decided between two barriers.
const FEEDBACK_GROUP: u32 = 4;
// Where the known symbols lie in `workgroup_memory`: the 32 decisions before the block, followed by the block's symbols if
// it is of the preamble, and else by zeros.
const FEEDBACK_KNOWN_AT: u32 = BLOCK_AT + READ_SYMBOLS + FEEDBACK_GROUP;
// Where the block's symbols lie in `workgroup_memory` while they wait for their decision. For a block that keeps
// its postcursor, the preamble with that postcursor lies there.
const FEEDBACK_PENDING_AT: u32 = ON_SYMBOLS_AT;

// The last decisions that were fed back, oldest first. Their postcursor is worked out anew with each block's own carrier.
// A caller that resumes a run from an earlier tick must fill it.
var<workgroup> last_decisions: array<vec2f, PREDICTOR_TAPS>;
// The derotated taps a[k] e^(−j omega k), followed by zeros.
var<workgroup> feedback_taps: array<vec2f, PREDICTOR_TAPS + FEEDBACK_GROUP>;

// One block of a run of the tracking loop.
struct SymbolBlock {
    // The lock, which counts from the block's first symbol.
    lock: Lock,
    // The index of that symbol in the burst.
    at: u32,
    count: u32,
    // 1 for the run's first block.
    is_first: u32,
    is_preamble: u32,
    // 1 for a block of the preamble that keeps its postcursor, and is compared with a preamble that has it too.
    keeps_postcursor: u32,
}

// The nearest point, moved towards the value itself as the error e grows:
// d = nearest + clamp(|e|² − SOFT_FEEDBACK_ERROR, 0, 1) × e.
//
// During an impulse the loop thus feeds back its own prediction, and neither the impulse nor wrong decisions.
fn soft_decision(format: Format, value: vec2f) -> vec2f {
    let nearest = decide(format, value);
    let error = value - nearest;
    let softness = saturate(norm_sqr(error) - SOFT_FEEDBACK_ERROR);
    return nearest + softness * error;
}

// The postcursor that the known symbols put into the block's symbol `index`.
fn known_postcursor(index: u32) -> vec2f {
    var sum = ZERO;
    for (var tap = 0u; tap < PREDICTOR_TAPS; tap += 8) {
        let at = FEEDBACK_KNOWN_AT + PREDICTOR_TAPS - 1 + index - tap;
#unroll I 8
        sum = add_product(sum, feedback_taps[tap + $I], workgroup_memory[at - $I]);
#end
    }
    return sum;
}

// Decides the `count` pending symbols in order, and writes their v from BLOCK_AT on. Only a run's last block ends
// within a group.
//
// Each of 32 threads decides a whole group for itself, which is quicker than passing the decisions round. It then takes
// their postcursor out of its own one of the 32 symbols that follow.
fn decide_block(format: Format, count: u32) {
    // The taps that act within a group, for lags of 1, 2 and 3.
    let near_taps = mat3x2f(feedback_taps[0], feedback_taps[1], feedback_taps[2]);
    // The taps from each symbol of a group to this thread's later symbol.
    let own = lid % PREDICTOR_TAPS;
    let far_taps = mat4x2f(feedback_taps[own + 3], feedback_taps[own + 2], feedback_taps[own + 1], feedback_taps[own]);
    for (var index = 0u; index < count; index += FEEDBACK_GROUP) {
        if lid < PREDICTOR_TAPS {
            let at = FEEDBACK_PENDING_AT + index;
#unroll I 4
            var value$I = workgroup_memory[at + $I];
#end
            var later = workgroup_memory[at + FEEDBACK_GROUP + lid];
            let decision0 = soft_decision(format, value0);
            value1 = add_product(value1, -near_taps[0], decision0);
            let decision1 = soft_decision(format, value1);
            value2 = add_product(value2, -near_taps[1], decision0);
            value2 = add_product(value2, -near_taps[0], decision1);
            let decision2 = soft_decision(format, value2);
            value3 = add_product(value3, -near_taps[2], decision0);
            value3 = add_product(value3, -near_taps[1], decision1);
            value3 = add_product(value3, -near_taps[0], decision2);
            let decision3 = soft_decision(format, value3);
#unroll I 4
            later = add_product(later, -far_taps[$I], decision$I);
#end
            workgroup_memory[at + FEEDBACK_GROUP + lid] = later;
            if lid == 0 {
#unroll I 4
                workgroup_memory[BLOCK_AT + index + $I] = value$I;
#end
            }
        }
        workgroupBarrier();
    }
}

// Turns a block of z into v, and keeps its last decisions for the next block.
fn cancel_postcursor(format: Format, block: SymbolBlock) {
    let is_preamble = block.is_preamble != 0;
    if lid < PREDICTOR_TAPS {
        feedback_taps[lid] = times(whitener[lid], cis(-block.lock.omega * f32(lid + 1)));
    } else if lid < PREDICTOR_TAPS + FEEDBACK_GROUP {
        feedback_taps[lid] = ZERO;
    }

    // The known symbols' postcursor covers all of a block of the preamble, and only the start of a block of data.
    let reached_symbols = select(PREDICTOR_TAPS, block.count, is_preamble);
    for (var index = lid; index < PREDICTOR_TAPS + reached_symbols; index += THREADS) {
        var known = ZERO;
        if index < PREDICTOR_TAPS {
            if block.is_first == 0 {
                known = last_decisions[index];
            }
        } else if is_preamble {
            known = preamble_symbol(format, block.at + index - PREDICTOR_TAPS, block.lock.mirrored);
        }
        workgroup_memory[FEEDBACK_KNOWN_AT + index] = known;
    }
    workgroupBarrier();

    // That postcursor is subtracted first. The pending symbols are padded with zeros as far as the last group's reaches.
    for (var index = lid; index < block.count + PREDICTOR_TAPS + FEEDBACK_GROUP; index += THREADS) {
        var value = ZERO;
        if index < block.count {
            value = workgroup_memory[BLOCK_AT + index];
        }
        var postcursor = ZERO;
        if index < reached_symbols {
            postcursor = known_postcursor(index);
        }
        if !is_preamble {
            workgroup_memory[FEEDBACK_PENDING_AT + index] = value - postcursor;
        } else if index < block.count && block.keeps_postcursor != 0 {
            let known = workgroup_memory[FEEDBACK_KNOWN_AT + PREDICTOR_TAPS + index];
            workgroup_memory[FEEDBACK_PENDING_AT + index] = known + postcursor;
        } else if index < block.count {
            workgroup_memory[BLOCK_AT + index] = value - postcursor;
        }
    }
    workgroupBarrier();
    if !is_preamble {
        decide_block(format, block.count);
    }

    // After a block of fewer than 32 symbols, some of the last decisions are still from before it.
    if lid < PREDICTOR_TAPS {
        let index = block.count + lid;
        if is_preamble || index < PREDICTOR_TAPS {
            last_decisions[lid] = workgroup_memory[FEEDBACK_KNOWN_AT + index];
        } else {
            last_decisions[lid] = soft_decision(format, workgroup_memory[BLOCK_AT + index - PREDICTOR_TAPS]);
        }
    }
}
