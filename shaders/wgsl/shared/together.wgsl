// What a workgroup's threads work out together. All of them must call, and all get the same answer.
#import bindings

var<workgroup> partial_sums: array<mat2x4f, THREADS>;
var<workgroup> shared_bits: array<atomic<u32>, 2>;
var<workgroup> shared_pair: vec2u;
var<workgroup> shared_state: State;

// Eight sums at once.
fn sum_all(lid: u32, values: mat2x4f) -> mat2x4f {
    partial_sums[lid] = values;
    for (var stride = THREADS / 4; stride > 0; stride /= 4) {
        workgroupBarrier();
        if lid < stride {
            partial_sums[lid] += partial_sums[lid + stride] + partial_sums[lid + 2 * stride] + partial_sums[lid + 3 * stride];
        }
    }
    return workgroupUniformLoad(&partial_sums[0]);
}

fn sum_four(lid: u32, values: vec4f) -> vec4f {
    return sum_all(lid, mat2x4f(values, vec4f()))[0];
}

// Thread 0's value.
fn broadcast(lid: u32, value: vec2u) -> vec2u {
    if lid == 0 {
        shared_pair = value;
    }
    return workgroupUniformLoad(&shared_pair);
}

fn take_bits(lid: u32) -> vec2u {
    workgroupBarrier();
    var bits = vec2u();
    if lid == 0 {
        bits = vec2u(atomicExchange(&shared_bits[0], 0u), atomicExchange(&shared_bits[1], 0u));
    }
    return broadcast(lid, bits);
}

// One bit for each thread.
fn ballot(lid: u32, vote: bool) -> vec2u {
    if vote {
        atomicOr(&shared_bits[lid / 32], 1u << (lid % 32));
    }
    return take_bits(lid);
}

fn first_voter(votes: vec2u) -> u32 {
    return select(firstTrailingBit(votes.x), 32 + firstTrailingBit(votes.y), votes.x == 0);
}

fn without_first(votes: vec2u) -> vec2u {
    return select(vec2u(votes.x & (votes.x - 1), votes.y), vec2u(0, votes.y & (votes.y - 1)), votes.x == 0);
}

struct Largest {
    lid: u32,
    value: f32,
}

// Of values that are not negative, to five digits. The first thread wins a tie.
fn largest(lid: u32, value: f32) -> Largest {
    atomicMax(&shared_bits[0], (bitcast<u32>(value) & ~(THREADS - 1)) | (THREADS - 1 - lid));
    let key = take_bits(lid).x;
    return Largest(THREADS - 1 - key % THREADS, bitcast<f32>(key & ~(THREADS - 1)));
}

fn load_state(lid: u32, job: u32) -> State {
    if lid == 0 {
        shared_state = states[job];
    }
    return workgroupUniformLoad(&shared_state);
}

// Whether a workgroup has a job at this stage. Most leave at once in the later passes.
fn has_reached(lid: u32, job: u32, stage: u32) -> bool {
    return job < dispatch.count && broadcast(lid, vec2u(states[job].stage)).x == stage;
}
