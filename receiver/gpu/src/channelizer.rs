//! A port's feed on the device, and the workgroups that cut its bands from it.

use std::ops::Range;

use headwater_phy::params::Blocking;
use headwater_phy::{Encoding, FeedSpec};
use headwater_shaders::limits::{EXTRACT_POINTS, GRID, TRANSFORM_POINTS};

use crate::bands::{Bands, OpenBand};
use crate::driver::{Buffer, Command};
use crate::layout::{Extraction, Feed, Transform};
use crate::memory::{Lease, Memory, NoRoom};
use crate::upload::Gather;

/// What `spectra` holds at once. A tick with more takes further rounds of the two transforms.
pub const ROUND_WORDS: u32 = 1 << 24;
/// The slowest channel of any standard: DVB-RCC's grade A.
const SLOWEST_SYMBOL_RATE_HZ: f64 = 128e3;

/// Transforms whose spectra lie from word 0 on, and the extractions that read them.
#[derive(Default)]
pub struct Round {
    pub transforms: Vec<Transform>,
    pub extractions: Vec<Extraction>,
    pub words: u32,
}

/// A ring of the feed as it came, but for long gaps, which are shortened to one of the largest transforms.
pub struct FeedRing {
    spec: FeedSpec,
    /// Bands may use transforms up to this size.
    pub largest_transform: usize,
    lease: Lease,
    /// A power of two.
    capacity_samples: usize,
    /// Samples written so far, and the feed's sample that they end at.
    written: u64,
    end_sample: Option<i64>,
    /// The bytes of a last word that is not yet whole. They are written again with the next batch.
    carry: Vec<u8>,
}

/// How a batch goes into the ring.
pub struct Intake {
    samples: Range<i64>,
    previous_end: Option<i64>,
    /// The silence before it, and the place in the ring at which that starts.
    silent_samples: i64,
    first_place: u64,
    /// What is written before the batch's own bytes: the carry, and the silence.
    lead: Vec<u8>,
}

/// The words that a bin takes in `spectra`. Both transforms are bound by memory, so bins are half floats where that is
/// safe: an integer feed's range fits them, and each bin's error is then 67 dB or more below the bin itself. In the
/// phases of a long block, the error of a strong bin would fall on weak ones elsewhere.
pub fn words_per_bin(feed: &FeedSpec, blocking: Blocking) -> u32 {
    if feed.format.encoding != Encoding::F32 && blocking.size <= TRANSFORM_POINTS as usize { 1 } else { 2 }
}

impl Intake {
    /// The place in the ring of a block's first sample.
    fn place_of(&self, sample: i64) -> u32 {
        let into_silence = match self.previous_end {
            Some(end) if sample < end => sample - end,
            _ => (sample - (self.samples.start - self.silent_samples)).max(0),
        };
        (self.first_place as u32).wrapping_add(into_silence as u32)
    }
}

impl FeedRing {
    pub fn new(spec: FeedSpec, memory: &Memory, commands: &mut Vec<Command>) -> Result<Self, NoRoom> {
        let slowest = Blocking::for_symbol_length(spec.sample_rate_hz / SLOWEST_SYMBOL_RATE_HZ);
        let largest_transform = slowest.map_or(1 << 20, |blocking| blocking.size.max(1 << 16));
        // A batch, the silence before it, the samples before that, and the rest of its last word.
        let capacity_samples = (spec.max_batch_samples + 2 * largest_transform + 4).next_power_of_two();
        let lease = memory.lease(Buffer::Feeds, (capacity_samples * spec.format.bytes_per_sample() / 4) as u64)?;
        commands.push(lease.clear());
        Ok(Self { spec, largest_transform, lease, capacity_samples, written: 0, end_sample: None, carry: Vec::new() })
    }

    /// Moves on past a batch.
    pub fn take_in(&mut self, samples: Range<i64>, bytes: &[u8]) -> Intake {
        let longest = self.largest_transform as i64;
        let silent_samples = self.end_sample.map_or(longest, |end| (samples.start - end).min(longest));
        let mut lead = std::mem::take(&mut self.carry);
        let silent_bytes = silent_samples as usize * self.spec.format.bytes_per_sample();
        lead.resize(lead.len() + silent_bytes, self.spec.format.silent_byte());
        let ragged = (lead.len() + bytes.len()) % 4;
        let from_lead = ragged.saturating_sub(bytes.len());
        self.carry = [&lead[lead.len() - from_lead..], &bytes[bytes.len() - (ragged - from_lead)..]].concat();

        let first_place = self.written;
        self.written += (silent_samples + samples.end - samples.start) as u64;
        let previous_end = self.end_sample.replace(samples.end);
        Intake { samples, previous_end, silent_samples, first_place, lead }
    }

    /// Adds a batch's bytes, in whole words, and the commands that take them to the ring.
    pub fn write<'a>(&self, intake: &'a Intake, bytes: &'a [u8], gather: &mut Gather<'a>, commands: &mut Vec<Command>) {
        let length = (intake.lead.len() + bytes.len()) as u64;
        let from = gather.add(&intake.lead);
        gather.add(bytes);
        gather.add(&[0; 3][..(length.next_multiple_of(4) - length) as usize]);
        let ring = self.lease.bytes();
        let first_byte = intake.first_place % self.capacity_samples as u64 * self.spec.format.bytes_per_sample() as u64;
        let at = ring.start + first_byte / 4 * 4;
        let before_wrap = length.next_multiple_of(4).min(ring.end - at);
        let after_wrap = length.next_multiple_of(4) - before_wrap;
        let pieces = [(from, at..at + before_wrap), (from + before_wrap, ring.start..ring.start + after_wrap)];
        commands.extend(pieces.map(|(from, range)| Command::Upload { staged: 0, from, buffer: Buffer::Feeds, range }));
    }

    /// The work on the blocks that a batch completes. It moves the bands' rings on.
    pub fn rounds(&self, intake: &Intake, bands: &mut Bands) -> Vec<Round> {
        let mut blockings = Vec::from_iter(bands.values().map(|band| band.params.blocking));
        blockings.sort_unstable();
        blockings.dedup();
        let mut rounds = Vec::new();
        for blocking in blockings {
            let mut own = Vec::from_iter(bands.values_mut().filter(|band| band.params.blocking == blocking));
            let width = words_per_bin(&self.spec, blocking);
            let most_blocks = ((ROUND_WORDS / width) as usize / blocking.size).min(GRID as usize / own.len());
            for due in blocking.due(intake.previous_end, &intake.samples) {
                for first in due.clone().step_by(most_blocks) {
                    let blocks = first..due.end.min(first + most_blocks as i64);
                    let mut round = self.forward(intake, blocking, blocks.clone());
                    round.extractions.reserve(own.len() * round.transforms.len().min(16));
                    own.iter_mut().for_each(|band| extract(band, blocks.clone(), width, &mut round.extractions));
                    rounds.push(round);
                }
            }
        }
        rounds
    }

    fn forward(&self, intake: &Intake, blocking: Blocking, blocks: Range<i64>) -> Round {
        let feed = Feed::new(self.spec.format, self.lease.at, self.capacity_samples as u32 - 1);
        let size = blocking.size as u32;
        let points = size.min(TRANSFORM_POINTS);
        let phases = size / points;
        let width = words_per_bin(&self.spec, blocking);
        let mut round = Round { words: (blocks.end - blocks.start) as u32 * size * width, ..Round::default() };
        round.transforms.reserve((round.words / width).div_ceil(TRANSFORM_POINTS) as usize);
        for block in blocks.clone().step_by((TRANSFORM_POINTS / points) as usize) {
            let place = intake.place_of(blocking.first_sample(block));
            round.transforms.extend((0..phases).map(|phase| Transform {
                feed,
                first_sample: place.wrapping_add(phase),
                stride: phases,
                hop: blocking.hop() as u32,
                blocks: (TRANSFORM_POINTS / points).min((blocks.end - block) as u32),
                points_log: points.ilog2(),
                spectrum_at: ((block - blocks.start) as u32 * size + phase * points) * width,
                is_packed: (width == 1).into(),
            }));
        }
        round
    }
}

fn extract(band: &mut OpenBand, blocks: Range<i64>, words_per_bin: u32, extractions: &mut Vec<Extraction>) {
    let params = &band.params;
    let inverse_size = params.inverse_size as u32;
    let hop = params.ring_hop() as u32;
    let together = EXTRACT_POINTS / inverse_size;
    let common = Extraction {
        ring: band.band.ring,
        is_packed: (words_per_bin == 1).into(),
        forward_size_log: params.blocking.size.ilog2(),
        inverse_size,
        margin: params.ring_margin() as u32,
        lowest_bin: (params.centre_bin as u32).wrapping_sub(inverse_size / 2),
        response_at: band.band.response_at,
        block_phase_step: (params.carrier_step.wrapping_mul(params.blocking.hop() as u64) >> 32) as u32,
        sample_phase_step: (params.residual_turns * 2f64.powi(32)).round() as i64 as u32,
        ..bytemuck::Zeroable::zeroed()
    };
    extractions.extend(blocks.clone().step_by(together as usize).map(|block| Extraction {
        first_sample: (block as u32).wrapping_mul(hop),
        blocks: together.min((blocks.end - block) as u32),
        spectrum_at: (block - blocks.start) as u32 * params.blocking.size as u32 * words_per_bin,
        phase: params.carrier_phase(block),
        ..common
    }));
    band.ring_end = (blocks.end as u32).wrapping_mul(hop);
    band.fresh += (blocks.end - blocks.start) as u32 * hop;
}
