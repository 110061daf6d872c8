// The slicer: a hard decision for the constellation's nearest point. This file also looks up labels and preambles.
//
// Points lie on the odd integers. On a square constellation each axis is decided alone:
//
//   level = clamp(2 ⌊x / 2⌋ + 1, −edge, edge)
//
// A checkerboard (double-square) constellation uses every other point of that square. Where the nearest is not in use, the
// decision moves to the nearer of its horizontal and its vertical neighbour, both of which are in use.
//
// In: a symbol in grid units. Out: a point. The twin is `slicer.rs`.
#import bindings
#import complex

// The nearest point of the constellation.
fn decide(format: Format, value: vec2f) -> vec2f {
    let edge = vec2f(f32(format.side - 1));
    let square = clamp(2.0 * floor(0.5 * value) + 1.0, -edge, edge);
    if format.checkerboard == 0 {
        return square;
    }
    let cell = vec2u(0.5 * (square + edge));
    // On each axis, the step of ±2 to the second nearest level: towards the value, unless that leaves the grid.
    let towards = select(vec2f(2.0), vec2f(-2.0), value < square);
    let steps = select(towards, -towards, abs(square + towards) > edge);
    // The nearer neighbour is the one whose step has the larger projection of the error.
    let projection = (value - square) * steps;
    let neighbour = square + select(vec2f(0.0, steps.y), vec2f(steps.x, 0.0), projection.x > projection.y);
    let is_in_use = (cell.x + cell.y) % 2 + 1 == format.checkerboard;
    return select(neighbour, square, is_in_use);
}

// The label of a cell, which is column × side + row. Both count from the most negative level.
fn cell_label(format: Format, cell: u32) -> u32 {
    return tables.entries[format.labels_at + cell].x;
}

// The label of a point of the constellation.
fn point_label(format: Format, point: vec2f) -> u32 {
    let side = f32(format.side);
    // A level x has the index (x + side − 1) / 2, and this is column × side + row multiplied out.
    let cell = u32(0.5 * side * point.x + 0.5 * point.y + 0.5 * (side * side - 1.0));
    return cell_label(format, min(cell, format.side * format.side - 1));
}

// The preamble's symbol `index`, conjugated if the sender's spectrum is inverted.
fn preamble_symbol(format: Format, index: u32, mirrored: u32) -> vec2f {
    let symbol = table_complex(format.preamble_at + index);
    return vec2f(symbol.x, select(symbol.y, -symbol.y, mirrored != 0));
}
