// The feed's own bytes, as numbers.
#import bindings

fn component(index: u32) -> f32 {
    switch dispatch.encoding {
        case 0u: {
            return (f32(extractBits(feed[index / 4], 8 * (index % 4), 8u)) - 127.5) / 128.0;
        }
        case 1u: {
            return f32(extractBits(bitcast<i32>(feed[index / 4]), 8 * (index % 4), 8u)) / 128.0;
        }
        case 2u: {
            return f32(extractBits(bitcast<i32>(feed[index / 2]), 16 * (index % 2), 16u)) / 32768.0;
        }
        default: {
            // By its bits, as a shader may assume that no float is NaN.
            let sane = (feed[index] & 0x7FFFFFFF) <= bitcast<u32>(LARGEST_SAMPLE);
            return bitcast<f32>(select(0u, feed[index], sane));
        }
    }
}
