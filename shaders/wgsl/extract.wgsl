// Extract, the second half of the overlap-save channelizer: one band is mixed down, matched-filtered and resampled by M / N.
//
//   y[m] = e^(−j (φ + 2π ρ m)) Σ X[c + k] H[k] e^(j2πkm/M),   k = −M/2 … M/2 − 1
//
// X is a block's spectrum of N bins, c the band's centre bin, and H its root-raised-cosine response. φ is the carrier's
// phase at the block's start, and ρ the carrier's offset from bin c, in turns a sample. The margins
// at both ends of y have wrapped around, and are dropped.
//
// The inverse FFT is a forward one, with the real and imaginary parts swapped before and after. If M is 3 × 2ⁿ, it is
// three FFTs of every third bin, and then a pass of radix 3.
//
// In: X, in `spectra`. Out: the rest of y, appended to the band's ring. The twin is `channelize/extract.rs`.
//
// A workgroup takes as many of a band's blocks as fit into EXTRACT_POINTS.
#import fft

const THREADS: u32 = EXTRACT_POINTS / 16;
// A third of a turn, in 2⁻³² turns.
const THIRD_TURN: u32 = 0x55555555;
const SIN_60: f32 = sqrt(0.75);

// After the FFTs it holds their samples' real parts, and then their imaginary parts.
var<workgroup> exchange: array<f32, 2 * EXTRACT_POINTS>;

// The banks of `rings.wgsl`, bound for writing.
#unroll BANK RING_BANKS
@group(0) @binding(FIRST_RING_BINDING + $BANK) var<storage, read_write> ring_bank$BANK: array<vec2f>;
#end

// Writes one sample of a block to the ring, unless it lies in a margin.
fn store_sample(task: Extraction, block: u32, sample: u32, value: vec2f) {
    let hop = task.inverse_size - 2 * task.margin;
    // This wraps for a sample in the first margin, so one comparison tests for both margins.
    let past_margin = sample - task.margin;
    if past_margin < hop {
        let at = task.ring.at + ((task.first_sample + block * hop + past_margin) & task.ring.mask);
#unroll BANK RING_BANKS
        if task.ring.bank == $BANK {
            ring_bank$BANK[at] = value;
            return;
        }
#end
    }
}

// A bin of a spectrum that is not packed.
fn float_bin(at: u32) -> vec2f {
    return bitcast<vec2f>(vec2u(spectra[at], spectra[at + 1]));
}

// Fills `points` with 16 bins of X, which are M / 16 apart from `lowest_bin` up.
//
// The first eight lie below the band's centre. The FFT takes negative frequencies last, hence the index (I + 8) mod 16.
fn load_bins(task: Extraction, block: u32, lowest_bin: u32) {
    let bin_mask = min(1u << task.forward_size_log2, TRANSFORM_POINTS) - 1;
    let stride = task.inverse_size / 16;
#unroll I 16
    let bin$I = (lowest_bin + $I * stride) & bin_mask;
#end
    if task.is_packed != 0 {
        let packed_at = task.spectrum_at + (block << task.forward_size_log2);
#unroll I 16
        points[($I + 8) % 16] = unpack2x16float(spectra[packed_at + bin$I]);
#end
        return;
    }
    var spectrum_at = task.spectrum_at + ((2 * block) << task.forward_size_log2);
#unroll I 16
    points[($I + 8) % 16] = float_bin(spectrum_at + 2 * bin$I);
#end
    // A long block has a spectrum X_p for each polyphase component p: X[k] = Σ X_p[k mod TRANSFORM_POINTS] e^(−j2πpk/N).
    for (var polyphase = 1u; polyphase * TRANSFORM_POINTS < (1u << task.forward_size_log2); polyphase++) {
        // p / N, in 2⁻³² turns.
        let phase_per_bin = polyphase << (32 - task.forward_size_log2);
        let phasor_step = conj(cis_fixed(phase_per_bin * stride));
        var phasor = conj(cis_fixed(phase_per_bin * lowest_bin));
        spectrum_at += 2 * TRANSFORM_POINTS;
#unroll I 16
        points[($I + 8) % 16] = add_product(points[($I + 8) % 16], float_bin(spectrum_at + 2 * bin$I), phasor);
        phasor = times(phasor, phasor_step);
#end
    }
}

// Multiplies those bins by H, and swaps their parts. `first_bin` counts from the band's lowest.
fn apply_response(task: Extraction, first_bin: u32) {
    let response_at = task.response_at + first_bin;
    let stride = task.inverse_size / 16;
#unroll I 16
    points[($I + 8) % 16] = points[($I + 8) % 16].yx * table_complex(response_at + $I * stride).x;
#end
}

fn fft_output(index: u32) -> vec2f {
    return vec2f(exchange[index], exchange[EXTRACT_POINTS + index]);
}

// The pass of radix 3, over the outputs y_p of a block's three FFTs of P points each. They have their twiddle factors, and
// are derotated for the first P samples:
//
//   y[n + qP] = e^(−j2π ρ qP) Σ y_p[n] e^(j2πpq/3)
fn radix3_pass(task: Extraction, points_log2: u32) {
    let fft_points = 1u << points_log2;
    let derotation1 = conj(cis_fixed(task.sample_phase_step << points_log2));
    let derotation2 = times(derotation1, derotation1);
    for (var butterfly = lid; butterfly < task.blocks << points_log2; butterfly += THREADS) {
        let block = butterfly >> points_log2;
        let sample = butterfly & (fft_points - 1);
        // This is 3 P × `block` + `sample`.
        let at = butterfly + 2 * block * fft_points;
        let y0 = fft_output(at);
        let y1 = fft_output(at + fft_points);
        let y2 = fft_output(at + 2 * fft_points);
        let sum = y1 + y2;
        let cosine_terms = y0 - 0.5 * sum;
        let sine_terms = quarter_turn(y1 - y2) * SIN_60;
        store_sample(task, block, sample, y0 + sum);
        store_sample(task, block, sample + fft_points, times(cosine_terms + sine_terms, derotation1));
        store_sample(task, block, sample + 2 * fft_points, times(cosine_terms - sine_terms, derotation2));
    }
}

@compute @workgroup_size(THREADS)
fn main(@builtin(workgroup_id) workgroup_id: vec3u, invocation: Invocation) {
    begin(invocation);
    let task = extractions[workgroup_id.x];
    // A block has one FFT or three, each of 2^points_log2 points.
    let points_log2 = firstTrailingBit(task.inverse_size);
    let ffts_per_block = task.inverse_size >> points_log2;
    let threads_log2 = points_log2 - POINTS_PER_THREAD_LOG2;
    let threads_per_fft = 1u << threads_log2;
    let fft_index = lid >> threads_log2;
    let block = select(fft_index, fft_index / 3, ffts_per_block == 3);
    let fft_in_block = fft_index - block * ffts_per_block;
    let thread = lid & (threads_per_fft - 1);
    let is_active = block < task.blocks;
    if is_active {
        let first_bin = ffts_per_block * thread + fft_in_block;
        load_bins(task, block, task.lowest_bin + first_bin);
        apply_response(task, first_bin);
    }
    fft(points_log2, is_active);
    workgroupBarrier();

    // One phasor both derotates sample n and gives it the radix-3 pass's twiddle factor, e^(j2π `fft_in_block` n / M).
    if is_active {
        let phase_per_sample = fft_in_block * (THIRD_TURN >> points_log2) - task.sample_phase_step;
        let phasor_step = cis_fixed(phase_per_sample * threads_per_fft);
        var phasor = cis_fixed(phase_per_sample * thread - task.phase - block * task.block_phase_step);
        let at = (fft_index << points_log2) + thread;
#unroll R 16
        let sample$R = times(points[$R].yx, phasor);
        exchange[at + $R * threads_per_fft] = sample$R.x;
        exchange[EXTRACT_POINTS + at + $R * threads_per_fft] = sample$R.y;
        phasor = times(phasor, phasor_step);
#end
    }
    workgroupBarrier();
    if ffts_per_block == 3 {
        radix3_pass(task, points_log2);
        return;
    }
    for (var index = lid; index < task.blocks << points_log2; index += THREADS) {
        store_sample(task, index >> points_log2, index & (task.inverse_size - 1), fft_output(index));
    }
}
