// Channelize, first step of overlap-save: the forward FFT of blocks of the feed, from its own bytes into `spectra`.
//
// A block of more than TRANSFORM_POINTS is left as the spectra of its phases. `extract.wgsl` joins those, at just the
// bins that a band needs.
#import feed
#import fft

const THREADS: u32 = TRANSFORM_POINTS / 16;

var<workgroup> exchange: array<f32, TRANSFORM_POINTS>;

fn feed_sample(feed: Feed, index: u32) -> vec2f {
    let first = (index & feed.mask) * feed.components;
    let last = component(feed, first + feed.components - 1);
    if feed.components == 1 {
        return vec2f(last, 0.0);
    }
    return vec2f(component(feed, first), last);
}

fn load_points(feed: Feed, first: u32, stride: u32) {
    if feed.encoding == SIGNED_16 && feed.components == 2 {
        // The usual formats have a whole sample in each word.
#unroll R 16
        let word$R = bitcast<i32>(feeds[feed.at + ((first + $R * stride) & feed.mask)]);
        points[$R] = vec2f(f32(extractBits(word$R, 0u, 16u)), f32(word$R >> 16)) * (1.0 / 32768.0);
#end
        return;
    }
    if feed.encoding == SIGNED_16_BIG_ENDIAN && feed.components == 2 {
#unroll R 16
        let word$R = bitcast<i32>(swap_bytes(feeds[feed.at + ((first + $R * stride) & feed.mask)]));
        points[$R] = vec2f(f32(extractBits(word$R, 0u, 16u)), f32(word$R >> 16)) * (1.0 / 32768.0);
#end
        return;
    }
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
fn main(@builtin(workgroup_id) group: vec3u, invocation: Invocation) {
    begin(invocation);
    let task = transforms[group.x];
    let threads = 1u << (task.points_log - 4);
    let block = lid >> (task.points_log - 4);
    let j = lid & (threads - 1);
    if block < task.blocks {
        load_points(task.feed, task.first_sample + block * task.hop + j * task.stride, threads * task.stride);
    }
    fft(task.points_log, block < task.blocks);
    if block >= task.blocks {
        return;
    }
    let bin = (block << task.points_log) + j;
    if task.is_packed != 0 {
        let at = task.spectrum_at + bin;
#unroll R 16
        spectra[at + $R * threads] = pack2x16float(points[$R] * f32(PACKED_SPECTRUM_GAIN));
#end
    } else {
        let at = task.spectrum_at + 2 * bin;
#unroll R 16
        spectra[at + 2 * $R * threads] = bitcast<u32>(points[$R].x);
        spectra[at + 2 * $R * threads + 1] = bitcast<u32>(points[$R].y);
#end
    }
}
