// A band's running spectrum: Hann-windowed periodograms of its ring, averaged. It needs 64 threads.
#import fft
#import rings

const_assert SURVEY_BINS == 16 * THREADS;

var<workgroup> exchange: array<f32, SURVEY_BINS>;
// Thread j keeps the bins j + r × THREADS, which is where the FFT leaves them. The middle bin is 0 Hz.
var<private> bins: array<Bin, 16>;

// log2, to within 0.09: a float's bits are its exponent, and then its mantissa.
fn rough_log2(power: f32) -> f32 {
    return f32(bitcast<i32>(power)) * 0x1p-23f - 127.0;
}

fn load_bins(band: u32) {
#unroll R 16
    bins[$R] = band_states[band].spectrum[lid + $R * THREADS];
#end
}

fn store_bins(band: u32) {
#unroll R 16
    band_states[band].spectrum[lid + $R * THREADS] = bins[$R];
#end
}

// Adds the periodogram of the samples from `first` on, as one of `depth`.
fn add_periodogram(ring: Ring, first: u32, depth: u32) {
    let own = first + lid;
#unroll THREE 6
    let pairs$THREE = load_pairs(ring, (own & ~1u) + min(3 * $THREE + vec3u(0, 1, 2), vec3u(15)) * THREADS);
#end
    let pairs = array(pairs0, pairs1, pairs2, pairs3, pairs4, pairs5);
#unroll R 16
    points[$R] = select(pairs[$R / 3][$R % 3].xy, pairs[$R / 3][$R % 3].zw, own % 2 == 1);
#end
    // The window is scaled so that the bins sum to the power, with the sign that puts 0 Hz in the middle.
    let scale = sqrt(8.0 / 3.0) / f32(SURVEY_BINS) * select(0.5, -0.5, lid % 2 == 1);
#unroll R 8
    let cosine$R = twiddle(SURVEY_BINS, lid + $R * THREADS).x;
    points[$R] *= scale * (1.0 - cosine$R);
    points[$R + 8] *= scale * (1.0 + cosine$R);
#end
    fft(firstTrailingBit(SURVEY_BINS), true);
    let share = 1.0 / f32(depth);
#unroll R 16
    let power$R = norm_sqr(points[$R]) + 1e-24;
    bins[$R].power += share * (power$R - bins[$R].power);
    bins[$R].octaves += share * (rough_log2(power$R) - bins[$R].octaves);
#end
}
