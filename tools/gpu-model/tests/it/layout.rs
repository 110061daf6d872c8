//! The model lays WGSL's types out in memory as the specification does.

use crate::{BUFFER_WORDS, Device, INPUT, OUTPUT, each, run, shader};

/// A struct with every kind of padding. In `input`, the first of them starts at [`FIRST_RECORD_WORD`].
///
/// Its members start at these words: `tag` 0, `pair` 2, `triple` 4, `after` 7, the columns of `matrix` 8 and 12, the
/// entries of `list` 16 and 20, `wide` 24, and `last` 28.
const RECORD: &str = "
    struct Record {
        tag: u32,
        pair: vec2u,
        triple: vec3u,
        after: u32,
        matrix: mat2x3f,
        list: array<vec3u, 2>,
        @size(8) wide: u32,
        @align(16) last: u32,
    }
    struct Records { count: u32, all: array<Record> }
    @group(0) @binding(0) var<storage, read> input: Records;
";
const RECORD_WORDS: usize = 32;
/// The array follows `count`, at the struct's alignment of 16 bytes.
const FIRST_RECORD_WORD: usize = 4;
/// The words of a record that belong to no member.
const PADDING_WORDS: [usize; 11] = [1, 11, 15, 19, 23, 25, 26, 27, 29, 30, 31];

#[test]
fn members_lie_at_wgsl_offsets() {
    let declarations = format!("{RECORD} @group(0) @binding(1) var<storage, read_write> output: array<u32>;");
    let body = "
        let record = &input.all[t % 2];
        let words = array(
            (*record).tag, (*record).pair.y, (*record).triple.z, (*record).after, bitcast<u32>((*record).matrix[1][2]),
            (*record).list[t % 2].y, (*record).wide, (*record).last, arrayLength(&input.all),
        );
        if t < 18 { output[t] = words[t / 2]; }";
    let device = Device::new().dispatch(&shader(32, &declarations, body), [1, 1, 1]);
    // Each word of the input holds its own index, and each member is read from the first record and from the second.
    assert_eq!(device.output(18), [4, 36, 7, 39, 10, 42, 11, 43, 18, 50, 21, 57, 28, 60, 32, 64, 31, 31]);
}

#[test]
fn whole_values_pass_through_every_address_space_and_padding_is_never_touched() {
    let declarations = format!(
        "{RECORD}
        @group(0) @binding(1) var<storage, read_write> output: array<array<Record, 2>>;
        var<workgroup> staged: array<array<Record, 2>, 3>;
        var<private> own: array<Record, 2>;"
    );
    let body = "
        if t < 3 {
            var local: array<Record, 2>;
            local[t % 2] = input.all[2 * t + t % 2];
            local[1 - t % 2] = input.all[2 * t + 1 - t % 2];
            own = local;
            staged[t] = own;
        }
        workgroupBarrier();
        if t >= 61 { output[t - 61] = staged[t - 61]; }";
    const UNTOUCHED: u32 = 9999;
    const COPIED_RECORDS: usize = 6;
    let is_padding = |word: usize| PADDING_WORDS.contains(&(word % RECORD_WORDS));
    let mut device = Device::new();
    // A read of a word that is marked as unwritten would be a fault.
    for word in (FIRST_RECORD_WORD..BUFFER_WORDS).filter(|word| is_padding(word - FIRST_RECORD_WORD)) {
        device.memory.forget(INPUT, word..word + 1);
    }
    device.memory.write(OUTPUT, 0, &[UNTOUCHED; 200]);
    let device = device.dispatch(&shader(64, &declarations, body), [1, 1, 1]);
    let is_copied = |word| word < COPIED_RECORDS * RECORD_WORDS && !is_padding(word);
    let expected = |word| if is_copied(word as usize) { word + FIRST_RECORD_WORD as u32 } else { UNTOUCHED };
    assert_eq!(device.output(200), each(200, expected));
}

#[test]
fn each_bool_in_workgroup_memory_has_its_own_word() {
    let declarations = "
        struct Flags { odd: bool, both: vec2<bool>, large: bool }
        var<workgroup> flags: array<Flags, 32>;
        var<workgroup> plain: array<bool, 32>;";
    let body = "
        flags[t] = Flags(t % 2 == 1, vec2(true, false), t > 20);
        plain[t] = t == 30;
        workgroupBarrier();
        let other = flags[31 - t];
        output[t] = dot(vec4u(vec4(other.odd, other.both, other.large)), vec4u(1, 2, 4, 8)) + 16 * u32(plain[31 - t]);";
    // Each flag is one bit of the output, and thread t reads those that thread 31 − t wrote.
    let expected = |t| (31 - t) % 2 + 2 + 8 * u32::from(t < 11) + 16 * u32::from(t == 1);
    assert_eq!(run(32, declarations, body).output(32), each(32, expected));
}

#[test]
fn constant_tables_take_dynamic_indices() {
    let declarations = "const ROW = vec2(7u); const TABLE = array(vec2(1u, 2u), ROW, vec2u());";
    assert_eq!(run(32, declarations, "output[t] = TABLE[t % 3][t % 2];").output(6), [1, 7, 0, 2, 7, 0]);
}

#[test]
fn a_large_buffer_grows_and_is_used_at_its_far_end() {
    const FAR_WORD: usize = 200_000_000;
    let declarations = "@group(0) @binding(1) var<storage, read_write> output: array<u32>;";
    let mut device = Device::new();
    device.memory.write(OUTPUT, 3, &[77]);
    device.memory.grow(OUTPUT, FAR_WORD + 32);
    let device = device.dispatch(&shader(32, declarations, &format!("output[{FAR_WORD} + t] = output[t];")), [1, 1, 1]);
    assert_eq!(device.output(4), device.memory.read(OUTPUT, FAR_WORD..FAR_WORD + 4));
    assert_eq!(device.output(4), [0, 0, 0, 77]);
}
