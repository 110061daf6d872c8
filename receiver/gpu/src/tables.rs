//! The host's copy of `tables`: constants, filters and formats that are uploaded once, then one batch's lists.

use std::collections::HashMap;
use std::sync::Arc;

use headwater_phy::cpu::{EXP, LOG};
use headwater_phy::plan::interpolator_taps;
use headwater_phy::{BurstFormat, Framer, Interleaver};

use crate::spread::framer_words;

/// Formats and filters that are out of use pile up to this many words before all are written anew.
const MAX_LASTING_WORDS: usize = 1 << 24;

pub struct Tables {
    words: Vec<u32>,
    /// Words that the device has and that no batch overwrites.
    lasting: usize,
    uploaded: usize,
    /// By address, which the `Arc` keeps from being used again.
    formats: HashMap<usize, (Arc<BurstFormat>, u32)>,
    /// Likewise, with the place of the format.
    framers: HashMap<(usize, u32), (Arc<Framer>, u32)>,
}

impl Tables {
    pub fn new() -> Self {
        let mut words: Vec<u32> = EXP.iter().chain(&LOG).map(|&byte| byte.into()).collect();
        words.extend(interpolator_taps().as_flattened().iter().map(|tap| tap.to_bits()));
        Self { lasting: words.len(), words, uploaded: 0, formats: HashMap::new(), framers: HashMap::new() }
    }

    /// Drops the last batch's lists. Returns true if it dropped everything else too.
    pub fn begin_batch(&mut self) -> bool {
        self.words.truncate(self.lasting);
        let full = self.lasting > MAX_LASTING_WORDS;
        if full {
            *self = Self::new();
        }
        full
    }

    /// Adds words for good. All of these come before a batch's first list.
    pub fn keep(&mut self, words: impl IntoIterator<Item = u32>) -> u32 {
        let at = self.list(words);
        self.lasting = self.words.len();
        at
    }

    pub fn list(&mut self, words: impl IntoIterator<Item = u32>) -> u32 {
        let at = self.words.len() as u32;
        self.words.extend(words);
        at
    }

    /// Keeps a format as `format_of` in `format.wgsl` reads it.
    pub fn format_at(&mut self, format: &Arc<BurstFormat>) -> u32 {
        let address = Arc::as_ptr(format).addr();
        if let Some((_, at)) = self.formats.get(&address) {
            return *at;
        }
        let constellation = &format.constellation;
        let (even_blocks, depth) = match format.interleaver {
            Interleaver::Off => (0, 1),
            Interleaver::Fixed { depth } => (0, depth),
            Interleaver::Even { max_depth } => (1, max_depth),
        };
        let at = self.keep([
            constellation.side() as u32,
            constellation.bits() as u32,
            constellation.checkerboard().map_or(0, |parity| 1 + u32::from(parity)),
            format.differential.into(),
            format.scrambler.len() as u32,
            even_blocks,
            depth.max(1).into(),
            format.code.data_bytes.into(),
            format.code.parity_bytes.into(),
            format.reflect_bytes.into(),
            constellation.mean_energy().to_bits(),
        ]);
        self.keep(packed(constellation.labels()));
        self.keep(format.preamble.iter().flat_map(|symbol| [symbol.re.to_bits(), symbol.im.to_bits()]));
        self.keep(packed(&format.scrambler));
        self.formats.insert(address, (format.clone(), at));
        at
    }

    pub fn framer_at(&mut self, framer: &Arc<Framer>, format: &Arc<BurstFormat>) -> u32 {
        let key = (Arc::as_ptr(framer).addr(), self.format_at(format));
        if let Some((_, at)) = self.framers.get(&key) {
            return *at;
        }
        let at = self.keep(framer_words(framer, &format.constellation));
        self.framers.insert(key, (framer.clone(), at));
        at
    }

    /// The words that the device lacks, and the first one's index.
    pub fn take_upload(&mut self) -> (usize, &[u32]) {
        let first = std::mem::replace(&mut self.uploaded, self.lasting);
        (first, &self.words[first..])
    }
}

pub fn packed(bytes: &[u8]) -> impl Iterator<Item = u32> {
    bytes.chunks(4).map(|four| four.iter().rev().fold(0, |word, &byte| word << 8 | u32::from(byte)))
}
