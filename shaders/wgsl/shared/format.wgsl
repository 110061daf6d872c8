// A burst's format, its slicer and its codewords.
#import bindings
#import complex

struct Format {
    side: u32,
    bits: u32,
    // 0 for a square; for a checkerboard, 1 + the parity of column + row on the cells in use.
    checkerboard: u32,
    differential: u32,
    scrambler_bytes: u32,
    // 0 for fixed blocks of `depth` rows, 1 for even blocks of at most that.
    even_blocks: u32,
    depth: u32,
    data_bytes: u32,
    parity_bytes: u32,
    reflect_bytes: u32,
    mean_energy: f32,
    labels_at: u32,
    preamble_at: u32,
    scrambler_at: u32,
}

fn format_of(job: Job) -> Format {
    let at = job.format_at;
    return Format(
        tables[at], tables[at + 1], tables[at + 2], tables[at + 3], tables[at + 4], tables[at + 5], tables[at + 6],
        tables[at + 7], tables[at + 8], tables[at + 9], table_f32(at + 10),
        at + 11, at + 75, at + 75 + 2 * job.plan.preamble_symbols,
    );
}

fn table_byte(at: u32, index: u32) -> u32 {
    return extractBits(tables[at + index / 4], 8 * (index % 4), 8u);
}

fn preamble_symbol(format: Format, index: u32, mirrored: u32) -> vec2f {
    let symbol = vec2f(table_f32(format.preamble_at + 2 * index), table_f32(format.preamble_at + 2 * index + 1));
    return select(symbol, conj(symbol), mirrored != 0);
}

// The nearest point.
fn decide(format: Format, value: vec2f) -> vec2f {
    let edge = vec2f(f32(format.side - 1));
    let square = clamp(2.0 * floor(0.5 * value) + 1.0, -edge, edge);
    let cell = vec2u(0.5 * (square + edge));
    if format.checkerboard == 0 || (cell.x + cell.y) % 2 + 1 == format.checkerboard {
        return square;
    }
    let towards = select(vec2f(2.0), vec2f(-2.0), value < square);
    let stride = select(towards, -towards, abs(square + towards) > edge);
    let gain = (value - square) * stride;
    return square + select(vec2f(0.0, stride.y), vec2f(stride.x, 0.0), gain.x > gain.y);
}

// 0 with no code.
fn codeword_count(job: Job, format: Format) -> u32 {
    return select(div_ceil(job.coded_bytes, format.data_bytes + format.parity_bytes), 0u, format.parity_bytes == 0);
}
