//! The feed's forward transforms, which all bands read.

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::Arc;

use fearless_simd::{Level, dispatch};
use headwater_phy::params::Blocking;
use headwater_phy::{Batch, SampleFormat};

use crate::channelize::{Stretch, gather, transform_block};
use crate::fft::{Fft, Row, Workspace};
use crate::lanes::LANES;

/// Those of consecutive blocks, end to end.
#[derive(Clone)]
pub struct Spectra {
    pub blocking: Blocking,
    pub blocks: Range<i64>,
    rows: Arc<Vec<Row>>,
}

impl Spectra {
    pub fn rows(&self) -> &[Row] {
        &self.rows[..self.blocks.clone().count() * self.blocking.size / LANES]
    }
}

pub struct Transformer {
    format: SampleFormat,
    level: Level,
    /// The feed's last samples, for the blocks that straddle two batches, and where they end.
    tail: Vec<u8>,
    pub tail_end: Option<i64>,
    ffts: BTreeMap<Blocking, Fft>,
    /// Each is used again once no band holds it.
    buffers: Vec<Arc<Vec<Row>>>,
    spare_bytes: Vec<u8>,
    workspace: Workspace,
}

impl Transformer {
    pub fn new(format: SampleFormat, level: Level) -> Self {
        let (tail, ffts, buffers, spare_bytes) = Default::default();
        Self { format, level, tail, tail_end: None, ffts, buffers, spare_bytes, workspace: Workspace::new() }
    }

    pub fn fft(&mut self, blocking: Blocking) -> &Fft {
        self.ffts.entry(blocking).or_insert_with(|| Fft::new(blocking.size))
    }

    /// [`Self::fft`] has been asked for this blocking.
    pub fn transform(&mut self, batch: &Batch, blocking: Blocking, blocks: Range<i64>) -> Spectra {
        let (format, level, fft) = (self.format, self.level, &self.ffts[&blocking]);
        let tail_start = self.tail_end.unwrap_or(0) - (self.tail.len() / format.bytes_per_sample()) as i64;
        let stretches = [
            Stretch { first_sample: tail_start, bytes: &self.tail },
            Stretch { first_sample: batch.first_sample, bytes: &batch.samples },
        ];
        let free = self.buffers.iter().position(|buffer| Arc::strong_count(buffer) == 1);
        let mut rows = free.map_or_else(Arc::default, |index| self.buffers.swap_remove(index));
        let (writable, block_rows) = (Arc::make_mut(&mut rows), blocking.size / LANES);
        writable.resize(writable.len().max(blocks.clone().count() * block_rows), Row::ZERO);
        for (spectrum, block) in writable.chunks_exact_mut(block_rows).zip(blocks.clone()) {
            let bytes = gather(format, &stretches, blocking.first_sample(block), blocking.size, &mut self.spare_bytes);
            dispatch!(level, simd => transform_block(simd, fft, format, bytes, spectrum, &mut self.workspace));
        }
        self.buffers.push(rows.clone());
        Spectra { blocking, blocks, rows }
    }

    /// Ends a batch, and keeps its last `samples`.
    pub fn keep_tail(&mut self, batch: &Batch, end_sample: i64, samples: usize) {
        let width = self.format.bytes_per_sample();
        let gap = self.tail_end.map_or(0, |end| (batch.first_sample - end).min(samples as i64) as usize);
        self.tail.extend(std::iter::repeat_n(self.format.silent_byte(), gap * width));
        self.tail.extend_from_slice(&batch.samples[batch.samples.len().saturating_sub(samples * width)..]);
        self.tail.drain(..self.tail.len().saturating_sub(samples * width));
        self.tail_end = Some(end_sample);
    }
}
