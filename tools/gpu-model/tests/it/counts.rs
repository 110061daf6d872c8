//! The clock and the counts. The figures are written out, so that a change to a cost fails here.

use headwater_gpu_model::{BoundBuffer, Counts, FunctionCounts, Latency};

use crate::{Device, INPUT, WORD_BUFFERS, run, shader};

const DECLARATIONS: &str = "
    @group(0) @binding(2) var<storage, read_write> counters: array<atomic<u32>>;
    var<workgroup> cells: array<u32, 1024>;
    var<workgroup> quads: array<vec4u, 32>;
    var<workgroup> counter: atomic<u32>;
";

/// The counts of one workgroup that runs `body`.
fn counts(threads: u32, body: &str) -> Counts {
    run(threads, DECLARATIONS, body).counts.total
}

/// The operations of a scalar expression, and the cycles from the last of them to its result. `x` is a float.
fn cost(expression: &str) -> (u64, u64) {
    // A store takes one operation, and the shader ends when its value is ready.
    let counts = counts(32, &format!("let x = bitcast<f32>(t); cells[0] = bitcast<u32>({expression});"));
    let operations = counts.operations - 1;
    (operations, counts.cycles - operations)
}

#[test]
fn each_operation_has_its_cost() {
    assert_eq!(cost("t + 1"), (1, 4));
    assert_eq!(cost("(vec4(x) * x).y"), (4, 4));
    assert_eq!(cost("-(x * x + x)"), (1, 4));
    assert_eq!(cost("i32(t)"), (0, 4));
    assert_eq!(cost("f32(t)"), (1, 4));
    assert_eq!(cost("x / 3"), (1, 4));
    assert_eq!(cost("3 / x"), (2, 25));
    assert_eq!(cost("x % 3"), (3, 4));
    assert_eq!(cost("t / 3"), (1, 4));
    assert_eq!(cost("3 % t"), (6, 30));
    assert_eq!(cost("3 / bitcast<i32>(t)"), (6, 30));
    assert_eq!(cost("exp(x)"), (1, 4));
    for function in ["sqrt(x)", "sin(x)", "cos(x)", "exp2(x)", "pow(x, x)"] {
        assert_eq!(cost(function), (1, 25));
    }
    assert_eq!(cost("inverseSqrt(x)"), (1, 20));
    assert_eq!(cost("atan2(x, x)"), (20, 80));
    assert_eq!(cost("dot(vec3(x), vec3(x))"), (3, 4));
    assert_eq!(cost("length(vec2(x))"), (3, 30));
    assert_eq!(cost("(mat4x2(x, x, x, x, x, x, x, x) * vec4(x)).x"), (6, 4));
    assert_eq!(cost("(vec2(x) * mat4x2(x, x, x, x, x, x, x, x)).x"), (8, 4));
    assert_eq!(cost("unpack2x16snorm(t).x"), (4, 4));
    assert_eq!(cost("subgroupAdd(vec2(x)).x"), (20, 150));
    assert_eq!(cost("subgroupShuffleXor(vec2(x), 1u).x"), (2, 30));
    assert_eq!(cost("subgroupBroadcastFirst(t)"), (1, 30));
    assert_eq!(cost("subgroupBallot(true).x"), (1, 30));
}

#[test]
fn dependent_latencies_add_and_independent_ones_overlap() {
    // The square roots issue at cycles 1 and 2. Nested, they are ready at 26 and 51. Side by side, they are ready at 26
    // and 27, and their sum at 31.
    assert_eq!(cost("sqrt(sqrt(x))"), (2, 51 - 2));
    assert_eq!(cost("sqrt(x) + sqrt(x)"), (3, 31 - 3));
}

#[test]
fn operations_count_by_active_warp_and_lane() {
    // The comparison issues at 1 and is ready at 5. The branch ends at 10, and the division's six operations at 16.
    let expected = Counts {
        cycles: 16,
        operations: 8,
        warp_operations: 2 * 3 + 6 * 2,
        lane_operations: 2 * 96 + 6 * 40,
        integer_divisions: 40,
        ..Counts::default()
    };
    assert_eq!(counts(96, "if t < 40 { let quotient = 100 / t; }"), expected);
}

#[test]
fn four_warps_issue_in_a_cycle() {
    let cycles = |threads| counts(threads, "let sums = vec4(t) + 1;").cycles;
    assert_eq!([32, 128, 160, 256].map(cycles), [4, 4, 8, 8]);
    // The comparison takes two slots and is ready at 6, and the branch ends at 12. Then only four warps are left.
    assert_eq!(counts(256, "if t < 128 { let sums = vec4(t) + 1; }").cycles, 16);
}

#[test]
fn a_load_takes_the_latency_of_its_binding() {
    for (latency, cycles, loads) in
        [(Latency::Uniform, 0, 0), (Latency::Cached, 35, 2), (Latency::Table, 60, 2), (Latency::Device, 200, 2)]
    {
        let mut device = Device::new();
        device.buffers.insert(0, BoundBuffer { index: INPUT, latency });
        let counts = device.dispatch(&shader(64, WORD_BUFFERS, "output[t] = input[t];"), [1, 1, 1]).counts.total;
        // The second index is ready at 6.
        assert_eq!((counts.cycles, counts.device_loads, counts.device_stores), (6 + cycles, loads, 2));
    }
}

#[test]
fn a_loop_waits_for_its_loads_in_each_iteration() {
    // The test and the branch take 10 cycles, the load is ready 201 later, and the increment takes 1. It is ready 4
    // later, which delays the next test by 3.
    let counts = counts(32, "for (var n = 0; n < 3; n++) { let word = input[7]; }");
    assert_eq!((counts.loop_iterations, counts.cycles), (3, 3 * (10 + 201 + 1 + 3) + 10));
}

#[test]
fn barriers_wait_for_stores() {
    let summary = |body| {
        let counts = counts(64, body);
        (counts.cycles, counts.barriers, counts.storage_barriers)
    };
    assert_eq!(summary("workgroupBarrier();"), (25, 1, 0));
    assert_eq!(summary("storageBarrier();"), (425, 1, 1));
    assert_eq!(summary("let word = input[0]; workgroupBarrier();"), (1 + 25, 1, 0));
    assert_eq!(summary("cells[0] = input[0]; workgroupBarrier();"), (201 + 25, 1, 0));
    assert_eq!(summary("let word = workgroupUniformLoad(&cells[0]);"), (25 + 1 + 31 + 25, 2, 0));
}

#[test]
fn an_atomic_on_storage_is_slow_if_its_result_is_used() {
    assert_eq!(counts(32, "atomicAdd(&counters[0], 1u);").cycles, 40);
    assert_eq!(counts(32, "cells[0] = atomicAdd(&counters[0], 1u);").cycles, 1 + 200);
    assert_eq!(counts(32, "cells[0] = atomicAdd(&counter, 1u);").cycles, 1 + 40);
}

#[test]
fn bank_conflicts_add_wavefronts_and_latency() {
    let wavefronts = |element| counts(32, &format!("let value = {element};")).wavefronts;
    let elements =
        ["cells[5]", "cells[t]", "cells[t % 2]", "cells[2 * t]", "cells[33 * (31 - t)]", "cells[32 * t]", "quads[t]"];
    assert_eq!(elements.map(wavefronts), [1, 1, 1, 2, 1, 32, 4]);
    // The product is ready at 5, and the index at 9.
    assert_eq!(counts(32, "output[0] = cells[32 * t];").cycles, 9 + 30 + 32);
}

#[test]
fn sectors_count_for_each_warp_and_distinct_ones_once() {
    let sectors = |body| {
        let counts =
            Device::new().dispatch(&shader(64, &format!("{WORD_BUFFERS}{DECLARATIONS}"), body), [3, 1, 1]).counts;
        (counts.total.sectors, counts.distinct_sectors_read, counts.distinct_sectors_written)
    };
    assert_eq!(sectors("let word = input[9];"), (3 * 2, 1, 0));
    assert_eq!(sectors("let word = input[63 - t];"), (3 * 8, 8, 0));
    assert_eq!(sectors("let word = input[t + 1];"), (3 * 10, 9, 0));
    assert_eq!(sectors("let word = input[16 * t];"), (3 * 64, 64, 0));
    assert_eq!(sectors("output[64 * group.x + t] = 1;"), (3 * 8, 0, 24));
    assert_eq!(sectors("atomicAdd(&counters[t % 16], 1u);"), (3 * 4, 2, 2));
}

#[test]
fn a_large_value_takes_an_operation_for_each_16_bytes() {
    let declarations = "@group(0) @binding(0) var<storage, read> input: array<array<vec3u, 5>>;";
    let counts = Device::new().dispatch(&shader(32, declarations, "let value = input[1];"), [1, 1, 1]).counts;
    // The value lies in words 20 to 38.
    assert_eq!((counts.total.operations, counts.total.sectors, counts.distinct_sectors_read), (5, 3, 3));
}

#[test]
fn the_longest_workgroup_is_kept_and_profiled() {
    let functions = "
        fn inner(t: u32) { let sums = vec4(t) + 1; }
        fn outer(t: u32) { inner(t + 1); workgroupBarrier(); inner(t); }
        fn idle() {}";
    let source = shader(32, functions, "idle(); inner(t); if group.x == 1 { outer(t); }");
    let counts = Device::new().dispatch(&source, [3, 1, 1]).counts;
    assert_eq!((counts.workgroups, counts.longest.cycles, counts.total.cycles), (3, 48, 14 + 48 + 14));
    let function = |name: &str, operations: u64, longest_cycles| FunctionCounts {
        name: name.to_owned(),
        lane_operations: 32 * operations,
        longest_cycles,
    };
    assert_eq!(counts.profile, [function("inner", 5 * 4, 12), function("main", 3 * 2, 10), function("outer", 1, 26)]);
}
