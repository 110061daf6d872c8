//! What one warp's load or store asks of the memory system.

use super::pages::Pages;
use crate::code::Access;
use crate::costs::{BANKS, SECTOR_WORDS, WARP_LANES, WORDS_PER_ACCESS};
use crate::lanes::{Warp, each_lane};

/// The operations that it takes to issue.
pub fn operations(access: &Access) -> u64 {
    access.extent_words().div_ceil(WORDS_PER_ACCESS) as u64
}

/// The words at which a warp's active lanes start an access, in rising order. Lanes that agree are served together.
pub struct Starts {
    words: [usize; WARP_LANES],
    count: usize,
}

impl Starts {
    pub fn new(fixed_words: usize, dynamic_words: &Warp, lanes: u32) -> Self {
        let mut words = [0; WARP_LANES];
        let mut count = 0;
        for lane in each_lane(lanes) {
            words[count] = fixed_words + dynamic_words[lane] as usize;
            count += 1;
        }
        if !words[..count].is_sorted() {
            words[..count].sort_unstable();
        }
        Self { words, count }
    }

    fn distinct(&self) -> impl Iterator<Item = usize> {
        self.words[..self.count].chunk_by(|a, b| a == b).map(|equal| equal[0])
    }

    /// In workgroup memory: the words that are asked of the busiest bank.
    pub fn wavefronts(&self, access: &Access) -> u64 {
        let mut words_in_bank = [0_u32; BANKS];
        for start in self.distinct() {
            for component in &access.components {
                words_in_bank[(start + component.at_word) % BANKS] += 1;
            }
        }
        operations(access).max(words_in_bank.into_iter().max().unwrap_or(0).into())
    }

    /// In device memory: for each sector in which a lane starts, as many as the value would fill.
    pub fn sectors(&self, access: &Access) -> u64 {
        let first_sectors = self.words[..self.count].chunk_by(|a, b| a / SECTOR_WORDS == b / SECTOR_WORDS).count();
        (first_sectors * access.extent_words().div_ceil(SECTOR_WORDS)) as u64
    }
}

/// The sectors of a buffer that a dispatch has touched.
#[derive(Default)]
pub struct SectorSet {
    is_touched: Pages<bool>,
    count: u64,
}

impl SectorSet {
    pub fn insert(&mut self, starts: &Starts, access: &Access) {
        let extent_words = access.extent_words();
        let mut next_sector = 0;
        for start in starts.distinct() {
            let end_sector = (start + extent_words).div_ceil(SECTOR_WORDS);
            for sector in next_sector.max(start / SECTOR_WORDS)..end_sector {
                let was_touched = std::mem::replace(self.is_touched.get_mut(sector), true);
                self.count += u64::from(!was_touched);
            }
            next_sector = end_sector;
        }
    }

    pub fn count(&self) -> u64 {
        self.count
    }
}
