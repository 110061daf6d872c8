// Stockham's autosort FFT, in registers, for N a power of two from 32 to 4096.
//
//   X[k] = Σ x[n] e^(−j2πnk/N),   n = 0 … N − 1
//
// N / 16 threads share an FFT, and a workgroup runs as many FFTs as it has threads for. Each pass is of radix 16, but the
// last may be of radix 2, 4 or 8. Between passes, the points change threads through `exchange`. The stage that imports this
// file declares that array in workgroup memory, with at least 16 × THREADS floats.
//
// In and out: `points`. An FFT's thread t has its point t + r × N / 16 in `points[r]`. The twin is `fft/`, which uses the
// four-step algorithm instead.
#import bindings
#import complex
#import workgroup

// log₂ of the 16 points that each thread has.
const POINTS_PER_THREAD_LOG2: u32 = 4;

var<private> points: array<vec2f, 16>;

// e^(−j2πk/n), for k below n/2.
fn twiddle(n: u32, k: u32) -> vec2f {
    return tables.twiddles[n / 2 + k];
}

// w⁰ to w³, for w = e^(−j2πk/n) and k below n/4.
fn twiddle_powers(n: u32, k: u32) -> mat4x2f {
    let first = twiddle(n, k);
    let second = twiddle(n / 2, k);
    return mat4x2f(ONE, first, second, times(first, second));
}

// Bins 0 and 2 are (x0 + x2) ± (x1 + x3). Bins 1 and 3 are (x0 − x2) ∓ j (x1 − x3).
fn dft4(x0: vec2f, x1: vec2f, x2: vec2f, x3: vec2f) -> mat4x2f {
    let even_sum = x0 + x2;
    let even_difference = x0 - x2;
    let odd_sum = x1 + x3;
    let odd_term = quarter_turn(x3 - x1);
    return mat4x2f(even_sum + odd_sum, even_difference + odd_term, even_sum - odd_sum, even_difference - odd_term);
}

// `dft4`, once each input is multiplied by its twiddle factor. The first of those must be 1.
fn twiddled_dft4(x0: vec2f, x1: vec2f, x2: vec2f, x3: vec2f, twiddles: mat4x2f) -> mat4x2f {
    return dft4(x0, times(x1, twiddles[1]), times(x2, twiddles[2]), times(x3, twiddles[3]));
}

// W16[k] is e^(−j2πk/16).
const W16 = array(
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

// The DFT of `points`, in place. As a 4 × 4 matrix, it takes the columns' DFTs, multiplies them by W16[row × column], and
// takes the rows' DFTs.
fn dft16() {
#unroll C 4
    let column$C = dft4(points[$C], points[$C + 4], points[$C + 8], points[$C + 12]);
#end
    let row0 = dft4(column0[0], column1[0], column2[0], column3[0]);
    let row1 = dft4(column0[1], times(column1[1], W16[1]), times(column2[1], W16[2]), times(column3[1], W16[3]));
    // W16[4] is −j, which takes no multiplication.
    let row2 = dft4(column0[2], times(column1[2], W16[2]), -quarter_turn(column2[2]), times(column3[2], W16[6]));
    let row3 = dft4(column0[3], times(column1[3], W16[3]), times(column2[3], W16[6]), times(column3[3], W16[9]));
#unroll ROW 4
#unroll BIN 4
    points[$ROW + 4 * $BIN] = row$ROW[$BIN];
#end
#end
}

// Multiplies `points[r]` by wʳ, for w = e^(−j2πk/n). With r = 4 h + l, that is (w⁴)ʰ wˡ, so four loads give all 15 factors.
fn twiddle16(n: u32, k: u32) {
    let low = twiddle_powers(n, k);
    let high = twiddle_powers(n / 4, k);
#unroll H 3
    points[$H + 1] = times(points[$H + 1], low[$H + 1]);
    points[4 * $H + 4] = times(points[4 * $H + 4], high[$H + 1]);
#unroll L 3
    points[4 * $H + $L + 5] = times(points[4 * $H + $L + 5], times(high[$H + 1], low[$L + 1]));
#end
#end
}

// A last pass of a lower radix gives each thread 16 / radix butterflies. Its butterfly q is the FFT's number
// `thread` + q × `size` / 16.

fn last_pass_radix2(size: u32, thread: u32) {
#unroll Q 8
    let odd$Q = times(points[$Q + 8], twiddle(size, thread + $Q * (size / 16)));
    points[$Q + 8] = points[$Q] - odd$Q;
    points[$Q] += odd$Q;
#end
}

fn last_pass_radix4(size: u32, thread: u32) {
#unroll Q 4
    let twiddles$Q = twiddle_powers(size, thread + $Q * (size / 16));
    let bins$Q = twiddled_dft4(points[$Q], points[$Q + 4], points[$Q + 8], points[$Q + 12], twiddles$Q);
#unroll BIN 4
    points[$Q + 4 * $BIN] = bins$Q[$BIN];
#end
#end
}

// Each butterfly is a radix-4 step on its even and on its odd inputs, and then a radix-2 step.
fn last_pass_radix8(size: u32, thread: u32) {
#unroll Q 2
    {
        let butterfly = thread + $Q * (size / 16);
        let twiddles = twiddle_powers(size / 2, butterfly);
        let even = twiddled_dft4(points[$Q], points[$Q + 4], points[$Q + 8], points[$Q + 12], twiddles);
        let odd = twiddled_dft4(points[$Q + 2], points[$Q + 6], points[$Q + 10], points[$Q + 14], twiddles);
#unroll BIN 4
        let twiddled$BIN = times(odd[$BIN], twiddle(size, butterfly + $BIN * (size / 8)));
        points[$Q + 2 * $BIN] = even[$BIN] + twiddled$BIN;
        points[$Q + 2 * $BIN + 8] = even[$BIN] - twiddled$BIN;
#end
    }
#end
}

// Permutes an index into `exchange`, by XORing its bits 4 to 8 onto its bits 0 to 4. Indices that are 16 apart then fall
// into different banks of workgroup memory.
fn swizzle(index: u32) -> u32 {
    return index ^ extractBits(index, 4u, 5u);
}

// Writes `points` to `exchange`, and reads others back. Real and imaginary parts go in turn, so that 4096 points fit the
// 16 KiB that every device has.
fn exchange_points(is_active: bool, write_at: u32, write_stride: u32, read_at: u32, read_stride: u32) {
#unroll R 16
    let write_at$R = swizzle(write_at + $R * write_stride);
    let read_at$R = swizzle(read_at + $R * read_stride);
#end
#unroll PART 2
    workgroupBarrier();
#unroll R 16
    exchange[write_at$R] = points[$R][$PART];
#end
    workgroupBarrier();
    if is_active {
#unroll R 16
        points[$R][$PART] = exchange[read_at$R];
#end
    }
#end
}

// Transforms `points`. All threads must call it. A thread that has no points to transform clears `is_active`.
fn fft(size_log2: u32, is_active: bool) {
    let size = 1u << size_log2;
    let threads_per_fft = size / 16;
    let thread = lid & (threads_per_fft - 1);
    // Where this thread's FFT starts in `exchange`.
    let fft_at = 16 * (lid - thread);
    // The length of the DFTs that the passes so far have finished.
    var span = 1u;
    while 16 * span <= size {
        // This thread combines the same bin of 16 of those DFTs.
        let bin = thread & (span - 1);
        if span > 1 {
            twiddle16(16 * span, bin);
        }
        dft16();
        if 16 * span < size {
            exchange_points(is_active, fft_at + 16 * (thread - bin) + bin, span, fft_at + thread, threads_per_fft);
        }
        span *= 16;
    }
    if span < size {
        let radix = size / span;
        if radix == 2 {
            last_pass_radix2(size, thread);
        } else if radix == 4 {
            last_pass_radix4(size, thread);
        } else {
            last_pass_radix8(size, thread);
        }
    }
}
