// A burst's constellation and preamble. Points lie on the odd integers.
#import bindings
#import complex

fn preamble_symbol(format: Format, index: u32, mirrored: u32) -> vec2f {
    let symbol = table_complex(format.preamble_at + index);
    return vec2f(symbol.x, select(symbol.y, -symbol.y, mirrored != 0));
}

// The nearest point.
fn decide(format: Format, value: vec2f) -> vec2f {
    let edge = vec2f(f32(format.side - 1));
    let square = clamp(2.0 * floor(0.5 * value) + 1.0, -edge, edge);
    if format.checkerboard == 0 {
        return square;
    }
    // A cell that is not in use gives way to the nearer of its two neighbours towards the value.
    let cell = vec2u(0.5 * (square + edge));
    let towards = select(vec2f(2.0), vec2f(-2.0), value < square);
    let stride = select(towards, -towards, abs(square + towards) > edge);
    let gain = (value - square) * stride;
    let neighbour = square + select(vec2f(0.0, stride.y), vec2f(stride.x, 0.0), gain.x > gain.y);
    return select(neighbour, square, (cell.x + cell.y) % 2 + 1 == format.checkerboard);
}

fn cell_label(format: Format, cell: u32) -> u32 {
    return tables.entries[format.labels_at + cell].x;
}

// Of a point of the constellation.
fn point_label(format: Format, point: vec2f) -> u32 {
    let side = f32(format.side);
    let cell = u32(0.5 * side * point.x + 0.5 * point.y + 0.5 * (side * side - 1.0));
    return cell_label(format, min(cell, format.side * format.side - 1));
}
