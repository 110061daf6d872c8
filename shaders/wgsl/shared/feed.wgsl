// The feed's own bytes, as numbers.
#import bindings

// As `Feed::new` numbers them on the host.
const UNSIGNED_8: u32 = 0;
const SIGNED_8: u32 = 1;
const SIGNED_16: u32 = 2;
const SIGNED_16_BIG_ENDIAN: u32 = 3;

// Swaps the bytes of each half.
fn swap_bytes(word: u32) -> u32 {
    return ((word & 0x00FF00FF) << 8) | ((word >> 8) & 0x00FF00FF);
}

// Each I, Q or real value is one component.
fn component(feed: Feed, index: u32) -> f32 {
    switch feed.encoding {
        case UNSIGNED_8: {
            return (f32(extractBits(feeds[feed.at + index / 4], 8 * (index % 4), 8u)) - 127.5) / 128.0;
        }
        case SIGNED_8: {
            return f32(extractBits(bitcast<i32>(feeds[feed.at + index / 4]), 8 * (index % 4), 8u)) / 128.0;
        }
        case SIGNED_16: {
            return f32(extractBits(bitcast<i32>(feeds[feed.at + index / 2]), 16 * (index % 2), 16u)) / 32768.0;
        }
        case SIGNED_16_BIG_ENDIAN: {
            return f32(extractBits(bitcast<i32>(swap_bytes(feeds[feed.at + index / 2])), 16 * (index % 2), 16u)) / 32768.0;
        }
        default: {
            // By its bits, as a shader may assume that no float is NaN.
            let bits = feeds[feed.at + index];
            return bitcast<f32>(select(0u, bits, (bits & 0x7FFFFFFF) <= bitcast<u32>(LARGEST_SAMPLE)));
        }
    }
}
