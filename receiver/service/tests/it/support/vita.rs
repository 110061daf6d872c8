//! Makes VITA 49 packets.

use super::captures::SAMPLE_BYTES;

pub const PACKET_SAMPLES: usize = 2048;
pub const PAYLOAD_BYTES: usize = PACKET_SAMPLES * SAMPLE_BYTES;
/// A small socket buffer holds this many packets. They make whole batches.
pub const PACKETS_AT_ONCE: usize = 10;

/// A data packet of little-endian 16-bit `samples`. Its time is `count` of the master clock, 1000 wraps after the epoch.
pub fn vita_packet(count: u64, samples: &[u8]) -> Vec<u8> {
    const MASTER_CLOCK_HZ: u64 = 10_240_000;
    /// Signal data with a stream ID, and a timestamp of UTC seconds and picoseconds.
    const PACKET_KIND: u64 = 0x1060_0000;
    const HEADER_WORDS: u64 = 5;
    const STREAM_ID: u64 = 7;

    let count = count + (1000 << 32);
    let seconds = count / MASTER_CLOCK_HZ;
    let picoseconds = count % MASTER_CLOCK_HZ * 1_000_000_000_000 / MASTER_CLOCK_HZ;
    let packet_words = HEADER_WORDS + samples.len() as u64 / 4;
    let header = [PACKET_KIND | packet_words, STREAM_ID, seconds, picoseconds >> 32, picoseconds];
    let big_endian_samples = samples.chunks(2).flat_map(|value| [value[1], value[0]]);
    header.into_iter().flat_map(|word| (word as u32).to_be_bytes()).chain(big_endian_samples).collect()
}
