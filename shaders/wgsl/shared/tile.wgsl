// The feed's transform is too long for workgroup memory, so it is a matrix: columns first, then rows. A workgroup
// takes a tile of neighbouring columns or rows, which keeps its reads and writes together.
#import fft

const FFT_POINTS: u32 = 1024;

struct Tile {
    block: u32,
    // Its first column or row, how many it has, and its points.
    first: u32,
    lines: u32,
    count: u32,
}

fn column_length_log() -> u32 {
    return dispatch.size_log / 2;
}

fn row_length_log() -> u32 {
    return dispatch.size_log - column_length_log();
}

fn tile_of(index: u32, line_length_log: u32) -> Tile {
    let count = min(FFT_POINTS, 1u << dispatch.size_log);
    let tiles = (1u << dispatch.size_log) / count;
    let lines = count >> line_length_log;
    return Tile(index / tiles, index % tiles * lines, lines, count);
}
