// Channelize, second step: transform the rows of each block, and write its spectrum in order.
#import tile

@compute @workgroup_size(THREADS)
fn main(@builtin(workgroup_id) group: vec3u, @builtin(local_invocation_index) lid: u32) {
    if group_index(group) >= dispatch.count {
        return;
    }
    let tile = tile_of(group_index(group), row_length_log());
    let block_at = tile.block << dispatch.size_log;
    for (var item = lid; item < tile.count; item += THREADS) {
        let place = fft_place(item >> row_length_log(), extractBits(item, 0u, row_length_log()), row_length_log());
        points[place] = work[block_at + (tile.first << row_length_log()) + item];
    }
    fft(lid, tile.count, row_length_log(), -1.0);
    for (var item = lid; item < tile.count; item += THREADS) {
        let column = item / tile.lines;
        let bin = (column << column_length_log()) + tile.first + item % tile.lines;
        work[dispatch.spectra_at + block_at + bin] = points[((item % tile.lines) << row_length_log()) + column];
    }
}
