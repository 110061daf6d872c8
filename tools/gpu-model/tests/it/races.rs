//! Each kind of race, and its absence once the accesses are ordered.

use headwater_gpu_model::FaultKind::Race;
use headwater_gpu_model::Hazard::{ReadAfterWrite, WriteAfterRead, WriteAfterWrite};
use headwater_gpu_model::RaceScope::{StorageBetweenWorkgroups, StorageInWorkgroup, WorkgroupMemory};
use headwater_gpu_model::{FaultKind, Hazard};

use crate::{Device, WORD_BUFFERS, run, shader};

const CELLS: &str = "var<workgroup> cells: array<u32, 256>;";
const ATOMIC_VIEW: &str = "@group(0) @binding(2) var<storage, read_write> counters: array<atomic<u32>>;";

/// For each hazard, two statements on an array `X` in which neighbouring threads access the same word.
const RACING_PAIRS: [(Hazard, &str, &str); 3] = [
    (ReadAfterWrite, "X[t] = 1;", "let seen = X[t ^ 1];"),
    (WriteAfterRead, "let seen = X[t ^ 1];", "X[t] = 1;"),
    (WriteAfterWrite, "X[t] = 1;", "X[t ^ 1] = 1;"),
];

/// The faults of `count` workgroups of 32 threads that run `body`.
fn faults_in_workgroups(count: u32, body: &str) -> Vec<FaultKind> {
    Device::new()
        .dispatch(&shader(32, &format!("{WORD_BUFFERS}{CELLS}{ATOMIC_VIEW}"), body), [count, 1, 1])
        .fault_kinds()
}

#[test]
fn only_a_workgroup_barrier_orders_workgroup_memory() {
    for (hazard, first, second) in RACING_PAIRS {
        let fault_kinds = |between| {
            let body = format!("X[t] = 0; workgroupBarrier(); {first} {between} {second}");
            run(256, CELLS, &body.replace('X', "cells")).fault_kinds()
        };
        assert_eq!(fault_kinds(""), [Race(hazard, WorkgroupMemory)]);
        assert_eq!(fault_kinds("storageBarrier();"), [Race(hazard, WorkgroupMemory)]);
        assert_eq!(fault_kinds("workgroupBarrier();"), []);
    }
}

#[test]
fn only_a_storage_barrier_orders_storage() {
    for (hazard, first, second) in RACING_PAIRS {
        let fault_kinds =
            |between| run(256, "", &format!("{first} {between} {second}").replace('X', "output")).fault_kinds();
        assert_eq!(fault_kinds(""), [Race(hazard, StorageInWorkgroup)]);
        assert_eq!(fault_kinds("workgroupBarrier();"), [Race(hazard, StorageInWorkgroup)]);
        assert_eq!(fault_kinds("storageBarrier();"), []);
    }
}

#[test]
fn only_a_new_dispatch_orders_workgroups() {
    for (hazard, first, second) in RACING_PAIRS {
        let first = first.replace('X', "output");
        let second = second.replace('X', "output");
        let body = format!("if group.x == 0 {{ {first} }} storageBarrier(); if group.x == 2 {{ {second} }}");
        assert_eq!(faults_in_workgroups(3, &body), [Race(hazard, StorageBetweenWorkgroups)]);

        let device = run(32, "", &first).dispatch(&shader(32, WORD_BUFFERS, &second), [1, 1, 1]);
        assert_eq!(device.fault_kinds(), []);
    }
}

#[test]
fn a_thread_does_not_race_with_itself_nor_a_read_with_a_read() {
    assert_eq!(
        faults_in_workgroups(3, "cells[t] = 1; cells[t] += output[0]; output[32 * group.x + t + 1] += cells[t];"),
        []
    );
}

#[test]
fn stores_of_equal_values_race() {
    assert_eq!(faults_in_workgroups(1, "cells[0] = 1;"), [Race(WriteAfterWrite, WorkgroupMemory)]);
    assert_eq!(faults_in_workgroups(2, "output[t] = 1;"), [Race(WriteAfterWrite, StorageBetweenWorkgroups)]);
}

#[test]
fn a_read_by_the_writer_does_not_hide_a_read_by_another_thread() {
    for writer in [0, 15, 31] {
        let body = format!("let seen = output[0]; if t == {writer} {{ output[0] += seen; }}");
        assert_eq!(faults_in_workgroups(1, &body), [Race(WriteAfterRead, StorageInWorkgroup)]);
    }
    let body = "let seen = output[0]; storageBarrier(); if group.x == 1 && t == 0 { output[0] += seen; }";
    assert_eq!(faults_in_workgroups(2, body), [Race(WriteAfterRead, StorageBetweenWorkgroups)]);
}

#[test]
fn a_race_is_on_a_word_and_not_on_a_vector() {
    let declarations = "var<workgroup> pair: vec2u;";
    assert_eq!(run(32, declarations, "if t == 0 { pair.x = 1; } if t == 1 { pair.y = 1; }").fault_kinds(), []);
    let whole = run(32, declarations, "if t == 0 { pair = vec2(1); } if t == 1 { pair.y = 1; }");
    assert_eq!(whole.fault_kinds(), [Race(WriteAfterWrite, WorkgroupMemory)]);
}

#[test]
fn atomics_race_with_plain_accesses_alone() {
    let atomics = "atomicAdd(&counters[0], 1u); atomicStore(&counters[0], atomicLoad(&counters[0]));";
    assert_eq!(faults_in_workgroups(3, atomics), []);
    assert_eq!(
        faults_in_workgroups(3, "let seen = atomicLoad(&counters[0]) + output[0]; atomicAdd(&counters[1], 1u);"),
        []
    );
    for (hazard, first, second) in [
        (ReadAfterWrite, "atomicAdd(&counters[0], 1u);", "if t == 31 { let seen = output[0]; }"),
        (ReadAfterWrite, "if t == 0 { output[0] = 1; }", "let seen = atomicLoad(&counters[0]);"),
        (WriteAfterRead, "let seen = atomicLoad(&counters[0]);", "if t == 0 { output[0] = 1; }"),
        (WriteAfterRead, "let seen = output[0];", "atomicOr(&counters[0], 1u);"),
        (WriteAfterWrite, "if t == 0 { output[0] = 1; }", "atomicMax(&counters[0], t);"),
    ] {
        assert_eq!(faults_in_workgroups(1, &format!("{first} {second}")), [Race(hazard, StorageInWorkgroup)]);
        assert_eq!(faults_in_workgroups(1, &format!("{first} storageBarrier(); {second}")), []);
    }
}

#[test]
fn a_race_is_reported_once_with_both_lines() {
    let source = "var<workgroup> cells: array<u32, 64>;
        fn neighbour(t: u32) -> u32 {
            return cells[t ^ 32];
        }
        @compute @workgroup_size(64)
        fn main(@builtin(local_invocation_index) t: u32) {
            cells[t] = t;
            let sum = neighbour(t) + neighbour(t ^ 1);
        }";
    let device = Device::new().dispatch(source, [5, 1, 1]).dispatch(source, [1, 1, 1]);
    let expected = "test: read-after-write race on workgroup memory, with no workgroupBarrier between (`cells`)
    at line 3: return cells[t ^ 32];
    after line 7: cells[t] = t;
";
    assert_eq!(device.faults.to_string(), expected);
}
