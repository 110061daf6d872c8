// Welch's method, as a running estimate: a band's spectrum from exponential averages of Hann-windowed periodograms.
//
//   P[k]          = |Σ w[n] x[n] e^(−j2π (k − N/2) n / N)|²,   N = SURVEY_BINS
//   power[k]      += (P[k] − power[k]) / D
//   log2_power[k] += (log₂ P[k] − log2_power[k]) / D
//
// D is the number of periodograms so far, up to SURVEY_DEPTH. The Hann window w is scaled so that the bins sum to the
// signal's power.
//
// In: N samples of the band's ring. Out: both averages, in `own_bins`. The twin is `periodogram.rs`.
#import fft
#import rings

// The whole workgroup takes one FFT.
const_assert SURVEY_BINS == 16 * THREADS;

// The bin of the band's centre frequency.
const CENTRE_BIN: u32 = SURVEY_BINS / 2;
// Added to each bin's power, so that the logarithm of silence is finite.
const POWER_GUARD: f32 = 1e-24;

var<workgroup> exchange: array<f32, SURVEY_BINS>;
// Entry r is bin `lid` + r × THREADS, which is where the FFT leaves it.
var<private> own_bins: array<Bin, 16>;

// Mitchell's approximation of log₂, to within 0.09. The float 2^e (1 + m) has the bits 2²³ (e + 127 + m), and
// log₂(1 + m) ≈ m.
fn rough_log2(power: f32) -> f32 {
    return f32(bitcast<i32>(power)) * 0x1p-23f - 127.0;
}

fn load_own_bins(band: u32) {
#unroll R 16
    own_bins[$R] = band_states[band].spectrum[lid + $R * THREADS];
#end
}

fn store_own_bins(band: u32) {
#unroll R 16
    band_states[band].spectrum[lid + $R * THREADS] = own_bins[$R];
#end
}

// Fills `points` with 16 samples that are THREADS apart, from `first` on.
fn load_samples(ring: Ring, first: u32) {
    // A ring is read in pairs from an even sample on, three pairs at a time. The last load repeats the 16th pair.
    let even_first = first & ~1u;
#unroll LOAD 6
    let pairs$LOAD = load_pairs(ring, even_first + min(3 * $LOAD + vec3u(0, 1, 2), vec3u(15)) * THREADS);
#end
    let pairs = array(pairs0, pairs1, pairs2, pairs3, pairs4, pairs5);
#unroll R 16
    points[$R] = select(pairs[$R / 3][$R % 3].xy, pairs[$R / 3][$R % 3].zw, first % 2 == 1);
#end
}

// Multiplies `points` by the window w, and by (−1)ⁿ, which moves 0 Hz to CENTRE_BIN.
fn apply_window() {
    // A Hann window is (1 − cos(2πn/N)) / 2, and its mean square is 3/8.
    let scale = sqrt(8.0 / 3.0) / f32(SURVEY_BINS) * select(0.5, -0.5, lid % 2 == 1);
#unroll R 8
    let cosine$R = twiddle(SURVEY_BINS, lid + $R * THREADS).x;
    points[$R] *= scale * (1.0 - cosine$R);
    points[$R + 8] *= scale * (1.0 + cosine$R);
#end
}

// Adds the periodogram of the samples from `first` on to the running means. `periodograms` is D, with this one.
fn add_periodogram(ring: Ring, first: u32, periodograms: u32) {
    load_samples(ring, first + lid);
    apply_window();
    fft(firstTrailingBit(SURVEY_BINS), true);
    let weight = 1.0 / f32(periodograms);
#unroll R 16
    let latest$R = norm_sqr(points[$R]) + POWER_GUARD;
    own_bins[$R].power += weight * (latest$R - own_bins[$R].power);
    own_bins[$R].log2_power += weight * (rough_log2(latest$R) - own_bins[$R].log2_power);
#end
}
