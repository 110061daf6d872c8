// Channelize, first step: read the feed's own bytes, and transform the columns of each block.
#import feed
#import tile

fn feed_sample(index: u32) -> vec2f {
    let first = (index & dispatch.feed_mask) * dispatch.components;
    return vec2f(component(first), select(0.0, component(first + dispatch.components - 1), dispatch.components == 2));
}

@compute @workgroup_size(THREADS)
fn main(@builtin(workgroup_id) group: vec3u, @builtin(local_invocation_index) lid: u32) {
    if group_index(group) >= dispatch.count {
        return;
    }
    let tile = tile_of(group_index(group), column_length_log());
    for (var item = lid; item < tile.count; item += THREADS) {
        let row = item / tile.lines;
        let index = (row << row_length_log()) + tile.first + item % tile.lines;
        let sample = feed_sample(dispatch.feed_at + tile.block * dispatch.hop + index);
        points[fft_place(item % tile.lines, row, column_length_log())] = sample;
    }
    fft(lid, tile.count, column_length_log(), -1.0);
    for (var item = lid; item < tile.count; item += THREADS) {
        let row = item / tile.lines;
        let column = tile.first + item % tile.lines;
        let twiddle = conj(cis_fixed((row * column) << (32 - dispatch.size_log)));
        let value = points[((item % tile.lines) << column_length_log()) + row];
        work[(tile.block << dispatch.size_log) + (row << row_length_log()) + column] = times(value, twiddle);
    }
}
