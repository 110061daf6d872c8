//! A port's feed on the device: a circular buffer of its samples, in the format in which they arrived.
//!
//! A gap in the feed is written as silence, but never more of it than one block of the channelizer can read. So a
//! sample's *position*, which counts what has been written, may lag its number in the feed.

use std::ops::Range;

use headwater_phy::FeedSpec;
use headwater_phy::params::Blocking;

use crate::driver::{Buffer, Command};
use crate::layout::WgslFeed;
use crate::memory::{DeviceMemory, Lease, OutOfMemory};
use crate::upload::UploadBuilder;

/// The slowest channel of any standard: DVB-RCC's grade A.
const SLOWEST_SYMBOL_RATE_HZ: f64 = 128e3;
/// However slow the feed, its ring holds blocks of this size.
const MIN_BLOCK_LIMIT_SAMPLES: usize = 1 << 16;
/// The channelizer's longest block.
const MAX_BLOCK_LIMIT_SAMPLES: usize = 1 << 20;
const WORD_BYTES: usize = 4;

pub struct FeedRing {
    pub spec: FeedSpec,
    /// The longest block of the channelizer that a band may use.
    pub max_block_samples: usize,
    lease: Lease,
    /// The ring's length, which is a power of two.
    capacity_samples: usize,
    /// The position after the last sample that was written.
    end_position: u64,
    /// The feed's sample after the last that was written.
    end_sample: Option<i64>,
    /// The bytes of a last word that is not yet whole. They are written again with the next batch.
    partial_word: Vec<u8>,
}

/// Where a batch's samples go in the ring.
pub struct BatchPlacement {
    /// The batch's samples of the feed.
    pub samples: Range<i64>,
    /// Where the previous batch's samples ended, if there was one.
    pub previous_end: Option<i64>,
    /// The length of the silence that stands for the gap before the batch.
    silent_samples: i64,
    /// The position at which that silence starts.
    first_position: u64,
    /// What is written before the batch's own bytes: the previous batch's partial word, and then the silence.
    prefix: Vec<u8>,
}

impl BatchPlacement {
    /// The position of a block's first sample, modulo 2³². A block that starts deeper in a gap than the silence reaches
    /// reads that silence from its start.
    pub fn position_of(&self, sample: i64) -> u32 {
        let silence_start = self.samples.start - self.silent_samples;
        let from_first_position = match self.previous_end {
            Some(previous_end) if sample < previous_end => sample - previous_end,
            _ => (sample - silence_start).max(0),
        };
        (self.first_position as u32).wrapping_add(from_first_position as u32)
    }
}

impl FeedRing {
    /// Leases the ring, and adds the command that clears it.
    pub fn new(spec: FeedSpec, memory: &DeviceMemory, commands: &mut Vec<Command>) -> Result<Self, OutOfMemory> {
        let max_block_samples = match Blocking::for_symbol_length(spec.sample_rate_hz / SLOWEST_SYMBOL_RATE_HZ) {
            Some(blocking) => blocking.size.max(MIN_BLOCK_LIMIT_SAMPLES),
            None => MAX_BLOCK_LIMIT_SAMPLES,
        };
        // It holds a batch, the silence before it, a block's samples before that, and the rest of the batch's last word.
        let capacity_samples = (spec.max_batch_samples + 2 * max_block_samples + WORD_BYTES).next_power_of_two();
        let capacity_words = capacity_samples * spec.format.bytes_per_sample() / WORD_BYTES;
        let lease = memory.lease(Buffer::Feeds, capacity_words as u64)?;
        commands.push(lease.clear());
        Ok(Self {
            spec,
            max_block_samples,
            lease,
            capacity_samples,
            end_position: 0,
            end_sample: None,
            partial_word: Vec::new(),
        })
    }

    pub fn descriptor(&self) -> WgslFeed {
        WgslFeed::new(self.spec.format, self.lease.start, self.capacity_samples as u32 - 1)
    }

    /// Places a batch's samples, and moves the ring's end past them. [`Self::write`] uploads them.
    pub fn advance(&mut self, samples: Range<i64>, bytes: &[u8]) -> BatchPlacement {
        let max_silence = self.max_block_samples as i64;
        let silent_samples = self.end_sample.map_or(max_silence, |end| (samples.start - end).min(max_silence));
        let mut prefix = std::mem::take(&mut self.partial_word);
        let silent_bytes = silent_samples as usize * self.spec.format.bytes_per_sample();
        prefix.resize(prefix.len() + silent_bytes, self.spec.format.silent_byte());

        // The new partial word reaches back into the prefix if the batch is shorter than it.
        let partial_bytes = (prefix.len() + bytes.len()) % WORD_BYTES;
        let from_batch = partial_bytes.min(bytes.len());
        let from_prefix = partial_bytes - from_batch;
        self.partial_word = [&prefix[prefix.len() - from_prefix..], &bytes[bytes.len() - from_batch..]].concat();

        let first_position = self.end_position;
        self.end_position += (silent_samples + samples.end - samples.start) as u64;
        let previous_end = self.end_sample.replace(samples.end);
        BatchPlacement { samples, previous_end, silent_samples, first_position, prefix }
    }

    /// Adds a batch's bytes to an upload, in whole words, with the commands that copy them to the ring.
    pub fn write<'a>(&self, placement: &'a BatchPlacement, bytes: &'a [u8], upload: &mut UploadBuilder<'a>) {
        let staging_offset = upload.add_bytes(&placement.prefix);
        upload.add_bytes(bytes);
        upload.pad_to_word();
        let padded_bytes = (placement.prefix.len() + bytes.len()).next_multiple_of(WORD_BYTES) as u64;

        let ring_bytes = self.lease.bytes();
        let first_sample = placement.first_position % self.capacity_samples as u64;
        let first_word = first_sample * self.spec.format.bytes_per_sample() as u64 / WORD_BYTES as u64;
        let start_byte = ring_bytes.start + first_word * WORD_BYTES as u64;
        let before_wrap = padded_bytes.min(ring_bytes.end - start_byte);
        let after_wrap = padded_bytes - before_wrap;
        upload.copy(staging_offset, Buffer::Feeds, start_byte..start_byte + before_wrap);
        upload.copy(staging_offset + before_wrap, Buffer::Feeds, ring_bytes.start..ring_bytes.start + after_wrap);
    }
}
