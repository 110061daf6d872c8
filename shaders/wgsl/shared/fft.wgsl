// Stockham's FFT in registers: X[k] = Σ x[n] e^(−j2πnk/N), for N a power of two from 32 to 4096.
//
// N/16 threads share a transform, and a workgroup runs as many as it has threads for. Thread j of a transform holds its
// points j + r·N/16 in `points[r]`, before and after. Each pass is of radix 16 but the last, and between passes the
// points change threads through `exchange`, which the importer declares with at least 16 × THREADS floats.
#import bindings
#import complex
#import workgroup

var<private> points: array<vec2f, 16>;

// e^(−j2πk/n), for k below n/2.
fn twiddle(n: u32, k: u32) -> vec2f {
    return tables.twiddles[n / 2 + k];
}

fn dft4(a: vec2f, b: vec2f, c: vec2f, d: vec2f) -> mat4x2f {
    let even_sum = a + c;
    let even_difference = a - c;
    let odd_sum = b + d;
    let odd_difference = quarter_turn(d - b);
    return mat4x2f(even_sum + odd_sum, even_difference + odd_difference, even_sum - odd_sum, even_difference - odd_difference);
}

// e^(−j2πk/16)
const SIXTEENTHS = array(
    vec2f(1.0, 0.0),
    vec2f(0.9238795325, -0.3826834324),
    vec2f(0.7071067812, -0.7071067812),
    vec2f(0.3826834324, -0.9238795325),
    vec2f(0.0, -1.0),
    vec2f(-0.3826834324, -0.9238795325),
    vec2f(-0.7071067812, -0.7071067812),
    vec2f(-0.9238795325, -0.3826834324),
    vec2f(-1.0, 0.0),
    vec2f(-0.9238795325, 0.3826834324),
);

// The 16-point transform of `points`, as 4 × 4.
fn dft16() {
#unroll S 4
    let column$S = dft4(points[$S], points[$S + 4], points[$S + 8], points[$S + 12]);
#end
    let row0 = dft4(column0[0], column1[0], column2[0], column3[0]);
    let row1 = dft4(column0[1], times(column1[1], SIXTEENTHS[1]), times(column2[1], SIXTEENTHS[2]), times(column3[1], SIXTEENTHS[3]));
    let row2 = dft4(column0[2], times(column1[2], SIXTEENTHS[2]), -quarter_turn(column2[2]), times(column3[2], SIXTEENTHS[6]));
    let row3 = dft4(column0[3], times(column1[3], SIXTEENTHS[3]), times(column2[3], SIXTEENTHS[6]), times(column3[3], SIXTEENTHS[9]));
#unroll T 4
#unroll U 4
    points[$T + 4 * $U] = row$T[$U];
#end
#end
}

// w^0 to w^3, for w = e^(−j2πk/n).
fn twiddle_powers(n: u32, k: u32) -> mat4x2f {
    let once = twiddle(n, k);
    let twice = twiddle(n / 2, k);
    return mat4x2f(ONE, once, twice, times(once, twice));
}

// Turns point s by e^(−j2π·s·k/n).
fn twiddle16(n: u32, k: u32) {
    let low = twiddle_powers(n, k);
    let high = twiddle_powers(n / 4, k);
#unroll S 3
    points[$S + 1] = times(points[$S + 1], low[$S + 1]);
    points[4 * $S + 4] = times(points[4 * $S + 4], high[$S + 1]);
#unroll T 3
    points[4 * $S + $T + 5] = times(points[4 * $S + $T + 5], times(high[$S + 1], low[$T + 1]));
#end
#end
}

// The last pass where its radix is 2, 4 or 8. A thread then has several butterflies; the qth is number j + q·n/16.
fn last_pass(radix: u32, n: u32, j: u32) {
    if radix == 2 {
#unroll Q 8
        let turned$Q = times(points[$Q + 8], twiddle(n, j + $Q * (n / 16)));
        points[$Q + 8] = points[$Q] - turned$Q;
        points[$Q] += turned$Q;
#end
    } else if radix == 4 {
#unroll Q 4
        {
            let turns = twiddle_powers(n, j + $Q * (n / 16));
            let bins = dft4(points[$Q], times(points[$Q + 4], turns[1]), times(points[$Q + 8], turns[2]), times(points[$Q + 12], turns[3]));
#unroll T 4
            points[$Q + 4 * $T] = bins[$T];
#end
        }
#end
    } else {
#unroll Q 2
        {
            let k = j + $Q * (n / 16);
            let turns = twiddle_powers(n / 2, k);
            let even = dft4(points[$Q], times(points[$Q + 4], turns[1]), times(points[$Q + 8], turns[2]), times(points[$Q + 12], turns[3]));
            let odd = dft4(points[$Q + 2], times(points[$Q + 6], turns[1]), times(points[$Q + 10], turns[2]), times(points[$Q + 14], turns[3]));
#unroll T 4
            let turned$T = times(odd[$T], twiddle(n, k + $T * (n / 8)));
            points[$Q + 2 * $T] = even[$T] + turned$T;
            points[$Q + 2 * $T + 8] = even[$T] - turned$T;
#end
        }
#end
    }
}

// Spreads the strides of 16 over all 32 banks of workgroup memory.
fn swizzle(index: u32) -> u32 {
    return index ^ extractBits(index, 4u, 5u);
}

// Real and imaginary parts go in turn, so that 4096 points fit the 16 KiB that every device has.
fn exchange_points(is_active: bool, to: u32, to_stride: u32, back: u32, back_stride: u32) {
#unroll S 16
    let to$S = swizzle(to + $S * to_stride);
    let back$S = swizzle(back + $S * back_stride);
#end
#unroll PART 2
    workgroupBarrier();
#unroll S 16
    exchange[to$S] = points[$S][$PART];
#end
    workgroupBarrier();
    if is_active {
#unroll S 16
        points[$S][$PART] = exchange[back$S];
#end
    }
#end
}

// All threads call. Those that have no transform, or are too few for a whole one, are not active.
fn fft(size_log: u32, is_active: bool) {
    let size = 1u << size_log;
    let threads = size / 16;
    let j = lid & (threads - 1);
    let base = 16 * (lid - j);
    // The transforms that the passes so far have finished are `done` points long.
    var done = 1u;
    while 16 * done <= size {
        let k = j & (done - 1);
        if done > 1 {
            twiddle16(16 * done, k);
        }
        dft16();
        if 16 * done < size {
            exchange_points(is_active, base + 16 * (j - k) + k, done, base + j, threads);
        }
        done *= 16;
    }
    if done < size {
        last_pass(size / done, size, j);
    }
}
