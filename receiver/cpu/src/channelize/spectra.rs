//! Cuts the feed into overlapping blocks, and keeps their spectra for all bands to read.

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::Arc;

use fearless_simd::{Level, dispatch};
use headwater_phy::params::Blocking;
use headwater_phy::{Batch, SampleFormat};

use super::feed::{FeedSegment, gather};
use super::transform::transform_block;
use crate::fft::{Fft, Row, Workspace};
use crate::lanes::LANES;

/// The spectra of consecutive blocks, end to end.
#[derive(Clone)]
pub struct Spectra {
    pub blocking: Blocking,
    pub blocks: Range<i64>,
    /// The buffer may be longer than the spectra.
    buffer: Arc<Vec<Row>>,
}

impl Spectra {
    pub fn rows(&self) -> &[Row] {
        &self.buffer[..self.blocks.clone().count() * self.blocking.size / LANES]
    }
}

/// Takes the forward FFTs of one feed.
pub struct Transformer {
    format: SampleFormat,
    level: Level,
    /// The feed's last samples, for the blocks that begin in an earlier batch.
    tail: Vec<u8>,
    /// One past the last of those samples. It is `None` before the first batch.
    pub tail_end: Option<i64>,
    ffts: BTreeMap<Blocking, Fft>,
    /// The buffers of all [`Spectra`] so far. Each is used again once no band holds it.
    buffers: Vec<Arc<Vec<Row>>>,
    /// Scratch for a block that does not lie within one batch.
    joined_block: Vec<u8>,
    workspace: Workspace,
}

impl Transformer {
    pub fn new(format: SampleFormat, level: Level) -> Self {
        Self {
            format,
            level,
            tail: Vec::new(),
            tail_end: None,
            ffts: BTreeMap::new(),
            buffers: Vec::new(),
            joined_block: Vec::new(),
            workspace: Workspace::new(),
        }
    }

    /// The FFT for a blocking. Its tables are made at the first call.
    pub fn fft(&mut self, blocking: Blocking) -> &Fft {
        self.ffts.entry(blocking).or_insert_with(|| Fft::new(blocking.size))
    }

    /// The spectra of some `blocks` that the batch completes. [`Self::fft`] must have been called for their blocking.
    pub fn transform(&mut self, batch: &Batch, blocking: Blocking, blocks: Range<i64>) -> Spectra {
        let format = self.format;
        let fft = &self.ffts[&blocking];
        let tail_start = self.tail_end.unwrap_or(0) - (self.tail.len() / format.bytes_per_sample()) as i64;
        let segments = [
            FeedSegment { first_sample: tail_start, bytes: &self.tail },
            FeedSegment { first_sample: batch.first_sample, bytes: &batch.samples },
        ];

        let mut buffer = match self.buffers.iter().position(|buffer| Arc::strong_count(buffer) == 1) {
            Some(unused) => self.buffers.swap_remove(unused),
            None => Arc::default(),
        };
        // Nothing else holds the buffer, so this does not copy it.
        let rows = Arc::make_mut(&mut buffer);
        let rows_per_block = blocking.size / LANES;
        rows.resize(rows.len().max(blocks.clone().count() * rows_per_block), Row::ZERO);
        for (spectrum, block) in rows.chunks_exact_mut(rows_per_block).zip(blocks.clone()) {
            let bytes = gather(format, &segments, blocking.first_sample(block), blocking.size, &mut self.joined_block);
            dispatch!(self.level, simd => transform_block(simd, fft, format, bytes, spectrum, &mut self.workspace));
        }
        self.buffers.push(buffer.clone());
        Spectra { blocking, blocks, buffer }
    }

    /// Ends a batch, and keeps the feed's last `samples` up to `end_sample`. A gap before the batch counts as silence.
    pub fn keep_tail(&mut self, batch: &Batch, end_sample: i64, samples: usize) {
        let sample_bytes = self.format.bytes_per_sample();
        let kept_bytes = samples * sample_bytes;
        let gap_samples = self.tail_end.map_or(0, |end| (batch.first_sample - end).min(samples as i64) as usize);
        self.tail.extend(std::iter::repeat_n(self.format.silent_byte(), gap_samples * sample_bytes));
        self.tail.extend_from_slice(&batch.samples[batch.samples.len().saturating_sub(kept_bytes)..]);
        self.tail.drain(..self.tail.len().saturating_sub(kept_bytes));
        self.tail_end = Some(end_sample);
    }
}
