// Reductions over a workgroup: sums, maxima and broadcasts. Each has barriers in it, so all threads must call it. The
// stage that imports this file defines THREADS.
//
// Workgroup memory is not zeroed, so nothing here or in any stage reads what it has not written.
#import constants

// The built-in values that every stage's `main` takes.
struct Invocation {
    @builtin(local_invocation_index) index: u32,
#if SUBGROUPS
    @builtin(subgroup_id) subgroup: u32,
    @builtin(num_subgroups) subgroups: u32,
    @builtin(subgroup_invocation_id) lane: u32,
#end
}

// This thread's index in its workgroup. Thread 0 is the leader, which does alone what needs doing only once.
var<private> lid: u32;
#if SUBGROUPS
// For the first thread of a subgroup, that subgroup's index. For any other thread, NOWHERE.
var<private> led_subgroup: u32;
var<private> subgroup_count: u32;
#end

// Every stage calls this first.
fn begin(invocation: Invocation) {
    lid = invocation.index;
#if SUBGROUPS
    led_subgroup = select(NOWHERE, invocation.subgroup, invocation.lane == 0);
    subgroup_count = invocation.subgroups;
#end
}

// Enough for a partial sum from each subgroup, as a subgroup has at least four threads.
const PARTIAL_SUMS: u32 = THREADS / 4;

var<workgroup> partial_sums: array<mat2x4f, PARTIAL_SUMS>;
var<workgroup> total_sums: mat2x4f;
var<workgroup> largest_key: atomic<u32>;
var<workgroup> broadcast_value: u32;

#if SUBGROUPS
// Sums within each subgroup, into `partial_sums`. Returns how many partial sums there are.
fn write_partial_sums(values: mat2x4f, use_both_columns: bool, has_values: bool) -> u32 {
    var sums = mat2x4f();
    if !use_both_columns {
        sums = mat2x4f(subgroupAdd(values[0]), vec4f());
    } else if subgroupAny(has_values) {
        sums = mat2x4f(subgroupAdd(values[0]), subgroupAdd(values[1]));
    }
    if led_subgroup != NOWHERE {
        partial_sums[led_subgroup] = sums;
    }
    workgroupBarrier();
    return subgroup_count;
}
#else
// Adds the four quarters of the workgroup into `partial_sums`, and then reduces that to its first four entries. Returns
// how many partial sums there are.
fn write_partial_sums(values: mat2x4f, use_both_columns: bool, has_values: bool) -> u32 {
    if lid < PARTIAL_SUMS {
        partial_sums[lid] = values;
    }
    for (var quarter = 1u; quarter < 4; quarter++) {
        workgroupBarrier();
        if lid / PARTIAL_SUMS == quarter {
            partial_sums[lid % PARTIAL_SUMS] += values;
        }
    }
    workgroupBarrier();
    for (var other = lid + 4; lid < 4 && other < PARTIAL_SUMS; other += 4) {
        partial_sums[lid] += partial_sums[other];
    }
    workgroupBarrier();
    return 4;
}
#end

// Sums eight values over the workgroup, or only the first column's four unless `use_both_columns`. Only the leader gets
// the sums, and there must be a barrier before the next sum.
//
// A thread may clear `has_values` if it brings only zeros. A subgroup of such threads then skips its additions.
fn sum_for_leader(values: mat2x4f, use_both_columns: bool, has_values: bool) -> mat2x4f {
    let count = write_partial_sums(values, use_both_columns, has_values);
    var total = mat2x4f();
    if lid == 0 {
        for (var index = 0u; index < count; index++) {
            total += partial_sums[index];
        }
    }
    return total;
}

// As `sum_for_leader`, but every thread gets the sums.
fn sum_for_all(values: mat2x4f, use_both_columns: bool) -> mat2x4f {
    let total = sum_for_leader(values, use_both_columns, true);
    if lid == 0 {
        total_sums = total;
    }
    return workgroupUniformLoad(&total_sums);
}

fn sum_eight(values: mat2x4f) -> mat2x4f {
    return sum_for_all(values, true);
}

fn sum_four(values: vec4f) -> vec4f {
    return sum_for_all(mat2x4f(values, vec4f()), false)[0];
}

// Gives every thread the leader's value. WGSL knows the result to be uniform, so a branch on it may hold a barrier.
fn broadcast(value: u32) -> u32 {
    if lid == 0 {
        broadcast_value = value;
    }
    return workgroupUniformLoad(&broadcast_value);
}

fn max_of(value: u32) -> u32 {
    if lid == 0 {
        atomicStore(&largest_key, 0u);
    }
    workgroupBarrier();
    if value != 0 {
        atomicMax(&largest_key, value);
    }
    return workgroupUniformLoad(&largest_key);
}

fn min_of(value: u32) -> u32 {
    // Inverting the bits reverses the order.
    return ~max_of(~value);
}

fn any_of(holds: bool) -> bool {
    return max_of(u32(holds)) != 0;
}

// The largest of the threads' values, and the index of the thread that has it.
struct Largest {
    lid: u32,
    value: f32,
}

// The values must not be negative. Their lowest eight bits are dropped, which leaves four or five significant digits.
// The first thread wins a tie.
fn largest(value: f32) -> Largest {
    // Such floats order as their bits do. The lowest eight bits are replaced by the thread's index, counted down.
    const INDEX_MASK = 0xFFu;
    let key = max_of((bitcast<u32>(value) & ~INDEX_MASK) | (INDEX_MASK - lid));
    return Largest(INDEX_MASK - (key & INDEX_MASK), bitcast<f32>(key & ~INDEX_MASK));
}

// The index of a workgroup in a dispatch that is laid out in rows of DISPATCH_WIDTH.
fn workgroup_index(workgroup_id: vec3u) -> u32 {
    return workgroup_id.y * DISPATCH_WIDTH + workgroup_id.x;
}
