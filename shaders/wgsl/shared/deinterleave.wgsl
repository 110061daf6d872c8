// The byte deinterleaver: where a codeword's bytes lie among those that arrive.
//
// The sender writes one codeword to each row of a block, and sends the block column by column. It skips the empty cells after
// a shortened last codeword. A byte's *place* is its index in the order of arrival.
//
// The twin is `CodeLayout::places` in `receiver/phy/src/format.rs`.
#import bindings

// A codeword's row in its block.
struct InterleaverRow {
    // The place of the row's first byte.
    first_place: u32,
    // The rows in the block.
    depth: u32,
    // The columns in which every row of the block has a byte.
    full_columns: u32,
    // The codeword's length.
    bytes: u32,
}

// The row of the burst's codeword `index`.
fn row_of(job: Job, index: u32) -> InterleaverRow {
    let format = job.format;
    let rows = job.codewords;
    let whole_bytes = format.data_bytes + format.parity_bytes;
    let last_bytes = job.coded_bytes - (rows - 1) * whole_bytes;
    // Fixed blocks have `format.depth` rows, and the last takes what is left.
    var first_row = index / format.depth * format.depth;
    var depth = min(format.depth, rows - first_row);
    if format.even_blocks != 0 {
        // The rows are shared evenly, so the blocks differ in depth by at most one. The shallower come first.
        let blocks = div_ceil(rows, format.depth);
        let shallow_rows = (blocks - rows % blocks) * (rows / blocks);
        let is_deep = index >= shallow_rows;
        let skipped_rows = select(0u, shallow_rows, is_deep);
        depth = rows / blocks + u32(is_deep);
        first_row = skipped_rows + (index - skipped_rows) / depth * depth;
    }
    let is_last_block = first_row + depth == rows;
    let full_columns = select(whole_bytes, last_bytes, is_last_block);
    let first_place = first_row * whole_bytes + index - first_row;
    return InterleaverRow(first_place, depth, full_columns, select(whole_bytes, last_bytes, index + 1 == rows));
}

// The place of the row's byte in `column`. Past the end of a shortened last codeword, each column has one byte fewer.
fn place_of(row: InterleaverRow, column: u32) -> u32 {
    return row.first_place + column * row.depth - (max(column, row.full_columns) - row.full_columns);
}
