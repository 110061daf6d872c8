//! The faults other than races, each beside a shader that only just avoids it.

use headwater_gpu_model::FaultKind::{self, *};

use crate::{Device, INPUT, OUTPUT, WORD_BUFFERS, run, shader};

const DECLARATIONS: &str = "
    struct Pair { first: u32, second: vec2f }
    @group(0) @binding(2) var<storage, read_write> pairs: array<Pair>;
    var<workgroup> cells: array<u32, 64>;
    var<workgroup> pair: Pair;
    var<workgroup> counter: atomic<u32>;
";

/// Asserts that `faulty` has just this fault, on its last line, and that `valid` has none.
#[track_caller]
fn assert_fault(kind: FaultKind, faulty: &str, valid: &str) {
    let device = run(64, DECLARATIONS, faulty);
    assert_eq!(device.fault_kinds(), [kind], "{faulty}");
    assert_eq!(device.faults.iter().next().unwrap().line.text, faulty.lines().last().unwrap().trim());
    assert_eq!(run(64, DECLARATIONS, valid).fault_kinds(), [], "{valid}");
}

#[test]
fn a_barrier_that_some_threads_miss() {
    assert_fault(NonUniformBarrier, "if t < 32 { workgroupBarrier(); }", "if t < 64 { workgroupBarrier(); }");
    assert_fault(
        NonUniformBarrier,
        "if t == 63 { return; }\n storageBarrier();",
        "if t < 64 { return; } storageBarrier();",
    );
    let barriers = |count| format!("for (var n = 0u; n < {count}; n++) {{ workgroupBarrier(); }}");
    assert_fault(NonUniformBarrier, &barriers("1 + t / 63"), &barriers("1 + t / 64"));
}

#[test]
fn an_index_out_of_bounds() {
    assert_fault(IndexOutOfBounds, "if t == 63 { cells[t + 1] = 1; }", "if t == 62 { cells[t + 1] = 1; }");
    assert_fault(
        IndexOutOfBounds,
        "var list: array<u32, 4>;\n list[i32(t % 4) - 1] = 1;",
        "var list: array<u32, 4>; if t < 4 { list[t] = 1; }",
    );
    assert_fault(IndexOutOfBounds, "output[t] = vec3(t)[t % 4];", "output[t] = vec3(t)[t % 3];");
    assert_fault(IndexOutOfBounds, "output[t] = input[961 + t];", "output[t] = input[960 + t];");
    assert_fault(IndexOutOfBounds, "output[t] = input[1024];", "output[t] = input[1023];");
    assert_fault(IndexOutOfBounds, "output[t - 1] = 1;", "output[t] = 1;");
    // The word's index would wrap round to 0.
    assert_fault(IndexOutOfBounds, "pairs[0x40000000 + t].first = 1;", "pairs[t].first = 1;");
}

#[test]
fn a_buffer_holds_only_whole_elements() {
    let declarations = "@group(0) @binding(0) var<storage, read> triples: array<array<u32, 3>>;";
    let fault_kinds = |body| Device::new().dispatch(&shader(32, declarations, body), [1, 1, 1]).fault_kinds();
    assert_eq!(fault_kinds("let word = triples[340][2];"), []);
    assert_eq!(fault_kinds("let word = triples[341][0];"), [IndexOutOfBounds]);
}

#[test]
fn a_read_of_unwritten_workgroup_memory() {
    let read_after = |setup| format!("{setup} workgroupBarrier();\n output[t] = cells[63 - t];");
    assert_fault(UnwrittenWorkgroupMemory, &read_after("if t > 0 { cells[t] = 1; }"), &read_after("cells[t] = 1;"));
    let read_after = |setup| format!("if t == 0 {{ {setup} }} workgroupBarrier();\n atomicAdd(&counter, 1u);");
    assert_fault(UnwrittenWorkgroupMemory, &read_after(""), &read_after("atomicStore(&counter, 0u);"));
    let read_after =
        |setup| format!("if t == 0 {{ pair.first = 1; {setup} }}\n let copy = workgroupUniformLoad(&pair);");
    assert_fault(UnwrittenWorkgroupMemory, &read_after("pair.second.x = 1;"), &read_after("pair.second = vec2(1);"));
}

#[test]
fn workgroup_memory_does_not_outlive_its_workgroup() {
    let source = shader(32, DECLARATIONS, "if group.x == 0 { cells[t] = 1; } else { let seen = cells[t]; }");
    assert_eq!(Device::new().dispatch(&source, [2, 1, 1]).fault_kinds(), [UnwrittenWorkgroupMemory]);
}

#[test]
fn a_read_of_unwritten_storage() {
    let read = shader(32, WORD_BUFFERS, "let seen = input[t] + output[t];");
    let with_unwritten = |buffer, range| {
        let mut device = Device::new();
        device.memory.forget(buffer, range);
        device
    };
    assert_eq!(with_unwritten(INPUT, 31..32).dispatch(&read, [1, 1, 1]).fault_kinds(), [UnwrittenStorage]);
    assert_eq!(with_unwritten(INPUT, 32..99).dispatch(&read, [1, 1, 1]).fault_kinds(), []);
    assert_eq!(with_unwritten(OUTPUT, 0..99).dispatch(&read, [1, 1, 1]).fault_kinds(), [UnwrittenStorage]);
    let rewritten = with_unwritten(OUTPUT, 0..99).dispatch(&shader(32, WORD_BUFFERS, "output[t] = 1;"), [1, 1, 1]);
    assert_eq!(rewritten.dispatch(&read, [1, 1, 1]).fault_kinds(), []);
}

#[test]
fn too_many_iterations_end_the_loops_of_an_invocation() {
    // Each loop also begins one iteration in which it leaves, so the limit is reached at 40,001 + 25,533 + 1 = 65,535.
    let loops = |count| format!("for (var n = 0; n < 40000; n++) {{}}\n for (var n = 0u; n < {count}; n++) {{}}");
    assert_fault(TooManyIterations, &loops("25533 + t / 63"), &loops("25533"));
    let halves = "if t < 9 { for (var n = 0; n < 40000; n++) {} } else { for (var n = 0; n < 40000; n++) {} }";
    assert_fault(TooManyIterations, "loop { if t > 99 { break; } }", halves);
}

#[test]
fn a_shift_by_32_or_more() {
    assert_fault(ShiftTooLarge, "output[t] = 1u << (t % 33);", "if t < 32 { output[t] = 1u << t; }");
    assert_fault(ShiftTooLarge, "let bits = vec2(8) >> vec2(0, t);", "let bits = vec2(8) >> vec2(0, t / 2);");
}

#[test]
fn a_non_finite_float_in_storage() {
    let infinity = "pairs[t] = Pair(0, vec2(1, 1 / f32(t)));";
    assert_fault(NonFiniteStore, infinity, &format!("if t > 0 {{ {infinity} }}"));
    let not_a_number = "pairs[t].second.x = sqrt(f32(t) - 1);";
    assert_fault(
        NonFiniteStore,
        not_a_number,
        "pairs[t].first = 0x7f800000; if t == 0 { pair.second.x = 1 / f32(t); }",
    );
}

#[test]
fn a_float_that_does_not_fit_an_unsigned_integer() {
    assert_fault(ConversionOutOfRange, "output[t] = u32(f32(t) - 1);", "output[t] = u32(f32(t) - 0.99);");
    assert_fault(ConversionOutOfRange, "output[t] = u32(f32(t + 1) * 0x1p26);", "output[t] = u32(f32(t) * 0x1p26);");
    assert_fault(ConversionOutOfRange, "output[t] = u32(f32(t) / f32(t));", "output[t] = u32(i32(f32(t) - 9));");
}
