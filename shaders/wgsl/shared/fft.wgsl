// Transforms in workgroup memory. The importer sets FFT_POINTS.
#import bindings
#import complex

var<workgroup> points: array<vec2f, FFT_POINTS>;

// Where input `index` of transform `which` belongs.
fn fft_place(which: u32, index: u32, size_log: u32) -> u32 {
    return (which << size_log) + (reverseBits(index) >> (32 - size_log));
}

// Transforms `count` points as runs of 2^size_log. `sign` is −1 for forward and 1 for inverse.
fn fft(lid: u32, count: u32, size_log: u32, sign: f32) {
    for (var span = 1u; span < (1u << size_log); span *= 2) {
        workgroupBarrier();
        for (var butterfly = lid; butterfly < count / 2; butterfly += THREADS) {
            let within = butterfly & (span - 1);
            let low = 2 * butterfly - within;
            let turned = times(points[low + span], cis_turns(sign * f32(within) / f32(2 * span)));
            points[low + span] = points[low] - turned;
            points[low] += turned;
        }
    }
    workgroupBarrier();
}
