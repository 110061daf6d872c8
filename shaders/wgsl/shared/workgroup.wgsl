// What a workgroup's threads work out together. All of them must call. The importer sets THREADS.
//
// Workgroup memory is not zeroed, so nothing here or in any stage reads what it has not written.
#import constants

struct Invocation {
    @builtin(local_invocation_index) index: u32,
#if SUBGROUPS
    @builtin(subgroup_id) subgroup: u32,
    @builtin(num_subgroups) subgroups: u32,
    @builtin(subgroup_invocation_id) lane: u32,
#end
}

// This thread's index. Thread 0 is the leader, which does alone what needs doing only once.
var<private> lid: u32;
#if SUBGROUPS
// The leader of each subgroup has its number here, and the other threads NOWHERE.
var<private> led_subgroup: u32;
var<private> subgroups: u32;
#end

// Every stage calls this first.
fn begin(invocation: Invocation) {
    lid = invocation.index;
#if SUBGROUPS
    led_subgroup = select(NOWHERE, invocation.subgroup, invocation.lane == 0);
    subgroups = invocation.subgroups;
#end
}

// A subgroup has at least four threads.
const PARTIAL_SUMS: u32 = THREADS / 4;

var<workgroup> partial_sums: array<mat2x4f, PARTIAL_SUMS>;
var<workgroup> total_sums: mat2x4f;
var<workgroup> largest_key: atomic<u32>;
var<workgroup> leaders_value: u32;

#if SUBGROUPS
// Returns how many partial sums there are.
fn write_partial_sums(values: mat2x4f, use_both: bool, has_values: bool) -> u32 {
    var sums = mat2x4f();
    if !use_both {
        sums = mat2x4f(subgroupAdd(values[0]), vec4f());
    } else if subgroupAny(has_values) {
        sums = mat2x4f(subgroupAdd(values[0]), subgroupAdd(values[1]));
    }
    if led_subgroup != NOWHERE {
        partial_sums[led_subgroup] = sums;
    }
    workgroupBarrier();
    return subgroups;
}
#else
fn write_partial_sums(values: mat2x4f, use_both: bool, has_values: bool) -> u32 {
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

// Only the leader gets the sums. There must be a barrier before the next sum. A thread without values brings zeros.
fn sum_for_leader(values: mat2x4f, use_both: bool, has_values: bool) -> mat2x4f {
    let count = write_partial_sums(values, use_both, has_values);
    var total = mat2x4f();
    if lid == 0 {
        for (var index = 0u; index < count; index++) {
            total += partial_sums[index];
        }
    }
    return total;
}

fn sum_for_all(values: mat2x4f, use_both: bool) -> mat2x4f {
    let total = sum_for_leader(values, use_both, true);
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

// The leader's value, in a form that may decide whether a barrier is reached.
fn broadcast(value: u32) -> u32 {
    if lid == 0 {
        leaders_value = value;
    }
    return workgroupUniformLoad(&leaders_value);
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
    return ~max_of(~value);
}

fn any_of(holds: bool) -> bool {
    return max_of(u32(holds)) != 0;
}

struct Largest {
    lid: u32,
    value: f32,
}

// Of values that are not negative, to four digits. The first thread wins a tie.
fn largest(value: f32) -> Largest {
    // Such floats order as their bits do. The lowest eight give way to the thread's index.
    let key = max_of((bitcast<u32>(value) & ~0xFFu) | (0xFF - lid));
    return Largest(0xFF - (key & 0xFF), bitcast<f32>(key & ~0xFFu));
}

fn workgroup_index(group: vec3u) -> u32 {
    return group.y * GRID + group.x;
}
