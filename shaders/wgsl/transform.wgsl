// Transform, the first half of the overlap-save channelizer: the forward FFTs of the feed's blocks, which all bands share.
//
//   X[k] = Σ x[n] e^(−j2πkn/N),   n = 0 … N − 1
//
// In: the blocks' raw samples, in `feeds`. Out: X, in `spectra`. The twin is `channelize/transform.rs`.
//
// A workgroup takes TRANSFORM_POINTS samples, which may be several short blocks. A longer block is left as the spectra of
// its polyphase components, and `extract.wgsl` combines those at just the bins that a band needs.
#import feed
#import fft

const THREADS: u32 = TRANSFORM_POINTS / 16;

var<workgroup> exchange: array<f32, TRANSFORM_POINTS>;

// One sample, in any format.
fn feed_sample(feed: Feed, index: u32) -> vec2f {
    let first = (index & feed.mask) * feed.components;
    // This is a real sample's value, or a complex one's Q.
    let last_component = feed_component(feed, first + feed.components - 1);
    if feed.components == 1 {
        return vec2f(last_component, 0.0);
    }
    return vec2f(feed_component(feed, first), last_component);
}

// The complex 16-bit sample whose I is a word's lower half, and whose Q is its upper half.
fn unpack_sample(word: u32) -> vec2f {
    let halves = bitcast<i32>(word);
    return vec2f(f32(extractBits(halves, 0u, 16u)), f32(halves >> 16)) * (1.0 / FULL_SCALE_16_BIT);
}

// Fills `points` with 16 samples that are `stride` apart.
fn load_points(feed: Feed, first: u32, stride: u32) {
    // The two usual formats have a whole sample in each word.
    if feed.encoding == SIGNED_16 && feed.components == 2 {
#unroll R 16
        points[$R] = unpack_sample(feeds[feed.at + ((first + $R * stride) & feed.mask)]);
#end
        return;
    }
    if feed.encoding == SIGNED_16_BIG_ENDIAN && feed.components == 2 {
#unroll R 16
        points[$R] = unpack_sample(swap_byte_pairs(feeds[feed.at + ((first + $R * stride) & feed.mask)]));
#end
        return;
    }
    // Other formats are shifted in four at a time. So the code has only four copies of `feed_sample`, and `points` still
    // has only constant indices, which keeps it in registers.
    for (var quarter = 0u; quarter < 4; quarter++) {
#unroll R 12
        points[$R] = points[$R + 4];
#end
#unroll R 4
        points[12 + $R] = feed_sample(feed, first + (4 * quarter + $R) * stride);
#end
    }
}

@compute @workgroup_size(THREADS)
fn main(@builtin(workgroup_id) workgroup_id: vec3u, invocation: Invocation) {
    begin(invocation);
    let task = transforms[workgroup_id.x];
    let threads_log2 = task.points_log2 - POINTS_PER_THREAD_LOG2;
    let threads_per_fft = 1u << threads_log2;
    let block = lid >> threads_log2;
    let thread = lid & (threads_per_fft - 1);
    let is_active = block < task.blocks;
    if is_active {
        let first_sample = task.first_sample + block * task.hop + thread * task.stride;
        load_points(task.feed, first_sample, threads_per_fft * task.stride);
    }
    fft(task.points_log2, is_active);
    if !is_active {
        return;
    }
    let first_bin = (block << task.points_log2) + thread;
    if task.is_packed != 0 {
        let at = task.spectrum_at + first_bin;
#unroll R 16
        spectra[at + $R * threads_per_fft] = pack2x16float(points[$R] * f32(PACKED_SPECTRUM_GAIN));
#end
    } else {
        let at = task.spectrum_at + 2 * first_bin;
#unroll R 16
        spectra[at + 2 * $R * threads_per_fft] = bitcast<u32>(points[$R].x);
        spectra[at + 2 * $R * threads_per_fft + 1] = bitcast<u32>(points[$R].y);
#end
    }
}
