//! Atomics, uniform loads and subgroup operations.

use crate::{Device, OUTPUT, each, run, shader};

const TOTALS: &str = "
    struct Totals {
        sum: atomic<u32>,
        difference: atomic<i32>,
        extremes: array<atomic<i32>, 2>,
        largest: atomic<u32>,
        bits: array<atomic<u32>, 3>,
    }
    @group(0) @binding(1) var<storage, read_write> output: Totals;
";

/// One atomic update of each kind, on the variable named `totals`.
fn accumulate(totals: &str) -> String {
    format!(
        "atomicAdd(&{totals}.sum, t);
        atomicSub(&{totals}.difference, 2);
        atomicMin(&{totals}.extremes[0], i32(t) - 10);
        atomicMax(&{totals}.extremes[1], i32(t) - 10);
        atomicMax(&{totals}.largest, t - 10);
        atomicOr(&{totals}.bits[0], 1u << (t % 8));
        atomicXor(&{totals}.bits[1], t + 1);
        atomicAnd(&{totals}.bits[2], ~(1u << (t % 4)));"
    )
}

#[test]
fn atomics_on_storage_accumulate_over_all_workgroups() {
    let mut device = Device::new();
    // Word 7 is `bits[2]`, from which `atomicAnd` clears bits.
    device.memory.write(OUTPUT, 7, &[0xff]);
    let device = device.dispatch(&shader(64, TOTALS, &accumulate("output")), [3, 1, 1]);
    assert_eq!(device.output(8), [3 * 2016, -384, -10, 53, -1, 0xff, 64, 0xf0].map(i32::cast_unsigned));
}

#[test]
fn atomics_on_workgroup_memory_accumulate_over_one_workgroup() {
    let body = format!(
        "if t == 0 {{
            atomicStore(&totals.sum, 0u);
            atomicStore(&totals.difference, 0);
            atomicStore(&totals.largest, 0u);
        }}
        if t < 2 {{ atomicStore(&totals.extremes[t], 0); }}
        if t < 3 {{ atomicStore(&totals.bits[t], 0u); }}
        workgroupBarrier();
        {}
        let sum = workgroupUniformLoad(&totals.sum);
        atomicStore(&output.sum, sum);
        atomicStore(&output.difference, atomicLoad(&totals.difference));",
        accumulate("totals")
    );
    let device =
        Device::new().dispatch(&shader(64, &format!("{TOTALS} var<workgroup> totals: Totals;"), &body), [3, 1, 1]);
    assert_eq!(device.output(2), [2016, (-128_i32).cast_unsigned()]);
}

#[test]
fn atomics_return_the_old_value() {
    let body = "
        if t < 3 { atomicStore(&cells[t], 5u); }
        workgroupBarrier();
        output[t] = atomicAdd(&cells[0], 2u);
        output[64 + t] = atomicExchange(&cells[1], t);
        let attempt = atomicCompareExchangeWeak(&cells[2], t, 2 * t);
        output[128 + t] = attempt.old_value + 1000 * u32(attempt.exchanged);";
    let device = run(64, "var<workgroup> cells: array<atomic<u32>, 3>;", body);
    assert_eq!(device.output(64), each(64, |t| 5 + 2 * t));
    assert_eq!(device.output(68)[64..], [5, 0, 1, 2]);
    assert_eq!(device.output(140)[132..], [5, 1005, 10, 10, 10, 10, 1010, 20]);
}

#[test]
fn a_uniform_load_gives_every_thread_a_struct() {
    let body = "
        if t == 200 { chosen = Choice(t, vec3(1, 2, 3)); }
        let choice = workgroupUniformLoad(&chosen);
        if t == 7 { chosen.thread = 0; }
        output[t] = choice.thread + choice.weights.z;";
    let device = run(256, "struct Choice { thread: u32, weights: vec3u } var<workgroup> chosen: Choice;", body);
    assert_eq!(device.output(256), [203; 256]);
}

/// Asserts that a WGSL expression has the expected value in each of 64 threads.
#[track_caller]
fn assert_each(expression: &str, expected: impl Fn(u32) -> u32) {
    assert_eq!(run(64, "", &format!("output[t] = {expression};")).output(64), each(64, expected), "{expression}");
}

#[test]
fn reductions_and_scans_stay_within_a_subgroup() {
    let by_subgroup = |words: [u32; 2]| move |t| words[t as usize / 32];
    assert_each("subgroupAdd(t)", by_subgroup([496, 1520]));
    assert_each("u32(subgroupAdd(vec2(1, 0.5 * f32(t))).y)", by_subgroup([248, 760]));
    assert_each("subgroupMul(select(1u, 3u, t % 16 == 0))", |_| 9);
    assert_each("subgroupMax(t - 1)", by_subgroup([u32::MAX, 62]));
    assert_each("subgroupMin(t - 1)", by_subgroup([0, 31]));
    assert_each("u32(-subgroupMin(i32(t) - 40))", by_subgroup([40, 8]));
    assert_each("u32(-subgroupMax(i32(t) - 70))", by_subgroup([39, 7]));
    assert_each("u32(-subgroupMax(f32(t) - 70))", by_subgroup([39, 7]));
    assert_each("u32(subgroupMin(f32(t) + 2))", by_subgroup([2, 34]));
    assert_each("subgroupOr(t)", by_subgroup([31, 63]));
    assert_each("subgroupAnd(t)", by_subgroup([0, 32]));
    assert_each("subgroupXor(t + 1)", by_subgroup([32, 96]));
    assert_each("u32(subgroupAll(t < 40)) + 2 * u32(subgroupAny(t == 40))", by_subgroup([1, 2]));
    assert_each("subgroupInclusiveAdd(2u)", |t| 2 * (t % 32 + 1));
    assert_each("subgroupExclusiveAdd(2u)", |t| 2 * (t % 32));
}

#[test]
fn shuffles_broadcasts_and_ballots() {
    assert_each("subgroupBroadcastFirst(t)", |t| t / 32 * 32);
    assert_each("subgroupBroadcast(t, 5u)", |t| t / 32 * 32 + 5);
    assert_each("subgroupShuffle(vec2(0, t), 31 - t % 32).y", |t| t ^ 31);
    assert_each("subgroupShuffleXor(t, 4u)", |t| t ^ 4);
    assert_each("select(0, subgroupShuffleUp(t, 2u), t % 32 >= 2)", |t| if t % 32 >= 2 { t - 2 } else { 0 });
    assert_each("select(0, subgroupShuffleDown(t, 2u), t % 32 < 30)", |t| if t % 32 < 30 { t + 2 } else { 0 });
    assert_each("dot(subgroupBallot(t % 8 == 1 && t < 50), vec4(1))", |t| if t < 32 { 0x0202_0202 } else { 0x02_0202 });
}

#[test]
fn inactive_lanes_take_no_part() {
    let body = "
        if t >= 3 && t < 6 {
            let words = vec4(subgroupAdd(t), subgroupBroadcastFirst(t), subgroupBallot(true).x, subgroupShuffle(t, 0u));
            if t == 4 { for (var n = 0; n < 4; n++) { output[n] = words[n]; } }
        }";
    let device = run(32, "", body);
    assert_eq!(device.output(3), [12, 3, 0b11_1000]);
    assert!(f32::from_bits(device.output(4)[3]).is_nan());
}
