// The feed's raw samples, as floats with a full scale of 1. The twin is `channelize/feed.rs`.
#import bindings

// A feed's `encoding`, as `receiver/gpu/src/layout.rs` numbers it. Any other value stands for 32-bit floats.
const UNSIGNED_8: u32 = 0;
const SIGNED_8: u32 = 1;
const SIGNED_16: u32 = 2;
const SIGNED_16_BIG_ENDIAN: u32 = 3;

const FULL_SCALE_8_BIT: f32 = 128.0;
const FULL_SCALE_16_BIT: f32 = 32768.0;
// The middle of an unsigned byte's range, which stands for 0.
const UNSIGNED_8_BIT_ZERO: f32 = 127.5;

// Swaps the two bytes within each half of a word.
fn swap_byte_pairs(word: u32) -> u32 {
    return ((word & 0x00FF00FF) << 8) | ((word >> 8) & 0x00FF00FF);
}

// One I, Q or real value. `index` counts those, not samples. A float beyond LARGEST_SAMPLE, or not finite, becomes 0.
fn feed_component(feed: Feed, index: u32) -> f32 {
    switch feed.encoding {
        case UNSIGNED_8: {
            let word = feeds[feed.at + index / 4];
            return (f32(extractBits(word, 8 * (index % 4), 8u)) - UNSIGNED_8_BIT_ZERO) / FULL_SCALE_8_BIT;
        }
        case SIGNED_8: {
            // On a signed word, `extractBits` extends the sign.
            let word = bitcast<i32>(feeds[feed.at + index / 4]);
            return f32(extractBits(word, 8 * (index % 4), 8u)) / FULL_SCALE_8_BIT;
        }
        case SIGNED_16: {
            let word = bitcast<i32>(feeds[feed.at + index / 2]);
            return f32(extractBits(word, 16 * (index % 2), 16u)) / FULL_SCALE_16_BIT;
        }
        case SIGNED_16_BIG_ENDIAN: {
            let word = bitcast<i32>(swap_byte_pairs(feeds[feed.at + index / 2]));
            return f32(extractBits(word, 16 * (index % 2), 16u)) / FULL_SCALE_16_BIT;
        }
        default: {
            // A shader's compiler may assume that no float is NaN, so the test is on the bits. Without the sign bit, they
            // order as the magnitudes do, and infinity and NaN are the largest.
            let bits = feeds[feed.at + index];
            let is_in_range = (bits & 0x7FFFFFFF) <= bitcast<u32>(LARGEST_SAMPLE);
            return bitcast<f32>(select(0u, bits, is_in_range));
        }
    }
}
