// Noise-predictive decision feedback. The notches that cancel ingress give each symbol a postcursor in the next 32:
// y[k] = d[k] + Σ c[i] d[k − 1 − i]. This takes it out again, from the preamble or from decisions.
#import filter
#import slicer

// Symbols that are decided between two barriers.
const FEEDBACK_GROUP: u32 = 4;
// In the pool: the 32 decisions before a block, then the block if it is of the preamble, or else zeros; and a block's
// symbols while they wait for their decision.
const KNOWN: u32 = BLOCK + READ_SYMBOLS + FEEDBACK_GROUP;
const PENDING: u32 = ON_SYMBOLS;

// The last decisions that were fed back, oldest first. Their postcursor is worked out with each block's own carrier.
// The caller fills it for a run from an earlier tick.
var<workgroup> last_decisions: array<vec2f, PREDICTOR_TAPS>;
// The notches as they are once the carrier is taken off, and then zeros.
var<workgroup> feedback_taps: array<vec2f, PREDICTOR_TAPS + FEEDBACK_GROUP>;

// One block of a run.
struct Block {
    lock: Lock,
    // Its first symbol, and their number.
    at: u32,
    count: u32,
    is_first: u32,
    is_preamble: u32,
}

// A doubtful decision gives way to the value itself, so that the loop coasts through an impulse.
fn soft_decision(format: Format, value: vec2f) -> vec2f {
    let nearest = decide(format, value);
    let error = value - nearest;
    return nearest + saturate(norm_sqr(error) - SOFT_FEEDBACK_ERROR) * error;
}

// Of the symbols that are known, in one of the block's.
fn known_postcursor(index: u32) -> vec2f {
    var sum = ZERO;
    for (var tap = 0u; tap < PREDICTOR_TAPS; tap += 8) {
        let at = KNOWN + PREDICTOR_TAPS - 1 + index - tap;
#unroll I 8
        sum = add_product(sum, feedback_taps[tap + $I], workgroup_memory[at - $I]);
#end
    }
    return sum;
}

// Each of 32 threads decides a group's symbols for itself, which is quicker than sharing them, and then takes their
// postcursor out of one of the 32 symbols that follow. Only a run's last block ends within a group.
fn decide_in_turn(format: Format, count: u32) {
    let near = mat3x2f(feedback_taps[0], feedback_taps[1], feedback_taps[2]);
    let own = lid % PREDICTOR_TAPS;
    let far = mat4x2f(feedback_taps[own + 3], feedback_taps[own + 2], feedback_taps[own + 1], feedback_taps[own]);
    for (var index = 0u; index < count; index += FEEDBACK_GROUP) {
        if lid < PREDICTOR_TAPS {
            let at = PENDING + index;
            let pending = mat4x2f(workgroup_memory[at], workgroup_memory[at + 1], workgroup_memory[at + 2], workgroup_memory[at + 3]);
            var later = workgroup_memory[at + FEEDBACK_GROUP + lid];
            let value0 = pending[0];
            let fed0 = soft_decision(format, value0);
            let value1 = add_product(pending[1], -near[0], fed0);
            let fed1 = soft_decision(format, value1);
            let value2 = add_product(add_product(pending[2], -near[1], fed0), -near[0], fed1);
            let fed2 = soft_decision(format, value2);
            let value3 = add_product(add_product(add_product(pending[3], -near[2], fed0), -near[1], fed1), -near[0], fed2);
            let fed3 = soft_decision(format, value3);
#unroll I 4
            later = add_product(later, -far[$I], fed$I);
#end
            workgroup_memory[at + FEEDBACK_GROUP + lid] = later;
            if lid == 0 {
#unroll I 4
                workgroup_memory[BLOCK + index + $I] = value$I;
#end
            }
        }
        workgroupBarrier();
    }
}

fn cancel_postcursor(format: Format, block: Block) {
    let is_preamble = block.is_preamble != 0;
    if lid < PREDICTOR_TAPS {
        feedback_taps[lid] = times(whitener[lid], cis(-block.lock.omega * f32(lid + 1)));
    } else if lid < PREDICTOR_TAPS + FEEDBACK_GROUP {
        feedback_taps[lid] = ZERO;
    }
    let known_symbols = select(PREDICTOR_TAPS, block.count, is_preamble);
    for (var index = lid; index < PREDICTOR_TAPS + known_symbols; index += THREADS) {
        var known = ZERO;
        if index < PREDICTOR_TAPS {
            if block.is_first == 0 {
                known = last_decisions[index];
            }
        } else if is_preamble {
            known = preamble_symbol(format, block.at + index - PREDICTOR_TAPS, block.lock.mirrored);
        }
        workgroup_memory[KNOWN + index] = known;
    }
    workgroupBarrier();
    for (var index = lid; index < block.count + PREDICTOR_TAPS + FEEDBACK_GROUP; index += THREADS) {
        var value = ZERO;
        if index < block.count {
            value = workgroup_memory[BLOCK + index];
        }
        if index < known_symbols {
            value -= known_postcursor(index);
        }
        workgroup_memory[PENDING + index] = value;
        if is_preamble && index < block.count {
            workgroup_memory[BLOCK + index] = value;
        }
    }
    workgroupBarrier();
    if !is_preamble {
        decide_in_turn(format, block.count);
    }
    if lid < PREDICTOR_TAPS {
        let place = block.count + lid;
        if is_preamble || place < PREDICTOR_TAPS {
            last_decisions[lid] = workgroup_memory[KNOWN + place];
        } else {
            last_decisions[lid] = soft_decision(format, workgroup_memory[BLOCK + place - PREDICTOR_TAPS]);
        }
    }
}
